"""The answer for any status but OPTIMAL: the best feasible point, a ray, or the constraints that conflict."""

import math

from ...linalg.matrices import row_dot_and_size
from ...linalg.vectors import fill, largest, normalize, scale
from ...model.answer import FUN, HEAD, KKT_ERROR, MU, write_multiplier, write_point
from ...model.check import check_answer
from ...model.model import NONE, Model
from ...problem.status import StatusCode
from ...problem.tolerances import FEASIBLE_ANSWER, ROUNDING
from ...runtime.clock import heed_ahead
from ...runtime.compiler import kernel, unless_cut_short
from ...runtime.structs import Vector
from ..projection.nearest import Nearest
from ..state.checkpoints import Checkpoint
from ..state.multipliers import estimate_afresh, write_multipliers
from ..state.noise import objective_noise
from ..state.states import State
from ..workspace.workspace import Workspace


@kernel
def _write_conflict(near: Nearest, answer: Vector) -> None:
    """Mark the constraints in the proof of infeasibility, in the places of their multipliers. For r_min, that is -1."""
    model, weights = near.projection.model, near.projection.lam
    if model.conflict != NONE:
        for side in (1.0, -1.0):
            if not write_multiplier(model, model.conflict, side, answer):
                is_too_short = (model.scaling.norm_weight * model.problem.r_min) ** 2 > model.norm.constant
                answer[MU] = -1.0 if is_too_short and model.norm.bound == 0 else 1.0
        return
    negligible, answer[MU] = 1e-9 * largest(model.size, weights), near.scale == 0
    for c in range(model.size):
        if abs(weights[c]) > negligible and not write_multiplier(model, c, weights[c], answer):
            answer[MU] = 1.0


@kernel
def _write_ray(model: Model, u: Vector, answer: Vector) -> None:
    """In the place of lam_box."""
    n, ray = model.n, answer[HEAD + model.n :]
    for j in range(n):
        ray[j] = model.weight[j] * u[j] if abs(u[j]) > ROUNDING else 0.0
    scale(n, 1 / largest(n, ray), ray)
    normalize(n, ray)


@kernel
def _leads_down_from(model: Model, u: Vector, best: Checkpoint) -> bool:
    """Whether the ray serves there too. On the way to it, x may have gone so far out that rows are lost."""
    if not best.exists or model.r_min > 0:
        return False
    slope = terms = 0.0
    for j in range(model.n):
        product, size = row_dot_and_size(model.P, j, best.x)
        slope += u[j] * (product + model.q[j])
        terms += abs(u[j]) * (size + abs(model.q[j]))
    return slope < -FEASIBLE_ANSWER * terms


@kernel
def _is_undecided(status: StatusCode) -> bool:
    is_limit = status == StatusCode.ITERATION_LIMIT or status == StatusCode.TIME_LIMIT
    return is_limit or status == StatusCode.NUMERICAL_ERROR


@kernel
def _checks_as_feasible(ws: Workspace, status: StatusCode) -> bool:
    """Complete the answer that holds a point."""
    check_answer(ws.check, ws.model, ws.answer)
    if status == StatusCode.UNBOUNDED:
        _write_ray(ws.model, ws.direction.u, ws.answer)
    return ws.check.infeasibility <= max(ws.model.tol, FEASIBLE_ANSWER)


@kernel
def _estimate(ws: Workspace, status: StatusCode) -> StatusCode:
    heed_ahead(ws.clock, 1)
    estimate_afresh(ws.working_set, ws.iterate, ws.multipliers)
    write_multipliers(ws.working_set, ws.iterate, ws.multipliers, 0.0, ws.answer)
    return status


_try_to_estimate = unless_cut_short(_estimate, StatusCode.TIME_LIMIT)  # the face may have no factor yet


@kernel
def write_unproven(ws: Workspace, status: StatusCode) -> StatusCode:
    """Write the answer from the iterate, or else from the best checkpoint. Returns the status that it supports."""
    model, it, duals, answer = ws.model, ws.iterate, ws.multipliers, ws.answer
    before, best, has_ray = ws.checkpoints.before_trial, ws.checkpoints.best, status == StatusCode.UNBOUNDED
    if it.feasible or before.exists:
        write_point(model, before.x if before.exists else it.x, 0.0, answer)
        are_needed = duals.from_hint or ws.state == State.CHECK_OPTIMALITY or ws.state == State.RETRY  # on resuming
        if ws.working_set.is_factored and not (before.exists or has_ray or are_needed):
            _try_to_estimate(ws, status)
        is_feasible = _checks_as_feasible(ws, status)
        rise = answer[FUN] * model.scaling.cost - best.fun if best.exists and _is_undecided(status) else 0.0
        if is_feasible and not rise > model.n * objective_noise(it, it.length):
            return status
        if status == StatusCode.DEGENERATE or (has_ray and not _leads_down_from(model, ws.direction.u, best)):
            status = StatusCode.NUMERICAL_ERROR
    if best.exists and (_is_undecided(status) or has_ray or status == StatusCode.INFEASIBLE):
        write_point(model, best.x, 0.0, answer)
        if _checks_as_feasible(ws, status):  # which refutes a conflict that was found far out
            return StatusCode.NUMERICAL_ERROR if status == StatusCode.INFEASIBLE else status
    fill(answer.size, 0.0, answer)
    answer[FUN], answer[KKT_ERROR] = math.nan, math.inf
    if status == StatusCode.INFEASIBLE and best.exists and model.norm.count and ws.nearest.scale == 0:
        return StatusCode.NUMERICAL_ERROR  # it was inside the norm's limit, and left along L's nearly null direction
    if status == StatusCode.INFEASIBLE:
        _write_conflict(ws.nearest, answer)
    return StatusCode.NUMERICAL_ERROR if status == StatusCode.UNBOUNDED else status
