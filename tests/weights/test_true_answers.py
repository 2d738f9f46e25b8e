"""Claims on problems whose numbers span many decades, judged by exact arithmetic."""

import functools

import numpy as np
import pytest
import scipy.linalg
from numba import njit
from numpy.testing import assert_allclose

from qpnorm_fast import Solver, jit, solve

from ..support import both_backends, yardstick
from ..truth import assert_optimal, complete, infeasibility
from .exact import EPS, assert_proves_conflict, curves_down, minimizer
from .families import FAMILIES, draw, far_origin, prices, priorities, slacks, targets

INF = np.inf
SEEDS = range(40)


def after_other_weights(problem, backend):
    solver = Solver(**problem | {"P": problem["P"][::-1, ::-1].copy(), "q": -problem["q"][::-1]}, backend=backend)
    solver.solve()
    solver.update(P=problem["P"], q=problem["q"])
    return solver.solve()


def from_afar(problem):
    return solve(**problem, x0=np.random.default_rng(0).normal(0, 100, len(problem["q"])))


ROUTES = {
    "default": lambda problem: solve(**problem),
    "sparse": lambda problem: solve(**problem, backend="sparse"),
    "no guess": lambda problem: solve(**problem, guess=False),
    "x0": from_afar,
    "warm": lambda problem: after_other_weights(problem, "dense"),
    "warm and sparse": lambda problem: after_other_weights(problem, "sparse"),
}
every_route = pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
every_family = pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)


@functools.cache
def truth(family, seed):
    return minimizer(draw(family, seed))


def assert_near(x, true_x, rounding, is_far=False):
    """To 1e-6, or to what the rounding of the data decides. A far origin earns only its own rounding."""
    size = abs(true_x).max()
    assert abs(x - true_x).max() <= 1e-6 * (1 if is_far else max(1, size)) + 1000 * rounding + 1e-13 * size


@every_family
@every_route
def test_every_claim_is_true(family, route):
    for seed in SEEDS:
        problem, (x, rounding) = draw(family, seed), truth(family, seed)
        result = route(problem)
        if x is None:
            assert_proves_conflict(problem, result)
        else:
            assert result.success and result.is_global and result.conflict is None, seed
            assert_near(result.x, x, rounding, family is far_origin)


@njit
def in_compiled_code(P, q, A, b, A_eq, b_eq, lb, ub):
    ws = jit.workspace(P, q, A, b, A_eq=A_eq, b_eq=b_eq, lb=lb, ub=ub)
    return jit.run(ws), jit.x(ws).copy()


@every_family
def test_compiled_callers_get_the_same_claims(family):
    for seed in SEEDS:
        p, (x, rounding) = complete(draw(family, seed)), truth(family, seed)
        status, found = in_compiled_code(*map(np.ascontiguousarray, (p.P, p.q, p.A, p.b, p.A_eq, p.b_eq, p.lb, p.ub)))
        assert status == (jit.INFEASIBLE if x is None else jit.OPTIMAL), seed
        if x is not None:
            assert_near(found, x, rounding, family is far_origin)


EXAMPLES = {
    "light variables beside a heavy one": (
        dict(P=np.diag([1e-6, 1e-6, 1e12]), q=np.zeros(3), A_eq=[[1, 2, -1]], b_eq=[1])
        | dict(lb=[-1, -1, -INF], ub=[1, 1, INF]),
        [0.2, 0.4, 0],
    ),
    "a big-M row that is switched off": (
        dict(P=np.diag([1, 1, 1e-6]), q=np.array([-1.0, 0, 0]), A=[[1, 0, -1e8], [-1, -1, 0]], b=[0, -1])
        | dict(lb=[-INF, -INF, 0], ub=[INF, INF, 0]),
        [0, 1, 0],
    ),
    "rows that the weights make look parallel": (
        dict(
            P=np.diag([1e-10, 1e12]), q=np.array([-1e-5, 0]), A=[[0, 1]], b=[2], A_eq=[[-1, 2], [1, -1]], b_eq=[2, -1]
        ),
        [0, 1],
    ),
}


@pytest.mark.parametrize(("problem", "x"), EXAMPLES.values(), ids=EXAMPLES)
@every_route
def test_answers_known_by_hand(problem, x, route):
    result = route(problem)
    assert result.success
    assert_allclose(result.x, x, atol=1e-12)


@every_route
def test_a_far_origin_cannot_hide_a_missed_row(route):
    now = 1.7e9
    problem = dict(P=np.eye(2), q=np.full(2, -now), A=[[1, -1]], b=[-2], lb=now, ub=now + 1)
    assert_proves_conflict(problem, route(problem))


@both_backends
def test_a_norm_map_with_a_heavy_row(backend):
    problem = dict(P=np.eye(2), q=[1, 1], A=[[0, -2]], b=[7], norm_map=[[-3e6, -3e6], [2, 0]], norm_offset=[6e6, 2])
    result = solve(**problem, r_max=1, backend=backend)
    assert result.success
    assert_allclose(result.x, [0.5, -2.5], atol=1e-6)  # on x + y = -2, where |2x - 2| ≤ 1


@every_route
def test_ranked_tasks_with_90_variables(route):
    """The tasks see orthogonal directions, and the equalities others, so the answer has a closed form."""
    rng, weights = np.random.default_rng(0), np.repeat(2.0 ** np.array([16, 6, -4, -14, -20]), [4, 4, 6, 6, 70])
    basis = scipy.linalg.block_diag(*(scipy.linalg.hadamard(k) for k in (64, 16, 8, 2)))[rng.permutation(90)] * 1.0
    wanted, held = rng.integers(-9, 10, 90), rng.integers(-9, 10, 30)
    problem = {"P": basis.T * weights @ basis, "q": -basis.T @ (weights * wanted), "A_eq": basis[60:], "b_eq": held}
    result = route(problem | {"lb": -100, "ub": 100})
    assert result.success
    rounding = EPS * abs(wanted).max() * weights.max() / weights  # how far that of P typically moves each task
    gradient_error = EPS * (abs(problem["P"]) @ abs(result.x) + abs(problem["q"]))
    aligned = abs(basis) @ gradient_error / (weights * (basis**2).sum(axis=1))  # the same, if the errors all add up
    assert (abs(basis @ result.x - np.r_[wanted[:60], held]) <= np.maximum(4 * rounding, 2 * aligned)).all()


@both_backends
def test_in_a_ball_or_a_cylinder(backend):
    """With the multiplier given, x is the minimizer of a problem that has no norm."""
    binding = 0
    for seed in range(100):
        rng, problem = np.random.default_rng(seed), draw((targets, prices, slacks, priorities)[seed % 4], seed)
        n, problem["r_max"] = len(problem["q"]), rng.uniform(2, 8)
        problem |= {} if seed % 3 else {"norm_map": rng.standard_normal((rng.integers(1, n + 2), n))}
        result = solve(**problem, backend=backend)
        if result.status == "infeasible":
            assert_proves_conflict(problem, result)
            continue
        assert result.success and result.mu >= 0 and infeasibility(problem, result.x) <= 1e-9, seed
        p, binding = complete(problem), binding + (result.mu > 0)
        assert result.mu == 0 or np.linalg.norm(p.L @ result.x) == pytest.approx(p.r_max, rel=1e-9)
        assert_near(result.x, *minimizer(problem | {"P": p.P + result.mu * p.C}))
    assert binding > 20


@both_backends
def test_heavy_curvature_hides_no_saddle(backend):
    solved = 0
    for seed in range(150):
        rng, problem = np.random.default_rng(seed), draw(targets, seed)
        n = len(problem["q"])
        problem |= {"P": problem["P"] * rng.choice([1, -1], n), "q": problem["q"] * (rng.random(n) < 0.5)}
        problem |= {"lb": -6, "ub": 6} | ({} if seed % 5 else {"r_max": 7})
        result = solve(**problem, backend=backend)
        if result.status == "infeasible":
            assert_proves_conflict(problem, result)
            continue
        assert result.success and infeasibility(problem, result.x) <= 1e-9 and not curves_down(problem, result), seed
        solved += 1
    assert solved > 100


@both_backends
def test_a_light_curvature_is_no_ray(backend):
    problem = dict(P=np.diag([1e12, 1e-10, 0]), q=[1e12, -1e-6, 0], A=[[1, -1, 1]], b=[1], lb=[-INF, -INF, 0])
    result = solve(**problem, backend=backend)
    assert_optimal(problem, result)
    assert_allclose(result.x[:2], [-1, 1e4])


@both_backends
@pytest.mark.parametrize(("curvature", "slope"), [(0, -1e-8), (-1e-8, 0)])
def test_a_light_ray_is_no_minimum(curvature, slope, backend):
    result = solve(np.diag([1e12, curvature]), [1e12, slope], [[1, -1]], [1], backend=backend)
    assert result.status == "unbounded"
    assert_allclose(result.ray, [0, 1], atol=1e-15)


@both_backends
@pytest.mark.parametrize("scale", np.logspace(-30, -8, 12))
def test_a_variable_that_all_but_costs_nothing_takes_the_whole_budget(scale, backend):
    for seed in range(10):
        returns = np.random.default_rng(seed).standard_normal((20, 5)) * [scale, 1, 1, 1, 1]
        result = solve(returns.T @ returns, np.zeros(5), A_eq=np.ones(5), b_eq=1, lb=0, backend=backend)
        assert result.success, seed
        assert_allclose(result.x, np.eye(5)[0], atol=max(10 * scale, 1e-14))


def test_the_planted_collection():
    planted, judge = yardstick("planted"), yardstick("truth")
    for name, family in planted.FAMILIES.items():
        problem, answer = family(0)
        for options in planted.ROUTES.values():
            assert judge.why(problem, answer, solve(**problem, **options))[0] == "right", (name, options)


@pytest.mark.parametrize("seed", [5, 28, 164, 249])
def test_a_cylinder_too_stiff_for_the_sparse_factor_is_refined_and_not_crawled_along(seed):
    problem, answer = yardstick("planted").FAMILIES["norm_rows_1e6"](seed)
    result = solve(**problem, backend="sparse", max_iter=400)
    assert yardstick("truth").why(problem, answer, result)[0] == "right"
