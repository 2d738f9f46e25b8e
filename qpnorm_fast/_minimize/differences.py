"""Finite differences that never leave the bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.arguments import Array
from ..kernels.problem.tolerances import EPS

# By the order of the formula: the relative step that balances truncation against rounding, and the least size
# that it is relative to. The second order's is small, so that on a small variable it is never the coarser.
RELATIVE_STEP = {1: EPS ** (1 / 2), 2: EPS ** (1 / 3)}
LEAST_SIZE = {1: 1.0, 2: 0.01}


def differentiate(function: Callable[[Array], Any], x: Array, value: Any, lb: Array, ub: Array, order: int) -> Array:
    """Row j is the derivative along x[j] of a function that has this value at x. It is 0 if x[j] is fixed."""
    rows = np.zeros((x.size, *np.shape(value)))
    for j in range(x.size):
        offsets, slopes = [], []
        for node in _nodes(x[j], lb[j], ub[j], order):
            point = x.copy()
            point[j] = node
            offsets.append(node - x[j])
            slopes.append((function(point) - value) / offsets[-1])
        if len(slopes) == 2:  # extrapolate the secants' slopes to an offset of 0
            rows[j] = (offsets[1] * slopes[0] - offsets[0] * slopes[1]) / (offsets[1] - offsets[0])
        elif slopes:
            rows[j] = slopes[0]
    return rows


def resolution(x: Array, order: int) -> Array:
    """About how far the error of the differences moves a stationary point."""
    return RELATIVE_STEP[order] ** order * np.maximum(LEAST_SIZE[order], abs(x))


def _nodes(here: float, low: float, high: float, order: int) -> set[float]:
    """Up to `order` other points: one each side if there is room, and else towards the farther bound."""
    step = RELATIVE_STEP[order] * max(LEAST_SIZE[order], abs(here))
    if order == 2 and low <= here - step and here + step <= high:
        return {here - step, here + step}
    reach = min(order * step, high - here) if high - here >= here - low else -min(order * step, here - low)
    return {min(max(here + reach * k / order, low), high) for k in range(1, order + 1)} - {here}
