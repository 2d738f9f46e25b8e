"""Reading a row of the caller's data, and storing it scaled."""

import math
from typing import Any

from ..linalg.matrices import Csr, element, span
from ..linalg.vectors import fill
from ..runtime import Vector, generic, implements, kernel, signed


@generic
def store_row(M: Any, row: int, source: Any, i: int, factor: float, units: Vector) -> None:
    """Set M[row] = factor * source[i] * units. Rows must be stored in order, and a zero factor skips the row."""
    start, stop = span(source, i)
    if factor != 0:
        if signed(stop - start) < M.shape[1]:
            fill(M.shape[1], 0.0, M[row])
        for position in range(start, stop):
            j, value = element(source, i, position)
            M[row, j] = factor * units[j] * value


@implements(store_row, Csr)
def _store_sparse_row(M: Csr, row: int, source: Csr, i: int, factor: float, units: Vector) -> None:
    slot = M.starts[row]
    if factor != 0:
        for position in range(source.starts[i], source.starts[i + 1]):
            j = M.columns[slot] = source.columns[position]
            M.values[slot] = factor * units[j] * source.values[position]
            slot += 1
    M.starts[row + 1] = slot


@kernel
def survey_row(M: Any, i: int, units: Vector) -> tuple[int, int, float]:
    """Return (1, column, value) if the scaled row has one nonzero. Otherwise return (count, junk, 2-norm)."""
    count, squares = 0, 0.0
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        count += value != 0
        squares += (value * units[j]) ** 2
    if count != 1:
        return count, 0, math.sqrt(squares) if 1e-280 < squares < 1e280 or count == 0 else _extreme_length(M, i, units)
    column, total = 0, 0.0
    for position in range(start, stop):
        j, value = element(M, i, position)
        column += signed(j) if value != 0 else 0
        total += value * units[j]
    return 1, column, total


@kernel
def _extreme_length(M: Any, i: int, units: Vector) -> float:
    """Return the 2-norm of a scaled row whose squares would overflow or underflow."""
    length = 0.0
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        length = math.hypot(length, value * units[j])
    return length
