"""Rows with two sides and with prices, in `solve` and the functions that share its keywords."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

from qpnorm_fast import find_feasible_point, jit, solve, solve_boundary, solve_global, solve_ls, solve_many
from qpnorm_fast._api import jit_bodies

from ..support import both_backends, yardstick
from .truth import assert_agrees, assert_kkt, inf, objective, tiny, with_slacks


@both_backends
@pytest.mark.parametrize(
    ("prices", "x", "lam"),
    [({}, 1, 2), ({"soft": 5}, 1, 2), ({"soft": 2}, 1, 2), ({"soft": 0.5}, 2.5, 0.5), ({"soft": 0}, 3, 0)]
    + [({"soft_quadratic": 3}, 1.5, 1.5), ({"soft": 1, "soft_quadratic": 3}, 1.25, 1.75)]
    + [({"soft": 1, "soft_quadratic": inf}, 1, 2)],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_one_row_by_hand(backend, prices, x, lam, sign):
    result = solve([[1]], [-3 * sign], [[1]], [1], b_lower=[-1], backend=backend, **prices)
    assert_allclose([result.x[0], result.lam_ineq[0], result.violation[0]], [sign * x, sign * lam, x - 1], atol=1e-14)
    cost = prices.get("soft", 0) * (x - 1) + prices.get("soft_quadratic", 0) * (x - 1) ** 2 / 2 if x > 1 else 0
    assert result.fun == pytest.approx(x * x / 2 - 3 * x + cost)


@both_backends
@pytest.mark.parametrize("is_soft", [True, False])
def test_a_minimum_of_zero_with_no_linear_term(backend, is_soft):
    """Every term of the gradient vanishes there, so none of them can tell what is rounding error."""
    for seed in range(400):
        rng = np.random.default_rng(seed)
        n, m = rng.integers(2, 8, 2)
        weights = 1.0 * (rng.random(n) < 0.3 * (seed % 2))
        A = rng.normal(size=(m, n))
        middle, width = A @ (rng.normal(size=n) * (1 - weights)), rng.choice([0, 1, inf], m)
        linear = 10 ** rng.uniform(-3, 3, m) * (rng.random(m) < 0.5)
        prices = {"soft": linear, "soft_quadratic": 10 ** rng.uniform(-3, 3, m)} if is_soft else {}
        result = solve(np.diag(weights), np.zeros(n), A, middle, b_lower=middle - width, backend=backend, **prices)
        assert result.success, seed
        assert_allclose(weights * result.x, 0, atol=1e-11)
        assert_allclose(np.clip(A @ result.x, middle - width, middle), A @ result.x, atol=1e-11)


@both_backends
@pytest.mark.parametrize("options", [{}, {"ball": True}], ids=["polyhedron", "ball"])
@pytest.mark.parametrize("guess", [True, False])
def test_tiny_degenerate_problems_agree_with_their_reformulation(backend, options, guess):
    statuses = set()
    for seed in range(250):
        problem = tiny(seed, **options)
        assert_agrees(problem, result := solve(**problem, backend=backend, guess=guess))
        statuses.add(result.status)
    assert statuses >= {"optimal", "infeasible"}


@both_backends
@pytest.mark.parametrize("ball", [False, True])
def test_problems_that_are_large_enough_to_guess_agree_too(backend, ball):
    for seed in range(15):
        problem = tiny(seed, ball=ball, n=45 + seed)
        assert_agrees(problem, solve(**problem, backend=backend))


@both_backends
def test_two_sides_alone_are_the_doubled_rows(backend):
    for seed in range(200):
        problem = {name: part for name, part in tiny(seed, n=50 if seed < 10 else None).items() if "soft" not in name}
        assert_agrees(problem, solve(**problem, backend=backend))


@both_backends
def test_unique_multipliers_are_those_of_the_reformulation(backend):
    for seed in range(30):
        rng, (n, m) = np.random.default_rng(seed), (50, 80) if seed < 5 else (4, 9)
        b = rng.normal(size=m)
        problem = {"P": np.eye(n), "q": rng.normal(size=n), "A": rng.normal(size=(m, n)), "b": b, "b_lower": b - 1}
        problem |= {"soft": rng.choice([0, 0.3, 3], m), "soft_quadratic": rng.choice([0, 2], m)}
        result, expected = solve(**problem, backend=backend), solve(**with_slacks(problem))
        assert_allclose(result.x, expected.x[:n], atol=1e-10)
        assert_allclose(result.lam_ineq, expected.lam_ineq[:m] - expected.lam_ineq[m:], atol=1e-9)


@both_backends
@pytest.mark.parametrize("ball", [False, True])
def test_a_nonconvex_answer_has_no_better_neighbour(backend, ball):
    rng, solved = np.random.default_rng(0), 0
    for seed in range(150):
        problem = tiny(seed, convex=False, ball=ball, n=45 if seed < 8 else None)
        result = solve(**problem, backend=backend)
        assert result.status not in ("numerical_error", "iteration_limit")
        if not result.success:
            continue
        solved += 1
        assert_kkt(problem, result)
        limits = {name: part for name, part in problem.items() if name not in ("P", "q") and "soft" not in name}
        is_soft = problem["soft"] < inf
        limits |= {"b": np.where(is_soft, inf, problem["b"]), "b_lower": np.where(is_soft, -inf, problem["b_lower"])}
        for target in result.x + 1e-3 * rng.normal(size=(5, result.x.size)):
            near = solve(np.eye(target.size), -target, x0=result.x, **limits).x
            assert (
                objective(problem, near) >= result.fun - 1e-9 * (1 + abs(result.fun))
                or abs(near - result.x).max() > 0.1
            )
    assert solved > 100


@both_backends
def test_a_saddle_on_a_soft_limit_is_left(backend):
    """At x = -1 one row's multiplier equals its price, and another begins to curve, but less than P does."""
    rows = {"A": [[2], [-1]], "b": [-1, 1], "b_lower": [-2, 0], "soft": [1, 0], "soft_quadratic": [0, 1]}
    assert solve([[-2]], [0], **rows, lb=-3, ub=0, r_max=2, backend=backend).fun == pytest.approx(-1.5)
    for x0 in (0, 0.5):  # at 0, the side that has no price curves down
        assert solve([[-1]], [0], [[1]], [0], [x0], lb=-1, soft_quadratic=2, backend=backend).x == -1


@both_backends
@pytest.mark.parametrize("decades", [(0, 0, 6, 9, 12), (0, 0, -6, -12)])
def test_prices_of_any_size_give_no_false_claim(backend, decades):
    for seed in range(400):
        problem = tiny(seed, decades=decades) | ({"lb": -3, "ub": 3} if min(decades) < 0 else {})
        result, expected = solve(**problem, backend=backend), solve(**with_slacks(problem), backend="dense")
        assert result.status == expected.status
        if result.success:  # the reformulation pays for its slacks' rounding errors, so it may be worse
            assert_kkt(problem, result)
            assert result.fun <= expected.fun + 1e-8 * (1 + abs(expected.fun))


@both_backends
@pytest.mark.parametrize("price", [1e3, 1e6, 1e9, 1e12])
def test_a_high_price_gives_the_true_point(backend, price):
    rng = np.random.default_rng(0)
    a, q = np.array([1.0, 2.0, -2.0]), rng.normal(size=3)
    along, across = -q @ a / 9, -q + q @ a / 9 * a
    result = solve(np.eye(3), q, [a], [-9], soft=price, backend=backend)  # an exact penalty
    assert_allclose(result.x, across - a, atol=1e-14)
    assert result.violation == 0 and result.fun == pytest.approx(result.x @ (result.x / 2 + q), rel=1e-14)
    result = solve(np.eye(3), q, [a], [-9], soft_quadratic=price, backend=backend)
    lam = (along + 1) / (1 + 1 / (9 * price))
    assert_allclose([*result.x, *result.lam_ineq], [*(-q - lam * a), lam], rtol=1e-12)
    result = solve(
        np.eye(3), q, [a, a], [-9, inf], b_lower=[-inf, 9], soft=[price, inf], backend=backend
    )  # paid in full
    assert_allclose([*result.x, *result.violation], [*(across + a), 18, 0], atol=1e-10)


@both_backends
def test_rows_that_cost_nothing_at_the_answer_need_no_objective(backend):
    A, b = [[0.41767, 2.5348], [-1.34175, -0.90782]], [-1.13317, -0.19423]
    result = solve(None, [0, 0], A, b, b_lower=[b[0], -2.2], soft=[1, 0], soft_quadratic=2, backend=backend)
    assert result.success and result.fun == 0 and not result.violation.any()


@both_backends
def test_hard_rows_conflict_and_soft_ones_never_do(backend):
    rows = {"A": [[1, 1], [1, 1], [1, -1]], "b": [1, 5, 0], "b_lower": [0, 3, 2], "backend": backend}
    conflict = solve(np.eye(2), [0, 0], **rows, soft=[inf, inf, 1]).conflict
    assert conflict.rows == [0, 1] and conflict.lam_ineq[0] == pytest.approx(-conflict.lam_ineq[1], rel=1e-14)
    assert solve(np.eye(2), [0, 0], **rows, soft=[1, 1, inf]).conflict.rows == [2]  # its limits cross
    result = solve(np.eye(2), [0, 0], **rows, soft=[inf, 10, 10], r_max=2)
    assert_allclose([*result.x, *result.violation, result.fun], [1, 0, 0, 2, 1, 30.5], atol=1e-14)


@both_backends
def test_a_price_bounds_a_ray_only_if_it_is_high_enough(backend):
    rows = {"A": [[1, 1], [1, -1]], "b": [1, 0], "b_lower": [-inf, 0], "backend": backend}
    assert solve(None, [-1, -1], **rows, soft=[1.5, inf]).fun == pytest.approx(-1)
    assert solve(None, [-1, -1], **rows, soft_quadratic=[0.5, inf]).fun == pytest.approx(-2)
    assert_allclose(solve(None, [-1, -1], **rows, soft=[0.5, inf]).ray, [0.5**0.5] * 2)
    assert solve(-np.eye(2), [-1, -1], **rows, lb=0, soft_quadratic=[0.6, inf]).success
    assert solve(-np.eye(2), [-1, -1], **rows, lb=0, soft_quadratic=[0.4, inf]).status == "unbounded"


def test_least_deviations_are_those_of_a_linear_program():
    rng = np.random.default_rng(0)
    X, y, k = rng.normal(size=(300, 8)), rng.standard_t(2, 300), np.eye(300)
    expected = linprog(
        np.r_[np.zeros(8), np.ones(300)], np.block([[X, -k], [-X, -k]]), np.r_[y, -y], bounds=(None, None)
    )
    for backend in ("dense", "sparse"):
        result = solve(None, np.zeros(8), X, y, b_lower=y, soft=1, backend=backend)
        assert_allclose(result.x, expected.x[:8], atol=1e-9)
        assert np.count_nonzero(result.violation == 0) == 8 and result.is_global


def test_a_long_soft_row_fills_no_matrix():
    n = 100_000
    q = np.random.default_rng(0).normal(size=n)
    result = solve(sp.eye_array(n), q, sp.csr_array(np.ones((1, n))), [-1e4], soft_quadratic=1e-4)
    lam = 1e-4 * (1e4 - q.sum()) / (1 + 1e-4 * n)
    assert_allclose(result.x, -q - lam, atol=1e-11)


@both_backends
def test_from_a_feasible_start_the_whole_objective_never_rises(backend):
    for seed in range(20):
        problem = tiny(seed, convex=seed % 2 == 0, n=12) | {"lb": -1.0, "ub": 1.0, "r_max": 2.0}
        problem = {name: part for name, part in problem.items() if "eq" not in name}
        problem["soft"], seen = problem["soft"].clip(max=4), []
        assert_kkt(problem, solve(**problem, x0=np.zeros(12), callback=seen.append, backend=backend))
        values = [objective(problem, np.zeros(12)), *(objective(problem, step.x) for step in seen)]
        assert_allclose([step.fun for step in seen], values[1:], atol=1e-9)
        assert (np.diff(values) <= 1e-9).all()


def test_the_other_functions_take_the_keywords():
    rows = {"A": [[1, 0], [0, 1]], "b": [0.1, 0.1], "b_lower": -0.1, "soft": [1, 2]}
    on_circle = solve_boundary(np.zeros((2, 2)), [0, 0.1], r=1, **rows)
    assert_kkt({"P": np.zeros((2, 2)), "q": np.array([0, 0.1]), **rows}, on_circle)
    assert_allclose(solve_many([{"P": np.eye(2), "q": [-3, 1], **rows}])[0].x, [2, -0.1])
    assert_allclose(find_feasible_point(**rows, x0=[5, -5]).x, [0.1, -0.1])
    assert_allclose(find_feasible_point([[1, 1]], b_lower=2).x, [1, 1])
    least = find_feasible_point(**rows, A_eq=[1, 1], b_eq=1)
    assert_allclose([*least.x, least.fun], [0.9, 0.1, 0.8])
    with pytest.raises(TypeError, match="soft"):
        solve_ls(np.eye(2), [1, 1], [[1, 1]], [0], soft=1)


@pytest.mark.parametrize("region", ["box", "ball", "rows"])
def test_the_global_search_finds_and_bounds_the_least_on_a_grid(region):
    grid = np.array(list(itertools.product(np.linspace(-1, 1, 81), repeat=2)))
    grid = grid[np.hypot(*grid.T) <= 1] if region == "ball" else grid
    for seed in range(6):
        rng = np.random.default_rng(seed)
        A, b = np.vstack([rng.normal(size=(3, 2)), np.eye(2)]), np.r_[rng.normal(size=3), 1, 1]
        problem = {
            "P": -np.diag(rng.uniform(1, 4, 2)),
            "q": rng.normal(size=2),
            "A": A,
            "b": b,
            "b_lower": b - [1, 0, inf, 2, 2],
        }
        problem |= {"soft": [1, 0.3, 0, inf, inf], "soft_quadratic": [0, 0.5, 2, 0, 0]}
        if region == "rows":  # turned, so that no row is a bound
            problem["A"] = A @ (turn := np.array([[0.6, 0.8], [-0.8, 0.6]]))
        least = min(objective(problem, x) for x in (grid @ turn if region == "rows" else grid)[::7])
        result = solve_global(**problem, r_max=1.0 if region == "ball" else inf)
        assert_kkt(problem, result)
        assert result.is_global and result.lower_bound <= result.fun <= least + 1e-12


def test_compiled_code_takes_and_updates_the_rows():
    @njit
    def sweep(P, q, A, b, b_lower, soft, soft_quadratic):
        ws = jit.workspace(P, q, A, b, b_lower=b_lower, soft=1.0)
        first = jit.run(ws)
        jit.update(ws, soft=soft, soft_quadratic=soft_quadratic, b_lower=b_lower)
        return first, jit.run(ws), jit.x(ws), jit.multipliers(ws), jit.violation(ws), jit.fun(ws)

    problem = {name: part for name, part in tiny(3, n=12).items() if "eq" not in name and name not in ("lb", "ub")}
    problem["P"] += np.eye(12)
    first, second, x, (lam, lam_eq, _, _), violation, fun = sweep(**problem)
    expected = solve(**problem)
    assert first == second == jit.OPTIMAL and lam_eq.size == 0 and fun == pytest.approx(expected.fun)
    assert_allclose(np.r_[x, violation], np.r_[expected.x, expected.violation], atol=1e-10)
    assert_allclose(lam @ problem["A"], expected.lam_ineq @ problem["A"], atol=1e-10)
    x, code = jit.solve(None, np.ones(1), np.ones((1, 1)), b_lower=np.ones(1))
    assert code == jit.OPTIMAL and x == 1
    with pytest.raises(ValueError, match="soft.* made with"):
        jit.update(jit.workspace(np.eye(1), np.ones(1), np.eye(1), np.ones(1)), soft=np.ones(1))


def test_code_that_was_cached_before_there_were_prices_still_links():
    P, q, absent = np.eye(2), np.ones(2), [None] * 6
    ws = jit_bodies.open_checked(P, q, *absent, 0.0, inf, *absent[:4], 1e-9, True)
    jit_bodies.update(ws, None, 2 * q, *absent, *absent)
    assert jit.run(ws) == jit.OPTIMAL and (jit.x(ws) == -2).all()


@pytest.mark.parametrize("size", [2, 70])
@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"soft": [1, -1]}, "soft is negative in row 1"),
        ({"soft": -1.0}, "soft is negative in row 0"),
        ({"soft_quadratic": np.array([0, np.nan])}, "soft_quadratic is NaN in row 1"),
        ({"b_lower": np.array([np.nan, 0])}, r"b_lower contains NaN, at \[0\]"),
        ({"b_lower": np.zeros(3)}, "b_lower has 3 entries, but the number of rows of A is 2"),
        ({"soft": np.ones(1)}, "soft has 1 entries, but the number of rows of A is 2"),
        ({"soft": 1.0, "b": np.array([0, -inf])}, "b is infinite on the wrong side in row 1"),
        ({"A": None, "b": None, "b_lower": [0]}, "b_lower is given without A"),
    ],
)
def test_bad_rows_are_refused_by_name(size, bad, words):
    with pytest.raises(ValueError, match=words):
        solve(**{"P": np.eye(size), "q": np.ones(size), "A": np.eye(2, size), "b": np.ones(2)} | bad)


@pytest.mark.parametrize("flags", [False, [True, False], np.array([True, True])])
def test_true_and_false_are_no_prices(flags):
    with pytest.raises(TypeError, match="soft takes prices"):
        solve(np.eye(2), np.ones(2), np.eye(2), np.ones(2), soft=flags)


def test_a_result_keeps_its_violation_and_serves_as_a_start():
    problem = tiny(3, n=12)
    result = pickle.loads(pickle.dumps(solve(**problem)))
    assert_kkt(problem, result)
    assert result.violation.any() and solve(**problem, warm_start=result).nit <= 1
    assert_array_equal(solve(np.eye(2), [1, 1], [[1, 1]], [-5]).violation, [0])


def test_the_models_that_people_write_are_right():
    models = yardstick("models")
    for model in models.SUITES["rows"](1):
        assert_kkt(model.data, solve(**model.data))
