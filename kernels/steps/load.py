"""Loading the caller's data into the model, and choosing its scales again when they no longer fit."""

import math

from ..answer import HAS_X, mu_unit
from ..codes import AGAIN, FROM_ANSWER, FROM_POINT
from ..face import forget_hessian, forget_rows
from ..model import load_hessian, load_norm, load_rows, load_vectors
from ..problem import telling_radius
from ..runtime.compiler import kernel
from ..scaling.choice import WIDEST_CURVATURES, curvature_spread, equilibrate
from ..shortcut import forget_shortcut
from ..typical import typical_length, typical_slope
from ..vectors import copy
from ..workspace import CENTER, HESSIAN, ROWS, Workspace

DRIFT = 2.0**8  # the spread by which new units may differ from the old, before they replace them
IMBALANCE = 2.0**16  # the factor by which mu C may come to outweigh the rest of the Hessian
MAX_RESCALINGS = 10  # in one solve


@kernel
def _load_all(ws: Workspace) -> None:
    load_rows(ws.model)
    load_hessian(ws.model)
    load_norm(ws.model)
    load_vectors(ws.model)
    forget_rows(ws.face)
    forget_hessian(ws.face)
    forget_shortcut(ws.shortcut)


@kernel
def choose_scales(ws: Workspace, mu: float, must_load: bool) -> bool:
    """Equilibrate for the caller's multiplier mu. Returns whether the model was loaded again, and no factor is left."""
    model, scaling = ws.model, ws.model.scaling
    was_round, cost, norm_weight = scaling.is_round, scaling.cost, scaling.norm_weight
    equilibrate(scaling, model.problem, mu)
    ws.scales_are_old = False
    least = most = scaling.units[0] / model.weight[0]
    for j in range(0 if must_load else model.n):
        least, most = min(least, scaling.units[j] / model.weight[j]), max(most, scaling.units[j] / model.weight[j])
    moved = max(most, 1 / least, scaling.cost / cost, cost / scaling.cost) > DRIFT**2
    drift = DRIFT if math.isnan(mu) else 2.0
    if must_load or moved or most > drift * least or (scaling.is_round and not was_round):
        _load_all(ws)
        return True
    copy(model.n, model.weight, scaling.units)
    scaling.is_round, scaling.cost, scaling.norm_weight = was_round, cost, norm_weight
    return False


@kernel
def load_changes(ws: Workspace) -> None:
    """Bring the model up to date. If no factor survives, the last answer is the next start."""
    model, changes, radius = ws.model, ws.changes, telling_radius(ws.model.problem)
    ws.changes, ws.rescalings, ws.scales_are_old = 0, 0, True
    old_radius = model.scaling.radius
    if changes & (HESSIAN | ROWS) or not old_radius / DRIFT**2 <= radius <= old_radius * DRIFT**2:
        if choose_scales(ws, math.nan, changes & ROWS != 0):
            if ws.state == AGAIN:
                ws.state = FROM_ANSWER if ws.answer[HAS_X] else FROM_POINT
            return
    if changes & HESSIAN:
        load_hessian(model)
        forget_hessian(ws.face)
        forget_shortcut(ws.shortcut)
    if changes & CENTER:
        load_norm(model)
    load_vectors(model)


@kernel
def is_unbalanced(ws: Workspace, mu: float) -> bool:
    """Whether the multiplier mu calls for other scales than those in use. If so, it is noted for `rescale`."""
    model, norm = ws.model, ws.model.norm
    ws.wanted_mu = abs(mu) * mu_unit(model)
    if ws.rescalings >= MAX_RESCALINGS or not ws.wanted_mu < math.inf:
        return False
    if ws.wanted_mu < model.scaling.mu / DRIFT**2:
        return True
    if norm.is_round:  # a smaller mu than was expected may no longer hold the Hessian's diagonal together
        is_smaller = model.scaling.is_stiff and ws.wanted_mu < model.scaling.mu / 2
        return is_smaller and curvature_spread(model.P_diagonal, model.q, norm.diagonal, abs(mu)) > WIDEST_CURVATURES
    if ws.wanted_mu <= 16 * model.scaling.mu:
        return False
    if abs(mu) * norm.bound <= IMBALANCE * max(model.P_norm, abs(mu) * norm.lightest):
        return False
    length = typical_length(model)
    return abs(mu) * norm.bound * length > IMBALANCE * typical_slope(model, length)
