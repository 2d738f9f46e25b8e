"""An answer is one unscaled vector: HEAD scalars, then x, lam_box, lam_ineq and lam_eq.

That of a `PricedModel` ends with the violation of each row of A.
"""

from ..linalg.vectors import fill
from ..problem.tolerances import ROUNDING
from ..runtime import Vector, kernel
from .model import Model

# The positions of the scalars. A pickled `Result` holds this vector, so its layout is fixed.
FUN, MU, KKT_ERROR, NIT, HAS_PROOF, STANDING, HEAD = range(7)
# In an infeasible answer, HAS_PROOF says that the multipliers are a certificate, and do not just mark constraints.

# The values at STANDING: what is known of x. A later test of curvature may show a STATIONARY point to be global.
NO_POINT, FEASIBLE_POINT, STATIONARY, GLOBAL = range(4)


@kernel
def write_point(model: Model, x: Vector, negligible: float, answer: Vector) -> None:
    """Start an answer with x, exactly within its bounds, and no multipliers. Entries up to `negligible` become 0."""
    lower, upper, units, lb, ub = model.lower, model.upper, model.weight, model.problem.lb, model.problem.ub
    fill(answer.size, 0.0, answer)
    out = answer[HEAD:]
    for j in range(model.n):
        out[j] = units[j] * min(max(x[j] if abs(x[j]) > negligible else 0.0, lower[j]), upper[j])
    # Scale factors that make the norm Euclidean need not be powers of two, so unscaling may round x off its bound.
    for j in range(lb.size):
        out[j] = lb[j] if out[j] - lb[j] <= ROUNDING / 2 * abs(out[j]) else out[j]
    for j in range(ub.size):
        out[j] = ub[j] if ub[j] - out[j] <= ROUNDING / 2 * abs(out[j]) else out[j]
    answer[STANDING] = FEASIBLE_POINT


@kernel
def write_multiplier(model: Model, c: int, multiplier: float, answer: Vector) -> bool:
    """Unscale the multiplier of constraint c, and write it for the caller's constraint. False if that is the norm."""
    if c < model.n:
        c = model.upper_source[c] if multiplier > 0 else model.lower_source[c]
    if c >= model.linear:
        return False
    weight = model.weight[c] * model.scaling.cost
    answer[HEAD + model.n + c] = multiplier / weight if weight != 0 else multiplier
    return True


@kernel
def mu_unit(model: Model) -> float:
    """Return the factor that converts the model's mu to the caller's."""
    return model.scaling.norm_weight / model.scaling.cost * model.scaling.norm_weight
