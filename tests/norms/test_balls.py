"""Several limits on 2-norms, and prices on a length: the answers."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from asv_benchmarks.norm_models import group_lasso, risk_limits, sparse_fit, steered_mass, two_balls
from qpnorm_fast import Norm, find_feasible_point, solve, solve_global

from .several import assert_agrees_with_clarabel, assert_claim_holds, best_nearby, tiny_mix, violation
from .truth import assert_conflict, assert_kkt, objective

MODELS = {
    "two balls": two_balls(30),
    "risk limits": risk_limits(100),
    "steered mass": steered_mass(30),
    "group lasso": group_lasso(40, 20),
}
LEFT, RIGHT = Norm(offset=[-1, 0], r_max=1), Norm(offset=[2, 0], r_max=2)  # they touch at 0


@pytest.mark.parametrize("seeds", [range(0, 200), range(200, 400), [2761]])
def test_tiny_mixes_of_every_kind_agree_with_clarabel(seeds):
    pytest.importorskip("cvxpy")
    for problem in map(tiny_mix, seeds):
        assert_agrees_with_clarabel(problem, solve(**problem))


@pytest.mark.parametrize("problem", MODELS.values(), ids=MODELS)
def test_models_agree_with_clarabel_and_are_exact_on_their_active_set(problem):
    pytest.importorskip("cvxpy")
    result = solve(**problem)
    assert_kkt(problem, result, 1e-12)
    assert_agrees_with_clarabel(problem, result)
    assert result.is_global


def test_hundreds_of_small_balls():
    result = solve(**(problem := steered_mass(300)))
    assert_kkt(problem, result, 1e-11)
    lengths = np.linalg.norm(result.x[:900].reshape(-1, 3), axis=1)
    assert_array_equal([y.any() for y in result.lam_norms], abs(lengths - 1) < 1e-14)


def test_the_released_keywords_count_as_one_more_ball():
    problem = two_balls(10)
    expected, (_, other) = solve(**problem), problem["norms"]
    result = solve(**problem | {"norms": [other], "r_max": 1})
    assert_allclose(result.x, expected.x, atol=1e-12)
    assert_allclose(result.mu * result.x, expected.lam_norms[0], atol=1e-12)


def test_balls_that_do_not_meet_give_a_conflict():
    problem = {"P": np.eye(2), "q": np.ones(2), "norms": [LEFT, Norm(r_max=9), replace(RIGHT, r_max=2 - 1e-7)]}
    result = solve(**problem)
    assert result.status == "infeasible" and result.conflict.norms == [0, 2]
    assert_conflict(problem, result)


def test_three_balls_may_conflict_though_each_two_meet():
    corners = np.exp(2j * np.pi * np.arange(3) / 3)
    problem = {"P": None, "q": np.zeros(2), "norms": [Norm(offset=[z.real, z.imag], r_max=0.95) for z in corners]}
    assert_conflict(problem, solve(**problem))
    x = find_feasible_point(None, None, norms=[replace(norm, r_max=1.05) for norm in problem["norms"]], x0=[3, 0]).x
    assert_allclose(x, [np.sqrt(1.05**2 - 0.75) - 0.5, 0], atol=1e-12)


@pytest.mark.parametrize(("q", "status"), [([1, 1], "degenerate"), ([3, 0], "optimal")])
def test_balls_that_only_touch_have_multipliers_only_for_a_gradient_along_their_axis(q, status):
    problem = {"P": np.eye(2), "q": np.array(q, float), "norms": [LEFT, RIGHT]}
    result = solve(**problem)
    assert result.status == status
    assert_allclose(result.x, 0, atol=1e-10)
    assert_claim_holds(problem, result)


@pytest.mark.parametrize("radius", [100, 10_000])
def test_a_small_ball_may_touch_a_large_one(radius):
    for u, q in np.random.default_rng(0).standard_normal((10, 2, 3)):
        u /= np.linalg.norm(u)
        result = solve(None, q, norms=[Norm(offset=-u, r_max=1), Norm(offset=radius * u, r_max=radius)])
        assert result.status == "degenerate" and abs(result.x).max() < 1e-9


def test_balls_may_coincide_or_have_radius_zero():
    problem = {"P": np.eye(3), "q": np.array([-3.0, -4, -1]), "norms": [Norm(r_max=1)] * 3 + [Norm([0, 0, 1], r_max=0)]}
    assert_kkt(problem, result := solve(**problem), 1e-13)
    assert_allclose(result.x, [0.6, 0.8, 0], atol=0)


def test_a_group_at_its_kink_is_exactly_zero():
    """With P = I the answer is known: each group of -q shrinks by its weight."""
    v, pick = np.random.default_rng(0).standard_normal((40, 3)), sp.eye_array(120, format="csr")
    norms = [Norm(pick[3 * k : 3 * k + 3], weight=1.5) for k in range(40)]
    expected = v * np.maximum(1 - 1.5 / np.linalg.norm(v, axis=1, keepdims=True), 0)
    assert_allclose(solve(pick, -v.ravel(), norms=norms).x, expected.ravel(), rtol=1e-11, atol=0)


def test_the_square_root_lasso_is_a_lasso_whose_weight_follows_the_residual():
    problem = sparse_fit("lasso", 60, 100)
    fit, penalty = problem["norms"]
    x = solve(**problem).x
    root = replace(fit, power=1, weight=np.linalg.norm(fit.map @ x - fit.offset))
    assert_allclose(solve(**problem | {"norms": [root, penalty]}).x, x, rtol=1e-8, atol=0)


def test_a_price_on_a_length_bounds_only_a_gentler_slope():
    assert_array_equal(solve(None, [3, 4], norms=[Norm(offset=[1, 2], weight=5.01)]).x, [1, 2])
    problem = {"P": None, "q": np.array([3.0, 4]), "norms": [Norm(offset=[1, 2], weight=4.99)]}
    assert (result := solve(**problem)).status == "unbounded"
    assert_claim_holds(problem, result)


@pytest.mark.parametrize("n", [5, 10, 20, 50])
def test_slsqp_cannot_improve_on_a_nonconvex_answer(n):
    for seed in range(3):
        result = solve(**(problem := two_balls(n, False, seed)))
        assert_kkt(problem, result, 1e-11)
        assert best_nearby(problem, result.x, np.random.default_rng(seed)) >= result.fun - 1e-9


def test_tiny_nonconvex_mixes_make_true_claims():
    results = [(problem, solve(**problem)) for problem in (tiny_mix(seed, False) for seed in range(200))]
    decided = [(problem, result) for problem, result in results if result.status != "no_feasible_point"]
    assert len(decided) >= 180
    for problem, result in decided:
        assert_claim_holds(problem, result)


@pytest.mark.parametrize("x0", [None, [0, 0, 0], [0, 0.5, 0]])
def test_a_saddle_is_left(x0):
    norms = [Norm(r_max=1), Norm([0, 2, 0], r_max=1)]
    assert solve(np.diag([-1.0, -2, 1]), np.zeros(3), x0=x0, norms=norms).fun == pytest.approx(-0.625, rel=1e-12)


def test_the_nearest_point_outside_a_ball():
    result = solve(np.eye(2), [-0.1, 0], norms=[Norm(r_min=1), Norm(r_max=3)])
    assert_allclose(result.x, [1, 0], atol=1e-12)
    assert_allclose(result.lam_norms[0], [-0.9, 0], atol=1e-12)


def test_is_global_uses_the_multipliers_of_every_ball():
    discs = [Norm([1, 0], r_max=1), Norm([0, 1], r_max=1)]
    assert solve(-np.eye(2), [0.1, 0.1], x0=[-1, -1], norms=discs).is_global
    local = solve(-np.eye(2), [0.1, 0.1], x0=[-1, 1], norms=discs)
    assert local.success and local.fun == pytest.approx(-1) and not local.is_global


@pytest.mark.parametrize(("price", "is_global"), [(0.4, True), (0.75, False)])
def test_a_priced_length_at_its_limit_is_global_only_if_the_centre_is_higher(price, is_global):
    result = solve([[-1.0]], [0], x0=[1], norms=[Norm(weight=price, r_max=1)])
    assert result.fun == pytest.approx(price - 0.5) and result.is_global == is_global


def test_solve_global_finds_the_least_of_a_grid_and_stays_below_it():
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 41)] * 2), axis=-1).reshape(-1, 2)
    for seed in range(6):
        problem = two_balls(2, False, seed)
        problem["norms"].append(Norm(offset=[0.2, 0], weight=0.1 * (seed % 2), r_min=0.3 * (seed % 3 == 0)))
        least = min(objective(problem, x) for x in grid if violation(problem, x) == 0)
        result = solve_global(**problem, time_limit=10)
        assert_kkt(problem, result)
        assert -np.inf < result.lower_bound <= result.fun <= least


def test_a_factor_model_and_several_balls_are_solved_in_one_process():
    """Their kernels have records of the same names, which Numba must tell apart."""
    assert_allclose(solve(np.eye(2), [-3, 0], norms=[Norm(weight=1)]).x, [2, 0])
    assert_allclose(solve(sp.eye_array(2), [-3, 0], norms=[Norm(ord=1, weight=1)]).x, [2, 0])
