"""Vectors and rows that are padded to whole *strips* of STRIP entries, for small problems.

A short loop loses most of its time to its remainder, and to loads that wait for narrower stores. A strip has neither.
"""

from typing import Any

from ..runtime import Matrix, Vector, kernel
from ..runtime.lanes import STRIP, load_strip, spread_strip, store


@kernel
def whole_strips(n: int) -> int:
    return (n + STRIP - 1) & -STRIP


@kernel
def add_strips(total: Any, M: Matrix, first: int, stop: int, weights: Vector, j: int) -> Any:
    """Return `total` plus weights[i] times the strip of row i at column j, for first ≤ i < stop."""
    other = spread_strip(0.0)  # two sums, so that neither waits for its last addition
    while first + 1 < stop:
        total = total + spread_strip(weights[first]) * load_strip(M[first], j)
        other, first = other + spread_strip(weights[first + 1]) * load_strip(M[first + 1], j), first + 2
    if first < stop:
        total = total + spread_strip(weights[first]) * load_strip(M[first], j)
    return total + other


@kernel
def combine_rows(M: Matrix, count: int, weights: Vector, start: int, stop: int, out: Vector) -> None:
    """out = weights'M[:count], in the strips that hold the columns from `start` to `stop`."""
    for j in range(start & -STRIP, stop, STRIP):
        store(out, j, add_strips(spread_strip(0.0), M, 0, count, weights, j))


@kernel
def add_combination(M: Matrix, count: int, weights: Vector, alpha: float, stop: int, out: Vector) -> None:
    """out += alpha weights'M[:count], in the strips that hold the columns before `stop`."""
    for j in range(0, stop, STRIP):
        total = add_strips(spread_strip(0.0), M, 0, count, weights, j)
        store(out, j, load_strip(out, j) + spread_strip(alpha) * total)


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
