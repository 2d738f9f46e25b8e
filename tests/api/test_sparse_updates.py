"""Warm solves on the sparse back end, after new values for its matrices."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from asv_benchmarks import models
from qpnorm_fast import Solver, solve

from .. import problems
from ..truth import assert_optimal

CHANGING = ("P", "A_eq", "b_eq")


def with_a_zero(M):
    M = M.copy()
    M.data[3] = 0
    return M


def without_an_entry(M):
    M = with_a_zero(M)
    M.eliminate_zeros()
    return M


def with_another_entry(M):
    return M + sp.csr_array(([0.1], ([0], [M.shape[1] - 1])), M.shape)


def in_halves(M):
    return sp.csr_array((np.repeat(M.data / 2, 2), np.repeat(M.indices, 2), 2 * M.indptr), M.shape)


FORMS = [sp.csr_array, sp.csc_matrix, sp.coo_array, with_a_zero, without_an_entry, with_another_entry, in_halves]


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.__name__)
def test_any_form_gives_the_answer_of_a_dense_solve(form):
    first, *later = models.varying_control(10, steps=4)
    solver = Solver(**first, backend="sparse")
    solver.solve()
    for problem in [step | {"A_eq": form(step["A_eq"]), "P": sp.csc_array(step["P"])} for step in later] + [first]:
        given = problem["A_eq"].data.copy()
        solver.update(**{name: problem[name] for name in CHANGING})
        assert_allclose(solver.solve().x, solve(**problem, backend="dense").x, atol=1e-9)
        assert_array_equal(problem["A_eq"].data, given)


def test_the_solver_keeps_its_own_values():
    first, second = models.varying_control(10, steps=2)
    solver, expected = Solver(**first, backend="sparse"), solve(**second, backend="dense").x
    solver.update(**{name: second[name] for name in CHANGING})
    second["P"].data[:] = second["A_eq"].data[:] = np.nan
    assert_allclose(solver.solve().x, expected, atol=1e-9)


def test_an_update_in_place_outlasts_a_new_pattern_of_the_other_rows():
    A = pickle.loads(pickle.dumps(sp.csr_array([[1.0, 0]])))  # whose dtype is a copy, so that it is read anew
    solver = Solver(sp.eye_array(2), [-4, -4], A, [1], A_eq=sp.csr_array([[0, 1.0]]), b_eq=[1], backend="sparse")
    solver.update(A_eq=np.array([[0, 1.0]]))
    solver.update(A=sp.csr_array([[2.0, 0]]))
    assert_allclose(pickle.loads(pickle.dumps(solver)).solve().x, [0.5, 1])
    solver.update(A_eq=np.array([[0, 1.0]]))
    assert_allclose(solver.solve().x, [0.5, 1])


@pytest.mark.parametrize(("value", "message"), [(np.nan, "P contains NaN"), (7.0, "P is not symmetric")])
def test_a_refused_update_changes_nothing(value, message):
    problem = problems.banded(100)
    solver, P = Solver(**problem, backend="sparse"), sp.csr_array(problem["P"], copy=True)
    before = solver.solve()
    P.data[1] = value
    with pytest.raises(ValueError, match=message):
        solver.update(P=P, q=-problem["q"])
    assert_allclose(solver.solve().x, before.x, atol=1e-12)


def test_a_result_judges_the_matrix_that_it_was_solved_with():
    diagonal = sp.diags_array(np.linspace(1, 2, 100), format="csr")
    P = sp.csr_array(sp.eye_array(100, k=1) + sp.eye_array(100, k=-1) - diagonal)
    solver = Solver(P, np.sin(np.arange(100)), lb=-1, ub=1, backend="sparse")
    local = solver.solve()
    solver.update(P=sp.csr_array(P + 5 * diagonal))
    assert solver.solve().is_global and not local.is_global


def test_slacks_at_a_high_price_follow_two_blows():
    first, *later = models.soft_control(10)
    solver = Solver(**first, backend="sparse")
    for problem in later:
        solver.update(b_eq=problem["b_eq"])
        result = solver.solve()
        assert result.fun == pytest.approx(solve(**problem, backend="dense").fun, rel=1e-8) and result.nit <= 10


@pytest.mark.parametrize("seed", range(6))
def test_a_warm_nonconvex_solve_keeps_to_its_minimizer(seed):
    rng, n = np.random.default_rng(seed), 200
    corner = rng.choice([-1.0, 1.0], n)
    P = sp.diags_array([0.1, -1.0, 0.1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    solver = Solver(P, np.zeros(n), x0=corner, lb=-1, ub=1, backend="sparse")
    solver.solve()
    q = rng.uniform(-0.5, 0.5, n)
    q[:seed] = 3 * corner[:seed]  # which pushes these to the other side
    solver.update(P=1.01 * P, q=q)
    assert_array_equal(solver.solve().x, np.r_[-corner[:seed], corner[seed:]])


def test_a_warm_solve_does_not_stay_at_a_saddle_that_only_a_light_variable_shows():
    n = 100
    curvatures = np.r_[1e-14, np.ones(n - 1)]
    problem = {"q": np.r_[0, np.ones(n - 1)], "lb": -2, "ub": 2, "r_max": 100.0}
    solver = Solver(sp.diags_array(curvatures, format="csr"), **problem, backend="sparse")
    assert solver.solve().x[0] == 0
    curvatures[0] *= -1
    solver.update(P=sp.diags_array(curvatures, format="csr"))
    assert_allclose(abs(solver.solve().x), np.r_[2, np.ones(n - 1)])


def test_a_warm_solve_ends_at_an_answer_of_exactly_zero():
    arguments = models.swing_up(1000)
    x, dynamics, bounds = (arguments[name] for name in ("x0", "constraints", "bounds"))
    problem = {"P": sp.eye_array(x.size), "q": np.zeros(x.size), "A_eq": dynamics.jac(x)}
    solver = Solver(**problem, b_eq=-dynamics.fun(x), lb=bounds.lb - x, ub=bounds.ub - x, max_iter=30)
    assert solver.solve().fun > 0
    solver.update(b_eq=np.zeros(2000))
    result = solver.solve()
    assert result.success and not result.x.any()


@pytest.mark.parametrize("seed", range(5))
def test_nonconvex_steps_are_minimizers(seed):
    rng, problem = np.random.default_rng(seed), problems.banded(120, seed)
    solver = Solver(**problem, backend="sparse")
    for size in (0.0, 0.01, 0.3, 3.0):
        problem |= {"P": problem["P"] * (1 + size), "q": problem["q"] + size * rng.normal(size=120)}
        solver.update(P=problem["P"], q=problem["q"])
        assert_optimal(problem, solver.solve())
