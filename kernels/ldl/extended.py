"""Factoring and solving in twice the precision (double-double arithmetic), by an up-looking LDL'.

Elimination without pivoting squares the condition number of nearly dependent rows. Twice the digits make up for that,
and leave the pattern as sparse as it was.
"""

import numpy as np

from ..linalg.twofold import product, subtract_product
from ..linalg.vectors import fill
from ..runtime import ONE, Vector, allocating, heed, kernel, signed, unsigned
from .rows import clear_row, scatter_row, trace_row
from .storage import Ldl, invert_pivot

FINER = 1e-10  # relative to a regularization in double precision: its value in twice the precision
AFFORDABLE = 30.0  # operations of a factorization per entry of K: with more, twice the precision is too slow
ALWAYS_AFFORDABLE = 5e5  # absolute: a factorization of this many operations is allowed whatever the size of K


@kernel
def can_extend(ldl: Ldl) -> bool:
    return ldl.operations <= max(AFFORDABLE * ldl.K.values.size, ALWAYS_AFFORDABLE)


@allocating
def _allocate(ldl: Ldl) -> None:
    ldl.values_low, ldl.inverse_pivots_low = np.empty(ldl.values.size), np.empty(ldl.size)
    ldl.work_low = np.zeros(ldl.size)


@kernel
def _subtract_column(ldl: Ldl, j: int, end: int) -> tuple[int, float, float]:
    """work -= work[j] L[:, j], in the rows before `end`. Returns the next slot, and work[j] / D[j] as (high, low)."""
    rows, values, values_low, work, work_low = ldl.rows, ldl.values, ldl.values_low, ldl.work, ldl.work_low
    y, y_low, slot, stop = work[j], work_low[j], unsigned(ldl.starts[j]), unsigned(ldl.starts[j + 1])
    while slot < stop and rows[slot] < end:
        i = rows[slot]
        work[i], work_low[i] = subtract_product(work[i], work_low[i], values[slot], values_low[slot], y, y_low)
        slot += ONE
    scaled, scaled_low = product(y, y_low, ldl.inverse_pivots[j], ldl.inverse_pivots_low[j])
    return signed(slot), scaled, scaled_low


@kernel
def _factor_row(ldl: Ldl, k: int) -> None:
    work, work_low, top = ldl.work, ldl.work_low, trace_row(ldl, k)
    pivot, pivot_low = ldl.diagonal[ldl.order[k]], 0.0
    scatter_row(ldl, k, k)
    for i in range(top, ldl.size):
        j = signed(ldl.path[i])
        if work[j] != 0:
            slot, entry, entry_low = _subtract_column(ldl, j, k)
            pivot, pivot_low = subtract_product(pivot, pivot_low, entry, entry_low, work[j], work_low[j])
            ldl.values[slot], ldl.values_low[slot], work[j], work_low[j] = entry, entry_low, 0.0, 0.0
            ldl.residual[k] += entry * ldl.residual[j] if ldl.least > 0 else 0.0
    inverse = ldl.inverse_pivots[k] = invert_pivot(ldl, k, pivot)
    error = subtract_product(1.0, 0.0, pivot, pivot_low, inverse, 0.0)[0]
    ldl.inverse_pivots_low[k] = error * inverse if abs(error) < 1e-15 else 0.0  # else the pivot was replaced
    if inverse == 0:
        clear_row(ldl, k, top)


@kernel
def factor_extended(ldl: Ldl) -> None:
    if ldl.values_low.size != ldl.values.size or ldl.work_low.size != ldl.size:
        _allocate(ldl)
    fill(ldl.values.size, 0.0, ldl.values)
    fill(ldl.values.size, 0.0, ldl.values_low)
    for k in range(ldl.size):
        ldl.inverse_pivots[k] = ldl.inverse_pivots_low[k] = 0.0
        if ldl.on[ldl.order[k]]:
            _factor_row(ldl, k)
        heed(ldl.clock, 8 * (ldl.starts[k + 1] - ldl.starts[k] + 1) ** 2)


@kernel
def solve_extended(ldl: Ldl, v: Vector, out: Vector) -> None:
    order, rows, values, values_low = ldl.order, ldl.rows, ldl.values, ldl.values_low
    work, work_low = ldl.work, ldl.work_low
    for k in range(ldl.size):
        work[k] = v[order[k]]
    for k in range(ldl.size):
        _, work[k], work_low[k] = _subtract_column(ldl, k, ldl.size if ldl.inverse_pivots[k] != 0 else 0)
    for k in range(ldl.size - 1, -1, -1):
        y, y_low = work[k], work_low[k]
        for slot in range(unsigned(ldl.starts[k]), unsigned(ldl.starts[k + 1])):
            i = rows[slot]
            y, y_low = subtract_product(y, y_low, values[slot], values_low[slot], work[i], work_low[i])
        work[k], work_low[k], out[order[k]] = y, y_low, y + y_low
    fill(ldl.size, 0.0, work)
    fill(ldl.size, 0.0, work_low)
