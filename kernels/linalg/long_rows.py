"""Row operations for sparse matrices whose rows often have many consecutive columns, such as factors and filters.

Such a row is treated as a dense slice, without its column indices, so that the loop vectorizes.
"""

from typing import Any

from ..runtime import Vector, generic, implements, kernel, signed
from .matrices import Csr, row_axpy, row_dot, row_dot_and_size
from .vectors import axpy, dot

SHORTEST = 12  # entries: a shorter row is not worth treating as dense


@kernel
def _solid_length(M: Csr, i: int) -> int:
    """Return the length of row i if its columns are consecutive and at least SHORTEST, and otherwise 0."""
    start, stop = M.starts[i], M.starts[i + 1]
    is_solid = stop - start >= SHORTEST and signed(M.columns[stop - 1] - M.columns[start]) == stop - 1 - start
    return stop - start if is_solid else 0


@generic
def long_dot(M: Any, i: int, x: Vector) -> float:
    return row_dot(M, i, x)


@implements(long_dot, Csr)
def _sparse_dot(M: Csr, i: int, x: Vector) -> float:
    length, start = _solid_length(M, i), M.starts[i]
    return dot(length, M.values[start:], x[M.columns[start] :]) if length else row_dot(M, i, x)


@generic
def long_dot_and_size(M: Any, i: int, x: Vector) -> tuple[float, float]:
    return row_dot_and_size(M, i, x)


@implements(long_dot_and_size, Csr)
def _sparse_dot_and_size(M: Csr, i: int, x: Vector) -> tuple[float, float]:
    length, total, size = _solid_length(M, i), 0.0, 0.0
    if length == 0:
        return row_dot_and_size(M, i, x)
    values, part = M.values[M.starts[i] :], x[M.columns[M.starts[i]] :]
    for k in range(length):
        total, size = total + values[k] * part[k], size + abs(values[k] * part[k])
    return total, size


@generic
def long_axpy(M: Any, i: int, alpha: float, y: Vector) -> None:
    row_axpy(M, i, alpha, y)


@implements(long_axpy, Csr)
def _sparse_axpy(M: Csr, i: int, alpha: float, y: Vector) -> None:
    length, start = _solid_length(M, i), M.starts[i]
    if length:
        axpy(length, alpha, M.values[start:], y[M.columns[start] :])
    else:
        row_axpy(M, i, alpha, y)
