"""R = L⁻¹ for the Cholesky factor L of a small matrix G, whose rows and columns come and go. Its rows are in strips.

G⁻¹ = R'R then takes two products, where each step of a triangular solve would wait for the last.
"""

import math

import numpy as np

from ..runtime import Matrix, Struct, Vector, allocating, kernel
from ..runtime.lanes import STRIP, load_strip, spread_strip, store
from .matrices import multiply
from .strips import fill_strips, sum_strips, whole_strips
from .vectors import copy


class InverseFactor(Struct):
    R: Matrix  # with zeros above its diagonal
    _row: Vector  # minus the row that L gains
    _unit: Vector  # zeros, with a 1 in the middle. Its sections are the rows of I.


@allocating
def reserve_factor(factor: InverseFactor, order: int) -> None:
    length = whole_strips(order)
    factor.R, factor._row, factor._unit = np.empty((order, length)), np.empty(order), np.zeros(2 * length)
    factor._unit[length] = 1.0


@kernel
def _write_row(factor: InverseFactor, k: int, scale: float) -> None:
    R, length = factor.R, factor.R.shape[1]
    for j in range(0, length, STRIP):
        row = sum_strips(load_strip(factor._unit, length - k + j), R, j, k, factor._row, j)
        store(R[k], j, spread_strip(scale) * row)


@kernel
def add_row(factor: InverseFactor, k: int, entries: Vector, diagonal: float, least: float) -> bool:
    """Give G its row k. Returns whether the pivot is above `least` times the diagonal entry. If not, it counts as 1."""
    row, pivot, i = factor._row, diagonal, 0
    multiply(factor.R, k, k, entries, row)
    while i < k:
        row[i], pivot, i = -row[i], pivot - row[i] ** 2, i + 1
    is_definite = pivot > least * abs(diagonal)
    _write_row(factor, k, 1 / math.sqrt(pivot) if is_definite else 1.0)
    return is_definite


@kernel
def delete_row(factor: InverseFactor, k: int, order: int) -> None:
    """Take row and column k from G, which leaves this order. Rotations gather R's column k in its last row."""
    R = factor.R
    for i in range(k, order):
        upper, lower = R[i], R[i + 1]
        inverse = 1 / math.sqrt(upper[k] ** 2 + lower[k] ** 2)
        cosine, sine = spread_strip(upper[k] * inverse), spread_strip(lower[k] * inverse)
        for j in range(0, i + 2, STRIP):
            a, b = load_strip(upper, j), load_strip(lower, j)
            store(upper, j, cosine * b - sine * a)
            store(lower, j, cosine * a + sine * b)
        copy(i + 1 - k, upper[k + 1 :], upper[k:])
        upper[i + 1] = 0.0


@kernel
def invert(factor: InverseFactor, G: Matrix, n: int, least: float, out: Matrix) -> bool:
    """out = G⁻¹. Returns False at the first pivot that is not above `least` times its diagonal entry.

    G may be ill-conditioned, so L is not found from R. Meanwhile `out` holds L'.
    """
    R, row = factor.R, factor._row
    for k in range(n):
        fill_strips(1, 0.0, out[k][whole_strips(n) - STRIP :])
        copy(n, G[k], out[k])
    for k in range(n):
        pivot, i = G[k, k], 0
        while i < k:
            row[i], pivot, i = -out[i, k], pivot - out[i, k] ** 2, i + 1
        if not pivot > least * abs(G[k, k]):
            return False
        for j in range(k & -STRIP, n, STRIP):
            store(out[k], j, spread_strip(1 / math.sqrt(pivot)) * sum_strips(load_strip(out[k], j), out, 0, k, row, j))
        _write_row(factor, k, 1 / math.sqrt(pivot))
    for k in range(n):
        i = k
        while i < n:
            row[i], i = R[i, k], i + 1
        for j in range(0, n, STRIP):
            store(out[k], j, sum_strips(spread_strip(0.0), R, max(k, j), n, row, j))
    return True
