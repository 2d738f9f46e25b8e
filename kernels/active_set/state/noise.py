"""The tolerances that follow from the size of the iterate."""

from ...linalg.vectors import largest
from ...problem.tolerances import BALL_SLACK, EPS, NOISE
from ...runtime import kernel
from .iterate import Iterate, sphere_radius

ROUGH = 1e3  # to the noise in a slope: what steps on a sphere aim for, before Newton's method takes over


@kernel
def feasibility_tolerance(it: Iterate, c: int, length: float, limit: float) -> float:
    """How far a point of the given length may overstep a limit of constraint c."""
    model = it.model
    share = min(NOISE, max(model.tol / 1e4, EPS))
    allowed = max(share * length, share * abs(limit), 1e-300)
    if not (it.sphere and model.norm.is_round):
        return allowed
    # This slack is a convenience, which must not show in the caller's own units.
    return max(allowed, min(BALL_SLACK * share * min(length, sphere_radius(it)), model.tol / 50 / abs(model.weight[c])))


@kernel
def dual_tolerance(it: Iterate) -> float:
    """A slope below this is none, where no curvature says how far to follow it."""
    return it.slope_noise + it.data_noise / 2


@kernel
def rough_tolerance(it: Iterate) -> float:
    return ROUGH * it.slope_noise


@kernel
def objective_noise(it: Iterate, step: float) -> float:
    """The rounding in the objective's change over a step of this length, and in the place that it starts from."""
    return NOISE * (it.gradient_terms * step + largest(it.model.n, it.g) * it.length)
