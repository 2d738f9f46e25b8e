"""The residual of each KKT condition, and the terms that make it up, from the caller's own data."""

import math
from typing import Any

import numpy as np

from ..linalg.matrices import multiply, row_axpy, row_axpy_and_size, row_axpy_size, row_dot, row_dot_and_size
from ..linalg.vectors import largest
from ..problem.data import as_limit, map_rows
from ..problem.tolerances import CANCELLATION_ERROR, INFINITY, SHARED
from ..runtime.compiler import allocating, kernel
from ..runtime.structs import Integers, Matrix, Struct, Vector, unsigned
from .answer import FUN, HEAD, MU, mu_unit
from .model import Model
from .norm import add_normal_terms, normal_at


class Check(Struct):
    """Vectors of variables are in the model's units. Those of constraints are in the caller's."""

    residual: Vector  # the gradient of the Lagrangian
    terms: Vector  # the sum of its terms' sizes
    slope: Vector  # what is left of the objective's terms
    force: Vector  # the larger of q and μC(x - center)
    x: Vector
    normal: Vector
    miss: Vector  # for each constraint: its violation, or its slack if it has a multiplier
    sizes: Vector  # |a|'|x|, where there is a miss
    parents: Integers
    block_length: Vector  # these three are the largest |x|, terms and force, at the first variable of each block
    block_terms: Vector
    block_force: Vector
    allowed: Vector  # the most that each residual may be
    _work: Matrix  # the three vectors of the blocks, which are measured later
    # The verdict.
    infeasibility: float
    is_norm_active: bool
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
    it._work = short[6:9]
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
    are_mostly_live = 2 * model.linear_live_count > model.linear - n
    if are_mostly_live:
        multiply(M, b.size, n, x, miss)
    for i in range(b.size):
        if are_mostly_live or columns[i] < 0:
            value = miss[i] if are_mostly_live else row_dot(M, i, x)
        else:
            j = unsigned(columns[i])
            value = weights[i] / units[j] * x[j]
        excess = value - (b[i] if are_equal else as_limit(b[i]))
        # A zero row was judged when it was loaded.
        miss[i] = 0.0 if weights[i] == 0 else abs(excess) if are_equal or lam[i] > 0 else max(excess, 0.0)
        if not miss[i] <= 0:
            sizes[i] = row_dot_and_size(M, i, x)[1]
        if lam[i] != 0:
            row_axpy_and_size(M, i, lam[i], it.residual, it.terms)


@kernel
def _measure_linear(it: Check, model: Model, answer: Vector) -> None:
    """The objective, and the residual and terms of every equation but the norm's."""
    problem, n, units = model.problem, model.n, model.weight
    q, lb, ub, x, lam = problem.q, problem.lb, problem.ub, answer[HEAD:], answer[HEAD + n :]
    residual, terms, slope, miss, sizes, fun = it.residual, it.terms, it.slope, it.miss, it.sizes, 0.0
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
def _measure_map(it: Check, model: Model, x: Vector, mu: float) -> tuple[float, float]:
    """`normal_at` and `add_normal_terms`, from the caller's L, centre and g."""
    problem, n, weight, units = model.problem, model.n, model.scaling.norm_weight, model.weight
    L, center, g, offset, sizes, normal_terms = (
        problem.L,
        problem.center,
        problem.g,
        it._work[0],
        it._work[1],
        it._work[2],
    )
    for j in range(n):
        offset[j], sizes[j] = (x[j] - center[j], abs(x[j]) + abs(center[j])) if center.size else (x[j], abs(x[j]))
        it.normal[j] = normal_terms[j] = 0.0
    squared = terms = 0.0
    for i in range(map_rows(problem)):
        value, size = row_dot(L, i, offset), row_dot_and_size(L, i, sizes)[1]
        value, size = (value - g[i], size + abs(g[i])) if g.size else (value, size)
        squared, terms = squared + (weight * value) ** 2, terms + abs(weight * value) * (weight * size)
        row_axpy(L, i, weight * value, it.normal)
        row_axpy_size(L, i, weight * size, normal_terms)
    for j in range(n):
        it.normal[j] *= weight * units[j]
        it.terms[j] += abs(mu) * weight * units[j] * normal_terms[j] if mu else 0.0
    return squared, terms


@kernel
def _measure_norm(it: Check, model: Model, x: Vector, mu: float) -> float:
    """Add the norm's part to the residual, and return its own error."""
    problem, weight = model.problem, model.scaling.norm_weight
    if map_rows(problem):
        squared, terms = _measure_map(it, model, x, mu)
    else:  # its scaling rounds nothing
        squared, terms = normal_at(model.norm, it.x, it.normal)
        if mu != 0:
            add_normal_terms(model.norm, abs(mu), it.x, it.terms)
    for j in range(model.n if mu != 0 else 0):
        it.residual[j] += mu * it.normal[j]
        it.force[j] = max(it.force[j], 10 * abs(mu * it.normal[j]))  # for what Lanczos iteration leaves
    distance = math.sqrt(squared)
    miss = _limit_error(distance, weight * problem.r_min, weight * as_limit(problem.r_max), mu)
    terms = max(terms / distance, distance) if distance else 0.0
    if model.norm.is_fixed:  # it stands for equalities, and is judged as rows are
        terms = max(terms, SHARED * math.sqrt(model.norm.bound) * largest(model.n, it.x))
        return miss / terms if miss else 0.0
    return relative_error(miss, terms, distance)


@kernel
def measure_residuals(it: Check, model: Model, answer: Vector) -> float:
    """Complete `residual` and `terms`, which hold Px and |P||x| in the caller's units. Returns the norm's error."""
    _measure_linear(it, model, answer)
    it.is_norm_active = answer[MU] != 0
    has_norm = model.problem.r_min > 0 or model.problem.r_max < INFINITY
    return _measure_norm(it, model, answer[HEAD:], answer[MU] / mu_unit(model)) if has_norm else 0.0
