"""`Result.is_global` after one solve."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from qpnorm_fast import Solver, solve, solve_global

from .. import problems
from ..support import both_backends, yardstick
from ..units import random_units
from .truth import least_value


def hidden_saddle(n, depth):
    """0 is a strict local minimizer, and the far corner is lower by depth / 2. P's diagonal is positive."""
    P = np.eye(n) - (1 + depth / n) / n
    return {"P": P, "q": np.full(n, depth / 1e3 / n), "lb": np.zeros(n), "ub": np.ones(n), "x0": np.zeros(n)}


@both_backends
def test_it_is_never_wrong_in_any_units(backend):
    certified = 0
    for seed in range(150):
        problem = problems.ball(3, seed, A=np.ones((1, 3)), b=[0.5], lb=-0.8, ub=0.7, r_min=seed % 3 / 2)
        problem |= {"A_eq": np.array([[1.0, -2, 0.5]]), "b_eq": np.array([0.1])} if seed % 2 else {}
        problem["x0"], units = np.random.default_rng(seed).normal(size=3), random_units(problem, seed)
        result, scaled = solve(**problem, backend=backend), solve(**units.apply(problem), backend=backend)
        least = least_value(problem)
        for x in [result.x] * result.is_global + ([units.variables * scaled.x] if scaled.is_global else []):
            assert x @ problem["P"] @ x / 2 + problem["q"] @ x <= least + 1e-9
            certified += 1
        assert result.lower_bound <= least
    assert 100 < certified < 280


@pytest.mark.parametrize("n", [2, 50, 400])
@pytest.mark.parametrize("depth", [1.0, 1e-6])
def test_slight_negative_curvature_is_seen(n, depth):
    result = solve(**hidden_saddle(n, depth))
    assert result.success and not result.x.any()
    assert (result.is_global, result.lower_bound, result.gap) == (False, -np.inf, np.inf)


def test_negative_curvature_is_seen_beside_a_huge_entry():
    problem = {"P": [[1e18, 0, 0], [0, 1, -2], [0, -2, 1]], "q": [0, 0.01, 0.01], "lb": 0, "ub": 1, "x0": [0, 0, 0]}
    assert not solve(**problem).is_global
    assert not solve(**problem, A_eq=[[0, 1e-9, -1e-9]], b_eq=[0]).is_global


@both_backends
def test_every_convex_problem_is_covered(backend):
    for seed in range(100):
        problem, status = problems.singular_convex(seed, 30)
        result = solve(**random_units(problem, seed).apply(problem), backend=backend)
        assert result.is_global == (status == "optimal")


@pytest.mark.parametrize("n", [40, 500])
def test_a_singular_covariance(n):
    rng = np.random.default_rng(n)
    covariance = np.cov(rng.normal(size=(n, n // 4)) * np.logspace(-3, 3, n)[:, None])
    result = solve(covariance, -rng.random(n), A_eq=np.ones(n), b_eq=1, lb=0)
    assert result.is_global and result.fun - 1e-7 * abs(result.fun) <= result.lower_bound <= result.fun


@pytest.mark.parametrize("n", [4, 3000])
@pytest.mark.parametrize("bend", [-0.9, -1.1])
def test_only_the_null_space_of_the_equalities_counts(n, bend):
    pairs = sp.kron(sp.eye_array(n // 2), [[1.0, -1.0]], format="csr")
    A_eq = sp.vstack([pairs, pairs[[0]]])  # one row twice
    P = sp.diags_array(np.tile([1, bend], n // 2), format="csr")
    result = solve(P, np.full(n, 1e-3), x0=np.zeros(n), A_eq=A_eq, b_eq=np.zeros(n // 2 + 1), lb=0, ub=10)
    assert result.success and result.is_global == (bend > -1)


@pytest.mark.parametrize("shift", [0.0, -1e-3])
def test_a_large_sparse_matrix_that_is_not_diagonally_dominant(shift):
    n = 5000
    D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    result = solve(D.T @ D + shift * sp.eye_array(n), np.full(n, 1e-6), x0=np.zeros(n), lb=0, ub=1)
    assert result.success and result.is_global == (shift == 0)


def test_the_norm_and_its_hard_case():
    P, turn = np.diag([-2.0, 1, 3]), np.linalg.qr(np.arange(9.0).reshape(3, 3) ** 2)[0]
    for norm in {}, {"norm_matrix": np.diag([2.0, 1, 1]) + 0.1}, {"norm_map": turn[:2] * 3 + 1, "lb": -9, "ub": 9}:
        assert solve(P, [0, 1, 1], r_max=1, **norm).is_global
    assert not solve(P, [0.3, 0, 0], [[-1, 0, 0]], [0.9], x0=[1, 0, 0], r_max=1).is_global


def test_bounds_lend_curvature_and_fixed_variables_need_none():
    assert solve([[-1.0]], [2.0], lb=-1, ub=1).is_global
    assert not solve([[-1.0]], [0.5], x0=[1], lb=-1, ub=1).is_global
    assert solve([[-1.0, 3], [3, 1]], [0, 0], lb=[0, -np.inf], ub=[0, np.inf]).is_global


def test_only_a_finished_solve_is_certified():
    assert not solve(**problems.convex(10), x0=np.zeros(10), max_iter=1).is_global
    assert not solve([[0.0]], [1.0]).is_global
    infeasible, touching = (solve(np.eye(2), [0, 1], [[-1, 0]], [-limit], r_max=1) for limit in (2, 1))
    assert (infeasible.is_global, infeasible.lower_bound) == (False, np.inf)
    assert touching.status == "degenerate" and touching.is_global


@pytest.mark.parametrize("n", [3, 100])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_arrays_that_are_reused_do_not_fool_it(n, form):
    problem = hidden_saddle(n, 1.0)
    P = problem["P"] = form(problem["P"])
    result = solve(**problem)
    (P.data if sp.issparse(P) else P)[:] = 1.0
    problem["ub"][:] = 1e-9
    assert not result.is_global and solve(**problem).is_global


@both_backends
@pytest.mark.parametrize("n", [5, 100])
def test_each_result_of_a_solver_speaks_of_its_own_data(backend, n):
    solver, results = Solver(**hidden_saddle(n, 1.0), backend=backend), []
    singular = np.ones((n, n))
    for P in singular, hidden_saddle(n, 1.0)["P"], singular, singular:
        solver.update(P=P)
        results.append(solver.solve())
    solver.update(P=-singular, ub=np.full(n, 1e9))
    assert [result.is_global for result in results] == [True, False, True, True]


def test_a_new_norm_does_not_make_a_solver_forget_its_results():
    solver = Solver([[-1, 2], [2, -1]], [0.1, 0], lb=-1, ub=1)
    result = solver.solve(x0=[1, -1])
    solver.update(norm_matrix=[1, 1])
    solver.update(P=np.eye(2))
    assert result.fun == -2.9 and not result.is_global


def test_multipliers_that_are_changed_in_place_do_not_fool_it():
    result = solve([[-1, 2], [2, -1]], [0.1, 0], lb=-1, ub=1, x0=[1, -1])
    result.lam_box[:] *= 10
    assert result.fun == -2.9 and not result.is_global


@pytest.mark.parametrize("r_max", [1e-3, 1e-7, 1e-12])
def test_a_large_multiplier_hides_no_curvature_along_a_slab(r_max):
    slab = {"P": 1e-4 * np.array([[-1, 1], [1, -1]]), "q": [1.00005, 0.99995], "A": [[1, -1], [-1, 1]], "b": [1, 1]}
    slab |= {"x0": [0.5, -0.5], "norm_map": [[1, 1]], "r_max": r_max}
    assert not solve(**slab).is_global
    result = solve_global(**slab)
    assert result.is_global and result.fun == pytest.approx(-1e-4 - r_max, rel=1e-9)


def test_a_limit_that_stands_for_none_lends_nothing():
    assert not solve([[-1e-21]], [1], x0=[0], lb=0, ub=1e20).is_global


def test_a_pickle_holds_the_verdict_and_no_matrix():
    for problem, verdict in (hidden_saddle(60, 1.0), False), (hidden_saddle(60, 1.0) | {"P": np.ones((60, 60))}, True):
        stored = pickle.dumps(solve(**problem))
        assert len(stored) < 2000 and pickle.loads(stored).is_global is verdict
        assert copy.deepcopy(solve(**problem)).is_global is verdict


@pytest.mark.parametrize("suite, least", [("cutest", 51), ("cutest_eq", 44), ("trbox", 42), ("maros", 61)])
def test_real_problems(suite, least):
    assert sum(solve(**problem.arguments()).is_global for problem in yardstick("problems").SUITES[suite]()) >= least
