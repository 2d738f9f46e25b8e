"""Tolerances that scale with the size of x and of the gradient."""

from ...linalg.vectors import largest
from ...problem.tolerances import BALL_SLACK, EPS, NOISE
from ...runtime import kernel
from .iterate import Iterate, sphere_radius

ROUGH = 1e3  # relative to `slope_noise`: the gradient tolerance of steps on a sphere, before Newton's method refines x


@kernel
def feasibility_tolerance(it: Iterate, c: int, length: float, limit: float) -> float:
    """Return how far a point of ∞-norm `length` may violate constraint c, whose value is about `limit`."""
    model = it.model
    share = min(NOISE, max(model.tol / 1e4, EPS))  # tol / 1e4, clipped to [EPS, NOISE]
    allowed = max(share * length, share * abs(limit), 1e-300)
    if not (it.sphere and model.norm.is_round):
        return allowed
    # Subproblems on a Euclidean sphere are solved less accurately: allow more, up to tol / 50 in the caller's units.
    return max(allowed, min(BALL_SLACK * share * min(length, sphere_radius(it)), model.tol / 50 / abs(model.weight[c])))


@kernel
def dual_tolerance(it: Iterate) -> float:
    """Return the size below which a reduced gradient counts as zero along a direction of zero curvature."""
    return it.slope_noise + it.data_noise / 2


@kernel
def rough_tolerance(it: Iterate) -> float:
    """Return the size of reduced gradient at which descent on a sphere stops."""
    return ROUGH * it.slope_noise


@kernel
def objective_noise(it: Iterate, step: float) -> float:
    """Estimate the rounding error in the objective's change over a step of length `step`, from errors in g and x."""
    return NOISE * (it.gradient_terms * step + largest(it.model.n, it.g) * it.length)
