"""Single passes over rows of a CSR matrix D, which read the caller's arrays in their own types.

`starts` may be any slice of the row pointers, so that threads can divide the rows. Indices are unsigned. Only
`add_moments` checks their range, so it must run first.
"""

import numpy as np

from ..runtime import ONE, Integers, Matrix, Vector, entry
from ..runtime.prefetch import prefetch_ahead

SORTED, UNSORTED, OUT_OF_RANGE = range(3)


@entry
def add_moments(starts: np.ndarray, indices: np.ndarray, values: np.ndarray, moments: Matrix) -> int:
    """Add each column's sum and sum of squares to its row of `moments`. Return SORTED, UNSORTED or OUT_OF_RANGE."""
    pairs, n = moments.reshape(-1), np.uint64(len(moments))
    descents = 0
    for row in range(len(starts) - 1):
        least = np.uint64(0)
        for p in range(starts[row], starts[row + 1]):
            column, value = np.uint64(indices[p]), np.float64(values[p])
            if column >= n:
                return OUT_OF_RANGE
            descents += int(column < least)
            least = column + ONE
            pairs[column + column] += value
            pairs[column + least] += value * value
    return UNSORTED if descents else SORTED


@entry
def has_duplicates(starts: np.ndarray, indices: np.ndarray, n: int) -> bool:
    last_row = np.full(n, -1)
    for row in range(len(starts) - 1):
        for p in range(starts[row], starts[row + 1]):
            if last_row[indices[p]] == row:
                return True
            last_row[indices[p]] = row
    return False


@entry
def add_product(starts: np.ndarray, indices: np.ndarray, values: np.ndarray, x: Vector, out: Vector) -> None:
    """out += D'Dx. Each row is used twice while it is in cache."""
    for row in range(len(starts) - 1):
        score = 0.0
        for p in range(starts[row], starts[row + 1]):
            score += values[p] * x[indices[p]]
        if score != 0:
            for p in range(starts[row], starts[row + 1]):
                prefetch_ahead(indices, p)
                prefetch_ahead(values, p)
                out[indices[p]] += score * values[p]


@entry
def add_gram(starts: np.ndarray, indices: np.ndarray, values: np.ndarray, slots: Integers, out: Matrix) -> None:
    """Add to `out` the last rows of the Gram matrix of the selected columns of D.

    `slots[j]` is column j's index in the Gram matrix, or -1 if it is not selected. Where `out` holds both (i, j) and
    (j, i), each term goes to only one of them, and the caller adds the two.
    """
    size = out.shape[1]
    first = size - out.shape[0]
    chosen = slots >= 0
    found = np.empty(size + 1, np.uint64)
    slot, value = np.empty(size, np.uint64), np.empty(size)
    for row in range(len(starts) - 1):
        count = np.uint64(0)
        for p in range(starts[row], starts[row + 1]):  # branchless, as the selection is unpredictable
            prefetch_ahead(indices, p)
            prefetch_ahead(values, p)
            found[count] = p
            count += np.uint64(chosen[indices[p]])
        old, new = 0, np.int64(count)
        for p in found[:count]:
            is_old = int(slots[indices[p]] < first)
            new -= 1 - is_old
            place = old if is_old else new
            slot[place], value[place] = slots[indices[p]], values[p]
            old += is_old
        for a in range(old, np.int64(count)):
            target, weight = out[np.int64(slot[a]) - first], value[a]
            for b in range(a + 1):
                target[slot[b]] += weight * value[b]
