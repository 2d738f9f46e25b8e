"""At a minimizer on the face: the multipliers, and the constraint that they say to drop."""

import math

from ...linalg.vectors import combine, largest, norm
from ...model.model import Model, add_normal
from ...model.rescaling import needs_rescaling
from ...problem.tolerances import KRYLOV
from ...runtime import Vector, kernel
from ...scaling.choice import STRETCHED, curvature_spread
from ..state.checkpoints import Checkpoints, save_if_best
from ..state.direction import Direction
from ..state.iterate import Iterate
from ..state.multipliers import Multipliers, clear_multipliers, correct_multipliers
from ..state.noise import feasibility_tolerance, rough_tolerance
from ..state.progress import Progress, count_stall
from ..state.states import Outcome
from ..state.working_set import WorkingSet, drop_constraint, fails_licq, remove_drift
from .subproblem import Subproblem, refine_on_sphere

MAX_NEWTON_STEPS = 6
MAX_STALLS = 3  # drops that gain nothing, before an anti-cycling step
DECISIVE = 1e3  # to the slope on the face: a wrong multiplier that no refinement would mend
CHEAP_TO_FACTOR = 2000  # variables


@kernel
def _keep_active_multipliers(working: WorkingSet, it: Iterate, lam: Vector) -> None:
    """At a degenerate point, the hint's multipliers on all active constraints may prove optimality."""
    model, side, x = it.model, working.side, it.x
    for c in range(model.size):
        if lam[c] != 0 and not side[c]:
            slack = model.upper[c] - x[c] if lam[c] > 0 else x[c] - model.lower[c]
            if slack > 10 * feasibility_tolerance(it, c, it.length, x[c]):
                lam[c] = 0.0


@kernel
def _slope_noise(it: Iterate, mu: float) -> float:
    """On a round sphere, no more is asked than Lanczos iteration gives, as a factorization may be out of reach."""
    force = abs(mu) * largest(it.model.n, it.normal) if mu and it.model.norm.is_round else 0.0
    return it.slope_noise + 8 * KRYLOV * force


@kernel
def worst_multiplier(working: WorkingSet, it: Iterate, duals: Multipliers) -> tuple[int, float]:
    """The constraint whose multiplier is most wrong (`model.size` for the sphere, -1 for none), and by how much."""
    model, side, lam, mu = it.model, working.side, duals.lam, duals.mu
    worst, chosen = -_slope_noise(it, mu), -1
    for c in range(model.size):
        if side[c] * lam[c] < worst and model.lower[c] < model.upper[c]:
            worst, chosen = side[c] * lam[c], c
    if model.r_min < model.r_max and it.sphere and it.sphere * mu * norm(model.n, it.normal) < worst:
        return model.size, abs(mu) * norm(model.n, it.normal)
    return chosen, -worst


@kernel
def _compute_multipliers(working: WorkingSet, it: Iterate, duals: Multipliers) -> tuple[float, int, float]:
    """The slope on the face, and `worst_multiplier`. Where the rounding of one solve could decide, they are refined."""
    slope = correct_multipliers(working, it, duals)
    c, wrong = worst_multiplier(working, it, duals)
    if wrong <= 1e5 * it.slope_noise and (c >= 0 or slope > it.slope_noise):
        slope = correct_multipliers(working, it, duals)
        c, wrong = worst_multiplier(working, it, duals)
    return slope, c, wrong


@kernel
def _unevenness(model: Model, mu: float) -> float:
    """How much finer the rounding in some variables' gradients is than the largest, as the norm's units allow."""
    if not model.norm.is_round or model.n > CHEAP_TO_FACTOR:
        return 1.0
    spread = curvature_spread(model.P_diagonal, model.q, model.norm.diagonal, abs(mu))
    return math.sqrt(spread) if spread > STRETCHED else 1.0


@kernel
def _needs_refinement(it: Iterate, progress: Progress, mu: float, slope: float, c: int, wrong: float) -> bool:
    enough = _slope_noise(it, mu)
    if c < 0 and progress.refinements == 0 and 0 < slope <= enough:
        enough /= _unevenness(it.model, mu)
    if slope <= enough or progress.refinements == MAX_NEWTON_STEPS:
        return False
    if c >= 0 and wrong > DECISIVE * slope and not (it.sphere and slope > 10 * rough_tolerance(it)):
        return False
    return progress.refinements == 0 or slope < progress.refined_slope / 2 or slope > 10 * enough


@kernel
def _reduce_gradient(working: WorkingSet, it: Iterate, duals: Multipliers) -> None:
    """Take from g the part that the working set balances. On the face nothing changes, but less is rounded."""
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
    """Drop the constraint with the worst multiplier, or report a KKT_POINT. An inaccurate x is refined first."""
    model = it.model
    remove_drift(working, it)
    save_if_best(working, it, saved.best)
    if fails_licq(working, it):
        return Outcome.STALLED
    if duals.from_hint:
        _keep_active_multipliers(working, it, duals.lam)
    else:
        clear_multipliers(duals)
    slope, c, wrong = _compute_multipliers(working, it, duals)
    # On dependent rows a hint's multipliers can be so large that their rounding hides everything.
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
            _reduce_gradient(working, it, duals)
            return Outcome.NEW_FACE
    if c < 0:
        return Outcome.KKT_POINT
    count_stall(working, it, progress, saved)
    progress.refinements = 0
    if progress.stalls >= MAX_STALLS:
        return Outcome.STALLED
    if c == model.size:
        it.sphere = 0
    else:
        drop_constraint(working, c)
    return Outcome.NEW_FACE
