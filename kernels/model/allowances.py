"""Tolerances beyond an equation's own rounding error, shared by the KKT check and the iterations."""

import math

from ..linalg.matrices import element, span
from ..problem.data import net_limit
from ..runtime import Struct, kernel
from .model import Model
from .prices import is_hard

MAX_FLOOR_RATIO = 1e4  # the highest floor, relative to `shortest_length`, or to a row's least entry times x's floor
ALL_ROUNDING = 1e-5  # relative to a row's floor: a smaller |a|'|x| may be only rounding error in variables that are 0


class Floors(Struct):
    """Lower limits on the scaled magnitude of an equation, so that one whose terms should all be 0 has a tolerance."""

    force: float  # for a stationarity equation
    length: float  # for |a|'|x| of a row
    length_of_zeros: float  # no less than `length`: for a row whose |a|'|x| is only rounding error after refinement


@kernel
def net_size(model: Model, c: int, limit: float) -> float:
    """Return the scaled size of the caller's `limit` on row c, or less where the bounds force cancellation.

    A bound gives 0. So does a soft row, since its price may make any violation costly.
    """
    if model.n <= c < model.linear and is_hard(model, c):
        return net_limit(model.problem, c - model.n, limit) / abs(model.weight[c])
    return abs(model.upper[c]) if model.linear <= c < model.size else 0.0


@kernel
def floored_terms(model: Model, c: int, terms: float, floors: Floors, is_refined: bool) -> float:
    """Return `terms` = |a|'|x| of row constraint c, raised to its floor. A row with tiny entries has a lower floor."""
    of_zeros = floors.length_of_zeros if is_refined else 0.0
    if terms >= floors.length and terms >= ALL_ROUNDING * of_zeros:
        return terms
    least = math.inf
    start, stop = span(model.A, c - model.n)
    for position in range(start, stop):
        value = abs(element(model.A, c - model.n, position)[1])
        least = min(least, value if value else math.inf)
    share = min(1.0, MAX_FLOOR_RATIO * least)
    is_rounding = terms < ALL_ROUNDING * share * of_zeros
    return max(terms, share * (of_zeros if is_rounding else floors.length))
