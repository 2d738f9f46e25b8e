"""Large sparse problems: full factors, nearly dependent rows, degeneracy, and loops."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
import scipy.sparse.linalg

from qpnorm_fast import Solver, solve

from .. import problems
from ..truth import assert_optimal, assert_ray


def factor_of_hessian(solver):
    return solver._session.ws.working_set.face.operator.ldl


def second_differences(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[0, 1, 2], shape=(n - 2, n), format="csr")


def test_the_convex_sequence_nearest_to_a_concave_one_is_its_line_of_best_fit():
    """All 19,998 rows are active, and AA' has a condition number of 5e15."""
    t = np.linspace(0, 1, 20_000)
    result = solve(sp.eye_array(t.size), -np.sqrt(t), second_differences(t.size), np.zeros(t.size - 2))
    assert result.success
    np.testing.assert_allclose(result.x, np.polyval(np.polyfit(t, np.sqrt(t), 1), t), atol=1e-7)


def test_a_convex_fit_is_the_best_on_its_knots_and_no_other_knot_helps():
    n = 20_000
    t = np.linspace(0, 1, n)
    y = 4 * (t - 0.4) ** 2 + 0.1 * np.random.default_rng(0).standard_normal(n)
    result = solve(sp.eye_array(n), -y, second_differences(n), np.zeros(n - 2))
    assert result.success
    knots = t[1:-1][np.diff(result.x, 2) > 1e-11]
    hinges = np.c_[np.ones(n), t, np.maximum(t[:, None] - knots, 0)]
    weights = np.linalg.lstsq(hinges, y, rcond=None)[0]
    np.testing.assert_allclose(result.x, hinges @ weights, atol=1e-7)
    slopes = np.cumsum(np.cumsum((result.x - y)[::-1])) / n  # of the objective, along each hinge
    assert weights[2:].min() > 0 and slopes.min() > -1e-6


def test_bisection_of_a_graph_needs_no_factor():
    P = problems.laplacian(20_000)
    solver = Solver(
        P,
        np.zeros(20_000),
        A_eq=np.ones((1, 20_000)),
        b_eq=[0],
        lb=np.r_[1e-3, np.full(19_999, -np.inf)],
        r_min=1,
        r_max=1,
    )
    result = solver.solve()
    values = scipy.sparse.linalg.eigsh(P, 2, which="SA", v0=np.cos(np.arange(20_000)))[0]
    assert result.success and result.fun == pytest.approx(values.max() / 2, rel=1e-9)
    assert factor_of_hessian(solver).size == 0


def test_a_box_on_a_graph_needs_no_factor():
    n = 5000
    P, q = problems.laplacian(n) + sp.eye_array(n), 10 * np.random.default_rng(0).standard_normal(n)
    solver, x, rate = Solver(P, q, lb=-0.3, ub=0.3), np.zeros(n), 1 / abs(P).sum(axis=1).max()
    for _ in range(3000):
        x = np.clip(x - rate * (P @ x + q), -0.3, 0.3)
    result = solver.solve()
    assert result.success and factor_of_hessian(solver).size == 0
    np.testing.assert_allclose(result.x, x, atol=1e-10)


@pytest.mark.parametrize("shift", [0, 12])
def test_a_full_factor_with_equalities(shift):
    """The barrier iterates. With the shift, P is indefinite."""
    n, rng = 1200, np.random.default_rng(1)
    A_eq = sp.eye_array(n // 4, n) + 2 * sp.eye_array(n // 4, n, k=n // 4) + 3 * sp.eye_array(n // 4, n, k=n // 2)
    P = problems.laplacian(n) - shift * sp.eye_array(n)
    problem = dict(P=P, q=5 * rng.standard_normal(n), A_eq=A_eq, b_eq=np.ones(n // 4), lb=-0.5, ub=0.5)
    assert_optimal(problem, solve(**problem))


@pytest.mark.parametrize("seed", range(4))
def test_a_degenerate_transport_problem(seed):
    """Its equalities are dependent, and it has far fewer positive flows than equalities."""
    k, rng = 30, np.random.default_rng(seed)
    sums = sp.vstack(
        [sp.kron(sp.eye_array(k), np.ones((1, k))), sp.kron(np.ones((1, k)), sp.eye_array(k))], format="csr"
    )
    problem = dict(
        P=sp.csr_array((k * k, k * k)), q=rng.integers(0, 20, k * k) * 1.0, A_eq=sums, b_eq=np.ones(2 * k), lb=0
    )
    result, costs = solve(**problem), problem["q"].reshape(k, k)
    assert_optimal(problem, result)
    assert result.fun == pytest.approx(costs[scipy.optimize.linear_sum_assignment(costs)].sum(), abs=1e-9)


@pytest.mark.parametrize("seed", [7, 26, 178])
@pytest.mark.parametrize("n", [15, 50])
def test_a_guess_that_runs_along_a_ray_is_given_up(n, seed):
    rng = np.random.default_rng(seed)
    A, B = rng.integers(-3, 4, (n, n)) * 1.0, rng.integers(-3, 4, (n, n)) * 1.0
    ray, q = np.r_[1, rng.integers(0, 3, n - 1) * (rng.random(n - 1) < 0.3)], rng.integers(-5, 6, n) * 1.0
    A[A @ ray > 0] *= -1
    B[:, 0] -= B @ ray
    q[0] -= q @ ray + 1
    b, B = A @ rng.integers(0, 5, n) + 1, B[: seed % 4 * n // 5]
    problem = dict(P=B.T @ B, q=q, A=A, b=b, lb=0)
    assert_ray(problem, solve(**problem, backend="sparse"))
    assert not solve(**problem, x0=1e12 * ray, backend="sparse").success


def test_degenerate_loops_give_multipliers_of_the_right_sign():
    """Many rows are active with a multiplier of 0, which rounding can make negative."""
    for seed in range(150):
        rng, n = np.random.default_rng(seed), 45
        A, B = (rng.integers(-3, 4, (rows, n)) * (rng.random((rows, n)) < 0.06) * 1.0 for rows in (60, 20))
        b = A @ rng.integers(0, 3, n) + rng.integers(0, 2, 60)
        problem = dict(P=B.T @ B, q=np.zeros(n), A=A, b=b, lb=0, ub=3)
        solver = Solver(**problem, backend="sparse")
        for _ in range(4):
            problem["q"] = problem["q"] + rng.integers(-1, 2, n) * (rng.random(n) < 0.2)
            solver.update(q=problem["q"])
            assert_optimal(problem, solver.solve())


@pytest.mark.parametrize("r_max", [np.inf, 3.0])
def test_a_control_loop_has_the_answers_of_the_dense_back_end(r_max):
    problem, rng = problems.control(15) | {"r_max": r_max}, np.random.default_rng(0)
    solver = Solver(**problem, backend="sparse")
    for _ in range(25):
        problem["b_eq"][:4] = rng.uniform(-0.4, 0.4, 4)
        solver.update(b_eq=problem["b_eq"])
        result, truth = solver.solve(), solve(**problem, backend="dense", guess=False)
        assert result.status == truth.status
        if truth.success:
            np.testing.assert_allclose(result.x, truth.x, atol=1e-9)


def test_new_values_keep_the_analysis_and_a_new_pattern_replaces_it():
    problem = problems.control(15)
    solver = Solver(**problem, backend="sparse")
    solver.solve()
    order = factor_of_hessian(solver).order
    for name, factor in (("P", 1.5), ("A_eq", 1.5)):
        problem[name] = factor * problem[name]
        solver.update(**{name: problem[name]})
        assert_optimal(problem, solver.solve())
        assert np.shares_memory(order, factor_of_hessian(solver).order)
    problem["A_eq"] = problem["A_eq"] + 0.01 * sp.eye_array(*problem["A_eq"].shape, k=3)
    solver.update(A_eq=problem["A_eq"])
    assert_optimal(problem, solver.solve())
    assert not np.shares_memory(order, factor_of_hessian(solver).order)


def test_a_warm_start_keeps_to_its_own_minimizer():
    """Each variable has a minimum at both of its bounds."""
    n = 100
    corner = np.random.default_rng(0).choice([-1.0, 1.0], n)
    solver = Solver(-sp.eye_array(n), np.zeros(n), x0=corner, lb=-1, ub=1)
    solver.solve()
    solver.update(q=0.5 * corner)
    np.testing.assert_array_equal(solver.solve().x, corner)
