"""A Cholesky factorization of a semidefinite G that takes its pivots W one at a time, and can give any of them back.

With G_WW = LL', it stores R = L⁻¹ and V = RG_W, where G_W has the whole rows. Column c of V is the row that L gains if
c is the next pivot. So nothing needs a triangular solve, whose steps would each wait for the last. Rows are in strips.
"""

import math

import numpy as np

from ..runtime import Matrix, Struct, Vector, allocating, kernel
from ..runtime.lanes import STRIP, load_strip, spread_strip, store
from .strips import add_strips, fill_strips, whole_strips
from .vectors import copy


class PartialCholesky(Struct):
    V: Matrix
    R: Matrix  # with zeros above its diagonal
    _weights: Vector
    _unit: Vector  # zeros, with a 1 in the middle. Its sections are the rows of I.


@allocating
def reserve_pivots(factor: PartialCholesky, most: int, order: int) -> None:
    length = whole_strips(most)
    factor.V, factor.R = np.empty((most, whole_strips(order))), np.empty((most, length))
    factor._weights, factor._unit = np.empty(most), np.zeros(2 * length)
    factor._unit[length] = 1.0


@kernel
def add_pivot(
    factor: PartialCholesky, k: int, row: Vector, c: int, diagonal: float, least: float, start: int, stop: int
) -> bool:
    """Make c pivot number k, given its row of G and its diagonal entry. V is computed from column `start` to `stop`.

    Returns whether the pivot is above `least` times that entry. If not, the new rows are scaled as if it were 1.
    """
    V, R, weights, pivot, i = factor.V, factor.R, factor._weights, diagonal, 0
    while i < k:
        weights[i], pivot, i = -V[i, c], pivot - V[i, c] ** 2, i + 1
    is_definite = pivot > least * abs(diagonal)
    scale, length = spread_strip(1 / math.sqrt(pivot) if is_definite else 1.0), R.shape[1]
    for j in range(start & -STRIP, stop, STRIP):
        store(V[k], j, scale * add_strips(load_strip(row, j), V, 0, k, weights, j))
    for j in range(0, length, STRIP):
        store(R[k], j, scale * add_strips(load_strip(factor._unit, length - k + j), R, j, k, weights, j))
    return is_definite


@kernel
def remove_pivot(factor: PartialCholesky, k: int, count: int, stop: int) -> None:
    """Leave `count` pivots, without number k. Givens rotations gather column k of R in its last row, which goes."""
    V, R = factor.V, factor.R
    for i in range(k, count):
        kept, lost = R[i, k], R[i + 1, k]
        inverse = 1 / math.sqrt(kept**2 + lost**2)
        _exchange_rows(stop, kept * inverse, lost * inverse, V[i], V[i + 1])
        _exchange_rows(i + 2, kept * inverse, lost * inverse, R[i], R[i + 1])
        copy(i + 1 - k, R[i][k + 1 :], R[i][k:])
        R[i, i + 1] = 0.0


@kernel
def _exchange_rows(stop: int, cosine: float, sine: float, x: Vector, y: Vector) -> None:
    for j in range(0, stop, STRIP):
        a, b, c, s = load_strip(x, j), load_strip(y, j), spread_strip(cosine), spread_strip(sine)
        store(x, j, c * b - s * a)
        store(y, j, c * a + s * b)


@kernel
def invert(factor: PartialCholesky, M: Matrix, n: int, least: float, out: Matrix) -> bool:
    """out = M⁻¹ = R'R. Returns False at the first pivot that is not above `least` times its diagonal entry."""
    R, weights = factor.R, factor._weights
    for i in range(n):
        fill_strips(1, 0.0, out[i][whole_strips(n) - STRIP :])
        copy(n, M[i], out[i])
    for i in range(n):
        if not add_pivot(factor, i, out[i], i, M[i, i], least, i, n):
            return False
    for i in range(n):
        k = i
        while k < n:
            weights[k], k = R[k, i], k + 1
        for j in range(0, n, STRIP):
            store(out[i], j, add_strips(spread_strip(0.0), R, max(i, j), n, weights, j))
    return True
