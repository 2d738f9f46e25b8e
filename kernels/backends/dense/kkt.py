"""The face's KKT matrix, factored as U'D⁻¹U in twice the precision, with the free variables first.

Each entry is a double-double, high + low. The two triangles share one array M: from the diagonal on, row k of U has
its high parts in M[k, k + 1:] and its low parts in M[order - 1 - k, :]. U's diagonal holds the inverse pivots.
"""

import numpy as np

from ...linalg.twofold import product, reciprocal, subtract_product
from ...linalg.vectors import fill
from ...model.pieces import count_curved, curved_row
from ...model.prices import quadratic_price
from ...problem.tolerances import EPS
from ...runtime import Vector, allocating, heed, implements, kernel
from ..face import factor_kkt, raise_damping, reserve_kkt, solve_kkt
from .face import DenseFace, pack, unpack


@implements(reserve_kkt, DenseFace)
@allocating
def _reserve_kkt(face: DenseFace) -> None:
    """Allocate M, with two extra rows for the high and low parts of a right side."""
    order = face.model.n + face.R.shape[0]
    if face.kkt.size == 0:
        face.kkt = np.empty((order + 2, order + 1))


@kernel
def _subtract(count: int, alpha: float, alpha_low: float, x: Vector, x_low: Vector, y: Vector, y_low: Vector) -> None:
    for i in range(count):
        y[i], y_low[i] = subtract_product(y[i], y_low[i], alpha, alpha_low, x[i], x_low[i])


@kernel
def _add_outer_product(face: DenseFace, row: int, weight: float) -> None:
    """Add weight aa' to the variables' block, for a row a of the model."""
    M, width, order = face.kkt, face.free_count, face.free_count + face.row_count
    if weight == 0:
        return
    heed(face.model.clock, order**2)
    entries, zeros = M[order], M[order + 1]
    fill(width, 0.0, zeros)
    pack(face, face.model.A[row], entries)
    for k in range(width):
        if entries[k] != 0:
            times, times_low = product(-weight, 0.0, entries[k], 0.0)
            _subtract(width - k, times, times_low, entries[k:], zeros, M[k][k + 1 :], M[order - 1 - k])


@kernel
def _assemble(face: DenseFace, alpha: float, mu: float, damping: Vector) -> None:
    model, M, free, width = face.model, face.kkt, face.free, face.free_count
    norm, order = model.norm, width + face.row_count
    for k in range(order):
        fill(order + 1, 0.0, M[k])
    for k in range(width):
        j, row = free[k], M[k][1:]
        for i in range(k, width):
            row[i] = alpha * model.P[j, free[i]]
        for t in range(face.row_count):
            row[width + t] = model.A[face.rows[t], j]
        row[k], M[order - 1 - k, 0] = subtract_product(row[k], 0.0, -1.0, 0.0, mu * norm.diagonal[j] + damping[j], 0.0)
    for t in range(norm.count):
        _add_outer_product(face, norm.first_row + t, mu * norm.weights[t])
    for t in range(count_curved(model)):
        c = curved_row(model, t)
        _add_outer_product(face, c - model.n, alpha * quadratic_price(model, c))


@implements(factor_kkt, DenseFace)
def _factor_kkt(face: DenseFace, alpha: float, mu: float, damping: Vector) -> int:
    reserve_kkt(face)
    raise_damping(face.model, alpha, mu, EPS**2, damping)
    _assemble(face, alpha, mu, damping)
    M, order, negatives = face.kkt, face.free_count + face.row_count, 0
    for k in range(order):
        heed(face.model.clock, order**2)
        row, row_low = M[k][k + 1 :], M[order - 1 - k]
        negatives += not row[0] > 0
        row[0], row_low[0] = reciprocal(row[0], row_low[0])
        for i in range(1, order - k):
            if row[i] != 0:
                times, times_low = product(row[i], row_low[i], row[0], row_low[0])
                below = k + i
                _subtract(
                    order - below, times, times_low, row[i:], row_low[i:], M[below][below + 1 :], M[order - 1 - below]
                )
    return abs(negatives - face.row_count)


@implements(solve_kkt, DenseFace)
def _solve_kkt(face: DenseFace, v: Vector, out: Vector) -> None:
    M, n, width, order = face.kkt, face.model.n, face.free_count, face.free_count + face.row_count
    y, y_low = M[order], M[order + 1]
    pack(face, v, y)
    for t in range(face.row_count):
        y[width + t] = v[n + face.rows[t]]
    fill(order, 0.0, y_low)
    for k in range(order):
        row, row_low = M[k][k + 1 :], M[order - 1 - k]
        times, times_low = product(y[k], y_low[k], row[0], row_low[0])
        _subtract(order - k - 1, times, times_low, row[1:], row_low[1:], y[k + 1 :], y_low[k + 1 :])
    for k in range(order - 1, -1, -1):
        row, row_low, total, total_low = M[k][k + 1 :], M[order - 1 - k], y[k], y_low[k]
        for i in range(1, order - k):
            if row[i] != 0:
                total, total_low = subtract_product(total, total_low, row[i], row_low[i], y[k + i], y_low[k + i])
        y[k], y_low[k] = product(total, total_low, row[0], row_low[0])
    for k in range(order):
        y[k] += y_low[k]
    fill(face.model.size, 0.0, out)
    unpack(face, y, out)
    for t in range(face.row_count):
        out[n + face.rows[t]] = y[width + t]
