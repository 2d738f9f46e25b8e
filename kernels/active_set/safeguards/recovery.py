"""Recovery after a step has failed, the scaling has proved poor, or the KKT check has rejected an answer."""

from ...backends.face import factor_with_equalities, forget_hessian
from ...linalg.vectors import fill, is_finite
from ...model.answer import mu_unit
from ...model.pieces import forget_pieces, ignore_limits
from ...model.rescaling import choose_units, needs_rescaling
from ...problem.tolerances import CANCELLATION_ERROR
from ...runtime import kernel
from ..state.iterate import Iterate
from ..state.multipliers import Multipliers, clear_multipliers, correct_multipliers
from ..state.progress import Progress, forget_progress
from ..state.states import Outcome
from ..state.working_set import WorkingSet, forget_dependent, leave_pieces, remove_drift
from ..workspace.load import load_all
from ..workspace.workspace import Workspace

MAX_RETRIES = 4  # in one solve, for all callers of `consume_retry` together; rescaling resets the count


@kernel
def consume_retry(progress: Progress) -> bool:
    """Count a retry, and return whether it is allowed."""
    progress.retries += 1
    return progress.retries <= MAX_RETRIES


@kernel
def salvage(working: WorkingSet, it: Iterate, duals: Multipliers, progress: Progress) -> Outcome:
    """After a failed step, recompute the multipliers and send x to the optimality check, which it may still pass."""
    if not consume_retry(progress):
        return Outcome.FAILED
    remove_drift(working, it)
    clear_multipliers(duals)
    correct_multipliers(working, it, duals)
    it.curvature_known, progress.unblocked = False, 0
    return Outcome.BADLY_SCALED if needs_rescaling(it.model, duals.mu) else Outcome.KKT_POINT


@kernel
def rescale(ws: Workspace) -> Outcome:
    """Equilibrate for `scaling.wanted_mu`, and carry on from the same point and working set."""
    model, x, scaling = ws.model, ws.iterate.x, ws.model.scaling
    best, cost = ws.checkpoints.best, scaling.cost
    scaling.rescalings += 1
    if not choose_units(
        model, scaling.wanted_mu, False, 2.0 if ws.iterate.feasible and is_finite(x[: model.n]) else 0.0
    ):
        return Outcome.NEW_FACE
    for j in range(model.n):
        x[j], best.x[j] = model.weight[j] * x[j] / scaling.units[j], model.weight[j] * best.x[j] / scaling.units[j]
    if not is_finite(x[: model.n]):
        fill(model.size, 0.0, x)
    leave_pieces(ws.working_set)
    load_all(ws, True)
    forget_pieces(model)
    ignore_limits(model, ws.working_set.side)
    has_best, best.fun = best.exists, best.fun * (scaling.cost / cost)
    forget_progress(ws.iterate, ws.progress, ws.checkpoints)
    best.exists = has_best
    clear_multipliers(ws.multipliers)
    factor_with_equalities(ws.working_set.face)
    return Outcome.NEEDS_PHASE_ONE


@kernel
def rescale_by_rows(ws: Workspace) -> Outcome:
    """Rescale from the constraints alone. A scaling taken from P can make distinct rows look parallel."""
    ws.model.scaling.by_constraints, ws.model.scaling.wanted_mu = True, 0.0
    return rescale(ws)


@kernel
def retry(working: WorkingSet, it: Iterate, mu: float, infeasibility: float, progress: Progress) -> Outcome:
    """After a rejected answer: rescale if the scaling is stale, else refactor, and if need be empty the working set."""
    model, needs_phase_one = it.model, infeasibility > CANCELLATION_ERROR
    if model.scaling.is_stale:  # choose units for the present data
        model.scaling.wanted_mu = abs(mu) * mu_unit(model)
        return Outcome.BADLY_SCALED
    if not consume_retry(progress):
        return Outcome.FAILED
    progress.refinements = progress.stalls = 0
    forget_dependent(working)
    if needs_phase_one and progress.retries > 1:  # probably ill conditioned: let phase one choose a new working set
        fill(model.size, 0, working.side)
    factor_with_equalities(working.face)
    forget_hessian(working.face)
    if needs_phase_one:
        return Outcome.NEEDS_PHASE_ONE
    remove_drift(working, it)
    return Outcome.NEW_FACE if progress.retries % 2 else Outcome.STALLED
