"""`solve_global`'s limits, reports and arguments."""

import _thread
import copy
import pickle
import signal
import threading

import numpy as np
import pytest

from qpnorm_fast import GlobalIterate, solve, solve_global
from qpnorm_fast._global.queue import Queue

from .. import problems
from ..truth import assert_optimal

EASY, HARD = problems.box(12, 3), problems.box(60)


def test_the_number_of_threads_changes_nothing():
    first, *others = (solve_global(**problems.box(16, 1), workers=workers) for workers in (1, 2, 5))
    assert first.is_global
    assert all((other.x == first.x).all() and other.lower_bound == first.lower_bound for other in others)


def test_the_callback_sees_the_gap_close():
    seen = []
    result = solve_global(**EASY, callback=seen.append)
    assert len(seen) > 5 and isinstance(seen[0], GlobalIterate)
    for before, after in zip(seen, seen[1:], strict=False):
        assert after.fun <= before.fun + 1e-9 and after.lower_bound >= before.lower_bound and after.nit >= before.nit
    assert (seen[-1].fun, seen[-1].lower_bound, seen[-1].gap) == (result.fun, result.lower_bound, result.gap)
    assert result.gap == pytest.approx((result.fun - result.lower_bound) / abs(result.fun))


@pytest.mark.parametrize("ending", [True, StopIteration, KeyboardInterrupt])
def test_a_stop_keeps_the_point_and_the_bound(ending):
    seen = []

    def stop(step):
        seen.append(step)
        if step.nit > 20 and ending is not True:
            raise ending
        return step.nit > 20

    result = solve_global(**HARD, callback=stop)
    assert_optimal(HARD, result)
    assert not result.is_global and (result.fun, result.lower_bound) == (seen[-1].fun, seen[-1].lower_bound)


def test_ctrl_c_may_come_at_any_moment():
    """Many of them arrive while a workspace is being handed to Python."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
    for delay in np.linspace(0.001, 0.03, 40):
        timer = threading.Timer(delay, _thread.interrupt_main)
        result = solve_global(**HARD, callback=lambda step, timer=timer: None if timer.ident else timer.start())
        assert result.success and -np.inf < result.lower_bound < result.fun


def test_ctrl_c_in_the_first_solve(monkeypatch):
    from qpnorm_fast._engine.session import Session

    run = Session.run

    def interrupted(session, started):
        monkeypatch.setattr(Session, "run", run)
        session._advance(2, started)
        raise KeyboardInterrupt

    monkeypatch.setattr(Session, "run", interrupted)
    result = solve_global(**HARD, x0=np.zeros(60))
    assert result.status == "stopped" and result.fun < 0 and result.lower_bound == -np.inf


def test_limits_leave_a_checked_point():
    for limit in {"time_limit": 0.2}, {"max_nodes": 0}, {"max_nodes": 30}:
        seen = []
        result = solve_global(**HARD, **limit, callback=seen.append)
        assert_optimal(HARD, result)
        assert 1e-6 < result.gap < np.inf and seen[-1].nit <= limit.get("max_nodes", np.inf)
    assert solve_global(**problems.sphere(100), time_limit=0).status == "time_limit"


def test_is_global_does_not_follow_a_looser_tolerance():
    loose, tight = solve_global(**EASY, gap_tol=0.05), solve_global(**EASY, gap_tol=0)
    assert 1e-6 < loose.gap <= 0.05 and not loose.is_global
    assert tight.gap <= 1e-9 and loose.lower_bound < tight.lower_bound


def test_little_memory_costs_time_and_then_the_proof_but_never_the_bound():
    full, little, none = (solve_global(**problems.ball(20, 2), max_memory=size) for size in (1e9, 1e5, 0))
    assert full.is_global and little.is_global and not none.is_global and none.lower_bound < full.fun


def test_the_queue_loses_no_bound_and_keeps_to_its_memory():
    rng, queue, kept = np.random.default_rng(0), Queue(1, 6400), set()
    for _ in range(200):
        bounds = rng.random(7)
        queue.push(bounds, rng.integers(9, size=7), bounds[:, None, None].repeat(2, axis=1))
        taken, _, boxes = queue.pop(3)
        kept = (kept | set(bounds)) - set(taken)
        assert (boxes[:, 0, 0] == taken).all() and queue.least() == min(kept) and queue.size <= 100
    queue.discard_from(0.05)
    assert queue.least() == min(kept) and queue.given_up < 1


def test_the_log(capsys):
    result = solve_global(**EASY, verbose=True)
    header, *rows, last = capsys.readouterr().out.splitlines()
    assert "lower bound" in header and last.endswith("It is global.")
    np.testing.assert_allclose(np.array(rows[-1].split()[2:4], float), [result.fun, result.lower_bound], rtol=1e-9)


def test_the_result_is_a_warm_start_and_a_pickle_and_the_input_is_untouched():
    before = copy.deepcopy(EASY)
    result = solve_global(**EASY, warm_start=solve(**EASY))
    np.testing.assert_equal(EASY, before)
    twin = pickle.loads(pickle.dumps(result))
    assert (twin.is_global, twin.lower_bound, twin.gap) == (True, result.lower_bound, result.gap)
    assert solve(**EASY, warm_start=twin).nit == 0


@pytest.mark.parametrize(
    "fault, cause",
    [
        ({"gap_tol": -1}, "gap_tol"),
        ({"gap_tol": np.nan}, "gap_tol"),
        ({"workers": 0}, "workers"),
        ({"max_nodes": 1.5}, "max_nodes"),
        ({"max_memory": "1 GB"}, "max_memory"),
        ({"seed": -1}, "seed"),
        ({"q": np.full(12, np.nan)}, "q contains NaN"),
        ({"x0": [0]}, "x0"),
        ({"radius": 1}, "radius"),
    ],
)
def test_bad_input_is_named(fault, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        solve_global(**EASY | fault)
