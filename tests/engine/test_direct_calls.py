"""Compiled code reads the caller's arrays itself. Whatever it cannot read must be converted, or refused."""

import gc
import pickle
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from qpnorm_fast import Solver, solve
from qpnorm_fast._engine import session

from .. import problems
from ..support import both_backends, counting_allocations

NAMES = ("P", "q", "A", "b", "A_eq", "b_eq", "lb", "ub")


def whole(seed=0):
    """Every kind of data, with values that any type holds exactly."""
    rng, n = np.random.default_rng(seed), 6
    M, q, A, A_eq = (1.0 * rng.integers(-3, 4, shape) for shape in ((n, n), n, (n, n), (2, n)))
    limits = {"b": np.arange(1.0, 7), "b_eq": np.array([1.0, -1]), "lb": -np.arange(1.0, 7), "ub": np.arange(2.0, 8)}
    return {"P": M @ M.T + np.eye(n), "q": 50 * q, "A": A, "A_eq": A_eq} | limits


def unaligned(M):
    out = np.frombuffer(bytearray(M.nbytes + 1), offset=1).reshape(M.shape)
    out[:] = M
    return out


def read_only(M):
    return np.frombuffer(M.tobytes()).reshape(M.shape)


FORMS = {
    "swapped": lambda M: M.astype(M.dtype.newbyteorder()),
    "single": lambda M: M.astype("f4"),
    "integer": lambda M: M.astype("i8"),
    "by columns": np.asfortranarray,
    "strided": lambda M: np.repeat(M, 2, axis=-1)[..., ::2],
    "reversed": lambda M: M[::-1].copy()[::-1],
    "masked": np.ma.array,
    "unpickled": lambda M: pickle.loads(pickle.dumps(M)),
    "list": np.ndarray.tolist,
    "unaligned": unaligned,
    "read-only": read_only,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", NAMES)
def test_any_form_of_one_array(name, form):
    problem = whole()
    given, expected = {name: FORMS[form](problem[name])}, solve(**problem, guess=False).x
    assert_allclose(solve(**problem | given).x, expected, atol=1e-10)
    solver = Solver(**problem | {name: 2 * problem[name]})
    solver.update(**given)
    assert_allclose(solver.solve().x, expected, atol=1e-10)


def test_asymmetry_is_mended_only_where_it_is_rounding():
    problem, skew = whole(), np.triu(np.ones((6, 6)), 1) - np.tril(np.ones((6, 6)), -1)
    rounded, solver = problem["P"] + 2.0**-40 * skew, Solver(**problem | {"P": np.eye(6)})
    solver.update(P=rounded)
    assert_array_equal(solver._session.data.P, problem["P"])
    assert_array_equal(solve(**problem | {"P": rounded}).x, solve(**problem).x)
    assert_array_equal(rounded, problem["P"] + 2.0**-40 * skew)
    for call in solver.update, lambda P: solve(**problem | {"P": P}):
        with pytest.raises(ValueError, match="not symmetric"):
            call(P=problem["P"] + skew)


def with_long_indices(M):
    M = sp.csr_array(M)
    M.indices, M.indptr = M.indices.astype(np.int64), M.indptr.astype(np.int64)
    return M


def with_duplicates(M):
    M = sp.csr_array(M)
    return sp.csr_array((np.repeat(M.data, 2) / 2, np.repeat(M.indices, 2), 2 * M.indptr), M.shape)


@pytest.mark.parametrize(
    "form",
    [
        sp.csr_array,
        sp.csc_matrix,
        sp.coo_array,
        with_long_indices,
        with_duplicates,
        lambda M: sp.csc_array(M, dtype="i4"),
    ],
)
def test_any_sparse_form(form):
    problem = whole()
    given = {name: form(problem[name]) for name in ("P", "A", "A_eq")}
    assert_array_equal(solve(**problem | given).x, solve(**problem).x)
    solver = Solver(**problem | given)
    for changes in whole(1), given | {"q": problem["q"]}, {"norm_matrix": np.ones(6)}:
        solver.update(**changes)
        assert solver.solve().success
    assert_allclose(solver.solve().x, solve(**problem).x, atol=1e-10)


@pytest.mark.parametrize("name", NAMES)
def test_a_wrong_size_is_refused(name):
    problem = whole()
    for wrong in problem[name][:-1], problem[name][..., :-1].copy(), np.concatenate([problem[name]] * 2):
        if wrong.size != 1:  # a bound may be one number
            with pytest.raises(ValueError, match="shape"):
                solve(**problem | {name: wrong})
            with pytest.raises(ValueError, match="shape"):
                Solver(**problem).update(**{name: wrong})


@pytest.mark.parametrize("name", ["A", "b", "A_eq", "b_eq"])
def test_a_missing_part_is_refused(name):
    with pytest.raises((TypeError, ValueError), match=name):
        solve(**whole() | {name: None})


@both_backends
@pytest.mark.parametrize("name", NAMES)
def test_a_rejected_update_changes_nothing(name, backend):
    solver, changes = Solver(**whole(), backend=backend), whole(1)
    changes[name].flat[-1] = np.nan
    with pytest.raises(ValueError, match=f"{name} contains NaN"):
        solver.update(**changes)
    assert_allclose(solver.solve().x, solve(**whole()).x, atol=1e-9)


@pytest.mark.parametrize("make", [problems.convex, problems.ball])
def test_a_solver_allocates_nothing_once_it_is_made(make):
    steps = [{name: make(20, seed)[name] for name in "PqAb"} for seed in range(5)]
    solver = Solver(**make(20))
    with counting_allocations() as count:
        results = [(solver.update(**step), solver.solve())[1] for step in steps]
    assert count.made == 0 and all(result.success for result in results)


def test_a_solve_keeps_nothing():
    problem = whole()
    solve(**problem)
    gc.collect()
    references = [sys.getrefcount(part) for part in problem.values()]
    with counting_allocations() as count:
        for more in {}, {"r_max": 0.9}, {"r_max": 1e-3}, {"center": np.zeros(6)}:
            solve(**problem, **more)
        with pytest.raises(ValueError, match="NaN"):
            solve(**problem | {"q": np.full(6, np.nan)})
        gc.collect()
    assert count.made == count.freed > 0
    assert [sys.getrefcount(part) for part in problem.values()] == references


def test_a_second_thread_changes_no_bit(monkeypatch):
    problem = problems.sphere(400)
    monkeypatch.setattr(session, "can_use_helper", lambda *_: True)
    helped = solve(**problem)
    monkeypatch.setattr(session, "can_use_helper", lambda *_: False)
    assert helped.success
    assert_array_equal(helped.x, solve(**problem).x)
