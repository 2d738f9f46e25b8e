"""Matrices by rows, dense or compressed. `span` and `element` let one loop serve both kinds."""

from typing import Any

import numpy as np

from ..runtime import (
    ONE,
    Indices,
    Integers,
    Matrix,
    Signs,
    Struct,
    Vector,
    allocating,
    entry,
    generic,
    implements,
    kernel,
)
from ..runtime.lanes import DOUBLES, load, load_part, spread, store, totals
from .vectors import LONG, dot, fill


class Csr(Struct):
    """Compressed sparse rows, with sorted columns and no duplicates."""

    starts: Integers
    columns: Indices
    values: Vector


@entry
def make_csr(starts: Integers, columns: Indices, values: Vector) -> Csr:
    return Csr(starts, columns, values)


@generic
def span(M: Any, i: int) -> Any:
    """The range of positions of row i's stored entries."""
    return np.uint64(0), np.uint64(M.shape[1])


@implements(span, Csr)
def _sparse_span(M: Csr, i: int) -> Any:
    return np.uint64(M.starts[i]), np.uint64(M.starts[i + 1])


@generic
def element(M: Any, i: int, position: int) -> Any:
    """The column and value at a position in row i's span."""
    return position, M[i, position]


@implements(element, Csr)
def _sparse_element(M: Csr, i: int, position: int) -> Any:
    return np.uint64(M.columns[position]), M.values[position]


@generic
def row_dot(M: Any, i: int, x: Vector) -> float:
    return dot(M.shape[1], M[i], x)


@implements(row_dot, Csr)
def _sparse_row_dot(M: Csr, i: int, x: Vector) -> float:
    columns, values = M.columns, M.values
    position, stop = span(M, i)
    total = 0.0
    while position < stop:  # rows are short, and vector gathers would only slow them
        total += values[position] * x[columns[position]]
        position += ONE
    return total


@kernel
def row_dot_and_size(M: Any, i: int, x: Vector) -> tuple[float, float]:
    """Return a'x and |a|'|x| for row a = M[i]. The rounding error of the first is relative to the second."""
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
    return Csr(M.starts, M.columns, np.empty(M.values.size))


@generic
def scale_symmetric(M: Any, factor: float, units: Vector, out: Any) -> None:
    """out = factor diag(units) M diag(units), in the pattern of M."""
    for i in range(units.size):
        row_factor = factor * units[i]
        for j in range(units.size):
            out[i, j] = row_factor * units[j] * M[i, j]


@implements(scale_symmetric, Csr)
def _scale_symmetric_sparse(M: Csr, factor: float, units: Vector, out: Csr) -> None:
    for i in range(units.size):
        (position, stop), row_factor = span(M, i), factor * units[i]
        while position < stop:
            out.values[position] = row_factor * units[M.columns[position]] * M.values[position]
            position += ONE


@kernel
def row_axpy(M: Any, i: int, alpha: float, y: Vector) -> None:
    """y += alpha times row i."""
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        y[j] += alpha * value


@kernel
def row_axpy_size(M: Any, i: int, alpha: float, sizes: Vector) -> None:
    """sizes += alpha |row i|."""
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        sizes[j] += alpha * abs(value)


@kernel
def row_axpy_and_size(M: Any, i: int, alpha: float, y: Vector, sizes: Vector) -> None:
    """y += alpha times row i, and sizes += |alpha times row i|."""
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        y[j] += alpha * value
        sizes[j] += abs(alpha * value)


@kernel
def _dot_four_rows(M: Matrix, i: int, k: int, m: int, p: int, columns: int, x: Vector) -> Any:
    """Return the products of rows i, k, m and p with x, which is loaded only once."""
    first, second, third, fourth, whole = M[i], M[k], M[m], M[p], columns & -DOUBLES
    a = b = c = d = spread(0.0)
    for j in range(0, whole, DOUBLES):
        part = load(x, j)
        a, b = a + load(first, j) * part, b + load(second, j) * part
        c, d = c + load(third, j) * part, d + load(fourth, j) * part
    if whole < columns:
        part = load_part(x, whole, columns)
        a, b = a + load_part(first, whole, columns) * part, b + load_part(second, whole, columns) * part
        c, d = c + load_part(third, whole, columns) * part, d + load_part(fourth, whole, columns) * part
    return totals(a, b, c, d)


@generic
def multiply(M: Any, rows: int, columns: int, x: Vector, out: Vector) -> None:
    """out = Mx for the leading rows and columns of M."""
    for i in range(0, rows, 4):
        k, m, p = min(i + 1, rows - 1), min(i + 2, rows - 1), min(i + 3, rows - 1)  # clamped to the last row
        out[i], out[k], out[m], out[p] = _dot_four_rows(M, i, k, m, p, columns, x)


@implements(multiply, Csr)
def _sparse_multiply(M: Csr, rows: int, columns: int, x: Vector, out: Vector) -> None:
    for i in range(rows):
        out[i] = row_dot(M, i, x)


@kernel
def multiply_rows(M: Matrix, rows: Integers, count: int, x: Vector, out: Vector) -> None:
    """out[k] = row `rows[k]` times x."""
    for i in range(0, count, 4):
        k, m, p = min(i + 1, count - 1), min(i + 2, count - 1), min(i + 3, count - 1)
        out[i], out[k], out[m], out[p] = _dot_four_rows(M, rows[i], rows[k], rows[m], rows[p], M.shape[1], x)


@generic
def multiply_scattered(M: Any, rows: Integers, count: int, skipped: Signs, x: Vector, out: Vector) -> None:
    """out[i] = row i times x, for i in rows[:count], or 0 where `skipped[i]`. `skipped` may be empty."""
    a = b = c = waiting = 0
    for k in range(count):
        i = rows[k]
        if skipped.size and skipped[i]:
            out[i] = 0.0
        elif waiting == 3:
            out[a], out[b], out[c], out[i] = _dot_four_rows(M, a, b, c, i, M.shape[1], x)
            waiting = 0
        else:
            a, b, c, waiting = i, a, b, waiting + 1
    if waiting:
        b, c = b if waiting > 1 else a, c if waiting > 2 else a
        out[a], out[b], out[c], _ = _dot_four_rows(M, a, b, c, a, M.shape[1], x)


@implements(multiply_scattered, Csr)
def _sparse_multiply_scattered(M: Csr, rows: Integers, count: int, skipped: Signs, x: Vector, out: Vector) -> None:
    for k in range(count):
        i = rows[k]
        out[i] = 0.0 if skipped.size and skipped[i] else row_dot(M, i, x)


@kernel
def add_four_rows(M: Matrix, rows: Any, weights: Any, columns: int, out: Vector) -> None:
    first, second, third, fourth, whole = M[rows[0]], M[rows[1]], M[rows[2]], M[rows[3]], columns & -DOUBLES
    a, b, c, d = spread(weights[0]), spread(weights[1]), spread(weights[2]), spread(weights[3])
    for j in range(0, whole, DOUBLES):
        store(
            out, j, load(out, j) + a * load(first, j) + b * load(second, j) + c * load(third, j) + d * load(fourth, j)
        )
    for lane in range(DOUBLES - 1):  # a constant trip count keeps LLVM from vectorizing this short remainder loop
        if whole + lane < columns:
            j = whole + lane
            out[j] += weights[0] * first[j] + weights[1] * second[j] + weights[2] * third[j] + weights[3] * fourth[j]


@kernel
def next_four(y: Vector, i: int, count: int, alpha: float) -> Any:
    """Return the indices i to i + 3, and alpha times y at each. Those past the end become count - 1, with weight 0."""
    k, m, p = min(i + 1, count - 1), min(i + 2, count - 1), min(i + 3, count - 1)
    weights = (
        alpha * y[i],
        alpha * y[k] if k > i else 0.0,
        alpha * y[m] if m > k else 0.0,
        alpha * y[p] if p > m else 0.0,
    )
    return (i, k, m, p), weights


@kernel
def add_rows(M: Matrix, rows: Integers, count: int, columns: int, alpha: float, y: Vector, out: Vector) -> None:
    """out += alpha y[k] times row `rows[k]`, for each k."""
    for first in range(0, count, 4):
        (i, k, m, p), weights = next_four(y, first, count, alpha)
        add_four_rows(M, (rows[i], rows[k], rows[m], rows[p]), weights, columns, out)


@kernel
def _is_mostly_zero(n: int, x: Vector) -> bool:
    """Whether over half of x is 0. For a symmetric M, Mx is then best summed from the rows j with xⱼ ≠ 0."""
    count = 0
    for j in range(n):
        count += x[j] != 0
    return 2 * count < n


@generic
def multiply_hessian(M: Any, n: int, x: Vector, out: Vector) -> None:
    """out = Mx for a symmetric M, exploiting zeros in x. A step is 0 at every bound in the working set."""
    if n < LONG or not _is_mostly_zero(n, x):
        multiply(M, n, n, x, out)
        return
    fill(n, 0.0, out)
    for j in range(n):
        if x[j] != 0:
            row_axpy(M, j, x[j], out)


@implements(multiply_hessian, Csr)
def _multiply_sparse_hessian(M: Csr, n: int, x: Vector, out: Vector) -> None:
    multiply(M, n, n, x, out)


@generic
def multiply_with_sizes(M: Any, n: int, x: Vector, out: Vector, sizes: Vector) -> None:
    """out = Mx and sizes = |M||x|, for a symmetric M."""
    if n >= LONG and _is_mostly_zero(n, x):
        fill(n, 0.0, out)
        fill(n, 0.0, sizes)
        for j in range(n):
            if x[j] != 0:
                row_axpy_and_size(M, j, x[j], out, sizes)
        return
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
def _sparse_multiply_with_sizes(M: Csr, n: int, x: Vector, out: Vector, sizes: Vector) -> None:
    columns, values = M.columns, M.values
    for i in range(n):
        position, stop = span(M, i)
        total = size = 0.0
        while position < stop:
            term = values[position] * x[columns[position]]
            total, size, position = total + term, size + abs(term), position + ONE
        out[i], sizes[i] = total, size


@kernel
def multiply_transposed(M: Matrix, rows: int, columns: int, y: Vector, out: Vector) -> None:
    """out = M'y for the leading rows and columns of a dense M."""
    fill(columns, 0.0, out)
    for first in range(0, rows, 4):
        places, weights = next_four(y, first, rows, 1.0)
        add_four_rows(M, places, weights, columns, out)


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
    return Csr(starts[: columns + 1], new_columns, values)
