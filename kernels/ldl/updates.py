"""Switching one node on or off in an existing factor: the row addition and deletion of Davis and Hager.

Each returns False if rounding spoiled the factor, which must then be computed again.
"""

from ..runtime import kernel, signed, unsigned
from .rows import clear_row, compute_row, trace_row
from .storage import Ldl

UPDATE_LOSS = 1e-6  # relative to a pivot before an update: a smaller result has lost too much to cancellation


@kernel
def _update(ldl: Ldl, k: int, weight: float) -> bool:
    """Add weight ww' to the factored matrix after position k, for w in `work`. Returns whether that was stable."""
    starts, rows, values, work, inverse_pivots = ldl.starts, ldl.rows, ldl.values, ldl.work, ldl.inverse_pivots
    stable = True
    while starts[k] < starts[k + 1]:
        k = signed(rows[starts[k]])  # the parent in the elimination tree
        w, work[k] = work[k], 0.0
        if w == 0:
            continue
        ratio = 1 + weight * w * w * inverse_pivots[k]
        stable &= ratio > UPDATE_LOSS
        inverse_pivots[k] /= ratio
        gain = weight * w * inverse_pivots[k]
        weight /= ratio
        for slot in range(unsigned(starts[k]), unsigned(starts[k + 1])):
            work[rows[slot]] -= w * values[slot]
            values[slot] += gain * work[rows[slot]]
    return stable


@kernel
def switch_on(ldl: Ldl, node: int, sign: float) -> bool:
    """Add the node's row and column to the factor. Fails unless its pivot has the given sign."""
    k, work = signed(ldl.place[node]), ldl.work
    pivot = compute_row(ldl, k, trace_row(ldl, k), True)
    ldl.on[node], ldl.inverse_pivots[k] = 1, 1 / pivot
    for slot in range(ldl.starts[k], ldl.starts[k + 1]):
        ldl.values[slot] = work[ldl.rows[slot]] = work[ldl.rows[slot]] / pivot
    return _update(ldl, k, -pivot) and sign * pivot > 0


@kernel
def switch_off(ldl: Ldl, node: int) -> bool:
    k = signed(ldl.place[node])
    pivot, ldl.on[node] = 1 / ldl.inverse_pivots[k], 0
    clear_row(ldl, k, trace_row(ldl, k))
    for slot in range(ldl.starts[k], ldl.starts[k + 1]):
        ldl.work[ldl.rows[slot]], ldl.values[slot] = ldl.values[slot], 0.0
    return _update(ldl, k, pivot)
