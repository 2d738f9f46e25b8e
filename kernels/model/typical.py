"""Estimates of the size of the scaled x from the data alone. Unlike ‖x‖, they cannot be inflated by a far iterate."""

import math

from ..linalg.vectors import largest
from ..problem.tolerances import FAR_LIMIT, ROUNDING
from ..runtime import kernel
from ..scaling.fit import NEGLIGIBLE_BITS
from ..scaling.logfit import log2
from .model import Model, ball_length

LOOSE = 1e3  # relative to the lengths in the data: a larger radius probably stands for "no limit"


@kernel
def _larger_limit(model: Model, c: int) -> float:
    """Return the larger absolute value of constraint c's two limits, counting any beyond FAR_LIMIT as 0."""
    size = 0.0
    for limit in (abs(model.lower[c]), abs(model.upper[c])):
        size = max(size, limit if limit * abs(model.weight[c]) < FAR_LIMIT else 0.0)
    return size


@kernel
def _survey_limits(model: Model, floor: float) -> tuple[float, float, float, int]:
    """Return the minimum, maximum, sum and count of log₂ `_larger_limit`, over the values that exceed `floor`."""
    least, top, total, count = math.inf, -math.inf, 0.0, 0
    for c in range(model.linear):
        limit = _larger_limit(model, c)
        size = log2(limit) if limit else -math.inf
        if size > floor:
            least, top, total, count = min(least, size), max(top, size), total + size, count + 1
    return least, top, total, count


@kernel
def _free_length(model: Model) -> float:
    """Return the geometric mean of |qⱼ / Pⱼⱼ| over the variables for which both are nonzero, or 0 if there are none."""
    total, count = 0.0, 0
    for j in range(model.n):
        if model.q[j] and model.P_diagonal[j]:
            total, count = total + log2(model.q[j]) - log2(model.P_diagonal[j]), count + 1
    return 2.0 ** (total / count) if count else 0.0


@kernel
def typical_length(model: Model) -> float:
    """Return the geometric mean of the limits within NEGLIGIBLE_BITS of the largest, or else `_free_length`, or 1."""
    least, top, total, count = _survey_limits(model, -math.inf)
    if least <= top - NEGLIGIBLE_BITS:
        least, top, total, count = _survey_limits(model, top - NEGLIGIBLE_BITS)
    if count:
        return 2.0 ** (total / count)
    free = _free_length(model)
    return free if free else 1.0


@kernel
def shortest_length(model: Model) -> float:
    """Return the smallest nonzero limit, or `_free_length` if that is positive and smaller.

    Return ∞ if the smallest limit is at rounding level beside the largest, both before and after scaling. The rows
    may then be inconsistent by that much, so no short length can be trusted.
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
def radius_sets_scale(model: Model) -> bool:
    """Whether r_max is small enough, beside r_min, ‖q‖/‖P‖ or `typical_length`, to be an estimate of the size of x."""
    if model.r_max == math.inf or model.r_max <= LOOSE * model.r_min:
        return model.r_max < math.inf
    if model.problem.r_max >= FAR_LIMIT:
        return False
    allowed = (LOOSE**2 if model.norm.is_round else LOOSE) / ball_length(model, model.r_max)
    slope = largest(model.n, model.q)
    return slope == 0 or allowed * slope >= model.P_norm > 0 or allowed * typical_length(model) >= 1
