"""When to equilibrate again. Rescaling discards all factors, so it is done only if the scale factors change much."""

import math

from ..linalg.vectors import copy
from ..problem.data import informative_radius
from ..runtime import kernel
from ..scaling.choice import WIDEST_CURVATURES, equilibrate
from .answer import mu_unit
from .model import Model
from .norm import Norm
from .pieces import count_curved, curved_row
from .prices import quadratic_price

DRIFT = 2.0**8  # the max/min of new over old column scale factors that new data may cause without rescaling
IMBALANCE = 2.0**16  # relative to ‖P‖ and to the least diagonal entry of |mu| C: a larger |mu|‖C‖ calls for rescaling
MAX_RESCALINGS = 10  # per solve


@kernel
def choose_units(model: Model, mu: float, is_new_data: bool, drift: float) -> bool:
    """Equilibrate for the unscaled multiplier mu. Return True to have the model reloaded, or keep the old scaling.

    It is kept if the max/min of the new over the old scale factors is at most `drift`, so never if that is 0.
    """
    scaling = model.scaling
    was_round, cost, norm_weight = scaling.is_round, scaling.cost, scaling.norm_weight
    equilibrate(scaling, model.problem, mu, is_new_data)
    scaling.is_stale = False
    if drift == 0:
        return True
    least = most = scaling.units[0] / model.weight[0]
    for j in range(model.n):
        least, most = min(least, scaling.units[j] / model.weight[j]), max(most, scaling.units[j] / model.weight[j])
    moved = max(most, 1 / least, scaling.cost / cost, cost / scaling.cost) > DRIFT**2
    if moved or most > drift * least or (scaling.is_round and not was_round):
        return True
    copy(model.n, model.weight, scaling.units)
    scaling.is_round, scaling.cost, scaling.norm_weight = was_round, cost, norm_weight
    scaling.is_from_diagonal &= most == least
    return False


@kernel
def is_stiff(model: Model, mu: float) -> bool:
    """Whether the Hessian's diagonal spans so wide a range that a normwise test would miss its small entries."""
    mu = abs(mu) if model.norm.is_round else 0.0
    least, most = math.inf, 0.0
    for entry in model.P_diagonal:
        least, most = min(least, abs(entry) + mu if entry else math.inf), max(most, abs(entry) + mu)
    for k in range(count_curved(model)):
        entry = quadratic_price(model, curved_row(model, k))
        least, most = min(least, entry + mu), max(most, entry + mu)
    return most > WIDEST_CURVATURES * least


@kernel
def least_norm_weight(norm: Norm) -> float:
    """Return the smallest nonzero weight in the norm's sum of squares."""
    least = math.inf
    for weight in norm.weights[: norm.count]:
        least = min(least, weight)
    for weight in norm.diagonal:
        least = min(least, weight if weight else math.inf)
    return least


@kernel
def has_stiff_rows(norm: Norm) -> bool:
    """Whether forming C = L'L in working precision would lose the rows of L that have small weights."""
    return norm.count > 0 and norm.bound > WIDEST_CURVATURES * least_norm_weight(norm)


@kernel
def has_radius_drifted(model: Model) -> bool:
    """Whether the radius differs by more than a factor DRIFT² from the one that the scaling was chosen for."""
    chosen_for = model.scaling.radius
    return not chosen_for / DRIFT**2 <= informative_radius(model.problem) <= chosen_for * DRIFT**2


@kernel
def needs_rescaling(model: Model, mu: float) -> bool:
    """Whether mu is far above what the scaling assumed, and unbalances P + mu C. Sets `scaling.wanted_mu`."""
    scaling, norm = model.scaling, model.norm
    scaling.wanted_mu = abs(mu) * mu_unit(model)
    if scaling.rescalings >= MAX_RESCALINGS or not 16 * scaling.mu < scaling.wanted_mu < math.inf:
        return False
    return abs(mu) * norm.bound > IMBALANCE * max(model.P_norm, abs(mu) * norm.lightest)
