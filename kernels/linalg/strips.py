"""Vectors and rows that are padded to whole *strips* of STRIP entries, for small problems.

A short loop loses most of its time to its remainder, and to loads that wait for narrower stores. A strip has neither.
"""

from typing import Any

from ..runtime import Integers, Matrix, Vector, kernel
from ..runtime.lanes import STRIP, load_strip, spread_strip, store
from .matrices import next_four


@kernel
def whole_strips(n: int) -> int:
    return (n + STRIP - 1) & -STRIP


@kernel
def sum_strips(total: Any, M: Matrix, first: int, stop: int, weights: Vector, j: int) -> Any:
    """Return `total` plus weights[i] times the strip of row i at column j, for first ≤ i < stop."""
    other = spread_strip(0.0)  # two sums, so that neither waits for its last addition
    while first + 1 < stop:
        total = total + spread_strip(weights[first]) * load_strip(M[first], j)
        other, first = other + spread_strip(weights[first + 1]) * load_strip(M[first + 1], j), first + 2
    if first < stop:
        total = total + spread_strip(weights[first]) * load_strip(M[first], j)
    return total + other


@kernel
def _add_four(M: Matrix, rows: Any, weights: Any, start: int, stop: int, out: Vector) -> None:
    first, second, third, fourth = M[rows[0]], M[rows[1]], M[rows[2]], M[rows[3]]
    a, b, c, d = spread_strip(weights[0]), spread_strip(weights[1]), spread_strip(weights[2]), spread_strip(weights[3])
    for j in range(start, stop, STRIP):
        total = a * load_strip(first, j) + b * load_strip(second, j) + c * load_strip(third, j)
        store(out, j, total + d * load_strip(fourth, j) + load_strip(out, j))


@kernel
def combine_rows(M: Matrix, count: int, weights: Vector, start: int, stop: int, out: Vector) -> None:
    """out = weights'M[:count], in the strips that hold the columns from `start` to `stop`."""
    for j in range(start & -STRIP, stop, STRIP):
        store(out, j, sum_strips(spread_strip(0.0), M, 0, count, weights, j))


@kernel
def add_combination(M: Matrix, count: int, weights: Vector, alpha: float, stop: int, out: Vector) -> None:
    """out += alpha weights'M[:count], in the strips that hold the columns before `stop`."""
    for j in range(0, stop, STRIP):
        total = sum_strips(spread_strip(0.0), M, 0, count, weights, j)
        store(out, j, load_strip(out, j) + spread_strip(alpha) * total)


@kernel
def subtract_rows(M: Matrix, rows: Integers, count: int, y: Vector, stop: int, out: Vector) -> None:
    """out -= y[k] times row `rows[k]`, for each k."""
    for first in range(0, count, 4):
        (i, k, m, p), weights = next_four(y, first, count, -1.0)
        _add_four(M, (rows[i], rows[k], rows[m], rows[p]), weights, 0, stop, out)


@kernel
def add_multiple(stop: int, alpha: float, x: Vector, y: Vector) -> None:
    """y += alpha x."""
    for j in range(0, stop, STRIP):
        store(y, j, load_strip(y, j) + spread_strip(alpha) * load_strip(x, j))


@kernel
def copy_strips(stop: int, x: Vector, out: Vector) -> None:
    for j in range(0, stop, STRIP):
        store(out, j, load_strip(x, j))


@kernel
def fill_strips(stop: int, value: float, out: Vector) -> None:
    for j in range(0, stop, STRIP):
        store(out, j, spread_strip(value))
