"""The test for optimality: curvature on the face, the KKT check on the caller's data, and the search for a saddle.

`check.is_backward_stable` means that stationarity and the linear constraints pass the componentwise test, and that the
KKT error, with the norm's, is at most `tol`. Any other answer is refined, and then need only meet `tol`.
"""

from ...linalg.vectors import largest
from ...model.answer import KKT_ERROR, write_point
from ...model.certificates import confirm_ray
from ...model.check import check_answer
from ...model.model import extend, least_eigenvalue
from ...model.rescaling import is_stiff, needs_rescaling
from ...problem.tolerances import FEASIBLE_ANSWER, INSIGNIFICANT
from ...runtime import kernel
from ..refinement.refine import begin_refinement, drop_wrong
from ..safeguards.recovery import consume_retry
from ..state.checkpoints import rise_since
from ..state.iterate import evaluate, measure_norm
from ..state.multipliers import clear_multipliers, correct_multipliers, write_multipliers
from ..state.states import Outcome
from ..state.working_set import fails_licq, follow_pieces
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
    """Return FACE_MINIMIZER if there is no negative curvature on the face. Otherwise step along such a direction."""
    working, it, d, sub, duals = ws.working_set, ws.iterate, ws.direction, ws.subproblem, ws.multipliers
    is_tangent = fails_licq(it)
    outcome = find_negative_curvature(working.face, it, d, sub, it.sphere != 0 and not is_tangent, duals.mu)
    if outcome != Outcome.NEGATIVE_CURVATURE:
        return outcome
    if is_tangent:  # LICQ fails, so mu is not unique: try the larger one that removes this negative curvature
        mu, duals.mu = duals.mu, sub.found.mu
        correct_multipliers(working, it, duals)
        if worst_multiplier(working, it, duals)[0] < 0:
            return Outcome.FACE_MINIMIZER
        duals.mu = mu
        correct_multipliers(working, it, duals)
        outcome = _leave_saddle(ws)
        return Outcome.DEGENERATE if outcome == Outcome.FACE_MINIMIZER else outcome
    if it.sphere:
        make_tangent(working, it, d.u, d.u)
    outcome = follow_great_circle(working, it, d) if it.sphere else follow_line(working, it, d, duals.lam, False)
    if not it.moved and not consume_retry(ws.progress):
        return Outcome.FAILED
    return Outcome.NEW_FACE if outcome == Outcome.UNBLOCKED else outcome


@kernel
def _write_and_check(ws: Workspace, is_refined: bool) -> bool:
    """Write the answer, and return whether it is backward stable or, if `is_refined`, at least within `tol`.

    An entry that should be 0 may pass only as an exact 0, so a second try zeroes the entries of x and the multipliers
    that are at rounding level. If all of x is, that level includes the multipliers' part that is due to Px.
    """
    model, it, answer = ws.model, ws.iterate, ws.answer
    noise, slope_noise = INSIGNIFICANT * it.longest, it.slope_noise
    if 0 < largest(model.n, it.x) <= noise:
        slope_noise += model.P_norm * noise
    for flush in (False, True):
        write_point(model, it.x, noise if flush else 0.0, answer)
        write_multipliers(ws.working_set, it, ws.multipliers, slope_noise if flush else 0.0, answer)
        check_answer(ws.check, model, answer, is_refined)
        if ws.check.is_backward_stable or (is_refined and answer[KKT_ERROR] <= model.tol):
            return True
    return False


@kernel
def _conclude(ws: Workspace) -> Outcome:
    """Return OPTIMAL for an answer that passed the check, unless that check is unreliable or x is a saddle."""
    if ws.check.is_lost_in_rounding or (ws.check.is_out_of_range and not ws.model.scaling.by_constraints):
        return Outcome.FAILED  # the problem is then equilibrated by its constraints alone, if it has not been yet
    outcome = _leave_saddle(ws)
    return Outcome.OPTIMAL if outcome == Outcome.FACE_MINIMIZER else outcome


@kernel
def check_optimality(ws: Workspace) -> Outcome:
    """Write the answer and return OPTIMAL if x passes the curvature test and the KKT check, and is no saddle.

    Negative curvature is followed. If the check fails, or the Hessian's diagonal spans too many orders of magnitude for
    a normwise curvature test (`is_stiff`), the problem is rescaled or refinement begins.
    """
    model, working, it, duals = ws.model, ws.working_set, ws.iterate, ws.multipliers
    correct_multipliers(working, it, duals)
    if not it.curvature_known:
        outcome = _test_curvature(ws)
        if outcome != Outcome.FACE_MINIMIZER:
            return outcome
    may_hide_curvature = (
        working.face.dimension > 0 and least_eigenvalue(model, duals.mu) < 0 and is_stiff(model, duals.mu)
    )
    if _write_and_check(ws, False) and not (may_hide_curvature or ws.guessing.needs_refinement):
        return _conclude(ws)
    return Outcome.BADLY_SCALED if needs_rescaling(model, duals.mu) else begin_refinement(ws.refinement)


@kernel
def check_refined(ws: Workspace) -> Outcome:
    """Check a refined minimizer on the face. If any multiplier has the wrong sign, drop and refine again instead."""
    if drop_wrong(ws.working_set, ws.iterate, ws.multipliers.lam, ws.refinement):
        return Outcome.IN_DOUBT
    if _write_and_check(ws, True):
        return _conclude(ws)
    return Outcome.DEGENERATE if ws.model.norm.is_fixed else Outcome.REJECTED


@kernel
def check_ray(ws: Workspace) -> Outcome:
    """Return UNBOUNDED if u is a ray on the caller's data. Else refine: the steps missed a small curvature or pivot."""
    model, check = ws.model, ws.check
    write_point(model, ws.iterate.x, 0.0, ws.answer)
    check_answer(check, model, ws.answer, True)
    if check.infeasibility > max(model.tol, FEASIBLE_ANSWER) and not model.scaling.by_constraints:
        return Outcome.FAILED
    if confirm_ray(check, model, ws.iterate.x, ws.direction.u):
        return Outcome.UNBOUNDED
    clear_multipliers(ws.multipliers)
    correct_multipliers(ws.working_set, ws.iterate, ws.multipliers)
    return begin_refinement(ws.refinement)


@kernel
def check_guess(ws: Workspace) -> Outcome:
    """Write the answer and return OPTIMAL if the minimizer reported by the back end's guess passes the KKT check.

    The back end has tested its curvature. A point that fails becomes the start of phase one. The ordinary steps are no
    more accurate than the guess, so an error beyond `tol` also forces refinement at the end.
    """
    model, it, saved = ws.model, ws.iterate, ws.checkpoints
    extend(model, it.x)
    follow_pieces(ws.working_set, it)
    evaluate(it)
    if it.sphere:
        measure_norm(it)
    passes = _write_and_check(ws, False) and not (ws.check.is_lost_in_rounding or ws.check.is_out_of_range)
    ws.guessing.needs_refinement = ws.answer[KKT_ERROR] > model.tol
    if not passes or (saved.before_trial.exists and rise_since(it, saved.before_trial) > 0):
        return Outcome.NEEDS_PHASE_ONE
    it.feasible, saved.before_trial.exists = True, False
    return Outcome.OPTIMAL
