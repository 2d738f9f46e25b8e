"""The factor, and the choice of each pivot, which all the ways of factoring share."""

import math

from ..linalg.matrices import Csr
from ..runtime import Clock, Indices, Integers, PerVariable, Signs, Struct, Vector, Zeros, kernel, unsigned

SHORT_COLUMN = 24  # entries: a longer column is quicker in a front


class Fronts(Struct):
    """The plan for the columns that are factored in dense blocks."""

    firsts: Integers  # the first column of each front, and then the order of L
    count: int
    matrix: Vector  # the lower triangle of the present front, by columns
    stride: int  # its order, rounded up to whole tiles
    stack: Vector  # what finished fronts still have to add to their parents, as packed triangles
    waiting: Integers  # the last column of each of those fronts
    bases: Integers  # and where its triangle begins
    depth: int  # the number of them
    top: int  # the end of the last triangle
    members: Indices  # the position in L of each row of the present front
    local: Indices  # and its inverse
    child_rows: Indices
    pivots: Vector
    scaled: Vector  # a block of LD


class Ldl(Struct):
    # What the caller sets.
    clock: Clock
    memory: int  # bytes that the factor may take
    n: int  # the first nodes are variables, and the others rows
    K: Csr  # both triangles, without the diagonal
    diagonal: Zeros[PerVariable[Vector]]
    on: Zeros[PerVariable[Signs]]
    tiny: float  # a variable's smaller pivot becomes minus this, so that it cannot swamp the later ones
    least: float  # if positive, rows that would bring the least eigenvalue of their block below it are switched off
    is_quasidefinite: bool  # whether only rounding can give a pivot the wrong sign, which is then changed
    is_extended: bool  # whether to work in twice the precision
    # The analysis.
    size: int  # 0 until it is done
    operations: float  # of one factorization. If the analysis was given up, there are at least so many.
    bytes_needed: int
    order: Indices  # the node at each position of the elimination
    place: Indices  # and its inverse
    starts: Integers  # L by columns, in the order of elimination
    rows: Indices
    sources: Indices  # the entries of K's lower triangle, and their slots in `values`
    slots: Indices
    short: int  # the number of short columns, which come first
    targets: Indices  # the slot that each product of two entries of a short column is subtracted from
    fronts: Fronts
    nested: Zeros[PerVariable[Signs]]  # whether a column and the next three have one pattern below their triangle
    # The numbers.
    values: Vector
    inverse_pivots: Zeros[PerVariable[Vector]]
    negatives: int  # pivots that are not positive
    present: Zeros[PerVariable[Signs]]  # `on`, by position
    values_low: Vector  # in twice the precision, the second halves of `values`, `inverse_pivots` and `work`
    inverse_pivots_low: Vector
    work_low: Vector
    # Scratch space.
    work: Zeros[PerVariable[Vector]]  # zero between calls
    residual: Zeros[PerVariable[Vector]]
    visited: Zeros[PerVariable[Signs]]  # zero between calls
    path: Indices


@kernel
def _is_independent(ldl: Ldl, k: int, pivot: float) -> bool:
    """Whether position k keeps the least eigenvalue of the rows' block above about `least`.

    A pivot alone can hide that. So L⁻¹ is applied to a random vector as it grows, which gives the length of its
    row k (incremental condition estimation). `residual[k]` holds row k of L times that probe, and gets its entry.
    """
    total, share = ldl.residual[k], 0.6180339887498949 * (k + 1) ** 1.5 % 1.0
    ldl.residual[k] = -total - math.copysign(0.5 + share, total)  # the sign that cannot cancel
    return -pivot > ldl.least * ldl.residual[k] ** 2


@kernel
def invert_pivot(ldl: Ldl, k: int, pivot: float) -> float:
    """The inverse pivot of a position that is on, or 0 if that is switched off as dependent."""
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
    """Pass the probe's entry for a finished column on to its rows."""
    probe, rows, values, entry = ldl.residual, ldl.rows, ldl.values, ldl.residual[k]
    for slot in range(unsigned(ldl.starts[k]), unsigned(ldl.starts[k + 1])):
        probe[rows[slot]] += entry * values[slot]
