"""Our `OSQP`, beside OSQP's own."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import qpnorm_fast.osqp as ours

theirs = pytest.importorskip("osqp")

TIGHT = dict(eps_abs=1e-10, eps_rel=1e-10, max_iter=200_000, verbose=False)


def problem(n, seed=0):
    """With rows of the identity, one of them twice, and others that only look like them."""
    rng = np.random.default_rng(seed)
    M, eye = sp.random(n, n, 3 / n, random_state=seed), sp.eye(n, format="csr")
    A = sp.vstack([sp.random(n // 2, n, 3 / n, random_state=seed + 1), eye[::2], eye[:1], -2 * eye[1:2]], format="csc")
    lower, upper = -rng.random(A.shape[0]), rng.random(A.shape[0])
    lower[0] = upper[0] = 0
    lower[1], upper[2], upper[-3] = -np.inf, 1e30, np.inf
    return dict(P=sp.csc_matrix(M @ M.T + eye), q=3 * rng.normal(size=n), A=A, l=lower, u=upper)


def both(**data):
    solvers = ours.OSQP(), theirs.OSQP()
    for solver in solvers:
        solver.setup(**copy.deepcopy(data), **TIGHT)
    return solvers


def assert_agree(solvers):
    mine, peer = (solver.solve(raise_error=False) for solver in solvers)
    assert (mine.info.status, mine.info.status_val) == (peer.info.status, peer.info.status_val)
    assert mine.info.obj_val == pytest.approx(peer.info.obj_val, abs=1e-7)
    if peer.info.status == "solved":
        assert_allclose(np.r_[mine.x, mine.y], np.r_[peer.x, peer.y], atol=1e-6)
        assert max(mine.info.prim_res, mine.info.dual_res, abs(mine.info.duality_gap)) < 1e-9
    assert vars(peer).keys() == vars(mine).keys()
    assert all(hasattr(mine.info, name) for name in vars(peer.info) if name[0] != "_")
    return mine, peer


@pytest.mark.parametrize("n", [8, 80, 400])
def test_a_run_of_updates(n):
    data, rng = problem(n), np.random.default_rng(1)
    solvers, triangle, A = both(**data), sp.triu(data["P"], format="csc"), data["A"].sorted_indices()
    assert_agree(solvers)
    for changes in (
        dict(q=rng.normal(size=n)),
        dict(l=2 * data["l"]),
        dict(l=data["l"] / 2, u=data["u"] / 3),
        dict(Px=2 * triangle.data),
        dict(Px=np.array([50.0, 40.0]), Px_idx=np.array([triangle.nnz - 1, 0])),
        dict(Ax=np.where(A.data == 1, 1, A.data / 2)),
        dict(Ax=np.array([3.0, 0.5]), Ax_idx=np.flatnonzero(A.data == 1)[[0, -1]]),
        dict(Ax=A.data, Px=triangle.data, q=data["q"]),
    ):
        for solver in solvers:
            solver.update(**{name: part.copy() for name, part in changes.items()})
        assert_agree(solvers)


@pytest.mark.parametrize("absent", ["P", "q", "l", "Alu"])
def test_absent_parts(absent):
    eye = sp.eye(2, format="csc")
    data = dict(P=eye, q=np.array([1.0, -3]), A=eye, l=np.ones(2), u=np.array([3.0, 2]))
    assert_agree(both(**data | dict.fromkeys(absent)))


def test_only_the_upper_triangle_is_read_and_stored_zeros_count():
    P = sp.csc_matrix(([2.0, 99, 0, 2], [0, 1, 0, 1], [0, 2, 4]))
    (solver := ours.OSQP()).setup(P, [-3, -3])
    assert_allclose(solver.solve().x, [1.5, 1.5])
    solver = pickle.loads(pickle.dumps(solver))
    solver.update(Px=[1], Px_idx=[1])
    assert_allclose(solver.solve().x, [1, 1])
    assert_array_equal(P.data, [2, 99, 0, 2])


def test_certificates():
    P, A = sp.csc_matrix(np.diag([1.0, 0])), sp.csc_matrix([[1.0, 1], [1, 0], [0, 1]])
    solvers = both(P=P, q=np.array([0, -1.0]), A=A, l=np.array([3.0, 0, 0]), u=np.array([np.inf, 1, 1]))
    mine, _ = assert_agree(solvers)
    assert_allclose(mine.prim_inf_cert, [-1, 1, 1])
    assert np.isnan(mine.x).all()
    with pytest.raises(ours.OSQPException) as caught:
        solvers[0].solve(raise_error=True)
    assert caught.value == ours.SolverStatus.OSQP_PRIMAL_INFEASIBLE
    for solver in solvers:
        solver.update(u=np.array([np.inf, 1, np.inf]))
    mine, peer = assert_agree(solvers)
    assert_allclose(mine.dual_inf_cert, peer.dual_inf_cert, atol=1e-3)


def test_codes_and_settings_are_osqps():
    for kind in ("SolverStatus", "SolverError"):
        assert all(getattr(theirs, kind)[code.name] == code for code in getattr(ours, kind))
    mine, peer = both(**problem(8))
    assert ours.constant("OSQP_INFTY") == theirs.constant("OSQP_INFTY") and mine.constant("OSQP_SOLVED") == 1
    mine.update_settings(**{name: getattr(peer.settings, name) for name in dir(peer.settings) if name[0] != "_"})
    with pytest.raises(ValueError, match=r"Unrecognized settings \['epsabs'\]"):
        mine.update_settings(epsabs=1)
    mine.update_settings(time_limit=1e-12)
    assert mine.solve().info.status == "run time limit reached"
    mine.update_settings(time_limit=0, max_iter=1)
    assert_agree((mine, peer))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (dict(q=np.ones(8), l=np.full(10, 5.0)), "l is greater than u in row 0"),
        (dict(u=np.full(10, np.nan)), "u contains"),
        (dict(q=np.full(8, np.nan), u=np.ones(10)), "q contains"),
        (dict(l=[0]), "l has 1 entries"),
        (dict(Px=[1.0]), "Px has 1 entries"),
        (dict(Ax=[1.0], Ax_idx=[-1]), "Ax_idx must hold"),
        (dict(Ax=[np.inf], Ax_idx=[0]), "A contains"),
    ],
)
def test_a_bad_update_changes_nothing(changes, words):
    solvers = both(**problem(8))
    with pytest.raises(ours.OSQPException, match=words) as caught:
        solvers[0].update(**changes)
    assert caught.value == ours.SolverError.OSQP_DATA_VALIDATION_ERROR
    assert_agree(solvers)


def test_a_warm_start_selects_the_local_minimizer_and_a_pickle_carries_on():
    with pytest.raises(ours.OSQPException, match="call setup first"):
        (solver := ours.OSQP()).solve()
    solver.setup(-sp.eye(1), None, sp.eye(1), [-1], [1])
    for side in (1, -1):
        solver.warm_start(x=[side / 2], y=[0])
        assert_allclose([*(answer := solver.solve()).x, *answer.y], side)
    assert b"qpnorm_fast._" not in (stored := pickle.dumps((solver, answer)))
    solver, answer = pickle.loads(stored)
    assert_allclose([*solver.solve().x, answer.info.prim_res], [-1, 0])
