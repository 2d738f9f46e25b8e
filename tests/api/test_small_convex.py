"""Small strictly convex problems, which take the dual method."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import isotonic_regression

from asv_benchmarks.problems import mpc
from qpnorm_fast import Solver, solve

from .. import problems
from ..truth import assert_optimal


def by_enumeration(P, q, A, b):
    """The one face whose minimizer is feasible and has multipliers of the right sign."""
    for count in range(len(q) + 1):
        for rows in map(list, itertools.combinations(range(len(b)), count)):
            K = np.block([[P, A[rows].T], [A[rows], np.zeros((count, count))]])
            if np.linalg.matrix_rank(K) == len(K):
                x, lam = np.split(np.linalg.solve(K, np.r_[-q, b[rows]]), [len(q)])
                if (A @ x <= b + 1e-11).all() and (lam >= -1e-11).all():
                    return x
    return None


@pytest.mark.parametrize("decades", [0, 6])
def test_degenerate_rows_in_any_units(decades):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        n = rng.integers(1, 5)
        M, q, A, b = (1.0 * rng.integers(-2, 3, shape) for shape in ((n, n), n, (6, n), 6))
        P, units, weights = M @ M.T + np.eye(n), *(10 ** rng.uniform(-decades, decades, size) for size in (n, 6))
        P_raw = P * np.outer(units, units)
        result, x = (
            solve(P_raw, 3 * q * units, A * np.outer(weights, units), b * weights),
            by_enumeration(P, 3 * q, A, b),
        )
        assert result.status == ("infeasible" if x is None else "optimal"), seed
        if x is not None:
            assert_allclose(result.x * units, x, atol=1e-9, err_msg=str(seed))


@pytest.mark.parametrize("n", [1, 5, 23, 70])
def test_the_shortcut_serves_cold_and_after_any_change(n):
    """Limits come and go too."""
    rng = np.random.default_rng(n)
    problem = problems.convex(
        n, lb=-np.ones(n), ub=np.ones(n), A_eq=rng.normal(size=(n // 5, n)), b_eq=np.zeros(n // 5)
    )
    solver = Solver(**problem)
    for name in ("q", "b", "P", "A", "lb", "A_eq", "b", "q"):
        result = solver.solve()
        assert solver._session.ws.answer_is_newer
        assert_optimal(problem, result)
        assert_allclose(result.x, solve(**problem, guess=False).x, atol=1e-10)
        problem[name] = problem[name] * (1.3 if name == "P" else rng.uniform(0.7, 1.3, problem[name].shape))
        if name == "b":
            problem["b"] = np.where(rng.random(2 * n) < 0.3, np.inf, rng.uniform(0.2, 1, 2 * n))
        solver.update(**{name: problem[name]})


@pytest.mark.parametrize("origin", [0.0, 1e5, 1.7e9])
def test_a_far_origin_hides_no_violated_row(origin):
    n, rng = 60, np.random.default_rng(0)
    weights, A = 10 ** rng.uniform(-3, 3, n), np.eye(n - 1, n) - np.eye(n - 1, n, 1)
    solver = Solver(np.diag(weights), np.zeros(n), A, np.zeros(n - 1))
    for _ in range(10):
        y = np.arange(n) / 10 + rng.normal(size=n)
        solver.update(q=-weights * (origin + y))
        for result in solver.solve(), solve(np.diag(weights), -weights * (origin + y), A, np.zeros(n - 1)):
            assert result.success
            assert_allclose(result.x - origin, isotonic_regression(y, weights=weights).x, atol=1e-9 + 1e-12 * origin)


@pytest.mark.parametrize("far", [1.0, 1e6, 1e9, 1e12])
@pytest.mark.parametrize("b", [[0, -1e-6], [-1e-6, 0]])
@pytest.mark.parametrize("push", [0.0, 1.0, -1.0])
def test_a_far_minimizer_hides_no_conflict(far, b, push):
    assert solve(np.eye(2), far * np.array([push - 1, push + 1]), [[1, 1], [-1, -1]], b).status == "infeasible"


@pytest.mark.parametrize("radii", [{"r_max": 0.05}, {"r_max": 1e3}, {"r_min": 0.9, "r_max": 2.0}])
def test_the_norm_still_holds(radii):
    problem = problems.convex(8, **radii, b=np.full(16, 3.0))
    assert_optimal(problem, solve(**problem))


@pytest.mark.parametrize("make", [problems.convex, problems.ball])
def test_a_solver_made_on_placeholders_forgets_them(make):
    problem = make(12)
    solver = Solver(**problem | {"q": np.full(12, 1e-30), "b": np.zeros(24)})
    solver.update(q=problem["q"], b=problem["b"])
    assert_allclose(solver.solve().x, solve(**problem).x, atol=1e-12)


def test_thousands_of_updates_do_not_wear_the_factor_out():
    problem, rng = problems.convex(15), np.random.default_rng(0)
    solver = Solver(**problem)
    for step in range(3000):
        problem["q"] = 0.9 * problem["q"] + 10 * rng.standard_normal(15)
        solver.update(q=problem["q"])
        result = solver.solve()
        assert result.success
        if step % 100 == 99:
            assert solver._session.ws.answer_is_newer
            assert_allclose(result.x, solve(**problem, guess=False).x, atol=1e-11)


@pytest.mark.parametrize("n", [100, 120])
def test_the_dual_method_does_not_cycle_at_a_degenerate_vertex(n):
    """In some of these steps the forces at their bounds add up to just the limit on speed."""
    first, *steps = mpc(n, 10)
    solver = Solver(**first)
    solver.solve()
    for problem in steps:
        solver.update(q=problem["q"], b=problem["b"])
        assert_optimal(problem, solver.solve())
        assert solver._session.ws.answer_is_newer
