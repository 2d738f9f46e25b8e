"""At a minimizer on the face: compute the multipliers, and drop a constraint whose multiplier has the wrong sign.

Here `slope` is the ∞-norm of the reduced gradient, which would be 0 at an exact minimizer. `c` and `wrong` are the
results of `worst_multiplier`.
"""

import math

from ...linalg.vectors import combine, largest, norm
from ...model.model import Model, add_normal
from ...model.prices import linear_price
from ...model.rescaling import needs_rescaling
from ...problem.tolerances import KRYLOV
from ...runtime import Vector, kernel
from ...scaling.choice import STRETCHED, curvature_spread
from ..state.checkpoints import Checkpoints, save_if_best
from ..state.direction import Direction
from ..state.iterate import Iterate
from ..state.multipliers import Multipliers, clear_multipliers, correct_multipliers
from ..state.noise import feasibility_tolerance, rough_tolerance
from ..state.progress import Progress, record_progress
from ..state.states import Outcome
from ..state.working_set import WorkingSet, cross_limit, drop_constraint, fails_licq, is_overpriced, remove_drift
from .subproblem import Subproblem, refine_on_sphere

MAX_NEWTON_STEPS = 6  # attempts to improve x before the multipliers are accepted as they are
MAX_STALLS = 3  # drops with no fall in the objective, before an anti-cycling step
DECISIVE = 1e3  # relative to `slope`: a multiplier that is wrong by more would stay wrong if x were improved
CHEAP_TO_FACTOR = 2000  # the most variables for which `_tolerance_tightening` tightens the tolerance


@kernel
def _keep_active_multipliers(working: WorkingSet, it: Iterate, lam: Vector) -> None:
    """Zero the multipliers of inactive constraints. Those of all active ones may prove a degenerate x optimal."""
    model, side, x = it.model, working.side, it.x
    for c in range(model.size):
        if lam[c] != 0 and not side[c]:
            slack = model.upper[c] - x[c] if lam[c] > 0 else x[c] - model.lower[c]
            if slack > 10 * feasibility_tolerance(it, c, it.length, x[c]):
                lam[c] = 0.0


@kernel
def _slope_noise(it: Iterate, mu: float) -> float:
    """Return the tolerance on `slope` and on multipliers. If C = I, it allows for Lanczos iteration's residual."""
    force = abs(mu) * largest(it.model.n, it.normal) if mu and it.model.norm.is_round else 0.0
    return it.slope_noise + 8 * KRYLOV * force


@kernel
def worst_multiplier(working: WorkingSet, it: Iterate, duals: Multipliers) -> tuple[int, float]:
    """Return the constraint whose multiplier has the most wrong sign, or most exceeds its price, and by how much.

    The index is `model.size` for the sphere, and -1 if none is wrong by more than the tolerance.
    """
    model, side, lam, mu = it.model, working.side, duals.lam, duals.mu
    worst, chosen = -_slope_noise(it, mu), -1
    for c in range(model.size):
        if side[c] * lam[c] < worst and model.lower[c] < model.upper[c]:
            worst, chosen = side[c] * lam[c], c
        if side[c] and linear_price(model, c) - abs(lam[c]) < worst:
            worst, chosen = linear_price(model, c) - abs(lam[c]), c
    if model.r_min < model.r_max and it.sphere and it.sphere * mu * norm(model.n, it.normal) < worst:
        return model.size, abs(mu) * norm(model.n, it.normal)
    return chosen, -worst


@kernel
def _compute_multipliers(working: WorkingSet, it: Iterate, duals: Multipliers) -> tuple[float, int, float]:
    """Update the multipliers, twice if one solve's rounding error could matter. Returns `slope`, `c` and `wrong`."""
    slope = correct_multipliers(working, it, duals)
    c, wrong = worst_multiplier(working, it, duals)
    if wrong <= 1e5 * it.slope_noise and (c >= 0 or slope > it.slope_noise):
        slope = correct_multipliers(working, it, duals)
        c, wrong = worst_multiplier(working, it, duals)
    return slope, c, wrong


@kernel
def _tolerance_tightening(model: Model, mu: float) -> float:
    """Return a factor by which to tighten the tolerance on `slope`, if C = I leaves the Hessian badly scaled."""
    if not model.norm.is_round or model.n > CHEAP_TO_FACTOR:
        return 1.0
    spread = curvature_spread(model.P_diagonal, model.q, model.norm.diagonal, abs(mu))
    return math.sqrt(spread) if spread > STRETCHED else 1.0


@kernel
def _needs_refinement(it: Iterate, progress: Progress, mu: float, slope: float, c: int, wrong: float) -> bool:
    """Whether x should be improved on this face before the signs of the multipliers are trusted."""
    enough = _slope_noise(it, mu)
    if c < 0 and progress.refinements == 0 and 0 < slope <= enough:
        enough /= _tolerance_tightening(it.model, mu)
    if slope <= enough or progress.refinements == MAX_NEWTON_STEPS:
        return False
    if c >= 0 and wrong > DECISIVE * slope and not (it.sphere and slope > 10 * rough_tolerance(it)):
        return False
    return progress.refinements == 0 or slope < progress.refined_slope / 2 or slope > 10 * enough


@kernel
def _remove_normal_part(working: WorkingSet, it: Iterate, duals: Multipliers) -> None:
    """Remove the working normals' part from g. The reduced gradient is the same, but has less rounding error."""
    model, lam, side = it.model, duals.lam, working.side
    combine(model.n, 1.0, duals.slope, -duals.mu if duals.mu else 0.0, it.normal, it.g)
    for c in range(model.size):
        if lam[c] != 0 and not side[c]:
            add_normal(model, c, -lam[c], it.g)


@kernel
def check_multipliers(
    working: WorkingSet,
    it: Iterate,
    d: Direction,
    sub: Subproblem,
    duals: Multipliers,
    progress: Progress,
    saved: Checkpoints,
) -> Outcome:
    """Drop the constraint or sphere whose multiplier is most wrong (NEW_FACE), or return KKT_POINT if none is.

    An inaccurate x is improved first: by a Newton step on a sphere (FACE_MINIMIZER, so that this check runs again), or
    by more steps on the same face (NEW_FACE). STALLED means that LICQ fails, or that drops make no progress.
    """
    model = it.model
    remove_drift(working, it)
    save_if_best(working, it, saved.best)
    if fails_licq(it):
        return Outcome.STALLED
    if duals.from_hint:
        _keep_active_multipliers(working, it, duals.lam)
    else:
        clear_multipliers(duals)
    slope, c, wrong = _compute_multipliers(working, it, duals)
    # Discard a start's or a guess's multipliers if a sign is wrong, or if dependent rows have made them huge.
    if duals.from_hint and (c >= 0 or largest(model.size, duals.lam) > 1e5 * it.gradient_terms):
        clear_multipliers(duals)
        slope, c, wrong = _compute_multipliers(working, it, duals)
    if c >= 0 and progress.stalls > 0 and needs_rescaling(model, duals.mu):
        return Outcome.BADLY_SCALED
    if _needs_refinement(it, progress, duals.mu, slope, c, wrong):
        progress.refinements, progress.refined_slope = progress.refinements + 1, slope
        if it.sphere and refine_on_sphere(working, it, d, sub, duals):
            return Outcome.FACE_MINIMIZER
        if c < 0 or not it.sphere:
            _remove_normal_part(working, it, duals)
            return Outcome.NEW_FACE
    if c < 0:
        return Outcome.KKT_POINT
    record_progress(working, it, progress, saved)
    progress.refinements = 0
    if progress.stalls >= MAX_STALLS:
        return Outcome.STALLED
    if c == model.size:
        it.sphere = 0
    else:
        if is_overpriced(working, duals.lam, c):
            cross_limit(model, working, it, c, 1 if duals.lam[c] > 0 else -1)
        drop_constraint(working, c)
    return Outcome.NEW_FACE
