"""The check of an answer on the caller's own data, which gives the same verdict in any units.

Each equation is judged on its own terms. Those that cancel earn their rounding, and what is left of them earns
`tol`. An equation that fails on these alone may also claim the rounding of its *block*: the variables that it is
linked to. An entry that is 0 in exact arithmetic inherits rounding from those, but from no other, however large.
"""

import math
from typing import Any

import numpy as np

from ..linalg.disjoint_sets import find, join
from ..linalg.matrices import element, multiply_with_sizes, row_axpy_and_size, row_dot_and_size, span
from ..linalg.vectors import fill, largest
from ..problem.data import as_limit
from ..problem.tolerances import BALL_SLACK, CANCELLATION_ERROR, EPS, INSIGNIFICANT, LOST_IN_ROUNDING, OUTLYING, SHARED
from ..runtime.compiler import allocating, kernel
from ..runtime.structs import Integers, Struct, Vector, signed, unsigned
from .answer import FUN, HEAD, KKT_ERROR, MU, mu_unit
from .model import Model
from .norm import add_normal_terms, normal_at
from .typical import typical_length, typical_slope

CLEAN = 1e-13  # a smaller error is reported without a look at the blocks, which could only lower it
CLEAN_ON_SPHERE = 1e-11  # the same, for what Lanczos iteration leaves


class Check(Struct):
    """Vectors of variables are in the model's units. Those of constraints are in the caller's."""

    residual: Vector  # the gradient of the Lagrangian
    terms: Vector  # the sum of its terms' sizes
    slope: Vector  # what is left of the objective's terms
    force: Vector  # the larger of q and the norm's pull
    x: Vector
    normal: Vector
    miss: Vector  # for each constraint: its violation, or its slack if it has a multiplier
    sizes: Vector  # |a|'|x|
    parents: Integers
    block_length: Vector  # these three are the largest |x|, terms and force, at the first variable of each block
    block_terms: Vector
    block_force: Vector
    allowed: Vector  # the most that each residual may be
    # The verdict.
    infeasibility: float
    is_norm_active: bool  # by the norm
    used_blocks: bool
    is_lost_in_rounding: bool  # whether rounding in the gradient rivals the slopes
    least_allowed: float  # among the residuals that failed
    least_length: float  # among the blocks of the constraints that failed
    rough_length: float  # the least terms of a constraint that holds to `tol` but not to rounding


@allocating
def make_check(n: int, size: int) -> Check:
    it, short, long = Check(), np.empty((10, n)), np.empty((2, size))
    it.residual, it.terms, it.slope, it.force, it.x = short[0], short[1], short[2], short[3], short[4]
    it.normal, it.block_length, it.block_terms, it.block_force = short[5], short[6], short[7], short[8]
    it.allowed, it.miss, it.sizes, it.parents = short[9], long[0], long[1], np.empty(n, np.int64)
    return it


@kernel
def relative_error(residual: float, terms: float, net: float) -> float:
    """A residual beside its terms, or its part beyond their rounding beside what is left of them, if that is more."""
    if residual == 0:
        return 0.0
    error = max(residual / terms, (residual - CANCELLATION_ERROR * terms) / (net + 1e-7 * terms))
    return error if residual < math.inf else math.inf


@kernel
def _limit_error(value: float, low: float, high: float, multiplier: float) -> float:
    """The violation of the limits, or the distance from the one that has a multiplier."""
    distance = high - value if multiplier > 0 else value - low if multiplier < 0 else 0.0
    return max(value - high, low - value, distance)


@kernel
def _measure_rows(it: Check, model: Model, M: Any, b: Vector, first: int, are_equal: bool, answer: Vector) -> None:
    """Mx ≤ b, or Mx = b. These are the model's rows from `first` on."""
    n, units, x = model.n, model.weight, answer[HEAD:]
    columns, weights, lam = model.column[first:], model.weight[n + first :], answer[HEAD + 2 * n + first :]
    miss, sizes = it.miss[n + first :], it.sizes[n + first :]
    for i in range(b.size):
        if columns[i] < 0:
            value, sizes[i] = row_dot_and_size(M, i, x)
        else:
            j = unsigned(columns[i])
            value = weights[i] / units[j] * x[j]
            sizes[i] = abs(value)
        excess = value - (b[i] if are_equal else as_limit(b[i]))
        # A zero row was judged when it was loaded.
        miss[i] = 0.0 if weights[i] == 0 else abs(excess) if are_equal or lam[i] > 0 else max(excess, 0.0)
        if lam[i] != 0:
            row_axpy_and_size(M, i, lam[i], it.residual, it.terms)


@kernel
def _measure(it: Check, model: Model, answer: Vector) -> None:
    """The objective, and the residual and terms of every equation but the norm's."""
    problem, n, units = model.problem, model.n, model.weight
    q, lb, ub, x, lam = problem.q, problem.lb, problem.ub, answer[HEAD:], answer[HEAD + n :]
    residual, terms, slope, miss, sizes, fun = it.residual, it.terms, it.slope, it.miss, it.sizes, 0.0
    multiply_with_sizes(problem.P, n, x, residual, terms)
    for j in range(n):
        Px = residual[j]
        fun += (Px / 2 + q[j]) * x[j]
        residual[j], terms[j], slope[j] = Px + q[j] + lam[j], terms[j] + abs(q[j]), abs(Px + q[j])
        low, high = as_limit(lb[j]) if lb.size else -math.inf, as_limit(ub[j]) if ub.size else math.inf
        miss[j], sizes[j] = _limit_error(x[j], low, high, lam[j]), abs(x[j])
    _measure_rows(it, model, problem.A, problem.b, 0, False, answer)
    _measure_rows(it, model, problem.A_eq, problem.b_eq, problem.b.size, True, answer)
    for j in range(n):
        factor = model.scaling.cost * units[j]
        residual[j], terms[j], slope[j] = factor * residual[j], factor * terms[j], factor * slope[j]
        it.x[j], it.force[j] = x[j] / units[j], factor * abs(q[j])
    answer[FUN] = fun


@kernel
def _measure_norm(it: Check, model: Model, mu: float) -> float:
    """Add the norm's part to the residual, and return its own error. Its scaling rounds at most once."""
    squared, terms = normal_at(model.norm, it.x, it.normal)
    if mu != 0:
        add_normal_terms(model.norm, abs(mu), it.x, it.terms)
        for j in range(model.n):
            it.residual[j] += mu * it.normal[j]
            it.force[j] = max(it.force[j], 10 * abs(mu * it.normal[j]))  # for what Lanczos iteration leaves
    distance = math.sqrt(max(squared, 0.0))
    miss = _limit_error(distance, model.r_min, model.r_max, mu)
    return relative_error(miss, max(terms / distance, distance) if distance else 0.0, distance)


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
def _find_blocks(it: Check, model: Model, answer: Vector) -> None:
    """Variables are linked by the Hessian of the Lagrangian, and by the rows that hold or fail."""
    problem, n, parents, lam = model.problem, model.n, it.parents, answer[HEAD + model.n :]
    blocks = 0
    for j in range(n):
        parents[j], blocks = j, blocks + (lam[j] == 0)
    for j in range(n):
        if lam[j] == 0 and blocks > 1:
            blocks -= _link_row(parents, problem.P, j, lam, j)
            if answer[MU] != 0 and problem.norm_coupling.values.size:
                blocks -= _link_row(parents, problem.norm_coupling, j, lam, j)
    for k in range(model.live_count):
        row = model.live[k]
        if blocks > 1 and (lam[n + row] != 0 or it.miss[n + row] > 0 or row >= problem.b.size):
            blocks -= _link_row(parents, model.A, row, lam, -1)
    for j in range(n):
        parents[j] = find(parents, j)


@kernel
def _measure_blocks(it: Check, model: Model) -> None:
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
def _length_behind(it: Check, model: Model, c: int) -> float:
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
def _judge(it: Check, model: Model, by_blocks: bool) -> tuple[float, float]:
    """The largest errors in the constraints and in the gradient."""
    primal = dual = 0.0
    it.least_allowed = it.least_length = math.inf
    it.rough_length = it.rough_length if by_blocks else math.inf
    shared = SHARED * (BALL_SLACK if it.is_norm_active and model.norm.is_round else 1.0)
    for c in range(model.size):
        if not it.miss[c] <= 0:
            length = _length_behind(it, model, c) if by_blocks else 0.0
            terms = max(it.sizes[c], length * abs(model.weight[c]))
            error = relative_error(it.miss[c], terms, it.sizes[c] + shared * terms)
            primal = max(primal, error)
            if error > model.tol:
                it.least_length = min(it.least_length, max(length, it.miss[c] / abs(model.weight[c])))
            elif error > CLEAN and not by_blocks:
                it.rough_length = min(it.rough_length, terms / abs(model.weight[c]))
    for j in range(model.n):
        terms, force, residual = it.terms[j], it.force[j], abs(it.residual[j])
        if by_blocks:
            block = it.parents[j]
            terms, force = it.block_terms[block], it.block_force[block]
        error = relative_error(residual, terms, it.slope[j] + SHARED * force)
        dual, it.allowed[j] = max(dual, error), CANCELLATION_ERROR * terms + SHARED * model.tol * force
        if error > model.tol:
            it.least_allowed = min(it.least_allowed, it.allowed[j])
    return primal, dual


@kernel
def check_answer(it: Check, model: Model, answer: Vector) -> None:
    """Set the objective and the KKT error of an answer, and the verdict."""
    n = model.n
    _measure(it, model, answer)
    it.is_norm_active = answer[MU] != 0
    has_norm = model.r_min > 0 or model.r_max < math.inf
    off_sphere = _measure_norm(it, model, answer[MU] / mu_unit(model)) if has_norm else 0.0
    primal, dual = _judge(it, model, False)
    it.used_blocks = max(primal, dual) > min(CLEAN_ON_SPHERE if it.is_norm_active else CLEAN, model.tol)
    if it.used_blocks:
        _find_blocks(it, model, answer)
        _measure_blocks(it, model)
        primal, dual = _judge(it, model, True)
    it.infeasibility = max(primal, off_sphere)
    answer[KKT_ERROR] = max(it.infeasibility, dual)
    steepest = max(largest(n, it.force), largest(n, it.slope))
    it.is_lost_in_rounding = largest(n, model.q) > 0 and not EPS * largest(n, it.terms) <= LOST_IN_ROUNDING * steepest
