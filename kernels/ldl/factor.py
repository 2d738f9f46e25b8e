"""The numerical factorization: short columns one by one, and then the fronts."""

import math

from ..linalg.vectors import fill
from ..runtime import ONE, heed, kernel, unsigned
from ..runtime.clock import WORK_PER_READING
from .extended import factor_extended
from .fronts import factor_fronts
from .storage import SHORT_COLUMN, Ldl, extend_probe, invert_pivot


@kernel
def _load(ldl: Ldl) -> None:
    """Scatter K into `values`, with zeros in the rows that are off, and the diagonal into `inverse_pivots`."""
    order, on, present, diagonal, pivots = ldl.order, ldl.on, ldl.present, ldl.diagonal, ldl.inverse_pivots
    rows, values, entries, sources, slots = ldl.rows, ldl.values, ldl.K.values, ldl.sources, ldl.slots
    for k in range(ldl.size):
        present[k], pivots[k] = on[order[k]], diagonal[order[k]]
    fill(values.size, 0.0, values)
    i = unsigned(0)
    while i < unsigned(slots.size):
        values[slots[i]], i = entries[sources[i]] * present[rows[slots[i]]], i + ONE


@kernel
def _eliminate_short(ldl: Ldl, first: int, end: int, target: int) -> int:
    """Eliminate columns first:end, right-looking, with precomputed `targets`. Returns the next index into those."""
    starts, rows, values, targets, pivots = ldl.starts, ldl.rows, ldl.values, ldl.targets, ldl.inverse_pivots
    present, is_probing, position = ldl.present, ldl.least > 0, unsigned(target)
    tiny, negatives = math.inf if ldl.is_quasidefinite else ldl.tiny, 0
    for k in range(unsigned(first), unsigned(end)):
        start, stop = unsigned(starts[k]), unsigned(starts[k + ONE])
        pivot = pivots[k]
        if is_probing or not abs(pivot) > tiny:
            pivots[k] = invert_pivot(ldl, k, pivot) if present[k] else 0.0
        else:  # the usual case, with no branch to mispredict
            pivots[k], negatives = present[k] / pivot, negatives + present[k] * (pivot < 0)
        inverse = pivots[k]
        slot = start
        while slot < stop:
            entry, above = values[slot], start
            while above < slot:
                values[targets[position]] -= entry * values[above]
                above, position = above + ONE, position + ONE
            values[slot] = entry * inverse
            pivots[rows[slot]] -= entry * (entry * inverse)
            slot += ONE
        if is_probing:
            extend_probe(ldl, k)
    ldl.negatives += negatives
    return position


@kernel
def _clear_absent(ldl: Ldl) -> None:
    """Zero the columns that are off, which the fronts skip, and the rows that were dropped as dependent."""
    rows, values, present = ldl.rows, ldl.values, ldl.present
    if ldl.least > 0:
        for slot in range(values.size):
            values[slot] *= present[rows[slot]]
    for k in range(ldl.short, ldl.size):
        if not present[k]:
            ldl.inverse_pivots[k] = 0.0
            fill(ldl.starts[k + 1] - ldl.starts[k], 0.0, values[ldl.starts[k] :])


@kernel
def factor(ldl: Ldl, most_negatives: int) -> int:
    """Factor the nodes that are on, and return how many pivots are not positive.

    With more than `most_negatives`, it may stop early and leave no factor.
    """
    ldl.negatives, target = 0, 0
    if ldl.least > 0:
        fill(ldl.size, 0.0, ldl.residual)
    if ldl.is_extended:
        factor_extended(ldl)
        return ldl.negatives
    _load(ldl)
    stride = WORK_PER_READING // SHORT_COLUMN
    for first in range(0, ldl.short, stride):
        end = min(first + stride, ldl.short)
        target = _eliminate_short(ldl, first, end, target)
        heed(ldl.clock, SHORT_COLUMN * (end - first))
        if ldl.negatives > most_negatives:
            return ldl.negatives
    factor_fronts(ldl, most_negatives)
    _clear_absent(ldl)
    return ldl.negatives
