"""The symbolic analysis: a fill-reducing ordering, its operation count, and the sparsity pattern of L."""

import numpy as np

from ..linalg.matrices import Csr
from ..linalg.vectors import NONE, copy
from ..runtime import FillError, Indices, Integers, allocate, allocating, heed, kernel, signed, unsigned
from .fronts import plan_fronts
from .ordering import minimum_degree
from .storage import SHORT_COLUMN, Ldl

BYTES_PER_ENTRY = 24  # memory per entry of L: its value, its row index, and about as much again for the fronts
MOST_ENTRIES = 2**32 - 1  # the limit on the entries of L, as a *slot* (an index into `values`) has 32 bits
ANALYSIS = 4  # in passes over the problem's data: a lower bound on the time that the analysis takes


@kernel
def _count_columns(ldl: Ldl, parent: Integers, lengths: Integers) -> None:
    """Compute the elimination tree and the column counts of L, by traversing each row subtree, in O(nnz(L))."""
    K, order, place, marks = ldl.K, ldl.order, ldl.place, ldl.path
    for k in range(parent.size):
        place[order[k]] = k
    for k in range(parent.size):
        marks[k], parent[k], lengths[k], visited = k, NONE, 0, 1
        for position in range(unsigned(K.starts[order[k]]), unsigned(K.starts[order[k] + 1])):
            j = unsigned(place[K.columns[position]])
            while signed(j) < k and marks[j] != k:
                parent[j] = k if parent[j] == NONE else parent[j]
                lengths[j] += 1
                marks[j], j, visited = k, unsigned(parent[j]), visited + 1
        heed(ldl.clock, 4 * visited)


@allocating
def _try_order(ldl: Ldl, leading: int, trailing: int, budget: float, parent: Integers, lengths: Integers) -> bool:
    """Compute a minimum-degree ordering and its operation count. Returns whether that is within the budget."""
    is_whole, ldl.operations = minimum_degree(ldl.K, leading, trailing, budget, ldl.clock, ldl.order)
    if is_whole:
        _count_columns(ldl, parent, lengths)
        ldl.operations = 0.0
        for length in lengths:
            ldl.operations += float(length) ** 2 / 2
    return is_whole and ldl.operations <= budget


@allocating
def _choose_order(ldl: Ldl, variables_first: bool, budget: float, parent: Integers, lengths: Integers) -> bool:
    """Order by minimum degree and, if that is costly, again with the rows last. Returns whether the best is in budget.

    Minimum degree eliminates short rows early, which can couple the blocks of P and fill them in.
    """
    K, n, size, rows = ldl.K, ldl.n, parent.size, 0
    fits = _try_order(ldl, n if variables_first else 0, size, budget, parent, lengths)
    for node in range(n, size):
        rows += K.starts[node] < K.starts[node + 1]
    greedy = ldl.operations
    if variables_first or rows == 0 or min(greedy, budget) <= max(float(rows) ** 3 / 3, 100.0 * K.starts[size]):
        return fits
    other_order, tree = ldl.order, np.empty((2, size), np.int64)
    ldl.order = np.empty(size, np.uint32)
    if _try_order(ldl, 0, n, min(greedy, budget), tree[0], tree[1]):
        copy(size, tree[0], parent)
        copy(size, tree[1], lengths)
        return True
    ldl.order, ldl.operations = other_order, greedy if fits else min(greedy, ldl.operations)
    return fits


@kernel
def _sort_columns(parent: Integers, lengths: Integers, ends: Integers, moved: Indices) -> int:
    """Set `moved` to an equivalent ordering: short columns first, then the rest in postorder. Returns the short count.

    A column with a long descendant in the elimination tree counts as long.
    """
    size, short = parent.size, 0
    for k in range(size):
        ends[k] = 0
    for k in range(size):  # for now, `ends` counts the long columns in each subtree
        if ends[k] == 0 and lengths[k] <= SHORT_COLUMN:
            moved[k], short = short, short + 1
        else:
            ends[k] += 1
            if parent[k] != NONE:
                ends[parent[k]] += ends[k]
    roots_end = size
    for k in range(size - 1, -1, -1):
        if ends[k] and parent[k] == NONE:
            moved[k], roots_end = roots_end - 1, roots_end - ends[k]
        elif ends[k]:
            moved[k] = ends[parent[k]] - 1
            ends[parent[k]] -= ends[k]
        ends[k] = moved[k]
    return short


@kernel
def _fill_pattern(ldl: Ldl, ends: Indices, next_target: Integers, pattern: Indices) -> None:
    """Fill `rows`, `sources`, `slots` and `targets` row by row, so that L[k, j] is the latest entry of column j."""
    K, order, place, marks, starts, rows = ldl.K, ldl.order, ldl.place, ldl.path, ldl.starts, ldl.rows
    sources, slots, targets, short, entries = ldl.sources, ldl.slots, ldl.targets, ldl.short, unsigned(0)
    for k in range(order.size):
        marks[k], ends[k], count = k, starts[k], unsigned(0)
        for position in range(unsigned(K.starts[order[k]]), unsigned(K.starts[order[k] + 1])):
            first = j = place[K.columns[position]]
            if first > k:
                continue
            while marks[j] != k:
                rows[ends[j]], marks[j], pattern[count] = k, k, j
                count += unsigned(j < short and ends[j] > starts[j])
                ends[j] += 1
                j = rows[unsigned(starts[j])]
            sources[entries], slots[entries] = position, ends[first] - 1
            entries += unsigned(1)
        for i in range(count):
            j = pattern[i]
            target = unsigned(next_target[j])
            for slot in range(unsigned(starts[j]), unsigned(ends[j] - 1)):
                targets[target], target = ends[rows[slot]] - 1, target + unsigned(1)
            next_target[j] = target
        heed(ldl.clock, 4 * (starts[k + 1] - starts[k] + 1))


@kernel
def _mark_nested(ldl: Ldl) -> None:
    starts, run = ldl.starts, 0
    for j in range(ldl.order.size - 2, ldl.short - 1, -1):
        length = starts[j + 1] - starts[j]
        run = run + 1 if length == starts[j + 2] - starts[j + 1] + 1 and ldl.rows[starts[j]] == j + 1 else 0
        ldl.nested[j] = run >= 3


@allocating
def _lay_out(ldl: Ldl, parent: Integers, lengths: Integers) -> None:
    size, order, place = parent.size, ldl.order, ldl.place
    starts, spare = np.zeros(size + 1, np.int64), np.empty((2, size), np.uint32)
    moved, next_target, products = spare[0], parent, 0
    ldl.short = _sort_columns(parent, lengths, starts[1:], moved)
    for k in range(size):
        place[order[k]], starts[moved[k] + 1] = moved[k], lengths[k]
    for k in range(size):
        length = starts[k + 1]
        order[place[k]], starts[k + 1], next_target[k] = k, starts[k] + length, products
        products += length * (length - 1) // 2 if k < ldl.short else 0
    count, pairs = starts[size], np.empty((2, ldl.K.starts[size] // 2), np.uint32)
    ldl.bytes_needed = count * BYTES_PER_ENTRY
    if ldl.bytes_needed > ldl.memory or count > MOST_ENTRIES:
        raise FillError
    ldl.starts, ldl.rows, ldl.targets = starts, np.empty(count, np.uint32), np.empty(products, np.uint32)
    ldl.sources, ldl.slots = pairs[0], pairs[1]
    _fill_pattern(ldl, spare[0], next_target, spare[1])
    allocate(ldl, size, 0)
    ldl.values = np.empty(count)
    _mark_nested(ldl)
    plan_fronts(ldl)
    ldl.size = size


@kernel
def _are_equal(count: int, a: np.ndarray, b: np.ndarray) -> bool:
    differences = 0
    for i in range(count):
        differences += a[i] != b[i]
    return differences == 0


@allocating
def analyze(ldl: Ldl, K: Csr, variables_first: bool, budget: float) -> None:
    """Store K and analyze it, unless it has the same pattern as the K that was last analyzed.

    `size` stays 0 if a factorization would take more operations than the budget.
    """
    size, old, ldl.K = K.starts.size - 1, ldl.K, K
    if (
        ldl.size == size
        and _are_equal(size + 1, K.starts, old.starts)
        and _are_equal(K.starts[size], K.columns, old.columns)
    ):
        return
    positions, tree = np.empty((3, size), np.uint32), np.empty((2, size), np.int64)
    ldl.size, ldl.order, ldl.place, ldl.path = 0, positions[0], positions[1], positions[2]
    if _choose_order(ldl, variables_first, budget, tree[0], tree[1]):
        _lay_out(ldl, tree[0], tree[1])
