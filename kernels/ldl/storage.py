"""The data structure of the factor, and the pivot safeguards that the numerical factorizations share."""

import math

from ..linalg.matrices import Csr
from ..runtime import Clock, Indices, Integers, PerVariable, Signs, Struct, Vector, Zeros, kernel, unsigned

SHORT_COLUMN = 24  # entries of L: a longer column is factored faster in a dense front


class Fronts(Struct):
    """The plan for the columns that are factored in dense blocks."""

    firsts: Integers  # the first column of each front, followed by the dimension of L
    count: int
    matrix: Vector  # the lower triangle of the current frontal matrix, by columns
    stride: int  # its order, rounded up to whole tiles
    stack: Vector  # the update matrices not yet added to their parents, as packed triangles
    waiting: Integers  # the last column of each front on the stack
    bases: Integers  # where each of their triangles begins in `stack`
    depth: int  # the number of fronts on the stack
    top: int  # the end of the last triangle
    members: Indices  # the position in L of each row of the current front
    local: Indices  # the inverse map of `members`
    child_rows: Indices  # the row of the current front for each row of a child
    pivots: Vector
    scaled: Vector  # a block of LD


class Ldl(Struct):
    # What the caller sets.
    clock: Clock
    memory: int  # bytes that the factor may take
    n: int  # nodes below n are variables, and the rest are constraint rows
    K: Csr  # both triangles, without the diagonal
    diagonal: Zeros[PerVariable[Vector]]
    on: Zeros[PerVariable[Signs]]
    tiny: float  # a variable's pivot of smaller magnitude is replaced by -tiny, to limit element growth
    least: float  # if positive, a row is switched off if it gives the rows' Schur complement a smaller |eigenvalue|
    is_quasidefinite: bool  # if so, each pivot is given the sign and at least the magnitude of its `diagonal` entry
    is_extended: bool  # whether to work in twice the precision
    # The analysis.
    size: int  # the dimension of L, or 0 until the analysis has succeeded
    operations: float  # the multiplications in one factorization, or a lower estimate if the analysis gave up
    bytes_needed: int
    order: Indices  # the node at each position of the elimination
    place: Indices  # the inverse permutation of `order`
    starts: Integers  # L by columns, in the order of elimination
    rows: Indices
    sources: Indices  # entry sources[i] of K belongs in values[slots[i]], for K's permuted lower triangle
    slots: Indices
    short: int  # the number of short columns, which come first
    targets: Indices  # the slot that each product of two entries of a short column is subtracted from
    fronts: Fronts
    nested: Zeros[PerVariable[Signs]]  # whether a column and the next three form a supernode
    # The numbers.
    values: Vector
    inverse_pivots: Zeros[PerVariable[Vector]]
    negatives: int  # the number of pivots that are not positive
    present: Zeros[PerVariable[Signs]]  # `on`, in the order of elimination
    values_low: Vector  # in twice the precision, the low parts of `values`, `inverse_pivots` and `work`
    inverse_pivots_low: Vector
    work_low: Vector
    # Scratch space.
    work: Zeros[PerVariable[Vector]]  # zero between calls
    residual: Zeros[PerVariable[Vector]]
    visited: Zeros[PerVariable[Signs]]  # zero between calls
    path: Indices


@kernel
def _is_independent(ldl: Ldl, k: int, pivot: float) -> bool:
    """Whether pivot k keeps the smallest |eigenvalue| of the rows' Schur complement above about `least`.

    The pivot alone can hide a small one, so it is divided by yₖ² ≈ ‖row k of L⁻¹‖², where the *probe* y solves Ly = b
    for a pseudorandom b (incremental condition estimation). `residual[k]` is L[k, :k] y[:k] on entry, and yₖ on exit.
    """
    total, share = ldl.residual[k], 0.6180339887498949 * (k + 1) ** 1.5 % 1.0
    ldl.residual[k] = -total - math.copysign(0.5 + share, total)  # bₖ's sign avoids cancellation
    return -pivot > ldl.least * ldl.residual[k] ** 2


@kernel
def invert_pivot(ldl: Ldl, k: int, pivot: float) -> float:
    """Safeguard pivot k, count it if not positive, and return its inverse, or 0 if its row is dropped as dependent."""
    node = ldl.order[k]
    if node < ldl.n and abs(pivot) < ldl.tiny:
        pivot = -ldl.tiny
    if ldl.is_quasidefinite:
        pivot = math.copysign(max(abs(pivot), abs(ldl.diagonal[node])), ldl.diagonal[node])
    if ldl.least > 0 and not (node >= ldl.n and _is_independent(ldl, k, pivot)):
        ldl.residual[k] = 0.0
        if node >= ldl.n:
            ldl.on[node] = ldl.present[k] = 0
            return 0.0
    ldl.negatives += not pivot > 0
    return 1 / pivot if pivot != 0 else -1e150


@kernel
def extend_probe(ldl: Ldl, k: int) -> None:
    """Add yₖ L[:, k] to `residual`: one column of the forward substitution for the probe of `_is_independent`."""
    probe, rows, values, entry = ldl.residual, ldl.rows, ldl.values, ldl.residual[k]
    for slot in range(unsigned(ldl.starts[k]), unsigned(ldl.starts[k + 1])):
        probe[rows[slot]] += entry * values[slot]
