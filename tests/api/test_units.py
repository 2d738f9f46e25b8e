"""The same problem in other units has the same status, and a convex one has the same answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qpnorm_fast import Solver, find_feasible_point, jit, solve, trs

from .. import problems, trs_truth
from ..support import both_backends
from ..truth import complete, infeasibility
from ..units import nearly_feasible, planted, powers_of_two, random_units

NORMS = ["none", "loose", "binding"]


@both_backends
@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("decades", [4, 12])
def test_convex_answers(decades, norm, backend):
    for seed in range(100):
        problem, x = planted(seed, norm)
        units = random_units(problem, seed, decades)
        result = solve(**units.apply(problem), backend=backend)
        assert result.success, seed
        assert_allclose(units.variables * result.x, x, atol=1e-9, err_msg=str(seed))


@both_backends
def test_multipliers_are_in_the_callers_units(backend):
    for seed in range(50):
        problem, x = planted(seed, "binding")
        p, units = complete(problem), random_units(problem, seed)
        result = solve(**units.apply(problem), backend=backend)
        pull = (units.rows * result.lam_ineq) @ p.A + (units.equalities * result.lam_eq) @ p.A_eq
        pull += result.lam_box / units.variables + result.mu * x
        assert_allclose(p.P @ x + p.q + pull / units.cost, 0, atol=1e-8)


@both_backends
def test_degenerate_problems_keep_their_status(backend):
    for seed in range(500):
        problem, _ = problems.degenerate(seed)
        units = random_units(problem, seed)
        result = solve(**units.apply(problem), backend=backend)
        assert result.status == solve(**problem, backend=backend).status, seed
        if result.x is not None:
            assert infeasibility(problem, units.variables * result.x) <= 1e-9, seed


@both_backends
def test_singular_problems_are_unbounded_just_when_a_ray_exists(backend):
    seen = set()
    for seed in range(150):
        problem, status = problems.singular_convex(seed, 30)
        units = random_units(problem, seed)
        result = solve(**units.apply(problem), backend=backend)
        assert result.status == status, seed
        seen.add(status)
        if status == "unbounded":
            ray = units.variables * result.ray
            ray /= np.linalg.norm(ray)
            assert problem["q"] @ ray < 0 and (problem["A"] @ ray <= 1e-9).all()
            assert_allclose(np.r_[problem["P"] @ ray, problem["A_eq"] @ ray], 0, atol=1e-6)
        else:
            assert result.fun / units.cost == pytest.approx(solve(**problem).fun, rel=1e-6), seed
    assert seen == {"optimal", "unbounded"}


@both_backends
@pytest.mark.parametrize("gap, status", [(1, "infeasible"), (1e-5, "infeasible"), (0, "optimal"), (-1e-5, "optimal")])
def test_problems_are_infeasible_just_when_the_rows_conflict(gap, status, backend):
    for seed in range(100):
        problem = nearly_feasible(seed, gap)
        assert solve(**random_units(problem, seed).apply(problem), backend=backend).status == status, seed


@both_backends
def test_rows_that_differ_only_in_a_faint_column_are_independent(backend):
    result = solve(np.zeros((2, 2)), [0, 0], A_eq=[[1, 2.0**-45], [1, -(2.0**-45)]], b_eq=[3, 1], backend=backend)
    assert_allclose(result.x, [2, 2.0**45], rtol=1e-14)


@both_backends
@pytest.mark.parametrize("sign, status", [(1, "optimal"), (-1, "unbounded")])
def test_faint_curvature_counts(sign, status, backend):
    result = solve(np.diag([1e12, sign * 1e-12]), [1, 0], backend=backend)
    assert result.status == status


@both_backends
@pytest.mark.parametrize("norm", NORMS)
def test_updates_may_change_the_scales(norm, backend):
    for seed in range(15):
        problem, x = planted(seed, norm)
        solver = Solver(**problem, backend=backend)
        for step in range(4):
            units = random_units(problem, 4 * seed + step)
            solver.update(**units.apply(problem))
            assert_allclose(units.variables * solver.solve().x, x, atol=1e-9)


@both_backends
def test_a_new_hessian_alone_may_change_the_scales(backend):
    rng = np.random.default_rng(0)
    M = rng.standard_normal((12, 6))
    solver = Solver(M.T @ M, np.ones(6), lb=0, r_max=1e9, backend=backend)
    for _ in range(20):
        d, x = powers_of_two(rng, 6, 12), rng.uniform(1, 2, 6)
        solver.update(P=d * (M.T @ M) * d[:, None], q=-d * (M.T @ M @ x))
        assert_allclose(d * solver.solve().x, x, rtol=1e-10)
        solver.update(q=-2 * d * (M.T @ M @ x))
        assert_allclose(d * solver.solve().x, 2 * x, rtol=1e-10)


@both_backends
def test_a_warm_start_in_bad_units_takes_no_step(backend):
    problem, _ = planted(3, "binding")
    problem = random_units(problem, 3).apply(problem)
    again = solve(**problem, warm_start=solve(**problem, backend=backend), backend=backend)
    assert again.success and again.nit == 0


def test_compiled_callers():
    for seed in range(20):
        problem, x = planted(seed)
        first, second = random_units(problem, seed), random_units(problem, seed + 100)
        ws = jit.workspace(**first.apply(problem))
        assert jit.run(ws) == jit.OPTIMAL
        assert_allclose(first.variables * jit.x(ws), x, atol=1e-9)
        jit.update(ws, **second.apply(problem))
        assert jit.run(ws) == jit.OPTIMAL
        assert_allclose(second.variables * jit.x(ws), x, atol=1e-9)


@pytest.mark.parametrize("boundary", [False, True])
def test_trs_finds_the_same_minimizers(boundary):
    rng = np.random.default_rng(0)
    for _ in range(60):
        case = trs_truth.draw(rng, "easy", rng.integers(2, 12), scaled=False)
        d = powers_of_two(rng, case.q.size, 12)
        result = trs(d * case.P * d[:, None], d * case.q, case.r, norm_matrix=d * d, boundary=boundary, local=True)
        assert_allclose(d * result.x, trs_truth.global_minimizer(case, boundary).x, atol=1e-9 * case.r)
        assert (result.x_local is None) == (trs_truth.local_minimizer(case, boundary) is None)


@both_backends
def test_the_feasible_point_is_nearest_in_the_callers_units(backend):
    a = np.array([1e-4, 1.0, 1e4])
    assert_allclose(find_feasible_point(-a, -1.0, backend=backend).x, a / (a @ a), rtol=1e-9)
