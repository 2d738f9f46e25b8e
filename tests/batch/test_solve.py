"""`solve_batch`, against `solve` on each member."""

import _thread
import pickle
import signal
import threading
import time
import tracemalloc

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from qpnorm_fast import Norm, Status, jit, solve, solve_batch
from qpnorm_fast._batch import run

from ..derivatives.families import KINDS, make
from .stacks import make_batch

FIELDS = ("x", "fun", "lam_ineq", "lam_eq", "lam_box", "mu", "violation")
ONE_BY_ONE = {"turnover", "mapped turnover", "two balls", "groups", "priced matrix", "cubic", "priced shell"}


def assert_same(batch, members, **options):
    assert len(batch) == len(members)
    for k, member in enumerate(members):
        own, alone = batch[k], solve(**member, **options)
        assert own.status is alone.status is batch.status[k] and batch.success[k] == alone.success
        for name in FIELDS if alone.x is not None else FIELDS[2:]:
            assert np.allclose(getattr(own, name), getattr(alone, name), atol=1e-7), name
            assert np.array_equal(getattr(batch, name)[k], getattr(own, name)), name
        for stack, mine, theirs in zip(batch.lam_norms, own.lam_norms, alone.lam_norms, strict=True):
            assert np.allclose(mine, theirs, atol=1e-7) and np.array_equal(stack[k], mine)
        assert own.is_global == alone.is_global


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("kind", KINDS)
def test_each_member_has_the_answer_of_solve(kind, share, monkeypatch):
    arguments, members, _ = make_batch(kind, 7, share)
    if kind not in ONE_BY_ONE:
        monkeypatch.delattr(run.Run, "solve_alone")
    assert_same(solve_batch(**arguments), members)


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("kind", ["convex", "soft", "diagonal matrix", "nonconvex box", "map", "lasso", "tracking"])
def test_no_answer_depends_on_the_workers_or_on_other_members(kind, share):
    arguments, _, stacked = make_batch(kind, 60, share)
    arguments["q"] = arguments["q"] * 10.0 ** np.random.default_rng(0).integers(-3, 4, (60, 1))
    first = solve_batch(**arguments, workers=1)
    for workers in (2, 7, 60):
        assert first._answers.table.tobytes() == solve_batch(**arguments, workers=workers)._answers.table.tobytes()
    arguments["q"][::2] = np.nan
    assert np.array_equal(solve_batch(**arguments).x[1::2], first.x[1::2])


@pytest.mark.parametrize("kind", ["convex", "soft", "map", "matrix", "lasso", "fused", "risk", "two balls"])
def test_a_nan_in_any_part_fails_its_member_alone(kind):
    from ..derivatives.families import numbers_of, with_numbers

    arguments, _, stacked = make_batch(kind, 4, 1.0)
    clean = solve_batch(**arguments)
    for name in stacked:
        spoiled = np.array(numbers_of(arguments)[name])
        spoiled[(1,) + (0,) * (spoiled.ndim - 1)] = np.nan
        batch = solve_batch(**with_numbers(arguments, {name: spoiled}))
        assert list(batch.status) == ["optimal", "bad_data", "optimal", "optimal"], name
        assert np.isnan(batch.x[1]).all() and np.isnan(batch.fun[1]) and np.array_equal(batch.x[2:], clean.x[2:])
        with pytest.raises(ValueError, match=f"{name if isinstance(name, str) else name[1]}.* NaN"):
            batch[1]


def test_other_bad_values_raise_what_solve_would():
    P = np.array([np.eye(2), [[1, 1], [0, 1]], np.eye(2), np.eye(2), np.eye(2)])
    norms = [Norm(ord=1, weight=[1, 1, 1, -1, 1e30])]
    batch = solve_batch(P, np.ones(2), r_max=[1, 1, -1, 1, 1], norms=norms)
    assert list(batch.success) == [True, False, False, False, False]
    for k, message in enumerate(["not symmetric", "r_max is negative", "weight is negative", "must be finite"], 1):
        with pytest.raises(ValueError, match=message):
            batch[k]


@pytest.mark.parametrize(
    "norm",
    [
        {},
        {"norm_map": np.array([[1.0, 1], [1, -1], [0, 2]])},
        {"norm_matrix": np.array([[2.0, 1], [1, 2]])},
        {"norms": [Norm(ord=1, weight=0.1)]},
    ],
)
def test_members_without_a_minimum_have_their_proofs(norm):
    shared = dict(P=np.diag([1.0, 0]), q=[1.0, -1], A=[[-1.0, 0]], ub=[5, np.inf], **norm)
    b, r_max = np.array([[0.0], [-6], [-3], [0], [0]]), np.array([9, np.inf, 1, np.inf, 2])
    batch, members = solve_batch(**shared, b=b, r_max=r_max), [shared | dict(b=b[k], r_max=r_max[k]) for k in range(5)]
    assert list(batch.status) == ["optimal", "infeasible", "infeasible", "unbounded", "optimal"]
    assert np.isnan(batch.x[1:3]).all() and np.allclose(batch[3].ray, [0, 1])
    assert_same(batch, members)
    assert all(batch[k].conflict == solve(**members[k]).conflict for k in (1, 2))


def test_shared_sparse_matrices_on_both_back_ends():
    rng = np.random.default_rng(0)
    for n in (8, 300):
        P = sp.diags_array([np.ones(n - 1), np.full(n, 3.0), np.ones(n - 1)], offsets=[-1, 0, 1], format="csc")
        shared, q = dict(P=P, A=sp.csr_array(P)[::2], b=np.ones(n // 2), lb=-0.2), rng.standard_normal((4, n))
        assert_same(solve_batch(**shared, q=q, workers=2), [shared | {"q": own} for own in q])


@pytest.mark.parametrize(
    "convert",
    [
        np.float32,
        np.asfortranarray,
        np.ndarray.tolist,
        lambda a: a.astype(">f8"),
        lambda a: np.broadcast_to(a, a.shape),
    ],
)
def test_any_type_or_layout_and_no_input_changes(convert):
    arguments = {name: part.astype(np.float32).astype(float) for name, part in make_batch("soft", 5, 0.7)[0].items()}
    copies, converted = (
        {name: part.copy() for name, part in arguments.items()},
        {name: convert(part) for name, part in arguments.items()},
    )
    assert np.array_equal(solve_batch(**converted).x, solve_batch(**arguments).x)
    assert all(np.array_equal(copies[name], part) for name, part in arguments.items())


@pytest.mark.parametrize("kind", ["convex", "ball", "soft", "fused", "two balls"])
def test_warm_starts(kind):
    arguments, _, _ = make_batch(kind, 6, 0.3)
    cold = solve_batch(**arguments)
    for start in (cold, list(cold), pickle.loads(pickle.dumps(cold))):
        warm = solve_batch(**arguments, warm_start=start)
        assert np.allclose(warm.x, cold.x, atol=1e-7) and (kind == "fused" or warm.nit.sum() < cold.nit.sum())
    assert solve_batch(**arguments, warm_start=cold[0]).success.all()


def test_x0_chooses_each_members_local_minimizer():
    x0 = np.array([[0.5, -0.5], [-0.5, -0.5], [np.nan, 0]])
    batch = solve_batch(-np.eye(2), np.zeros(2), lb=-1, ub=1, x0=x0)
    assert np.array_equal(batch.x, np.sign(x0) + [[0], [0], [np.nan]], equal_nan=True)


def test_limits_and_callbacks():
    arguments, members, _ = make_batch("nonconvex box", 3, 1.0)
    assert_same(solve_batch(**arguments, max_iter=1, guess=False), members, max_iter=1, guess=False)
    assert list(solve_batch(**arguments, max_iter=[0, 999, 0], guess=False).success) == [False, True, False]
    assert set(solve_batch(**arguments, callback=lambda _: True, guess=False).status) == {Status.STOPPED}
    with pytest.raises(ValueError, match="invalid literal"):
        solve_batch(**arguments, callback=lambda _: int("x"), guess=False)


def test_labels_of_a_stacked_frame_are_matched():
    P, q = (
        pd.DataFrame(np.diag([1.0, 2]), list("ab"), list("ab")),
        pd.DataFrame([[2.0, 1], [4, 3]], ["may", "june"], list("ba")),
    )
    batch = solve_batch(P, q, r_max=pd.Series([1e-3, 9], ["june", "may"]))
    assert batch[0].labelled.x.to_dict() == pytest.approx({"a": -1, "b": -1}) and np.linalg.norm(
        batch.x[1]
    ) == pytest.approx(1e-3)
    assert batch.vjp([[1, 0], [0, 0]])["q"].loc["may"].to_dict() == pytest.approx({"a": -1, "b": 0})
    assert np.allclose(batch[0].jvp(q=pd.Series({"a": 0.0, "b": 1})), [0, -0.5])
    assert list(batch[0].vjp([1, 0])["q"].items()) == [("b", 0), ("a", -1)]


def test_batches_of_none_and_of_one():
    empty = solve_batch(np.eye(2), np.zeros((0, 2)), np.zeros((0, 3, 2)), np.ones(3), r_max=1)
    assert (empty.x.shape, empty.lam_ineq.shape, list(empty)) == ((0, 2), (0, 3), [])
    assert empty.vjp(empty.x)["A"].shape == (0, 3, 2)
    assert_same(solve_batch(**make("ball", 0)), [make("ball", 0)])
    assert repr(solve_batch(np.eye(2), [[1, 1], [np.nan, 1]])) == "Batch(1 optimal, 1 bad_data, n=2)"


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"lb": np.zeros((4, 2))}, ValueError, "q has 3, lb has 4"),
        ({"q": np.ones((3, 5))}, ValueError, "q has 5 entries"),
        ({"q": np.ones((3, 2, 1))}, ValueError, "at most 2 axes"),
        ({"q": np.ones((3, 2), complex)}, TypeError, "complex"),
        ({"q": [[1, 2], [3]]}, ValueError, "not a rectangular"),
        ({"P": np.ones((3, 2, 3))}, ValueError, "square"),
        ({"P": np.full((2, 2), np.nan)}, ValueError, "P contains NaN"),
        ({"P": [sp.eye_array(2)] * 3}, TypeError, "must be shared"),
        ({"b": np.ones((3, 1))}, ValueError, "b is given without A"),
        ({"warm_start": [None]}, ValueError, "warm_start has 1 members"),
        ({"warm_start": np.ones(2)}, TypeError, "warm_start must be"),
        ({"workers": 0}, ValueError, "workers"),
        ({"radius": 1}, TypeError, "radius"),
    ],
)
def test_a_fault_of_the_whole_batch_is_raised(changes, error, message):
    with pytest.raises(error, match=message):
        solve_batch(**dict(P=np.eye(2), q=np.ones((3, 2))) | changes)


def test_progress_is_drawn_only_if_asked(capsys):
    solve_batch(np.eye(2), np.ones((9000, 2)))
    assert capsys.readouterr().err == ""
    solve_batch(np.eye(2), np.ones((9000, 2)), progress=True, workers=2)
    assert "9000/9000" in capsys.readouterr().err


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_a_batch_that_would_take_minutes(workers):
    problem, threads = make("nonconvex box", 0, n=60), threading.active_count()
    solve_batch(**problem)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        solve_batch(**problem | {"q": np.broadcast_to(problem["q"], (300_000, 60))}, workers=workers)
    deadline = time.monotonic() + 60
    while threading.active_count() > threads and time.monotonic() < deadline:
        time.sleep(0.01)
    assert threading.active_count() == threads


def test_memory_beyond_the_answers_does_not_grow():
    def surplus(count):
        P, q = np.tile(np.eye(20, dtype=np.float32), (count, 1, 1)), np.ones((count, 20), np.float32)
        tracemalloc.start()
        batch = solve_batch(P, q, lb=0, workers=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - batch._answers.table.nbytes

    surplus(1)
    assert surplus(20_000) - surplus(2000) < 16 * 18_000


def test_a_prange_loop_loses_no_member_to_a_nan():
    @numba.njit(parallel=True)
    def solve_all(P, q):
        x, codes = np.empty(q.shape), np.empty((3, len(q)), np.int64)
        for k in numba.prange(len(q)):
            x[k], codes[0, k] = jit.solve(P, q[k], raises=False)
            ws = jit.workspace(P, np.zeros(2))
            codes[1, k] = jit.update(ws, q=q[k], raises=False)
            codes[2, k] = jit.run(ws, q[k], raises=False)
        return x, codes

    q = np.ones((8, 2))
    q[1, 0] = np.nan
    x, codes = solve_all(np.eye(2), q)
    assert np.isnan(x[1]).all() and (np.delete(x, 1, 0) == -1).all()
    assert list(codes[:, 1]) == [jit.BAD_DATA, False, jit.BAD_DATA] and (np.delete(codes, 1, 1).T == [0, 1, 0]).all()
