"""A primal-dual interior-point step, with Mehrotra's corrector and no line search.

The norm is constraint number `model.size`, with the value ‖x - center‖²/2R. Its normal borders the matrix.
"""

import math
from typing import Any

import numpy as np

from ...linalg.matrices import multiply, row_axpy
from ...linalg.sparse_ldl import add_solution, factor
from ...linalg.vectors import axpy, combine, copy, dot, fill
from ...model.model import Model, extend, least_eigenvalue
from ...model.norm import energy, normal_at
from ...runtime.compiler import allocating, kernel
from ...runtime.structs import Indices, Struct, Vector
from .operator import SparseOperator, switch_on_norm, weigh_hessian

RESTRAINT = 0.1  # to the dual residual: the least gap to aim for where the problem is not convex
SLIGHT = 1e-5  # to the ratio of gradient to length: a shift that rounding alone can call for
SOUND = 1e-3  # to the length and the right side: the most error in a row of the Newton system


class Barrier(Struct):
    model: Any
    operator: Any
    radius: float  # R, or 0 with no norm constraint
    length: float  # of a typical entry of x
    gradient: float  # and of the gradient
    # Per constraint.
    lower: Vector
    upper: Vector
    x: Vector  # extended
    lam: Vector
    weight: Vector  # how its multiplier changes with its value
    step: Vector  # in x, then in the rows' multipliers
    value_step: Vector
    right_side: Vector
    border: Vector  # the solution for the norm's normal
    dual_residual: Vector
    normal: Vector  # of the norm
    # Per inequality: sign (value - limit) + slack = 0.
    count: int
    constraint: Indices
    sign: Vector
    limit: Vector
    slack: Vector
    dual: Vector
    excess: Vector  # the left side. It is stored, as its rounding must be the same wherever it is used.
    slack_step: Vector
    dual_step: Vector
    target: Vector  # the wanted change in slack times dual
    shift: float
    regularization: float  # to the ratio of gradient to length, or to its inverse
    norm_weight: float  # before it is regularized
    schur: float
    steps: int
    # The watch for a ball that is out of reach.
    least_excess: float  # of the norm over the radius: the last to have halved. It is -∞ once the ball is in reach.
    multiplier_then: float
    seeks_ball: bool  # whether the norm's multiplier is fixed, and so large that the norm is the objective


@allocating
def make_barrier(model: Model, operator: SparseOperator) -> Barrier:
    return Barrier(model, operator)


@allocating
def allocate(it: Barrier) -> None:
    size, most = it.model.size + 1, it.model.size + it.model.n + 2
    long, paired = np.zeros((11, size)), np.empty((8, most))
    it.lower, it.upper, it.x, it.lam, it.weight = long[0], long[1], long[2], long[3], long[4]
    it.step, it.value_step, it.right_side, it.border, it.dual_residual = long[5], long[6], long[7], long[8], long[9]
    it.normal = long[10]
    it.sign, it.limit, it.slack, it.dual, it.excess = paired[0], paired[1], paired[2], paired[3], paired[4]
    it.slack_step, it.dual_step, it.target, it.constraint = paired[5], paired[6], paired[7], np.empty(most, np.uint32)


@kernel
def evaluate_residuals(it: Barrier) -> None:
    """The constraints' values and the gradient of the Lagrangian."""
    model, x, lam, residual = it.model, it.x, it.lam, it.dual_residual
    n, q, last = model.n, model.q, model.size
    extend(model, x)
    x[last] = normal_at(model.norm, x, it.normal)[0] / (2 * it.radius)
    multiply(model.P, n, n, x, residual)
    mu = lam[last] / it.radius
    for j in range(n):
        residual[j] += q[j] + lam[j] + mu * it.normal[j]
    for k in range(model.live_count):
        row_axpy(model.A, model.live[k], lam[n + model.live[k]], residual)


@kernel
def gather_multipliers(it: Barrier) -> None:
    lam, constraint, sign, dual = it.lam, it.constraint, it.sign, it.dual
    for k in range(it.count):
        lam[constraint[k]] = 0.0
    for k in range(it.count):
        lam[constraint[k]] += sign[k] * dual[k]


@kernel
def factor_newton_matrix(it: Barrier) -> bool:
    """Factor the Newton matrix, shifted until it is convex along the equalities."""
    model, ldl, weight, lower, upper = it.model, it.operator.ldl, it.weight, it.lower, it.upper
    n, last, unit = model.n, model.size, it.gradient / it.length
    constraint, slack, dual, diagonal, on = it.constraint, it.slack, it.dual, ldl.diagonal, ldl.on
    fill(last + 1, 0.0, weight)
    for k in range(it.count):
        weight[constraint[k]] += dual[k] / slack[k]
    it.norm_weight = weight[last]
    rows = 0
    for c in range(n, last + 1):
        weight[c] = 1 / (it.regularization / unit + (0.0 if lower[c] == upper[c] else 1 / weight[c]))
    for c in range(n, last):
        on[c], diagonal[c] = weight[c] > 0, -1 / weight[c] if weight[c] > 0 else 0.0
        rows += weight[c] > 0
    fill(last, 0.0, it.right_side)
    axpy(n, 1 / it.radius, it.normal, it.right_side)
    mu = it.lam[last] / it.radius
    weigh_hessian(it.operator, 1.0)
    rows += switch_on_norm(it.operator, mu, 0.0)
    shift = it.shift / 10 if it.shift > 1e-7 * unit else 0.0
    while shift < 1e12 * unit:
        P_diagonal, C_diagonal, added = model.P_diagonal, model.norm.diagonal, shift + it.regularization * unit
        for j in range(n):
            on[j], diagonal[j] = lower[j] < upper[j], P_diagonal[j] + mu * C_diagonal[j] + weight[j] + added
        extra = factor(ldl, n, 0.0, 0.0) - rows
        if extra == 0 or (extra == 1 and weight[last] > 0):
            fill(last, 0.0, it.border)
            if weight[last] > 0:
                add_solution(ldl, it.right_side, it.border)
            it.schur = dot(n, it.right_side, it.border) + 1 / weight[last]
            if extra == 0 or it.schur < 0:
                it.shift = shift
                return True
        if least_eigenvalue(model, mu) + added > 0:  # it is convex, so the inertia is wrong by rounding
            return False
        shift = 4 * shift if it.shift > 0 and shift > 0 else max(30 * shift, 1e-6 * unit)
    return False


@kernel
def _solve(it: Barrier, bend: float) -> None:
    """The Newton step towards `target`. `bend` is the norm's expected change of second order."""
    model, x, weight, v, step, value_step = it.model, it.x, it.weight, it.right_side, it.step, it.value_step
    n, last, lower, upper, excess = model.n, model.size, it.lower, it.upper, it.excess
    constraint, sign, limit, slack, dual, target = it.constraint, it.sign, it.limit, it.slack, it.dual, it.target
    x[last] += bend
    combine(n, -1.0, it.dual_residual, 0.0, x, v)
    for c in range(n, last + 1):
        v[c] = upper[c] - x[c] if lower[c] == upper[c] else 0.0
    for k in range(it.count):
        c = constraint[k]
        excess[k] = sign[k] * (x[c] - limit[k]) + slack[k]
        force = sign[k] * (dual[k] * excess[k] + target[k]) / slack[k]
        v[c] -= force if c < n else force * slack[k] / dual[k] if c < last else force / it.norm_weight
    fill(last + 1, 0.0, step)
    add_solution(it.operator.ldl, v, step)
    if weight[last] > 0:
        step[last] = (dot(n, it.normal, step) / it.radius - v[last]) / it.schur
        axpy(last, -step[last], it.border, step)
    fill(0 if model.norm.is_fixed else model.norm.count, 0.0, step[model.linear :])
    copy(n, step, value_step)
    extend(model, value_step)
    value_step[last] = dot(n, it.normal, step) / it.radius
    slack_step, dual_step = it.slack_step, it.dual_step
    for k in range(it.count):
        c = constraint[k]
        if c >= n and dual[k] * it.length > slack[k] * it.gradient:  # which is the accurate one
            dual_step[k] = sign[k] * step[c]
            slack_step[k] = (target[k] - slack[k] * dual_step[k]) / dual[k]
        else:
            slack_step[k] = -excess[k] - sign[k] * value_step[c]
            dual_step[k] = (target[k] - dual[k] * slack_step[k]) / slack[k]
    x[last] -= bend


@kernel
def _is_sound(it: Barrier) -> bool:
    """Whether the step solves the rows' equations. With little regularization, a factor can be all rounding."""
    v, step, value_step, weight = it.right_side, it.step, it.value_step, it.weight
    faults = 0
    for c in range(it.model.n, it.model.size):
        error = abs(value_step[c] - step[c] / weight[c] - v[c])
        faults += weight[c] > 0 and not error <= SOUND * (it.length + abs(v[c]))
    return faults == 0


@kernel
def _room(count: int, values: Vector, steps: Vector) -> float:
    """The longest step that keeps positive values positive."""
    bits: Any = 1  # of the fastest rate of fall. Positive numbers order as their bits do, and that form vectorizes.
    for k in range(count):
        bits = max(bits, np.float64(-steps[k] / values[k]).view(np.int64))
    return 1 / np.int64(bits).view(np.float64)


@kernel
def _dual_error(it: Barrier) -> float:
    """The root mean square of the Lagrangian's gradient, over the variables that can move."""
    total, residual, lower, upper = 0.0, it.dual_residual, it.lower, it.upper
    for j in range(it.model.n):
        total += residual[j] ** 2 if lower[j] < upper[j] else 0.0
    return math.sqrt(total / it.model.n)


@kernel
def take_step(it: Barrier, gap: float) -> bool:
    """Returns False, with the point as it was, if rounding spoiled the step."""
    model, count, slack, dual, target = it.model, it.count, it.slack, it.dual, it.target
    n, last, slack_step, dual_step = model.n, model.size, it.slack_step, it.dual_step
    for k in range(count):
        target[k] = -slack[k] * dual[k]
    _solve(it, 0.0)
    primal, dual_length = min(1.0, _room(count, slack, slack_step)), min(1.0, _room(count, dual, dual_step))
    predicted = 0.0
    for k in range(count):
        predicted += (slack[k] + primal * slack_step[k]) * (dual[k] + dual_length * dual_step[k])
    centre = gap * min(predicted / (count * gap), 1.0) ** 3
    # A shifted step is held back, and a barrier that fell ahead of it would pin x to the nearest limits.
    if it.shift > SLIGHT * it.gradient / it.length:
        centre = max(centre, min(gap, RESTRAINT * _dual_error(it) * it.length))
    # A short predictor's terms of second order would only mislead.
    trust = 1.0 if min(primal, dual_length) > 0.1 else primal * dual_length
    for k in range(count):
        target[k] += centre - trust * slack_step[k] * dual_step[k]
    _solve(it, trust * primal * primal * energy(model.norm, it.step) / (2 * it.radius))
    if not _is_sound(it):
        return False
    share = min(max(0.99, 1 - gap / (it.length * it.gradient)), 0.9999)  # of the way to the boundary
    primal = min(1.0, share * _room(count, slack, slack_step))
    dual_length = min(1.0, share * _room(count, dual, dual_step))
    if it.upper[last] < math.inf:
        reach = max(model.r_max, math.sqrt(2 * it.radius * it.x[last]))  # the way back into the ball may be longer
        primal = min(primal, reach / math.sqrt(energy(model.norm, it.step)))
    axpy(n, primal, it.step, it.x)
    axpy(count, primal, slack_step, slack)
    axpy(count, dual_length, dual_step, dual)
    axpy(last + 1 - n, dual_length, it.step[n:], it.lam[n:])
    gather_multipliers(it)
    evaluate_residuals(it)
    return True
