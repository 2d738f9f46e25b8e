"""The end of a solve: the tests for "optimal", and the answer for every outcome."""

import math

from ..answer import FUN, HEAD, KKT_ERROR, MU, credit, mu_unit, write_point
from ..check import check_answer
from ..codes import (
    CHANGED,
    CHECK,
    DEGENERATE,
    INFEASIBLE,
    ITERATION_LIMIT,
    NUMERICAL_ERROR,
    OFF_COURSE,
    OPTIMAL,
    SETTLED,
    STATIONARY,
    STUCK,
    UNBALANCED,
    UNBLOCKED,
    UNBOUNDED,
)
from ..face import forget_hessian
from ..matrices import multiply, row_dot_and_size
from ..model import NONE, least_eigenvalue
from ..runtime.compiler import kernel
from ..tolerances import DUST, FEASIBLE_ANSWER, ROUNDING
from ..vectors import axpy, combine, copy, fill, largest, normalize, scale
from ..workspace import Workspace
from .arc import follow_great_circle, make_tangent
from .begin import forget_progress
from .iterate import dual_tolerance, find_radial, is_pinched, objective_noise, refresh
from .leap import leave_saddle
from .line import follow_line
from .load import choose_scales, is_unbalanced
from .pricing import clear_multipliers, correct_multipliers, worst_multiplier
from .start import begin_search, hold_equalities
from .subproblem import least_curvature

MAX_RETRIES = 4
MAX_REFINEMENTS = 6
FAR_ORIGIN = 1e-4  # to q: a smaller gradient shows that Px cancels it
MARGIN = 0.1  # to what the check allows: what the iterations aim for once it has failed


@kernel
def _write_multipliers(ws: Workspace, dust: float) -> None:
    """Those of the wrong sign are left out, and so show in the residual. So are those up to `dust`."""
    model, lam, side = ws.model, ws.lam, ws.face.side
    for c in range(model.size):
        if abs(lam[c]) > dust and (side[c] * lam[c] >= 0 or model.lower[c] == model.upper[c]):
            credit(model, c, lam[c], ws.answer)
    ws.answer[MU] = ws.mu * mu_unit(model) if ws.sphere * ws.mu > 0 or model.r_min == model.r_max else 0.0


@kernel
def _note_demands(ws: Workspace) -> None:
    """The check failed. It may have found a block of small variables, which calls for finer tolerances."""
    check = ws.check
    finest_length, finest_slope = MARGIN * check.least_length, MARGIN * check.least_allowed
    ws.is_finer = finest_length < min(ws.length, ws.finest_length) / 2 or finest_slope < MARGIN * dual_tolerance(ws)
    ws.finest_length, ws.finest_slope = min(ws.finest_length, finest_length), min(ws.finest_slope, finest_slope)
    ws.infeasibility = check.infeasibility
    combine(ws.model.n, 2 * MARGIN, check.allowed, 0.0, check.allowed, ws.excused)


@kernel
def _passes(ws: Workspace) -> bool:
    """Write the answer and check it. An entry that rounding alone keeps from 0 can pass only as 0."""
    model = ws.model
    for sweep in (False, True):
        write_point(model, ws.x, DUST * ws.longest if sweep else 0.0, ws.answer)
        _write_multipliers(ws, ws.slope_noise if sweep else 0.0)
        check_answer(ws.check, model, ws.answer)
        if ws.answer[KKT_ERROR] <= model.tol:
            return True
        if not sweep:
            _note_demands(ws)
    return False


@kernel
def _test_curvature(ws: Workspace) -> int:
    """SETTLED if there is no negative curvature on the face. Otherwise follow it."""
    pinched = is_pinched(ws)
    outcome = least_curvature(ws, ws.sphere != 0 and not pinched, ws.mu)
    if outcome != UNBLOCKED:
        return outcome
    if pinched:  # mu is not unique here, and a larger one may do
        mu, ws.mu = ws.mu, ws.subproblem.found.mu
        correct_multipliers(ws)
        if worst_multiplier(ws)[0] < 0:
            return SETTLED
        ws.mu = mu
        correct_multipliers(ws)
        outcome = leave_saddle(ws)
        return DEGENERATE if outcome == SETTLED else outcome
    if ws.sphere:
        copy(ws.model.n, ws.u, ws.v)
        make_tangent(ws, ws.v)
    outcome = follow_great_circle(ws) if ws.sphere else follow_line(ws, False)
    ws.retries += not ws.moved
    return NUMERICAL_ERROR if ws.retries > MAX_RETRIES else CHANGED if outcome == UNBLOCKED else outcome


@kernel
def _refine(ws: Workspace, must_project: bool) -> int:
    """Go on with finer tolerances."""
    ws.refinements, ws.polishes, ws.stalls = ws.refinements + 1, 0, 0
    if not must_project:
        return SETTLED
    begin_search(ws)
    return OFF_COURSE


@kernel
def _retry(ws: Workspace) -> int:
    """The check failed: go on with the tolerances that it asks for, or else start again with fresh factors."""
    infeasible = ws.infeasibility > ws.model.tol
    if ws.is_finer and ws.refinements < MAX_REFINEMENTS:
        return _refine(ws, infeasible)
    if ws.scales_are_old:
        ws.wanted_mu = abs(ws.mu) * mu_unit(ws.model)
        return UNBALANCED
    ws.retries += 1
    if ws.retries > MAX_RETRIES:
        return NUMERICAL_ERROR
    ws.polishes = ws.stalls = 0
    fill(ws.model.size, 0, ws.redundant)
    if infeasible and ws.retries > 1:  # the working set is ill conditioned: let the projection choose
        fill(ws.model.size, 0, ws.face.side)
    hold_equalities(ws)
    forget_hessian(ws.face)
    if infeasible:
        begin_search(ws)
        return OFF_COURSE
    refresh(ws)
    return CHANGED if ws.retries % 2 else STUCK


@kernel
def _is_rough(ws: Workspace) -> bool:
    """Whether a row misses by more than its own rounding while the origin is far, so that `tol` allows it much."""
    n, check = ws.model.n, ws.check
    if not (check.rough_length < min(ws.length, ws.finest_length) / 2 and ws.refinements < MAX_REFINEMENTS):
        return False
    return largest(n, check.slope) < FAR_ORIGIN * largest(n, ws.model.q)


@kernel
def rescue(ws: Workspace) -> int:
    """A step failed. The point may be optimal all the same, and if not, the check starts afresh."""
    ws.retries += 1
    if ws.retries > MAX_RETRIES:
        return NUMERICAL_ERROR
    refresh(ws)
    clear_multipliers(ws)
    correct_multipliers(ws)
    ws.curvature_known, ws.detours = False, 0
    return UNBALANCED if is_unbalanced(ws, ws.mu) else STATIONARY


@kernel
def certify(ws: Workspace) -> int:
    """OPTIMAL, with the answer written, if x is a KKT point of the caller's problem and no saddle."""
    correct_multipliers(ws)
    if not ws.curvature_known:
        outcome = _test_curvature(ws)
        if outcome != SETTLED:
            return outcome
    passes = _passes(ws)
    # Each equation's own terms mean the same in any units. Blocks and curvature do not.
    is_unitless = passes and not ws.check.used_blocks and least_eigenvalue(ws.model, ws.mu) >= 0
    is_sound = passes and ws.model.norm.is_round and not ws.model.scaling.is_stiff
    if not (is_unitless or is_sound) and is_unbalanced(ws, ws.mu):
        return UNBALANCED
    if not passes:
        return DEGENERATE if ws.model.r_max == 0 else _retry(ws)
    if ws.check.is_swamped:
        return NUMERICAL_ERROR
    if _is_rough(ws):
        ws.finest_length = MARGIN * ws.check.rough_length
        return _refine(ws, True)
    outcome = leave_saddle(ws)
    return OPTIMAL if outcome == SETTLED else outcome


@kernel
def rescale(ws: Workspace) -> int:
    """Equilibrate for `wanted_mu`, and carry on from the same point and working set."""
    model, point = ws.model, ws.work
    for j in range(model.n):
        point[j] = model.weight[j] * ws.x[j]
    ws.rescalings += 1
    if choose_scales(ws, ws.wanted_mu, False):
        for j in range(model.n):
            ws.x[j] = point[j] / model.weight[j]
        forget_progress(ws)
        clear_multipliers(ws)
        hold_equalities(ws)
        begin_search(ws)
        return OFF_COURSE
    return CHANGED


@kernel
def _write_conflict(ws: Workspace) -> None:
    """Mark the constraints in the proof of infeasibility, in the places of their multipliers."""
    model, answer, weights = ws.model, ws.answer, ws.projection.lam
    if model.conflict != NONE:
        credit(model, model.conflict, 1.0, answer)
        credit(model, model.conflict, -1.0, answer)
        return
    negligible = 1e-9 * largest(model.size, weights)
    for c in range(model.size):
        if abs(weights[c]) > negligible:
            credit(model, c, weights[c], answer)
    answer[MU] = ws.projection.stretch == 0


@kernel
def _estimate_multipliers(ws: Workspace) -> None:
    """For an answer that is cut short. A resumed run finds g as it was."""
    copy(ws.model.n, ws.g, ws.v)
    multiply(ws.model.P, ws.model.n, ws.model.n, ws.x, ws.g)
    axpy(ws.model.n, 1.0, ws.model.q, ws.g)
    clear_multipliers(ws)
    find_radial(ws)
    correct_multipliers(ws)
    _write_multipliers(ws, 0.0)
    copy(ws.model.n, ws.v, ws.g)


@kernel
def _write_ray(ws: Workspace) -> None:
    n, ray = ws.model.n, ws.answer[HEAD + ws.model.n :]
    for j in range(n):
        ray[j] = ws.model.weight[j] * ws.u[j] if abs(ws.u[j]) > ROUNDING else 0.0
    scale(n, 1 / largest(n, ray), ray)
    normalize(n, ray)


@kernel
def _ray_serves_refuge(ws: Workspace) -> bool:
    """Whether the ray leads down from there too. On the way to it, x may have gone so far out that rows are lost."""
    model, slope, terms = ws.model, 0.0, 0.0
    if ws.refuge_fun == math.inf or model.r_min > 0:
        return False
    for j in range(model.n):
        product, size = row_dot_and_size(model.P, j, ws.refuge)
        slope += ws.u[j] * (product + model.q[j])
        terms += abs(ws.u[j]) * (size + abs(model.q[j]))
    return slope < -FEASIBLE_ANSWER * terms


@kernel
def write_unproven(ws: Workspace, status: int) -> int:
    """Write the answer for any status but OPTIMAL, and return the status that it supports.

    An unbounded answer has its ray in place of lam_box.
    """
    model, answer, allowed = ws.model, ws.answer, max(ws.model.tol, FEASIBLE_ANSWER)
    if ws.feasible or ws.incumbent.exists:
        write_point(model, ws.incumbent.x if ws.incumbent.exists else ws.x, 0.0, answer)
        # Multipliers that a resumed run still needs are left alone.
        if not (ws.incumbent.exists or status == UNBOUNDED or ws.carried or ws.state == CHECK):
            _estimate_multipliers(ws)
        check_answer(ws.check, model, answer)
        if status == UNBOUNDED:
            _write_ray(ws)
        rise = answer[FUN] * model.scaling.cost - ws.refuge_fun
        has_risen = status >= ITERATION_LIMIT and rise > model.n * objective_noise(ws, ws.length)
        if ws.check.infeasibility <= allowed and not has_risen:
            return status
        if status == DEGENERATE or (status == UNBOUNDED and not _ray_serves_refuge(ws)):
            status = NUMERICAL_ERROR
    if ws.refuge_fun < math.inf and status >= UNBOUNDED:
        write_point(model, ws.refuge, 0.0, answer)
        check_answer(ws.check, model, answer)
        if ws.check.infeasibility <= allowed:
            if status == UNBOUNDED:
                _write_ray(ws)
            return status
    status = NUMERICAL_ERROR if status == UNBOUNDED else status
    fill(answer.size, 0.0, answer)
    answer[FUN], answer[KKT_ERROR] = math.nan, math.inf
    if status == INFEASIBLE:
        _write_conflict(ws)
    return status
