"""Blocks: the sets of variables that can pass rounding to each other, and their sizes."""

from typing import Any

from ..linalg.disjoint_sets import find, join
from ..linalg.matrices import element, span
from ..linalg.vectors import fill, largest, norm
from ..problem.data import map_rows
from ..problem.tolerances import INSIGNIFICANT, ITERATED, OUTLYING, SHARED
from ..runtime.compiler import kernel
from ..runtime.structs import Integers, Vector, signed
from .answer import HEAD, MU
from .model import Model
from .residuals import Check
from .typical import typical_length, typical_slope


@kernel
def _link_row(parents: Integers, M: Any, i: int, lam_box: Vector, member: int) -> int:
    """Join the variables of row i to a member's block, or to each other if that is -1. Returns how many blocks went.

    A variable that a bound holds stays alone.
    """
    block, merged = find(parents, member) if member >= 0 else member, 0
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        if value != 0 and lam_box[j] == 0 and parents[j] != block:
            other = find(parents, signed(j))
            merged += block >= 0 and other != block
            block = join(parents, other, block) if block >= 0 else other
    return merged


@kernel
def find_blocks(it: Check, model: Model, answer: Vector) -> None:
    """Variables are linked by the Hessian of the Lagrangian, and by the rows that hold or fail."""
    problem, n, parents, lam = model.problem, model.n, it.parents, answer[HEAD + model.n :]
    blocks = 0
    for j in range(n):
        parents[j], blocks = j, blocks + (lam[j] == 0)
    for j in range(n):
        if lam[j] == 0 and blocks > 1:
            blocks -= _link_row(parents, problem.P, j, lam, j)
    for i in range(map_rows(problem) if answer[MU] != 0 and problem.is_coupled else 0):
        blocks -= _link_row(parents, problem.L, i, lam, -1) if blocks > 1 else 0
    for k in range(model.linear_live_count):
        row = model.live[k]
        if blocks > 1 and (lam[n + row] != 0 or it.miss[n + row] > 0 or row >= problem.b.size):
            blocks -= _link_row(parents, model.A, row, lam, -1)
    for j in range(n):
        parents[j] = find(parents, j)


@kernel
def measure_blocks(it: Check, model: Model) -> None:
    """A block's sizes are its own if it has a part of q. Otherwise it may hold nothing but rounding, from the
    iterations or from the data (a right-hand side of 1e-17), and it borrows those of the whole problem.

    A variable far beyond the data's typical length, such as the slack of a limit that stands for none, lends nothing.
    """
    n, lengths, terms, curvatures, slopes = model.n, it.block_length, it.block_terms, it.normal, it.allowed
    for sizes in (lengths, terms, it.block_force, curvatures, slopes):
        fill(n, 0.0, sizes)
    typical = typical_length(model)
    widest, length = OUTLYING * typical, 0.0
    for j in range(n):
        block, size = it.parents[j], abs(it.x[j]) if abs(it.x[j]) <= widest else typical
        lengths[block], length = max(lengths[block], size), max(length, size)
        terms[block] = max(terms[block], it.terms[j])
        it.block_force[block] = max(it.block_force[block], it.force[j], it.slope[j])
        curvatures[block] = max(curvatures[block], abs(model.P_diagonal[j]))
        slopes[block] = max(slopes[block], abs(model.q[j]))
    length = max(length, min(model.norm.offset, widest) if it.is_norm_active else 0.0)
    slope = min(largest(n, it.terms), max(typical_slope(model, widest), OUTLYING * typical_slope(model, 0.0)))
    for j in range(n):
        terms[j] = max(terms[j], curvatures[j] * lengths[j] / 16)  # from the rounding in x itself
        lengths[j] = _borrow(lengths[j], min(length, terms[j] / curvatures[j]) if slopes[j] else length)
        terms[j] = terms[j] if slopes[j] else _borrow(terms[j], slope)


@kernel
def _borrow(own: float, whole: float) -> float:
    return whole if own <= INSIGNIFICANT * whole else max(own, SHARED * whole)


@kernel
def length_behind(it: Check, model: Model, c: int) -> float:
    """The largest variable in the blocks that the caller's constraint c touches."""
    j = c if c < model.n else model.column[c - model.n]
    if j >= 0:
        return it.block_length[it.parents[j]]
    length = 0.0
    start, stop = span(model.A, c - model.n)
    for position in range(start, stop):
        k, value = element(model.A, c - model.n, position)
        length = max(length, it.block_length[it.parents[k]] if value != 0 else 0.0)
    return length


@kernel
def make_one_block(it: Check, model: Model, curvature: float, mu: float) -> None:
    """Let every variable claim the rounding of all, and of a product with a P whose norm is `curvature`."""
    n = model.n
    fill(n, 0, it.parents)
    force = max(largest(n, model.q), abs(mu) * largest(n, it.normal) if mu else 0.0)
    it.block_length[0], it.block_force[0] = norm(n, it.x), ITERATED / SHARED * force
    it.block_terms[0] = max(largest(n, it.terms), curvature * largest(n, it.x))
