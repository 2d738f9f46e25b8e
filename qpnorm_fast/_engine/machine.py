"""The active-set method as a state machine. It decides what happens next, and does no arithmetic.

`act` runs the operation of a state, and `follow` turns its outcome into the next state. On a sphere they are the
paper's Algorithm 2. `advance` is compiled; `advance.py_func` is the same machine interpreted, for a debugger.
"""

import math

from ..kernels.active_set.finish.conflict import check_conflict, check_guessed_conflict
from ..kernels.active_set.finish.optimality import check_guess, check_optimality, check_ray, check_refined
from ..kernels.active_set.finish.standing import write_standing
from ..kernels.active_set.phase_one.guess import guess_working_set
from ..kernels.active_set.phase_one.search import continue_phase_one
from ..kernels.active_set.refinement.refine import refine
from ..kernels.active_set.safeguards.anti_cycling import anti_cycling_step
from ..kernels.active_set.safeguards.recovery import rescale, rescale_by_rows, retry, salvage
from ..kernels.active_set.safeguards.unproven import write_unproven
from ..kernels.active_set.state.states import Outcome, State
from ..kernels.active_set.steps.axial import axial_step
from ..kernels.active_set.steps.check_multipliers import check_multipliers
from ..kernels.active_set.steps.line import interior_step
from ..kernels.active_set.steps.minimizers import (
    approach_global,
    approach_second,
    ball_step,
    descend_on_sphere,
    go_to_other,
)
from ..kernels.active_set.steps.projected_gradient import projected_gradient_step
from ..kernels.active_set.workspace.begin import (
    abandon_operation,
    factor_hint,
    improve_start,
    load_request,
    prepare,
    start_primal_method,
    try_dual_method,
)
from ..kernels.active_set.workspace.workspace import Start, Workspace
from ..kernels.backends.shortcut import suits_size
from ..kernels.model.answer import NIT
from ..kernels.problem.status import StatusCode
from ..kernels.runtime import Clock, control_flow, expired, sealed, start_clock
from ..kernels.runtime.compiler import unless_cut_short

QUICK_SIZE = 500  # variables and rows: no operation then takes more than a few milliseconds


@control_flow
def act(ws: Workspace, state: State) -> Outcome:
    """Run the operation of a state, on the parts of the workspace that it needs."""
    working, it, d, sub, duals = ws.working_set, ws.iterate, ws.direction, ws.subproblem, ws.multipliers
    progress, saved = ws.progress, ws.checkpoints
    if state == State.LOAD:
        return load_request(ws)
    if state == State.DUAL_METHOD:
        return try_dual_method(ws)
    if state == State.START:
        return start_primal_method(ws)
    if state == State.COORDINATE_DESCENT:
        return improve_start(ws)
    if state == State.TAKE_HINT:
        return factor_hint(ws)
    if state == State.PREPARE:
        return prepare(ws)
    if state == State.PHASE_ONE:
        return continue_phase_one(working, it, d, duals, ws.nearest, ws.phase_one, saved)
    if state == State.GUESS:
        return guess_working_set(working, it, duals, ws.guessing, saved.before_trial, progress.is_warm)

    if state == State.BALL:
        return ball_step(working, it, d, sub, duals.lam)
    if state == State.INTERIOR:
        return interior_step(working, it, d, duals.lam, progress)

    if state == State.PROJECTED_GRADIENT:
        return projected_gradient_step(working, it, d)
    if state == State.AXIAL:
        return axial_step(working, it, d, sub, duals.lam)
    if state == State.GLOBAL_MINIMIZER:
        return approach_global(working, it, d, sub, progress)
    if state == State.SECOND_MINIMIZER:
        return approach_second(working, it, d, sub)
    if state == State.DESCENT:
        return descend_on_sphere(working, it, d, sub, progress)
    if state == State.OTHER_MINIMIZER:
        return go_to_other(working, it, d, sub, duals.mu, progress)

    if state == State.CHECK_MULTIPLIERS:
        return check_multipliers(working, it, d, sub, duals, progress, saved)
    if state == State.CHECK_OPTIMALITY:
        return check_optimality(ws)
    if state == State.CHECK_GUESS:
        return check_guess(ws)
    if state == State.REFINE:
        return refine(working, it, d, duals, ws.nearest, ws.check, ws.answer, ws.refinement)
    if state == State.CHECK_REFINED:
        return check_refined(ws)
    if state == State.CHECK_CONFLICT:
        return check_conflict(ws)
    if state == State.CHECK_GUESSED_CONFLICT:
        return check_guessed_conflict(ws)
    if state == State.CHECK_RAY:
        return check_ray(ws)

    if state == State.ANTI_CYCLING:
        return anti_cycling_step(working, it, d, duals, ws.nearest, progress, saved)
    if state == State.SALVAGE:
        return salvage(working, it, duals, progress)
    if state == State.RESCALE:
        return rescale(ws)
    if state == State.RESCALE_BY_ROWS:
        return rescale_by_rows(ws)
    return retry(working, it, duals.mu, ws.check.infeasibility, progress)


@control_flow
def follow(ws: Workspace, state: State, outcome: Outcome) -> State:
    if outcome == Outcome.READY:
        return _next_in_setup(ws, state)
    if outcome == Outcome.NEW_FACE or outcome == Outcome.FEASIBLE:
        return _first_on_face(ws, state)
    if outcome == Outcome.UNBLOCKED:
        return _next_on_face(ws, state)
    if outcome == Outcome.FACE_MINIMIZER:
        return State.CHECK_MULTIPLIERS
    if outcome == Outcome.KKT_POINT:
        return State.CHECK_OPTIMALITY
    if outcome == Outcome.GUESSED_ANSWER:
        return State.CHECK_GUESS
    if outcome == Outcome.IN_DOUBT:
        return State.REFINE
    if outcome == Outcome.REFINED:
        return State.CHECK_REFINED
    if outcome == Outcome.CONFLICT:
        return State.CHECK_CONFLICT
    if outcome == Outcome.GUESSED_CONFLICT:
        return State.CHECK_GUESSED_CONFLICT
    if outcome == Outcome.RAY:
        return State.CHECK_RAY

    if outcome == Outcome.NEEDS_PHASE_ONE:
        return State.TAKE_HINT
    if outcome == Outcome.MANY_CHANGES:
        return State.GUESS
    if outcome == Outcome.OUT_OF_TIME:
        return state

    if outcome == Outcome.STALLED:
        return State.ANTI_CYCLING
    if outcome == Outcome.FAILED and _is_step(state) and state != State.REFINE:
        return State.SALVAGE
    if outcome == Outcome.FAILED and not ws.model.scaling.by_constraints:
        return State.RESCALE_BY_ROWS
    if outcome == Outcome.BADLY_SCALED:
        return State.RESCALE
    if outcome == Outcome.REJECTED:
        return State.RETRY
    return State.DONE


@control_flow
def _next_in_setup(ws: Workspace, state: State) -> State:
    """With `guess=False`, a cold solve takes only feasible steps: no dual method, and no coordinate descent."""
    may_guess = ws.guessing.is_allowed
    if state == State.LOAD and suits_size(ws.shortcut) and not ws.iterate.sphere:
        return State.DUAL_METHOD if may_guess or ws.request.start != Start.COLD else State.START
    if state == State.LOAD or state == State.DUAL_METHOD:
        return State.START
    if state == State.START and may_guess and not (ws.progress.is_warm or ws.request.has_x0):
        return State.COORDINATE_DESCENT
    if state == State.TAKE_HINT:
        return State.PHASE_ONE
    return State.GUESS if ws.guessing.goes_first else State.TAKE_HINT


@control_flow
def _first_on_face(ws: Workspace, state: State) -> State:
    """Begin with the cheapest step, as it is likely to be blocked."""
    model, it, progress = ws.model, ws.iterate, ws.progress
    if ws.working_set.changes_left < 0:
        return State.GUESS
    if not it.feasible:
        return State.PHASE_ONE
    if it.sphere:
        # After a warm start, a gradient step is seldom blocked unless the last step was.
        was_blocked = not (_seeks_feasibility(state) or state == State.CHECK_MULTIPLIERS)
        is_likely_blocked = was_blocked or progress.stalls > 0 or not progress.is_warm
        return State.PROJECTED_GRADIENT if is_likely_blocked else _next_on_face(ws, State.PROJECTED_GRADIENT)
    is_first = state == State.PHASE_ONE and progress.nit == 0 and not progress.is_warm
    return State.BALL if is_first and model.norm.is_round and model.r_max < math.inf else State.INTERIOR


@control_flow
def _next_on_face(ws: Workspace, state: State) -> State:
    """The step was not blocked, so the working set may be right: work harder on this face."""
    if state == State.INTERIOR:
        return State.INTERIOR
    if state == State.PROJECTED_GRADIENT and not ws.model.norm.is_definite:
        return State.AXIAL
    if state == State.PROJECTED_GRADIENT or state == State.AXIAL:
        return State.GLOBAL_MINIMIZER
    return State.SECOND_MINIMIZER if state == State.GLOBAL_MINIMIZER else State.DESCENT


@control_flow
def _seeks_feasibility(state: State) -> bool:
    return state == State.PHASE_ONE or state == State.GUESS


@control_flow
def _is_setup(state: State) -> bool:
    """A run never stops for its deadline just before such a state."""
    is_first_half = state == State.LOAD or state == State.DUAL_METHOD or state == State.START
    return is_first_half or state == State.COORDINATE_DESCENT or state == State.TAKE_HINT


@control_flow
def _is_step(state: State) -> bool:
    """Whether the state is one that `max_iter` stops before."""
    is_straight = state == State.BALL or state == State.INTERIOR or state == State.AXIAL or state == State.REFINE
    is_descent = state == State.PROJECTED_GRADIENT or state == State.DESCENT or state == State.ANTI_CYCLING
    is_jump = state == State.GLOBAL_MINIMIZER or state == State.SECOND_MINIMIZER or state == State.OTHER_MINIMIZER
    return is_straight or is_descent or is_jump


@control_flow
def _final_status(outcome: Outcome) -> StatusCode:
    if outcome == Outcome.OPTIMAL:
        return StatusCode.OPTIMAL
    if outcome == Outcome.DEGENERATE:
        return StatusCode.DEGENERATE
    if outcome == Outcome.INFEASIBLE:
        return StatusCode.INFEASIBLE
    if outcome == Outcome.NO_FEASIBLE_POINT:
        return StatusCode.NO_FEASIBLE_POINT
    if outcome == Outcome.PREPARED:
        return StatusCode.STOPPED
    return StatusCode.UNBOUNDED if outcome == Outcome.UNBOUNDED else StatusCode.NUMERICAL_ERROR


@control_flow
def _run(ws: Workspace, clock: Clock) -> StatusCode:
    it, progress, is_first = ws.iterate, ws.progress, True
    while ws.state != State.DONE:
        state = ws.state
        if progress.nit >= progress.max_iter and _is_step(state):
            return StatusCode.ITERATION_LIMIT
        # So that repeated calls make progress, a call's first step ignores the deadline. Phase one and the guess
        # need not, as they resume where they stopped.
        clock.is_paused = is_first and not (_is_setup(state) or _seeks_feasibility(state))
        it.moved = False
        outcome = act(ws, state)
        ws.state = follow(ws, state, outcome)
        progress.nit += it.moved
        clock.is_paused, is_first = False, is_first and _is_setup(state)
        if ws.state == State.DONE:
            ws.status = _final_status(outcome)
        elif outcome == Outcome.OUT_OF_TIME or (not (is_first or _is_setup(ws.state)) and expired(clock)):
            return StatusCode.TIME_LIMIT
    return ws.status


_run_until_overdue = unless_cut_short(_run, StatusCode.TIME_LIMIT)


@sealed
def advance(ws: Workspace, max_iter: int, time_limit: float, interruptible: bool) -> int:
    """Run until the solve ends or meets a limit, after which the next call carries on. Returns the status code."""
    clock, had_cut = ws.model.clock, ws.model.clock.has_cut
    start_clock(clock, time_limit, interruptible, ws.model.size <= QUICK_SIZE)
    ws.progress.nit, ws.progress.max_iter = 0, max_iter
    if ws.request.start != Start.RESUME and ws.state != State.PREPARE:
        ws.state = State.LOAD
    status = _run_until_overdue(ws, clock)
    has_cut = clock.has_cut and (status == StatusCode.TIME_LIMIT or status == StatusCode.ITERATION_LIMIT)
    if has_cut and not had_cut:
        abandon_operation(ws)
    if status != StatusCode.OPTIMAL and status != StatusCode.INFEASIBLE:
        status = write_unproven(ws, status)
    write_standing(ws.model, status, ws.answer_is_newer, ws.answer)
    ws.answer[NIT], clock.has_cut, clock.cutoff = ws.progress.nit, has_cut, math.inf
    return status.value
