"""The long columns, by the multifrontal method on BLAS (Duff and Reid).

A *front* is a relaxed supernode: consecutive columns with nearly the same pattern. Its dense frontal matrix F omits
the nodes that are off. Its update matrix (the Schur complement) waits on a stack until its parent is assembled.
A *leaf* is a front of one column and no children. It needs no matrix, as its parent can read the column itself.
"""

import numpy as np

from ..linalg.vectors import copy, fill, scale
from ..runtime import ONE, Vector, allocating, heed, kernel, signed, unsigned
from ..runtime.lanes import DOUBLES, load, spread, store
from ..runtime.lapack import PLAIN, TRANSPOSED, dgemm
from .storage import Fronts, Ldl, extend_probe, invert_pivot

WIDEST_BLOCK = 128  # the most columns that one matrix product updates
BATCH = 32  # the number of leaves whose rank-one updates are applied as one matrix product
WORTH_BLAS = 20_000  # multiplications: a smaller product is computed in tiles, without calling BLAS


@kernel
def _length(ldl: Ldl, k: int) -> int:
    return ldl.starts[k + 1] - ldl.starts[k]


@kernel
def _is_child(ldl: Ldl, k: int, last: int) -> bool:
    """Whether the stacked front that ends with column k is a child of the front that ends with column `last`."""
    return ldl.rows[ldl.starts[k]] <= last


@kernel
def _is_leaf(ldl: Ldl, first: int, last: int, depth: int) -> bool:
    return first == last and not (depth and _is_child(ldl, ldl.fronts.waiting[depth - 1], last))


@kernel
def _joins_next(ldl: Ldl, k: int, width: int) -> bool:
    """Whether to merge column k + 1 into k's front: if the explicit zeros cost less than passing an update matrix."""
    length = _length(ldl, k)
    if length == 0 or ldl.rows[ldl.starts[k]] != k + 1:
        return False
    following = _length(ldl, k + 1)
    return width * (following + 1 - length) * (following + width) <= length * length + 200


@allocating
def plan_fronts(ldl: Ldl) -> None:
    size, plan = ldl.order.size, Fronts()
    lists = np.empty((3, size - ldl.short + 1), np.int64)
    ldl.fronts, plan.firsts, plan.waiting, plan.bases = plan, lists[0], lists[1], lists[2]
    plan.firsts[0] = ldl.short
    tallest = stacked = most_stacked = depth = 0
    for k in range(ldl.short, size):
        width, length = k + 1 - plan.firsts[plan.count], _length(ldl, k)
        if _joins_next(ldl, k, width):
            continue
        plan.count += 1
        plan.firsts[plan.count], tallest = k + 1, max(tallest, width + length + DOUBLES)
        is_leaf = _is_leaf(ldl, k + 1 - width, k, depth)
        while depth and _is_child(ldl, plan.waiting[depth - 1], k):
            depth, stacked = depth - 1, plan.bases[depth - 1]
        if length:
            plan.waiting[depth], plan.bases[depth], depth = k, stacked, depth + 1
            stacked += 0 if is_leaf else length * (length + 1) // 2
        most_stacked = max(most_stacked, stacked)
    indices = np.empty(2 * tallest + (size if tallest else 0), np.uint32)
    plan.members, plan.child_rows, plan.local = indices[:tallest], indices[tallest:], indices[2 * tallest :]
    plan.matrix, plan.stack = np.empty(tallest * (tallest + BATCH)), np.empty(most_stacked)
    plan.pivots, plan.scaled = np.empty(tallest + BATCH), np.empty((tallest + BATCH) * WIDEST_BLOCK)


@kernel
def _list_members(ldl: Ldl, first: int, last: int) -> tuple[int, int]:
    """Fill `members` and `local`. Returns the number of pivot columns and the order of F, over nodes that are on."""
    members, local, present, rows, height = ldl.fronts.members, ldl.fronts.local, ldl.present, ldl.rows, unsigned(0)
    for k in range(unsigned(first), unsigned(last + 1)):
        members[height], local[k] = k, height
        height += unsigned(present[k])
    width = height
    for slot in range(unsigned(ldl.starts[last]), unsigned(ldl.starts[last + 1])):
        members[height], local[rows[slot]] = rows[slot], height
        height += unsigned(present[rows[slot]])
    return signed(width), signed(height)


@kernel
def _gather(ldl: Ldl, width: int) -> None:
    """Initialize F's pivot columns with the entries of K, as updated by the short columns."""
    plan, rows, values, present = ldl.fronts, ldl.rows, ldl.values, ldl.present
    F, local, stride = plan.matrix, plan.local, plan.stride
    fill(stride * stride, 0.0, F)
    for c in range(width):
        k, column = plan.members[c], F[c * stride :]
        column[c] = ldl.inverse_pivots[k]
        for slot in range(unsigned(ldl.starts[k]), unsigned(ldl.starts[k + 1])):
            if present[rows[slot]]:
                column[local[rows[slot]]] = values[slot]


@kernel
def _subtract_from_tile(plan: Fronts, i: int, c: int, start: int, stop: int) -> None:
    """F[i, c] -= Σ F[i, j] pivots[j] F[c, j] over start ≤ j < stop, for the tile that begins at row i and column c."""
    F, stride, place = plan.matrix, plan.stride, c * plan.stride + i
    s, t, u, v = load(F, place), load(F, place + stride), load(F, place + 2 * stride), load(F, place + 3 * stride)
    for j in range(start, stop):
        scaled, k = load(F, j * stride + i) * spread(plan.pivots[j]), j * stride + c
        s, t = s - scaled * spread(F[k]), t - scaled * spread(F[k + 1])
        u, v = u - scaled * spread(F[k + 2]), v - scaled * spread(F[k + 3])
    store(F, place, s)
    store(F, place + stride, t)
    store(F, place + 2 * stride, u)
    store(F, place + 3 * stride, v)


@kernel
def _subtract_from_column(plan: Fronts, c: int, start: int, stop: int) -> None:
    """F[start:, c] -= Σ F[start:, j] pivots[j] F[c, j] over start ≤ j < stop."""
    F, stride = plan.matrix, plan.stride
    for i in range(start, stride, DOUBLES):
        total = load(F, c * stride + i)
        for j in range(start, stop):
            total -= load(F, j * stride + i) * spread(plan.pivots[j]) * spread(F[j * stride + c])
        store(F, c * stride + i, total)


@kernel
def _subtract(plan: Fronts, first: int, end: int, start: int, stop: int) -> None:
    """Apply the LDL' update from columns start:stop of F to columns first:end, which must be whole tiles."""
    F, stride, count, depth = plan.matrix, plan.stride, end - first, stop - start
    if depth <= 0:
        return
    if count * depth * (stride - first) < WORTH_BLAS or count == DOUBLES:
        for c in range(first, end, DOUBLES):
            for i in range(c, stride, DOUBLES):
                _subtract_from_tile(plan, i, c, start, stop)
        return
    for j in range(start, stop):
        source, out, pivot = F[j * stride + first :], plan.scaled[(j - start) * count :], plan.pivots[j]
        for i in range(count):
            out[i] = pivot * source[i]
    L, block = F[start * stride + first :], F[first * stride + first :]
    dgemm(PLAIN, TRANSPOSED, stride - first, count, depth, -1.0, L, stride, plan.scaled, count, 1.0, block, stride)


@kernel
def _block_width(stride: int) -> int:
    return min(max(stride // 32, 4) * DOUBLES, WIDEST_BLOCK)


@kernel
def _subtract_batch(plan: Fronts, count: int) -> None:
    """Apply the rank-one updates of `count` leaves, whose columns are stored after the last column of F."""
    stride, block = plan.stride, _block_width(plan.stride)
    for first in range(0, stride, block):
        _subtract(plan, first, min(first + block, stride), stride, stride + count)


@kernel
def _list_child(ldl: Ldl, k: int) -> int:
    """Copy column k's rows that are on to `child_rows` (as rows of F) and `scaled` (values). Returns their number."""
    plan, rows, values, present, count = ldl.fronts, ldl.rows, ldl.values, ldl.present, unsigned(0)
    local, places, entries = plan.local, plan.child_rows, plan.scaled
    for slot in range(unsigned(ldl.starts[k]), unsigned(ldl.starts[k + 1])):
        places[count], entries[count] = local[rows[slot]], values[slot]
        count += unsigned(present[rows[slot]])
    return count


@kernel
def _add_triangle(plan: Fronts, count: int, triangle: Vector) -> None:
    F, places, position = plan.matrix, plan.child_rows, unsigned(0)
    for c in range(count):
        i, offset = c, unsigned(places[c]) * unsigned(plan.stride)
        while i < count:  # a vector scatter would be slower
            F[offset + places[i]] += triangle[position]
            i, position = i + ONE, position + ONE


@kernel
def _subtract_leaf(plan: Fronts, count: int, pivot: float) -> None:
    F, places, entries = plan.matrix, plan.child_rows, plan.scaled
    for c in range(count):
        i, offset, factor = c, unsigned(places[c]) * unsigned(plan.stride), pivot * entries[c]
        while i < count:
            F[offset + places[i]] -= factor * entries[i]
            i += ONE


@kernel
def _add_children(ldl: Ldl, last: int) -> None:
    """Pop the children's update matrices and add them to F (extend-add). Leaves with long columns are batched."""
    plan, stride, batched = ldl.fronts, ldl.fronts.stride, 0
    while plan.depth and _is_child(ldl, plan.waiting[plan.depth - 1], last):
        plan.depth -= 1
        k, base = plan.waiting[plan.depth], plan.bases[plan.depth]
        if base == plan.top and ldl.inverse_pivots[k] == 0:
            continue
        count = _list_child(ldl, k)
        if base < plan.top:
            _add_triangle(plan, count, plan.stack[base:])
        elif 4 * signed(count) < stride:
            _subtract_leaf(plan, count, 1 / ldl.inverse_pivots[k])
        else:
            column = plan.matrix[(stride + batched) * stride :]
            fill(stride, 0.0, column)
            for i in range(count):
                column[plan.child_rows[i]] = plan.scaled[i]
            plan.pivots[stride + batched], batched = 1 / ldl.inverse_pivots[k], (batched + 1) % BATCH
            if batched == 0:
                _subtract_batch(plan, BATCH)
        plan.top = base
    _subtract_batch(plan, batched)


@kernel
def _finish_leaf(ldl: Ldl, k: int) -> None:
    inverse = ldl.inverse_pivots[k] = invert_pivot(ldl, k, ldl.inverse_pivots[k]) if ldl.present[k] else 0.0
    scale(_length(ldl, k), inverse, ldl.values[ldl.starts[k] :])
    if ldl.least > 0:
        extend_probe(ldl, k)


@kernel
def _finish_column(ldl: Ldl, c: int) -> None:
    """Divide column c of the front by its pivot, and store it in L."""
    plan, rows, values, present = ldl.fronts, ldl.rows, ldl.values, ldl.present
    k, column, local = signed(plan.members[c]), plan.matrix[c * plan.stride :], plan.local
    inverse = ldl.inverse_pivots[k] = invert_pivot(ldl, k, column[c])
    plan.pivots[c], start, stop = 1 / inverse if inverse != 0 else 0.0, ldl.starts[k], ldl.starts[k + 1]
    scale(plan.stride - c + c % DOUBLES, inverse, column[c - c % DOUBLES :])
    for slot in range(unsigned(start), unsigned(stop)):
        if present[rows[slot]]:
            values[slot] = column[local[rows[slot]]]
    if ldl.least > 0:
        extend_probe(ldl, k)


@kernel
def _eliminate(ldl: Ldl, width: int) -> None:
    """Eliminate `width` columns of F, left-looking by block, tile and column, so most work is in matrix products."""
    plan = ldl.fronts
    stride, block = plan.stride, _block_width(plan.stride)
    for first in range(0, stride, block):
        end = min(first + block, stride)
        _subtract(plan, first, end, 0, min(first, width))
        for start in range(first, end, DOUBLES):
            if first < width:
                _subtract(plan, start, start + DOUBLES, first, min(start, width))
            if start < width:
                for c in range(start, start + DOUBLES):
                    _subtract_from_column(plan, c, start, min(c, width))
                    if c < width:
                        _finish_column(ldl, c)
        heed(ldl.clock, block * width * stride)


@kernel
def factor_fronts(ldl: Ldl, most_negatives: int) -> None:
    plan = ldl.fronts
    plan.depth = plan.top = 0
    for front in range(plan.count):
        first, last, width, height = plan.firsts[front], plan.firsts[front + 1] - 1, 0, 0
        if _is_leaf(ldl, first, last, plan.depth):
            _finish_leaf(ldl, last)
        else:
            width, height = _list_members(ldl, first, last)
            plan.stride = height + -height % DOUBLES
            _gather(ldl, width)
            _add_children(ldl, last)
            _eliminate(ldl, width)
        if ldl.negatives > most_negatives:
            return
        if _length(ldl, last):
            plan.waiting[plan.depth], plan.bases[plan.depth], plan.depth = last, plan.top, plan.depth + 1
        for c in range(width, height):
            copy(height - c, plan.matrix[c * plan.stride + c :], plan.stack[plan.top :])
            plan.top += height - c
        heed(ldl.clock, 8 * _length(ldl, first) ** 2)
