"""The state machine, interpreted, against the same machine compiled."""

import math

import numpy as np
import pytest

from qpnorm_fast import Solver
from qpnorm_fast._engine import machine
from qpnorm_fast.kernels.active_set.state.states import Outcome, State

from .. import problems
from ..weights.families import draw, targets

PROBLEMS = [
    *(problems.ball(8, seed) for seed in range(12)),
    *(problems.sphere(n) for n in (6, 45)),
    problems.convex(6),
    *(problems.degenerate(seed)[0] for seed in range(180)),
    *(problems.ball(5, seed, norm_matrix=np.logspace(-8, 8, 5)) for seed in range(80, 90)),
    *(problems.mapped(seed)[0] for seed in range(10)),
    *(draw(targets, seed) for seed in range(30)),
    {"P": -np.eye(2), "q": np.ones(2)},
]


@pytest.fixture
def visited(monkeypatch):
    """The states that the interpreter has acted on."""
    states, act = [], machine.act
    monkeypatch.setattr(machine, "act", lambda ws, state: states.append(state) or act(ws, state))
    return states


def calls(problem, advance, **limits):
    """Every call's result, until the solve ends, and then again after new data."""
    solver, results = Solver(**problem, backend="dense", **limits), []
    solver._session.advance = advance
    for _ in range(2):
        results.append(solver.solve())
        while results[-1].status in ("iteration_limit", "time_limit") and len(results) < 500:
            results.append(solver.solve())
        solver.update(q=1.25 * problem["q"])
    return results


def assert_same_both_ways(problem, **limits):
    compiled, interpreted = (calls(problem, run, **limits) for run in (machine.advance, machine.advance.py_func))
    assert [(one.status, one.nit) for one in interpreted] == [(one.status, one.nit) for one in compiled]
    for one, other in zip(interpreted, compiled, strict=True):
        assert one.x is None if other.x is None else np.allclose(one.x, other.x, rtol=1e-9, atol=1e-12)
    return interpreted


def test_both_ways_take_the_same_steps(visited):
    for problem in PROBLEMS:
        assert_same_both_ways(problem)
        assert_same_both_ways(problem, max_iter=1)
    unvisited = set(State) - set(visited) - {State.CHECK_GUESS, State.CHECK_GUESSED_CONFLICT}  # for the sparse guess
    assert unvisited <= {
        State.PREPARE,
        State.OTHER_MINIMIZER,
        State.RESCALE_BY_ROWS,
        State.SALVAGE,
        State.RETRY,
        State.DONE,
    }


@pytest.mark.parametrize(
    ("limits", "status"), [({"max_iter": 3}, "iteration_limit"), ({"time_limit": 0}, "time_limit")]
)
def test_both_ways_stop_at_the_same_limits(limits, status):
    results = assert_same_both_ways(problems.ball(12), **limits)
    assert results[0].status == status and results[-1].success
    assert max(result.nit for result in results) == limits.get("max_iter", 1)


def test_the_safeguards_give_up_in_the_same_way(visited):
    """These steps chase rounding, which depends on what was inlined. So their number may differ."""
    compiled, interpreted = (
        calls(problems.ball(8), run, tol=1e-30) for run in (machine.advance, machine.advance.py_func)
    )
    assert [one.status for one in compiled + interpreted] == 4 * ["numerical_error"] and State.RETRY in visited
    for one, other in zip(interpreted, compiled, strict=True):
        assert np.allclose(one.x, other.x, rtol=1e-9, atol=1e-12)


def test_a_record_takes_no_attribute_but_its_fields():
    progress = Solver([[1.0]], [1.0])._session.ws.progress
    progress.refined_slope = math.pi
    assert progress.refined_slope == math.pi
    with pytest.raises(AttributeError, match="no field"):
        progress.slope = math.pi


def test_a_failed_step_is_salvaged_then_rescaled_once_and_then_ends_the_solve():
    ws = Solver([[1.0]], [1.0])._session.ws
    assert machine.follow(ws, State.INTERIOR, Outcome.FAILED) == State.SALVAGE
    assert machine.follow(ws, State.SALVAGE, Outcome.FAILED) == State.RESCALE_BY_ROWS
    ws.model.scaling.by_constraints = True
    assert machine.follow(ws, State.SALVAGE, Outcome.FAILED) == State.DONE
