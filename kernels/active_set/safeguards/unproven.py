"""The answer for any status but OPTIMAL and INFEASIBLE: the best feasible point."""

import math

from ...linalg.vectors import fill
from ...model.answer import FUN, KKT_ERROR, write_point
from ...model.certificates import falls_without_end
from ...model.check import check_answer
from ...problem.status import StatusCode
from ...problem.tolerances import FEASIBLE_ANSWER
from ...runtime import heed_ahead, kernel
from ...runtime.compiler import unless_cut_short
from ..state.checkpoints import Checkpoint
from ..state.multipliers import estimate_afresh, write_multipliers
from ..state.noise import objective_noise
from ..state.states import State
from ..workspace.workspace import Workspace


@kernel
def _leads_down_from(ws: Workspace, best: Checkpoint) -> bool:
    """Whether the ray is also one from `best`. x itself may be so far out that rounding error makes it infeasible."""
    return best.exists and ws.model.r_min == 0 and falls_without_end(ws.check, ws.model, best.x)


@kernel
def _is_undecided(status: StatusCode) -> bool:
    is_limit = status == StatusCode.ITERATION_LIMIT or status == StatusCode.TIME_LIMIT
    return is_limit or status == StatusCode.NUMERICAL_ERROR


@kernel
def _checks_as_feasible(ws: Workspace) -> bool:
    """Fill in the objective and the KKT error of the point in the answer, and return whether it is feasible."""
    check_answer(ws.check, ws.model, ws.answer, True)
    return ws.check.infeasibility <= max(ws.model.tol, FEASIBLE_ANSWER)


@kernel
def _estimate(ws: Workspace, status: StatusCode) -> StatusCode:
    heed_ahead(ws.model.clock, 1)
    estimate_afresh(ws.working_set, ws.iterate, ws.multipliers)
    write_multipliers(ws.working_set, ws.iterate, ws.multipliers, 0.0, ws.answer)
    return status


_try_to_estimate = unless_cut_short(_estimate, StatusCode.TIME_LIMIT)  # estimating may need a factorization


@kernel
def write_unproven(ws: Workspace, status: StatusCode) -> StatusCode:
    """Write the answer from the iterate, or else from the best checkpoint. Returns the status that it supports."""
    model, it, duals, answer = ws.model, ws.iterate, ws.multipliers, ws.answer
    before, best, has_ray = ws.checkpoints.before_trial, ws.checkpoints.best, status == StatusCode.UNBOUNDED
    if it.feasible or before.exists:
        write_point(model, before.x if before.exists else it.x, 0.0, answer)
        is_checking = ws.state == State.CHECK_OPTIMALITY or ws.state == State.CHECK_REFINED
        are_needed = duals.from_hint or is_checking or ws.state == State.REFINE or ws.state == State.RETRY  # to resume
        if ws.working_set.is_factored and not (before.exists or has_ray or are_needed):
            _try_to_estimate(ws, status)
        is_feasible = _checks_as_feasible(ws)
        rise = answer[FUN] * model.scaling.cost - best.fun if best.exists and _is_undecided(status) else 0.0
        if is_feasible and not rise > model.n * objective_noise(it, it.length):
            return status
        if status == StatusCode.DEGENERATE or (has_ray and not _leads_down_from(ws, best)):
            status = StatusCode.NUMERICAL_ERROR
    if best.exists and (_is_undecided(status) or has_ray):
        write_point(model, best.x, 0.0, answer)
        if _checks_as_feasible(ws):
            return status
    fill(answer.size, 0.0, answer)
    answer[FUN], answer[KKT_ERROR] = math.nan, math.inf
    return StatusCode.NUMERICAL_ERROR if status == StatusCode.UNBOUNDED else status
