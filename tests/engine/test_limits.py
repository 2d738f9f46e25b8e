"""Callbacks, limits, the log and Ctrl-C."""

import _thread
import signal
import sys
import threading

import numpy as np
import pytest

from qpnorm_fast import Solver, solve

from .. import problems
from ..support import both_backends
from ..truth import assert_optimal, infeasibility


def raise_stop(_):
    raise StopIteration


@pytest.mark.parametrize("callback", [lambda _: True, raise_stop])
def test_a_callback_can_stop(callback):
    problem = problems.ball(20)
    result = solve(**problem, callback=callback)
    assert (result.status, result.nit) == ("stopped", 1)
    assert infeasibility(problem, result.x) <= 1e-9


@both_backends
@pytest.mark.parametrize("limit", [0, 1, 5])
def test_iteration_limit(limit, backend):
    problem = problems.ball(20)
    result = solve(**problem, max_iter=limit, backend=backend)
    assert (result.status, result.nit) == ("iteration_limit", limit)
    assert infeasibility(problem, result.x) <= 1e-9


@both_backends
def test_a_feasible_start_survives_any_deadline(backend):
    x0 = np.full(20, 0.001)
    result = solve(**problems.ball(20), x0=x0, time_limit=0, backend=backend)
    assert result.status == "time_limit"
    np.testing.assert_array_equal(result.x, x0)


@both_backends
@pytest.mark.parametrize("family", [problems.ball, problems.sphere, problems.banded])
def test_calls_that_meet_their_deadline_carry_on(family, backend):
    problem = family(60)
    solver, best = Solver(**problem, time_limit=0, backend=backend), np.inf
    for _ in range(5000):
        result = solver.solve()
        if result.x is not None:
            assert result.fun <= best + 1e-9 * abs(result.fun)
            best = result.fun
        if result.status != "time_limit":
            break
    assert_optimal(problem, result)


@both_backends
def test_a_deadline_just_before_the_check_keeps_the_multipliers(backend):
    """A row touches the sphere at the answer, so least squares cannot find them again."""
    r, a = 3.1994469700946326, 1.0627755137733361
    solver = Solver([[1.19]], [2.09], [[a]], [a * r], lb=2.86, r_min=r, r_max=r, time_limit=0, backend=backend)
    statuses = [solver.solve().status for _ in range(100)]
    assert set(statuses) == {"time_limit", "optimal"}


def large(backend):
    """Its first factorization takes far longer than the overtime that any operation is allowed."""
    if backend == "sparse":
        return problems.banded(30_000) | {"backend": backend}
    rng = np.random.default_rng(0)
    P, q, A_eq = problems.symmetric(rng, 900), rng.standard_normal(900), rng.standard_normal((450, 900))
    return dict(P=P, q=q, A_eq=A_eq, b_eq=np.zeros(450), r_max=1.0, backend=backend)


@both_backends
def test_a_solve_goes_on_after_the_deadline_has_cut_a_factorization_short(backend):
    problem = large(backend)
    solver, was_cut = Solver(**problem, time_limit=0), False
    for _ in range(20_000):
        result = solver.solve()
        was_cut |= solver._session.ws.model.clock.has_cut
        if result.status != "time_limit":
            break
    assert was_cut and result.success and result.kkt_error < 1e-9


@both_backends
def test_cutting_short_leaks_no_workspace(backend):
    problem = large(backend)
    q = problem["q"]
    references = sys.getrefcount(q)
    for limit in (0, 0.01, 0.03):
        solve(**problem, time_limit=limit)
    assert sys.getrefcount(q) == references


def test_ctrl_c_interrupts_compiled_code():
    problem = problems.sphere(1200)
    solver = Solver(**problem, guess=False)  # which takes many seconds
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
    threading.Timer(0.05, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        solver.solve()
    solver.update(b=np.full(1800, np.inf))
    assert solver.solve().success


def test_only_verbose_prints(capsys):
    solve(**problems.ball(5))
    assert capsys.readouterr() == ("", "")
    result = solve(**problems.ball(5), verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == result.nit + 3
    assert "5 variables" in lines[0] and lines[-1].startswith("optimal")
