"""The sizes that the model's data suggests for x and the gradient. Unlike an iterate's, no outlier sets them."""

import math

from ..linalg.vectors import largest
from ..problem.tolerances import FAR_LIMIT, ROUNDING
from ..runtime import kernel
from ..scaling.fit import ROUNDED
from ..scaling.logfit import log2
from .model import Model, ball_length

LOOSE = 1e3  # to the lengths in the data: a larger ball is likely to stand for no limit


@kernel
def _larger_limit(model: Model, c: int) -> float:
    """The size of constraint c's, or 0 if neither says anything."""
    size = 0.0
    for limit in (abs(model.lower[c]), abs(model.upper[c])):
        size = max(size, limit if limit * abs(model.weight[c]) < FAR_LIMIT else 0.0)
    return size


@kernel
def _survey_limits(model: Model, floor: float) -> tuple[float, float, float, int]:
    """The least, the greatest, the sum and the number of the sizes above a floor."""
    least, top, total, count = math.inf, -math.inf, 0.0, 0
    for c in range(model.linear):
        limit = _larger_limit(model, c)
        size = log2(limit) if limit else -math.inf
        if size > floor:
            least, top, total, count = min(least, size), max(top, size), total + size, count + 1
    return least, top, total, count


@kernel
def _free_length(model: Model) -> float:
    """The geometric mean of slope over curvature, for the variables that have both, or 0."""
    total, count = 0.0, 0
    for j in range(model.n):
        if model.q[j] and model.P_diagonal[j]:
            total, count = total + log2(model.q[j]) - log2(model.P_diagonal[j]), count + 1
    return 2.0 ** (total / count) if count else 0.0


@kernel
def typical_length(model: Model) -> float:
    """The geometric mean of the limits that are more than rounding, or else the ratio of slope to curvature."""
    least, top, total, count = _survey_limits(model, -math.inf)
    if least <= top - ROUNDED:
        least, top, total, count = _survey_limits(model, top - ROUNDED)
    if count:
        return 2.0 ** (total / count)
    free = _free_length(model)
    return free if free else 1.0


@kernel
def shortest_length(model: Model) -> float:
    """Of the limits, and of slope over curvature.

    It is infinite if a limit is only rounding beside the largest, both as the caller gave them and in our units.
    Rows then conflict by as much, and no short length can be trusted.
    """
    least, least_given, most, most_given = math.inf, math.inf, 0.0, 0.0
    for c in range(model.linear):
        size = _larger_limit(model, c)
        if size:
            given = size * abs(model.weight[c])
            least, least_given = (size, given) if size < least else (least, least_given)
            most, most_given = max(most, size), max(most_given, given)
    if least <= ROUNDING * most and least_given <= ROUNDING * most_given:
        return math.inf
    free = _free_length(model)
    return min(least, free if free else math.inf)


@kernel
def binds_soon(model: Model) -> bool:
    """Whether the outer sphere is near enough to say how long x will be."""
    if model.r_max == math.inf or model.r_max <= LOOSE * model.r_min:
        return model.r_max < math.inf
    if model.problem.r_max >= FAR_LIMIT:
        return False
    allowed = (LOOSE**2 if model.norm.is_round else LOOSE) / ball_length(model, model.r_max)
    slope = largest(model.n, model.q)
    return slope == 0 or allowed * slope >= model.P_norm > 0 or allowed * typical_length(model) >= 1
