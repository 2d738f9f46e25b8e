"""The test for optimality: curvature on the face, the KKT check on the caller's data, and the search for a saddle."""

import math

from ...model.answer import KKT_ERROR, write_point
from ...model.check import check_answer
from ...model.model import Model, extend, least_eigenvalue
from ...model.norm import is_axial
from ...model.rescaling import needs_rescaling
from ...model.residuals import Check
from ...problem.tolerances import INSIGNIFICANT
from ...runtime.compiler import kernel
from ...runtime.structs import Vector
from ..safeguards.recovery import may_retry, tighten_for_failures, tighten_for_rough_rows
from ..state.checkpoints import rise_since
from ..state.iterate import Iterate, evaluate, measure_norm
from ..state.multipliers import Multipliers, correct_multipliers, write_multipliers
from ..state.states import Outcome
from ..state.working_set import WorkingSet, fails_licq
from ..steps.arc import follow_great_circle, make_tangent
from ..steps.check_multipliers import worst_multiplier
from ..steps.curvature import find_negative_curvature
from ..steps.line import follow_line
from ..steps.saddle import leave_saddle
from ..workspace.workspace import Workspace


@kernel
def _leave_saddle(ws: Workspace) -> Outcome:
    before_trial = ws.checkpoints.before_trial
    return leave_saddle(
        ws.working_set, ws.iterate, ws.direction, ws.subproblem, ws.multipliers, ws.nearest, before_trial
    )


@kernel
def _test_curvature(ws: Workspace) -> Outcome:
    """FACE_MINIMIZER if there is no negative curvature on the face. Otherwise follow it."""
    working, it, d, sub, duals = ws.working_set, ws.iterate, ws.direction, ws.subproblem, ws.multipliers
    is_tangent = fails_licq(working, it)
    outcome = find_negative_curvature(working.face, it, d, sub, it.sphere != 0 and not is_tangent, duals.mu)
    if outcome != Outcome.NEGATIVE_CURVATURE:
        return outcome
    if it.sphere and is_axial(it.model.norm, d.u):
        return Outcome.NEW_FACE if may_retry(ws.progress) else Outcome.FAILED
    if is_tangent:  # mu is not unique here, and a larger one may do
        mu, duals.mu = duals.mu, sub.found.mu
        correct_multipliers(working, it, duals)
        if worst_multiplier(working, it, duals, ws.progress.stalls)[0] < 0:
            return Outcome.FACE_MINIMIZER
        duals.mu = mu
        correct_multipliers(working, it, duals)
        outcome = _leave_saddle(ws)
        return Outcome.DEGENERATE if outcome == Outcome.FACE_MINIMIZER else outcome
    if it.sphere:
        make_tangent(working, it, d.u, d.u)
    outcome = follow_great_circle(working, it, d) if it.sphere else follow_line(working, it, d, duals.lam, False)
    if not it.moved and not may_retry(ws.progress):
        return Outcome.FAILED
    return Outcome.NEW_FACE if outcome == Outcome.UNBLOCKED else outcome


@kernel
def _passes(working: WorkingSet, it: Iterate, duals: Multipliers, check: Check, answer: Vector) -> bool:
    """Write the answer and check it. An entry that rounding alone keeps from 0 can pass only as 0."""
    model = it.model
    for flush in (False, True):
        write_point(model, it.x, INSIGNIFICANT * it.longest if flush else 0.0, answer)
        write_multipliers(working, it, duals, it.slope_noise if flush else 0.0, answer)
        check_answer(check, model, answer)
        if answer[KKT_ERROR] <= model.tol:
            return True
        if not flush:
            tighten_for_failures(it, check)
    return False


@kernel
def _holds_in_any_units(model: Model, check: Check, mu: float) -> bool:
    """Of a pass. Each equation's own terms mean the same in all units, but blocks and curvature need sound ones."""
    is_unitless = not check.used_blocks and least_eigenvalue(model, mu) >= 0
    return is_unitless or (model.norm.is_round and not model.scaling.is_stiff)


@kernel
def check_optimality(ws: Workspace) -> Outcome:
    """OPTIMAL, with the answer written, if x is a KKT point of the caller's problem and no saddle."""
    model, working, it, duals, check = ws.model, ws.working_set, ws.iterate, ws.multipliers, ws.check
    correct_multipliers(working, it, duals)
    if not it.curvature_known:
        outcome = _test_curvature(ws)
        if outcome != Outcome.FACE_MINIMIZER:
            return outcome
    passes = _passes(working, it, duals, check, ws.answer)
    if not (passes and _holds_in_any_units(model, check, duals.mu)) and needs_rescaling(model, duals.mu):
        return Outcome.BADLY_SCALED
    if not passes:
        return Outcome.DEGENERATE if model.norm.is_fixed else Outcome.REJECTED
    if check.is_lost_in_rounding:
        return Outcome.FAILED
    if tighten_for_rough_rows(it, check, ws.progress):
        return Outcome.REJECTED
    outcome = _leave_saddle(ws)
    return Outcome.OPTIMAL if outcome == Outcome.FACE_MINIMIZER else outcome


@kernel
def check_guess(ws: Workspace) -> Outcome:
    """OPTIMAL, with the answer written, if a guess that claims to be a minimizer passes the same check.

    The back end has tested its curvature. In any doubt, it is only a hint.
    """
    model, it, duals, check, saved = ws.model, ws.iterate, ws.multipliers, ws.check, ws.checkpoints
    extend(model, it.x)
    evaluate(it)
    if it.sphere:
        measure_norm(it)
    passes = _passes(ws.working_set, it, duals, check, ws.answer) and not check.is_lost_in_rounding
    passes = passes and (_holds_in_any_units(model, check, duals.mu) or not needs_rescaling(model, duals.mu))
    passes = passes and not tighten_for_rough_rows(it, check, ws.progress)
    it.finest.length = it.finest.slope = math.inf
    if not passes or (saved.before_trial.exists and rise_since(it, saved, saved.before_trial) > 0):
        return Outcome.NEEDS_PHASE_ONE
    it.feasible, saved.before_trial.exists = True, False
    return Outcome.OPTIMAL
