"""Sparse LDL' without pivoting, on a pattern that is analyzed once.

Nodes can be switched off, which is how the working set changes with no new analysis. A node that is
off has a zero row and column in L, and a zero inverse pivot.
"""

import math

import numpy as np

from ..runtime.compiler import allocating, kernel
from ..runtime.errors import FillError
from ..runtime.structs import Indices, Integers, Signs, Struct, Vector, signed, unsigned
from .matrices import Csr, row_dot
from .ordering import NONE, minimum_degree
from .vectors import axpy, fill, fill_random, largest

BYTES_PER_ENTRY = 24
CANCELLED = 1e-6  # to a pivot before an update: less than this is left of it only by rounding
ONE = unsigned(1)


class Ldl(Struct):
    size: int  # 0 until the pattern is analyzed
    K: Csr  # both triangles, without the diagonal
    diagonal: Vector
    on: Signs
    order: Indices  # the node at each position of the elimination
    place: Indices  # and its inverse
    starts: Integers  # L by columns, in the order of elimination
    rows: Indices
    values: Vector
    row_starts: Integers  # the same entries by rows: their columns, and their slots in `values`
    row_columns: Indices
    row_slots: Integers
    nested: Signs  # whether a column and the next three have one pattern below their triangle
    inverse_pivots: Vector
    operations: float  # of one factorization
    bytes_needed: int
    work: Vector  # zero between calls
    residual: Vector


@kernel
def _trace_rows(ldl: Ldl, parent: Integers, marks: Integers, ends: Integers, store: bool) -> None:
    """Walk up the elimination tree from each entry of K, which visits each entry of L once."""
    K, order, place, rows = ldl.K, ldl.order, ldl.place, ldl.rows
    for k in range(parent.size):
        marks[k], parent[k] = k, NONE
        for position in range(K.starts[order[k]], K.starts[order[k] + 1]):
            j = signed(place[K.columns[position]])
            while j < k and marks[j] != k:
                if parent[j] == NONE:
                    parent[j] = k
                if store:
                    rows[ends[j]] = k
                ends[j] += 1
                marks[j], j = k, parent[j]


@allocating
def _try_order(ldl: Ldl, chosen: Integers, parent: Integers, marks: Integers, lengths: Integers) -> None:
    """Take an order, and count the entries in each column of L and the work that they mean."""
    size = chosen.size
    ldl.order, ldl.place, ldl.operations = np.empty(size, np.uint32), np.empty(size, np.uint32), 0.0
    for k in range(size):
        ldl.order[k], ldl.place[chosen[k]], lengths[k] = chosen[k], k, 0
    _trace_rows(ldl, parent, marks, lengths, False)
    for k in range(size):
        ldl.operations += float(lengths[k]) ** 2 / 2


@allocating
def analyze(ldl: Ldl, K: Csr, n: int, variables_first: bool, memory: int) -> None:
    """Order K, whose first n nodes are variables, and lay out its factor."""
    ldl.K, size = K, K.starts.size - 1
    parent, marks, ends = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    greedy = minimum_degree(K.starts, K.columns, n if variables_first else 0, size)
    _try_order(ldl, greedy, parent, marks, ends)
    # Short rows tempt the greedy order, and may tie the blocks of P together. Try them last.
    operations, rows_used = ldl.operations, 0
    for node in range(n, size):
        rows_used += K.starts[node] < K.starts[node + 1]
    if not variables_first and rows_used > 0 and operations > max(rows_used**3 / 3, 100.0 * K.starts[size]):
        _try_order(ldl, minimum_degree(K.starts, K.columns, 0, n), parent, marks, ends)
        if ldl.operations > operations:
            _try_order(ldl, greedy, parent, marks, ends)
    starts, row_starts = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    for k in range(size):
        starts[k + 1], ends[k] = starts[k] + ends[k], starts[k]
    count = starts[size]
    ldl.bytes_needed = count * BYTES_PER_ENTRY
    if ldl.bytes_needed > memory:
        raise FillError
    rows, row_columns, row_slots = np.empty(count, np.uint32), np.empty(count, np.uint32), np.empty(count, np.int64)
    ldl.starts, ldl.rows, ldl.values = starts, rows, np.zeros(count)
    _trace_rows(ldl, parent, marks, ends, True)
    for slot in range(count):
        row_starts[rows[slot] + 1] += 1
    for k in range(size):
        row_starts[k + 1] += row_starts[k]
        ends[k] = row_starts[k]
    for j in range(size):
        for slot in range(starts[j], starts[j + 1]):
            row_columns[ends[rows[slot]]], row_slots[ends[rows[slot]]] = j, slot
            ends[rows[slot]] += 1
    ldl.nested, run = np.zeros(size, np.int8), 0
    for j in range(size - 2, -1, -1):
        run = run + 1 if parent[j] == j + 1 and starts[j + 1] - starts[j] == starts[j + 2] - starts[j + 1] + 1 else 0
        ldl.nested[j] = run >= 3
    ldl.row_starts, ldl.row_columns, ldl.row_slots = row_starts, row_columns, row_slots
    ldl.diagonal, ldl.inverse_pivots, ldl.on = np.zeros(size), np.zeros(size), np.zeros(size, np.int8)
    ldl.work, ldl.residual, ldl.size = np.zeros(size), np.zeros(size), size


@kernel
def _subtract_column(rows: Indices, values: Vector, start: int, stop: int, y: float, work: Vector) -> None:
    """work -= y times a stretch of a column of L. Where fill has made it solid, that vectorizes."""
    if stop - start >= 8 and signed(rows[stop - 1] - rows[start]) == stop - 1 - start:
        axpy(stop - start, -y, values[start:], work[rows[start] :])
        return
    slot = unsigned(start)
    while slot < unsigned(stop):
        work[rows[slot]] -= y * values[slot]
        slot += ONE


@kernel
def _subtract_four_columns(ldl: Ldl, j: int, count: int) -> None:
    """Forward substitution by columns j to j + 3, for the first `count` rows that they share."""
    starts, values, work = ldl.starts, ldl.values, ldl.work
    first, second, third, fourth = starts[j], starts[j + 1], starts[j + 2], starts[j + 3]
    a = work[j]
    b = work[j + 1] = work[j + 1] - a * values[first]
    c = work[j + 2] = work[j + 2] - a * values[first + 1] - b * values[second]
    d = work[j + 3] = work[j + 3] - a * values[first + 2] - b * values[second + 1] - c * values[third]
    A, B, C, D, rows = (
        values[first + 3 :],
        values[second + 2 :],
        values[third + 1 :],
        values[fourth:],
        ldl.rows[fourth:],
    )
    if signed(rows[count - 1] - rows[0]) == count - 1:
        solid = work[rows[0] :]
        for i in range(count):
            solid[i] -= a * A[i] + b * B[i] + c * C[i] + d * D[i]
    elif a != 0 or b != 0 or c != 0 or d != 0:
        for i in range(count):
            work[rows[i]] -= a * A[i] + b * B[i] + c * C[i] + d * D[i]


@kernel
def compute_row(ldl: Ldl, k: int, whole: bool) -> float:
    """Row k of L, and its pivot. If `whole`, `work` is left with column k times that pivot."""
    node, work, on, place = ldl.order[k], ldl.work, ldl.on, ldl.place
    starts, rows, values, inverse_pivots = ldl.starts, ldl.rows, ldl.values, ldl.inverse_pivots
    columns, entries, row_columns, row_slots = ldl.K.columns, ldl.K.values, ldl.row_columns, ldl.row_slots
    for position in range(unsigned(ldl.K.starts[node]), unsigned(ldl.K.starts[node + 1])):
        if (whole or place[columns[position]] < k) and on[columns[position]]:
            work[place[columns[position]]] = entries[position]
    pivot = ldl.diagonal[node]
    position, stop = unsigned(ldl.row_starts[k]), unsigned(ldl.row_starts[k + 1])
    while position < stop:
        j, slot, width = row_columns[position], row_slots[position], 1
        end = starts[j + ONE] if whole else slot
        if end - starts[j] >= 4 and ldl.nested[j] and j + 3 < k:
            _subtract_four_columns(ldl, signed(j), end - starts[j] - 3)
            width = 4
        elif work[j] != 0:
            _subtract_column(rows, values, starts[j], end, work[j], work)
        for _ in range(width):
            j = row_columns[position]
            entry = values[unsigned(row_slots[position])] = work[j] * inverse_pivots[j]
            pivot -= work[j] * entry
            work[j] = 0.0
            position += ONE
    return pivot


@kernel
def _clear_row(ldl: Ldl, k: int) -> None:
    values, row_slots = ldl.values, ldl.row_slots
    for position in range(ldl.row_starts[k], ldl.row_starts[k + 1]):
        values[row_slots[position]] = 0.0
    ldl.inverse_pivots[k] = 0.0


@kernel
def _is_independent(ldl: Ldl, k: int, pivot: float, least: float, probe: Vector) -> bool:
    """Whether position k keeps the smallest eigenvalue of the rows' block above about `least`.

    A pivot alone can hide that. So L⁻¹ is applied to the random `probe` as it grows, which gives the
    length of its row k (incremental condition estimation).
    """
    value, row_columns, row_slots, values = probe[k], ldl.row_columns, ldl.row_slots, ldl.values
    total = 0.0
    for position in range(ldl.row_starts[k], ldl.row_starts[k + 1]):
        total += values[row_slots[position]] * probe[row_columns[position]]
    probe[k] = -total - math.copysign(0.5 + abs(value), total)  # the sign that cannot cancel
    return -pivot > least * probe[k] ** 2


@kernel
def factor(ldl: Ldl, n: int, least: float, tiny: float) -> int:
    """Factor the nodes that are on, and return how many pivots are not positive.

    With a positive `least`, nodes from n on are switched off where they depend on earlier ones.
    Among the others, a pivot below `tiny` in size becomes -tiny, so that it cannot swamp the later ones.
    """
    order, on, inverse_pivots, probe, count = ldl.order, ldl.on, ldl.inverse_pivots, ldl.residual, 0
    if least > 0:
        fill_random(ldl.size, 0, probe)
    for k in range(ldl.size):
        node = order[k]
        pivot = compute_row(ldl, k, False) if on[node] else 0.0
        if abs(pivot) < tiny and node < n:
            pivot = -tiny
        if least > 0 and on[node] and node >= n:
            on[node] = _is_independent(ldl, k, pivot, least, probe)
        else:
            probe[k] = 0.0
        if on[node]:
            count += not pivot > 0
            inverse_pivots[k] = 1 / pivot if pivot != 0 else -1e150
        else:
            _clear_row(ldl, k)
    return count


@kernel
def _update(ldl: Ldl, k: int, weight: float) -> bool:
    """Add weight ww' to the part after position k, for w in `work`. Returns whether that was stable."""
    starts, rows, values, work, inverse_pivots = ldl.starts, ldl.rows, ldl.values, ldl.work, ldl.inverse_pivots
    stable = True
    while starts[k] < starts[k + 1]:
        k = signed(rows[starts[k]])  # the parent in the elimination tree
        w, work[k] = work[k], 0.0
        if w == 0:
            continue
        ratio = 1 + weight * w * w * inverse_pivots[k]
        stable &= ratio > CANCELLED
        inverse_pivots[k] /= ratio
        gain = weight * w * inverse_pivots[k]
        weight /= ratio
        for slot in range(unsigned(starts[k]), unsigned(starts[k + 1])):
            work[rows[slot]] -= w * values[slot]
            values[slot] += gain * work[rows[slot]]
    return stable


@kernel
def switch_on(ldl: Ldl, node: int, sign: float) -> bool:
    """Update the factor for one more node, whose pivot has the given sign (Davis and Hager).

    Returns False if rounding spoiled it, and then it must be factored again.
    """
    k, work = signed(ldl.place[node]), ldl.work
    pivot = compute_row(ldl, k, True)
    ldl.on[node], ldl.inverse_pivots[k] = 1, 1 / pivot
    for slot in range(ldl.starts[k], ldl.starts[k + 1]):
        ldl.values[slot] = work[ldl.rows[slot]] = work[ldl.rows[slot]] / pivot
    return _update(ldl, k, -pivot) and sign * pivot > 0


@kernel
def switch_off(ldl: Ldl, node: int) -> bool:
    k = signed(ldl.place[node])
    pivot, ldl.on[node] = 1 / ldl.inverse_pivots[k], 0
    _clear_row(ldl, k)
    for slot in range(ldl.starts[k], ldl.starts[k + 1]):
        ldl.work[ldl.rows[slot]], ldl.values[slot] = ldl.values[slot], 0.0
    return _update(ldl, k, pivot)


@kernel
def add_solution(ldl: Ldl, v: Vector, out: Vector) -> None:
    """out += (LDL')⁻¹v, on the nodes that are on."""
    order, starts, rows, values, work = ldl.order, ldl.starts, ldl.rows, ldl.values, ldl.work
    inverse_pivots = ldl.inverse_pivots
    for k in range(ldl.size):
        y = work[k] + v[order[k]]
        work[k] = y * inverse_pivots[k]
        if work[k] != 0:
            _subtract_column(rows, values, starts[k], starts[k + 1], y, work)
    for back in range(ldl.size):
        k = unsigned(ldl.size - 1 - back)
        if inverse_pivots[k] != 0:
            y, slot, stop = work[k], unsigned(starts[k]), unsigned(starts[k + ONE])
            while slot < stop:
                y -= values[slot] * work[rows[slot]]
                slot += ONE
            work[k] = y
            out[order[k]] += y
    fill(ldl.size, 0.0, work)


@kernel
def solve_refined(ldl: Ldl, n: int, regularization: float, accuracy: float, v: Vector, out: Vector) -> bool:
    """Solve with the matrix that has `regularization` added back to the diagonal from node n on.

    Refinement ends when each block's residual is within `accuracy` of its terms, which is then
    reported, or when it stops gaining.
    """
    K, on, diagonal, residual = ldl.K, ldl.on, ldl.diagonal, ldl.residual
    fill(ldl.size, 0.0, out)
    add_solution(ldl, v, out)
    previous = np.inf
    for _ in range(12):
        terms = 1e-300
        for i in range(ldl.size):
            residual[i] = 0.0
            if on[i]:
                own = (diagonal[i] + regularization if i >= n else diagonal[i]) * out[i]
                others = row_dot(K, i, out)
                residual[i] = v[i] - own - others
                terms = max(terms, abs(own) + abs(others)) if i < n else terms
        top, bottom = largest(n, residual), largest(ldl.size - n, residual[n:])
        if top <= accuracy * terms and bottom <= accuracy * largest(n, out):
            return True
        error = top / terms + bottom / (largest(n, out) + 1e-300)
        if not error < previous / 2:
            break
        previous = error
        add_solution(ldl, residual, out)
    return False
