"""An answer is one vector in the caller's terms: a few scalars, then x, lam_box, lam_ineq and lam_eq."""

from ..linalg.vectors import fill
from ..problem.tolerances import ROUNDING
from ..runtime import Vector, kernel
from .model import Model

# A pickled `Result` holds this vector, so its layout is fixed.
FUN, MU, KKT_ERROR, NIT, HAS_PROOF, STANDING, HEAD = range(7)
# In an infeasible answer, HAS_PROOF says that the multipliers are a certificate, and do not just mark constraints.

# STANDING says what is known of x. A stationary point is global if a later test of curvature says so.
NO_POINT, FEASIBLE_POINT, STATIONARY, GLOBAL = range(4)


@kernel
def write_point(model: Model, x: Vector, negligible: float, answer: Vector) -> None:
    """Start an answer with x, exactly within its bounds, and no multipliers. Entries up to `negligible` become 0."""
    lower, upper, units, lb, ub = model.lower, model.upper, model.weight, model.problem.lb, model.problem.ub
    fill(answer.size, 0.0, answer)
    out = answer[HEAD:]
    for j in range(model.n):
        out[j] = units[j] * min(max(x[j] if abs(x[j]) > negligible else 0.0, lower[j]), upper[j])
    # A unit that makes the norm round is no power of two, and may have moved a bound by rounding.
    for j in range(lb.size):
        out[j] = lb[j] if out[j] - lb[j] <= ROUNDING / 2 * abs(out[j]) else out[j]
    for j in range(ub.size):
        out[j] = ub[j] if ub[j] - out[j] <= ROUNDING / 2 * abs(out[j]) else out[j]
    answer[STANDING] = FEASIBLE_POINT


@kernel
def write_multiplier(model: Model, c: int, multiplier: float, answer: Vector) -> bool:
    """Give the multiplier of the model's constraint c to the caller's constraint behind it, unless that is the norm."""
    if c < model.n:
        c = model.upper_source[c] if multiplier > 0 else model.lower_source[c]
    if c >= model.linear:
        return False
    weight = model.weight[c] * model.scaling.cost
    answer[HEAD + model.n + c] = multiplier / weight if weight != 0 else multiplier
    return True


@kernel
def mu_unit(model: Model) -> float:
    """The caller's mu over the model's."""
    return model.scaling.norm_weight / model.scaling.cost * model.scaling.norm_weight
