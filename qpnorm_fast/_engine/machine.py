"""The active-set method as a state machine. It decides what happens next, and does no arithmetic.

`act` runs the operation of a state, and `follow` turns its outcome into the next state. On a sphere they are the
paper's Algorithm 2. `advance` is compiled; `advance.py_func` is the same machine interpreted, for a debugger.
"""

import math

from ..kernels.active_set.finish.conflict import check_conflict
from ..kernels.active_set.finish.optimality import check_guess, check_optimality, check_ray, check_refined
from ..kernels.active_set.finish.standing import write_standing
from ..kernels.active_set.phase_one.guess import guess_working_set
from ..kernels.active_set.phase_one.search import continue_phase_one
from ..kernels.active_set.refinement.refine import refine
from ..kernels.active_set.safeguards.anti_cycling import anti_cycling_step
from ..kernels.active_set.safeguards.recovery import rescale, retry, salvage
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
from ..kernels.active_set.workspace.begin import abandon_operation, begin, prepare
from ..kernels.active_set.workspace.workspace import Start, Workspace, restart_phase_one
from ..kernels.backends.guess import help_with_guess
from ..kernels.model.answer import NIT
from ..kernels.model.rescaling import turn_to_constraints
from ..kernels.problem.status import StatusCode
from ..kernels.runtime.clock import expired, start_clock
from ..kernels.runtime.compiler import control_flow, sealed, unless_cut_short

# Other jobs for `advance`, in the place of `max_iter`. Entries of their own would compile the same kernels again, and
# a helper's copies might round in another way.
ONLY_PREPARE, ONLY_HELP = -1, -2
SMALL = 500  # variables and rows: no operation then takes more than a few milliseconds


@control_flow
def act(ws: Workspace, state: State) -> Outcome:
    """Run the operation of a state, on the parts of the workspace that it needs."""
    working, it, d, sub, duals = ws.working_set, ws.iterate, ws.direction, ws.subproblem, ws.multipliers
    progress, saved = ws.progress, ws.checkpoints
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
    if state == State.CHECK_RAY:
        return check_ray(ws)

    if state == State.ANTI_CYCLING:
        return anti_cycling_step(working, it, d, duals, ws.nearest, progress, saved)
    if state == State.SALVAGE:
        return salvage(working, it, duals, progress)
    if state == State.RESCALE:
        return rescale(ws)
    return retry(working, it, duals.mu, ws.check.infeasibility, progress)


@control_flow
def follow(ws: Workspace, state: State, outcome: Outcome) -> State:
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
    if outcome == Outcome.RAY:
        return State.CHECK_RAY

    if outcome == Outcome.NEEDS_PHASE_ONE:
        return State.PHASE_ONE
    if outcome == Outcome.MANY_CHANGES:
        return State.GUESS
    if outcome == Outcome.OUT_OF_TIME:
        return state

    if outcome == Outcome.STALLED:
        return State.ANTI_CYCLING
    if outcome == Outcome.FAILED and _is_step(state) and state != State.REFINE:
        return State.SALVAGE
    if outcome == Outcome.BADLY_SCALED:
        return State.RESCALE
    if outcome == Outcome.REJECTED:
        return State.RETRY
    return State.DONE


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
def _is_step(state: State) -> bool:
    """Whether the state is one that `max_iter` stops before."""
    is_check = state == State.CHECK_MULTIPLIERS or state == State.CHECK_OPTIMALITY or state == State.CHECK_GUESS
    is_claim = state == State.CHECK_REFINED or state == State.CHECK_CONFLICT or state == State.CHECK_RAY
    is_recovery = state == State.SALVAGE or state == State.RESCALE or state == State.RETRY
    return not (_seeks_feasibility(state) or is_check or is_claim or is_recovery)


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
    return StatusCode.UNBOUNDED if outcome == Outcome.UNBOUNDED else StatusCode.NUMERICAL_ERROR


@control_flow
def _run(ws: Workspace, max_iter: int) -> StatusCode:
    it, progress, clock, is_first = ws.iterate, ws.progress, ws.clock, True
    if ws.request.start != Start.RESUME:
        begin(ws, max_iter)
    while ws.state != State.DONE:
        state = ws.state
        if progress.nit >= max_iter and _is_step(state):
            return StatusCode.ITERATION_LIMIT
        # A call's first operation is cut short only if it can resume midway, so that repeated calls get somewhere.
        clock.is_paused = is_first and not _seeks_feasibility(state)
        it.moved = False
        outcome = act(ws, state)
        if outcome == Outcome.NEEDS_PHASE_ONE:
            ws.state = State.PHASE_ONE
            restart_phase_one(ws)
        ws.state = follow(ws, state, outcome)
        if ws.state == State.DONE and outcome == Outcome.FAILED and turn_to_constraints(ws.model):
            ws.state = State.RESCALE
        progress.nit += it.moved
        clock.is_paused = is_first = False
        if ws.state == State.DONE:
            ws.status = _final_status(outcome)
        elif outcome == Outcome.OUT_OF_TIME or expired(clock):
            return StatusCode.TIME_LIMIT
    return ws.status


_run_until_overdue = unless_cut_short(_run, StatusCode.TIME_LIMIT)


@sealed
def advance(ws: Workspace, max_iter: int, time_limit: float, interruptible: bool) -> int:
    """Run until the solve ends or meets a limit, after which the next call carries on. Returns the status code."""
    if max_iter == ONLY_HELP:
        if ws.state == State.GUESS:
            help_with_guess(ws.guessing.guesser)
        return StatusCode.STOPPED.value
    start_clock(ws.clock, time_limit, interruptible, ws.model.size <= SMALL)
    if max_iter == ONLY_PREPARE:
        prepare(ws)
        return StatusCode.STOPPED.value
    ws.progress.nit, had_cut = 0, ws.clock.has_cut
    status = _run_until_overdue(ws, max_iter)
    has_cut = ws.clock.has_cut and (status == StatusCode.TIME_LIMIT or status == StatusCode.ITERATION_LIMIT)
    if has_cut and not had_cut:
        abandon_operation(ws)
    if status != StatusCode.OPTIMAL and status != StatusCode.INFEASIBLE:
        status = write_unproven(ws, status)
    write_standing(ws.model, status, ws.answer_is_newer, ws.answer)
    ws.answer[NIT], ws.clock.has_cut, ws.clock.cutoff = ws.progress.nit, has_cut, math.inf
    return status.value
