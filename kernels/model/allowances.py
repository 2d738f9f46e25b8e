"""What an equation may miss by, beyond the rounding of its own terms. The check and the iterations share these."""

import math

from ..linalg.matrices import element, span
from ..problem.data import net_limit
from ..runtime import Struct, kernel
from .model import Model

FLOOR = 1e4  # to the shortest length, or to a row's least entry: the most that a floor may be
ALL_ROUNDING = 1e-5  # to a row's floor: smaller terms may be nothing but the rounding of variables that should be 0


class Floors(Struct):
    """The least that terms count as, in the model's units. An equation whose terms should all be 0 has no others."""

    force: float  # in a variable's equation
    length: float  # in a row
    length_of_zeros: float  # in a row that has only rounding, once refinement has done what it can


@kernel
def net_size(model: Model, c: int) -> float:
    """Of constraint c's limit, in the model's units. A row may give way by `tol` of that."""
    if model.n <= c < model.linear:
        return net_limit(model.problem, c - model.n) / abs(model.weight[c])
    return abs(model.upper[c]) if model.linear <= c < model.size else 0.0


@kernel
def floored_terms(model: Model, c: int, terms: float, floors: Floors, is_refined: bool) -> float:
    """What the terms of live row c count as. Its largest entries cannot raise the floor far above its least."""
    of_zeros = floors.length_of_zeros if is_refined else 0.0
    if terms >= floors.length and terms >= ALL_ROUNDING * of_zeros:
        return terms
    least = math.inf
    start, stop = span(model.A, c - model.n)
    for position in range(start, stop):
        value = abs(element(model.A, c - model.n, position)[1])
        least = min(least, value if value else math.inf)
    share = min(1.0, FLOOR * least)
    is_rounding = terms < ALL_ROUNDING * share * of_zeros
    return max(terms, share * (of_zeros if is_rounding else floors.length))
