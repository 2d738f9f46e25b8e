"""The end of a solve: the tests for "optimal", and the answer for every outcome."""

import math

from ..check import FUN, HAS_X, HEAD, KKT_ERROR, MU, check_answer, credit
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
    UNBLOCKED,
    UNBOUNDED,
)
from ..face import forget_hessian, project
from ..model import NONE
from ..runtime.compiler import kernel
from ..runtime.structs import Vector
from ..tolerances import EPS, FEASIBLE_ANSWER, FORGOTTEN
from ..vectors import copy, fill, largest, norm
from ..workspace import Workspace
from .arc import follow_great_circle, make_tangent
from .iterate import is_pinched, objective_noise, refresh
from .leap import leave_saddle
from .line import follow_line
from .pricing import clear_multipliers, correct_multipliers, worst_multiplier
from .start import begin_search, hold_equalities
from .subproblem import least_curvature

MAX_RETRIES = 4
RUNAWAY = 1e4  # to the gradient's terms at the first feasible point: those at one that is far from it
REAL_SLOPE = 1e-4  # to q and to the gradient


@kernel
def write_point(ws: Workspace, x: Vector) -> None:
    """Start the answer with x, exactly within its bounds, and no multipliers."""
    answer, lower, upper = ws.answer, ws.model.lower, ws.model.upper
    fill(answer.size, 0.0, answer)
    noise = EPS * ws.longest if ws.retries else 0.0  # large data can magnify it past the check
    for j in range(ws.model.n):
        answer[HEAD + j] = min(max(x[j] if abs(x[j]) > noise else 0.0, lower[j]), upper[j])
    answer[HAS_X] = 1.0


@kernel
def _write_multipliers(ws: Workspace) -> None:
    """Those of the wrong sign are left out, and so show in the residual."""
    model, lam, side = ws.model, ws.lam, ws.face.side
    for c in range(model.size):
        if lam[c] != 0 and (side[c] * lam[c] >= 0 or model.lower[c] == model.upper[c]):
            credit(model, c, lam[c], ws.answer)
    ws.answer[MU] = ws.mu if ws.sphere * ws.mu > 0 or model.r_min == model.r_max else 0.0


@kernel
def check(ws: Workspace) -> float:
    """Judge the answer on the caller's data, and return its infeasibility."""
    n, x = ws.model.n, ws.answer[HEAD:]
    length = max(largest(n, x), FORGOTTEN * ws.longest)
    return check_answer(ws.model, ws.answer, x, norm(n, x), length, ws.Pu, ws.Pv)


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
        if worst_multiplier(ws) < 0:
            return SETTLED
        ws.mu = mu
        correct_multipliers(ws)
        outcome = leave_saddle(ws)
        return DEGENERATE if outcome == SETTLED else outcome
    if ws.sphere:
        copy(ws.model.n, ws.u, ws.v)
        make_tangent(ws, ws.v)
    outcome = follow_great_circle(ws) if ws.sphere else follow_line(ws)
    ws.retries += not ws.moved
    return NUMERICAL_ERROR if ws.retries > MAX_RETRIES else CHANGED if outcome == UNBLOCKED else outcome


@kernel
def _retry(ws: Workspace, infeasible: bool) -> int:
    """The check failed: start again from here, with fresh factors."""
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
def rescue(ws: Workspace) -> int:
    """A step failed. The point may be optimal all the same, and if not, the check starts afresh."""
    ws.retries += 1
    if ws.retries > MAX_RETRIES:
        return NUMERICAL_ERROR
    refresh(ws)
    clear_multipliers(ws)
    correct_multipliers(ws)
    ws.curvature_known, ws.detours = False, 0
    return STATIONARY


@kernel
def _has_run_away(ws: Workspace, slope: float) -> bool:
    """Whether x went so far along what may be a ray that a real slope would now pass for rounding."""
    model = ws.model
    if model.r_max < math.inf or not ws.gradient_terms > RUNAWAY * ws.departure_terms:
        return False
    q_size, g_size = largest(model.n, model.problem.q), largest(model.n, ws.g)
    return q_size > 0 and slope > REAL_SLOPE * max(q_size, g_size)


@kernel
def _come_back(ws: Workspace) -> int:
    """Give up at the first feasible point, since any solve from the far one would be deceived too."""
    copy(ws.model.n, ws.departure, ws.x)
    fill(ws.model.size, 0, ws.face.side)
    ws.sphere, ws.longest, ws.refuge_fun = 0, 0.0, math.inf
    hold_equalities(ws)
    clear_multipliers(ws)
    refresh(ws)
    return NUMERICAL_ERROR


@kernel
def certify(ws: Workspace) -> int:
    """OPTIMAL, with the answer written, if x is a KKT point of the caller's problem and no saddle."""
    if _has_run_away(ws, correct_multipliers(ws)):
        return _come_back(ws)
    if not ws.curvature_known:
        outcome = _test_curvature(ws)
        if outcome != SETTLED:
            return outcome
    write_point(ws, ws.x)
    _write_multipliers(ws)
    infeasibility = check(ws)
    if not ws.answer[KKT_ERROR] <= ws.tol:
        return DEGENERATE if ws.model.r_max == 0 else _retry(ws, infeasibility > ws.tol)
    outcome = leave_saddle(ws)
    return OPTIMAL if outcome == SETTLED else outcome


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
def write_unproven(ws: Workspace, status: int) -> int:
    """Write the answer for any status but OPTIMAL, and return the status that it supports.

    An unbounded answer has its ray in place of lam_box.
    """
    n, answer, allowed = ws.model.n, ws.answer, max(ws.tol, FEASIBLE_ANSWER)
    if ws.feasible or ws.incumbent.exists:
        write_point(ws, ws.incumbent.x if ws.incumbent.exists else ws.x)
        # Multipliers that a resumed run still needs are left alone.
        if not (ws.incumbent.exists or status == UNBOUNDED or ws.carried or ws.state == CHECK):
            clear_multipliers(ws)
            project(ws.face, ws.x, ws.radial)
            correct_multipliers(ws)
            _write_multipliers(ws)
        infeasibility = check(ws)
        if status == UNBOUNDED:
            copy(n, ws.u, answer[HEAD + n :])
        has_risen = status >= ITERATION_LIMIT and answer[FUN] > ws.refuge_fun + n * objective_noise(ws)
        if infeasibility <= allowed and not has_risen:
            return status
        status = NUMERICAL_ERROR if status == DEGENERATE or status == UNBOUNDED else status
    if ws.refuge_fun < math.inf and status >= ITERATION_LIMIT:
        write_point(ws, ws.refuge)
        if check(ws) <= allowed:
            return status
    fill(answer.size, 0.0, answer)
    answer[FUN], answer[KKT_ERROR] = math.nan, math.inf
    if status == INFEASIBLE:
        _write_conflict(ws)
    return status
