"""Double-double arithmetic (Dekker): each number is an unevaluated sum such as a + a_low."""

from typing import Any

from ..runtime import Vector, exact, kernel
from ..runtime.compiler import fused_multiply_add
from .matrices import element, span


@exact
def product(a: float, a_low: float, b: float, b_low: float) -> tuple[float, float]:
    high = a * b
    return high, fused_multiply_add(a, b, -high) + (a * b_low + a_low * b)


@exact
def subtract_product(x: float, x_low: float, a: float, a_low: float, b: float, b_low: float) -> tuple[float, float]:
    """Return x - ab as (high, low), normalized so that high is the result rounded to double precision."""
    p, p_low = product(a, a_low, b, b_low)
    high = x - p
    taken = x - high
    low = (x - (high + taken)) + (taken - p) + (x_low - p_low)
    total = high + low
    return total, low - (total - high)


@exact
def reciprocal(a: float, a_low: float) -> tuple[float, float]:
    high = 1 / a
    return high, high * subtract_product(1.0, 0.0, a, a_low, high, 0.0)[0]


@kernel
def add_row_dot(M: Any, i: int, sign: float, x: Vector, total: float, total_low: float) -> tuple[float, float]:
    """Return total + sign * (row i)'x, as (high, low)."""
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        total, total_low = subtract_product(total, total_low, -sign * value, 0.0, x[j], 0.0)
    return total, total_low


@kernel
def add_row(M: Any, i: int, alpha: float, alpha_low: float, y: Vector, y_low: Vector) -> None:
    """y += alpha times row i."""
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        y[j], y_low[j] = subtract_product(y[j], y_low[j], -alpha, -alpha_low, value, 0.0)
