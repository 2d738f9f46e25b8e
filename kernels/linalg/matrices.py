"""Matrices by rows, dense or compressed. `span` and `element` let one loop serve both kinds."""

from typing import Any

import numpy as np

from ..runtime.compiler import allocating, entry, generic, implements, kernel
from ..runtime.structs import Indices, Integers, Matrix, Struct, Vector
from .vectors import axpy, dot, fill


class Csr(Struct):
    """Compressed sparse rows, with sorted columns and no duplicates."""

    starts: Integers
    columns: Indices
    values: Vector


@entry
def make_csr(starts: Integers, columns: Indices, values: Vector) -> Csr:
    M = Csr()
    M.starts, M.columns, M.values = starts, columns, values
    return M


@generic
def span(M: Any, i: int) -> Any:
    """The range of positions of row i's stored entries."""
    return np.uint64(0), np.uint64(M.shape[1])


@implements(span, Csr)
@kernel
def _sparse_span(M: Csr, i: int) -> Any:
    return np.uint64(M.starts[i]), np.uint64(M.starts[i + 1])


@generic
def element(M: Any, i: int, position: int) -> Any:
    """The column and value at a position in row i's span."""
    return position, M[i, position]


@implements(element, Csr)
@kernel
def _sparse_element(M: Csr, i: int, position: int) -> Any:
    return np.uint64(M.columns[position]), M.values[position]


@generic
def row_dot(M: Any, i: int, x: Vector) -> float:
    return dot(M.shape[1], M[i], x)


@implements(row_dot, Csr)
@kernel
def _sparse_row_dot(M: Csr, i: int, x: Vector) -> float:
    columns, values = M.columns, M.values
    position, stop = span(M, i)
    total = 0.0
    while position < stop:  # rows are short, and vector gathers would only slow them
        total += values[position] * x[columns[position]]
        position += np.uint64(1)
    return total


@kernel
def row_dot_and_size(M: Any, i: int, x: Vector) -> tuple[float, float]:
    """Row i times x, and the same in absolute values, to which its rounding error is relative."""
    total = size = 0.0
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        total += value * x[j]
        size += abs(value * x[j])
    return total, size


@generic
def diagonal_entry(M: Any, i: int) -> float:
    return M[i, i]


@implements(diagonal_entry, Csr)
@kernel
def _sparse_diagonal_entry(M: Csr, i: int) -> float:
    for position in range(M.starts[i], M.starts[i + 1]):
        if M.columns[position] == i:
            return M.values[position]
    return 0.0


@generic
def empty_like(M: Any) -> Any:
    """A matrix of the same pattern, whose values are still to be set."""
    raise NotImplementedError


@implements(empty_like, np.ndarray)
@allocating
def _dense_like(M: Any) -> Any:
    return np.empty(M.shape)


@implements(empty_like, Csr)
@allocating
def _sparse_like(M: Csr) -> Csr:
    return make_csr(M.starts, M.columns, np.empty(M.values.size))


@generic
def scale_symmetric(M: Any, factor: float, units: Vector, out: Any) -> None:
    """out = factor diag(units) M diag(units), in the pattern of M."""
    for i in range(units.size):
        row_factor = factor * units[i]
        for j in range(units.size):
            out[i, j] = row_factor * units[j] * M[i, j]


@implements(scale_symmetric, Csr)
@kernel
def _scale_symmetric_sparse(M: Csr, factor: float, units: Vector, out: Csr) -> None:
    for i in range(units.size):
        (position, stop), row_factor = span(M, i), factor * units[i]
        while position < stop:
            out.values[position] = row_factor * units[M.columns[position]] * M.values[position]
            position += np.uint64(1)


@kernel
def row_axpy(M: Any, i: int, alpha: float, y: Vector) -> None:
    """y += alpha times row i."""
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        y[j] += alpha * value


@kernel
def row_axpy_size(M: Any, i: int, alpha: float, sizes: Vector) -> None:
    """sizes += alpha times row i in absolute values."""
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        sizes[j] += alpha * abs(value)


@kernel
def row_axpy_and_size(M: Any, i: int, alpha: float, y: Vector, sizes: Vector) -> None:
    """y += alpha times row i, and sizes += the same in absolute values."""
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        y[j] += alpha * value
        sizes[j] += abs(alpha * value)


@generic
def multiply(M: Any, rows: int, columns: int, x: Vector, out: Vector) -> None:
    """out = Mx for the leading rows and columns of M. Four rows at a time share the loads of x."""
    for block in range(rows // 4):
        i = 4 * block
        a = b = c = d = 0.0
        for j in range(columns):
            a += M[i, j] * x[j]
            b += M[i + 1, j] * x[j]
            c += M[i + 2, j] * x[j]
            d += M[i + 3, j] * x[j]
        out[i], out[i + 1], out[i + 2], out[i + 3] = a, b, c, d
    for i in range(rows - rows % 4, rows):
        out[i] = dot(columns, M[i], x)


@implements(multiply, Csr)
@kernel
def _sparse_multiply(M: Csr, rows: int, columns: int, x: Vector, out: Vector) -> None:
    for i in range(rows):
        out[i] = row_dot(M, i, x)


@generic
def multiply_with_sizes(M: Any, n: int, x: Vector, out: Vector, sizes: Vector) -> None:
    """out = Mx and sizes = |M||x|, for a square M."""
    for block in range(n // 4):
        i = 4 * block
        a = b = c = d = size_a = size_b = size_c = size_d = 0.0
        for j in range(n):
            s, t, u, v = M[i, j] * x[j], M[i + 1, j] * x[j], M[i + 2, j] * x[j], M[i + 3, j] * x[j]
            a, b, c, d = a + s, b + t, c + u, d + v
            size_a, size_b, size_c, size_d = size_a + abs(s), size_b + abs(t), size_c + abs(u), size_d + abs(v)
        out[i], out[i + 1], out[i + 2], out[i + 3] = a, b, c, d
        sizes[i], sizes[i + 1], sizes[i + 2], sizes[i + 3] = size_a, size_b, size_c, size_d
    for i in range(n - n % 4, n):
        out[i], sizes[i] = row_dot_and_size(M, i, x)


@implements(multiply_with_sizes, Csr)
@kernel
def _sparse_multiply_with_sizes(M: Csr, n: int, x: Vector, out: Vector, sizes: Vector) -> None:
    columns, values = M.columns, M.values
    for i in range(n):
        position, stop = span(M, i)
        total = size = 0.0
        while position < stop:
            term = values[position] * x[columns[position]]
            total, size, position = total + term, size + abs(term), position + np.uint64(1)
        out[i], sizes[i] = total, size


@kernel
def multiply_transposed(M: Matrix, rows: int, columns: int, y: Vector, out: Vector) -> None:
    """out = M'y for the leading rows and columns of a dense M."""
    fill(columns, 0.0, out)
    for block in range(rows // 4):
        i = 4 * block
        a, b, c, d = y[i], y[i + 1], y[i + 2], y[i + 3]
        for j in range(columns):
            out[j] += a * M[i, j] + b * M[i + 1, j] + c * M[i + 2, j] + d * M[i + 3, j]
    for i in range(rows - rows % 4, rows):
        a = y[i]
        for j in range(columns):
            out[j] += a * M[i, j]


@allocating
def transpose(M: Csr, rows: int, columns: int) -> Csr:
    starts, old_columns, old_values = np.zeros(columns + 2, np.int64), M.columns, M.values
    count = M.starts[rows]
    for position in range(count):
        starts[old_columns[position] + 2] += 1
    for j in range(columns):
        starts[j + 2] += starts[j + 1]
    new_columns, values = np.empty(count, np.uint32), np.empty(count)
    for i in range(rows):
        for position in range(M.starts[i], M.starts[i + 1]):
            slot = starts[old_columns[position] + 1]
            new_columns[slot], values[slot] = i, old_values[position]
            starts[old_columns[position] + 1] = slot + 1
    return make_csr(starts[: columns + 1], new_columns, values)


@kernel
def multiply_symmetric(M: Matrix, n: int, x: Vector, out: Vector) -> None:
    """out = Mx from the lower triangle alone, since memory sets the pace. Each entry serves twice."""
    for block in range(n // 4):
        i = 4 * block
        xa, xb, xc, xd = x[i], x[i + 1], x[i + 2], x[i + 3]
        a = b = c = d = 0.0
        for j in range(i):
            ma, mb, mc, md, xj = M[i, j], M[i + 1, j], M[i + 2, j], M[i + 3, j], x[j]
            a += ma * xj
            b += mb * xj
            c += mc * xj
            d += md * xj
            out[j] += ma * xa + mb * xb + mc * xc + md * xd
        out[i], out[i + 1], out[i + 2], out[i + 3] = a, b, c, d
        for k in range(i, i + 4):
            out[k] += M[k, i] * xa + M[k, i + 1] * xb + M[k, i + 2] * xc + M[k, i + 3] * xd
    whole = n - n % 4
    for i in range(whole, n):
        out[i] = dot(n, M[i], x)
        axpy(whole, x[i], M[i], out)
