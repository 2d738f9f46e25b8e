"""A guess of the working set by a primal-dual interior-point method, with Mehrotra's corrector.

Its cost hardly depends on how many constraints change, nor on degeneracy. It has no line search: if
it fails, the active-set method goes on without it.

The norm is constraint number `model.size`, with the value ‖x‖²/2R. Its normal borders the matrix.
"""

import math
from typing import Any

import numpy as np

from ..codes import CHANGED, STUCK, TIME_LIMIT
from ..guess import Hint, continue_guess, patience, start_guess
from ..matrices import multiply, row_axpy
from ..model import Model, extend
from ..runtime.clock import Clock, expired
from ..runtime.compiler import allocating, implements, kernel
from ..runtime.structs import Indices, Struct, Vector
from ..vectors import axpy, combine, copy, dot, fill, largest, norm
from .ldl import add_solution, factor
from .operator import SparseOperator, analyze_hessian

MAX_STEPS = 100
CAUTION = 3.0  # the first multipliers are this much too large, which lengthens the early steps
REGULARIZATION = 1e-10  # to the problem's own ratio of gradient to length, or its inverse
ACCURACY = 1e-13  # to length times gradient: the mean product of slack and multiplier at the end
CLEAR = 1e3  # the ratio of scaled multiplier and slack that settles whether a constraint is active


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
    # Per inequality: sign (value - limit) + slack = 0.
    count: int
    constraint: Indices
    sign: Vector
    limit: Vector
    slack: Vector
    dual: Vector
    slack_step: Vector
    dual_step: Vector
    target: Vector  # the wanted change in slack times dual
    shift: float
    norm_weight: float  # before it is regularized
    schur: float
    steps: int


@allocating
def make_barrier(model: Model, operator: SparseOperator) -> Barrier:
    return Barrier(model, operator)


@allocating
def _allocate(it: Barrier) -> None:
    size, most = it.model.size + 1, it.model.size + it.model.n + 2
    long, paired = np.zeros((10, size)), np.empty((7, most))
    it.lower, it.upper, it.x, it.lam, it.weight = long[0], long[1], long[2], long[3], long[4]
    it.step, it.value_step, it.right_side, it.border, it.dual_residual = long[5], long[6], long[7], long[8], long[9]
    it.sign, it.limit, it.slack, it.dual = paired[0], paired[1], paired[2], paired[3]
    it.slack_step, it.dual_step, it.target, it.constraint = paired[4], paired[5], paired[6], np.empty(most, np.uint32)


@implements(patience, Barrier)
@kernel
def _patience(it: Barrier, warm: bool) -> int:
    return 40 if warm or it.model.n < 40 else 0


@kernel
def _evaluate(it: Barrier) -> None:
    """The constraints' values and the gradient of the Lagrangian."""
    model, x, lam, residual = it.model, it.x, it.lam, it.dual_residual
    n, q, last = model.n, model.problem.q, model.size
    extend(model, x)
    x[last] = dot(n, x, x) / (2 * it.radius)
    multiply(model.problem.P, n, n, x, residual)
    mu = lam[last] / it.radius
    for j in range(n):
        residual[j] += q[j] + lam[j] + mu * x[j]
    for k in range(model.live_count):
        row_axpy(model.A, model.live[k], lam[n + model.live[k]], residual)


@kernel
def _gather_multipliers(it: Barrier) -> None:
    lam, constraint, sign, dual = it.lam, it.constraint, it.sign, it.dual
    for k in range(it.count):
        lam[constraint[k]] = 0.0
    for k in range(it.count):
        lam[constraint[k]] += sign[k] * dual[k]


@kernel
def _choose_scales(it: Barrier) -> None:
    model, x = it.model, it.x
    n, total, count, violation = model.n, 0.0, 0, 0.0
    for c in range(model.size):
        violation = max(violation, x[c] - it.upper[c], it.lower[c] - x[c])
        for limit in (it.lower[c], it.upper[c]):
            if 0 < abs(limit - x[c]) < math.inf:
                total, count = total + math.sqrt(abs(limit - x[c])), count + 1
    if model.r_max < math.inf:
        it.length = model.r_max / math.sqrt(n)
    else:
        it.length = max(violation, model.r_min / math.sqrt(n), (total / count) ** 2 if count else 1.0)
    entries = model.problem.P.values
    slope = (norm(n, it.dual_residual) + norm(entries.size, entries) * it.length) / math.sqrt(n)
    it.gradient = CAUTION * slope if slope > 0 else 1.0


@implements(start_guess, Barrier)
@kernel
def _start_guess(it: Barrier, x0: Vector) -> None:
    model = it.model
    n, last = model.n, model.size
    if it.x.size == 0:
        _allocate(it)
    analyze_hessian(it.operator)
    it.radius = model.r_max if 0 < model.r_max < math.inf else model.r_min if model.r_min > 0 else 1.0
    copy(last, model.lower, it.lower)
    copy(last, model.upper, it.upper)
    it.lower[last] = model.r_min**2 / (2 * it.radius) if model.r_min > 0 else -math.inf
    it.upper[last] = model.r_max**2 / (2 * it.radius)
    for j in range(n):
        it.x[j] = min(max(x0[j], it.lower[j]), it.upper[j])
    if model.r_min > 0 and norm(n, it.x) < model.r_min / 2:  # the norm has no gradient at 0
        for j in range(n):
            it.x[j] = min(
                max(it.x[j] - math.copysign(model.r_min / math.sqrt(n), model.problem.q[j]), it.lower[j]), it.upper[j]
            )
    fill(last + 1, 0.0, it.lam)
    _evaluate(it)
    _choose_scales(it)
    it.count = it.steps = 0
    for c in range(last + 1):
        for sign, limit in ((1.0, it.upper[c]), (-1.0, it.lower[c])):
            if it.lower[c] < it.upper[c] and abs(limit) < math.inf:
                k, slack = it.count, max(sign * (limit - it.x[c]), it.length)
                it.constraint[k], it.sign[k], it.limit[k], it.slack[k] = c, sign, limit, slack
                it.dual[k] = it.gradient * it.length / slack
                if c == last and sign > 0:  # a multiplier that makes the first step about R long
                    it.dual[k] = it.gradient * math.sqrt(n) / CAUTION
                    it.slack[k] = it.radius / 2
                it.count += 1
    it.shift = 0.0
    _gather_multipliers(it)
    _evaluate(it)


@kernel
def _factor(it: Barrier) -> bool:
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
        weight[c] = 1 / (REGULARIZATION / unit + (0.0 if lower[c] == upper[c] else 1 / weight[c]))
    for c in range(n, last):
        on[c], diagonal[c] = weight[c] > 0, -1 / weight[c] if weight[c] > 0 else 0.0
        rows += weight[c] > 0
    fill(last, 0.0, it.right_side)
    axpy(n, 1 / it.radius, it.x, it.right_side)
    shift = it.shift / 10 if it.shift > 1e-7 * unit else 0.0
    while shift < 1e12 * unit:
        P_diagonal, added = it.operator.P_diagonal, it.lam[last] / it.radius + shift + REGULARIZATION * unit
        for j in range(n):
            on[j], diagonal[j] = lower[j] < upper[j], P_diagonal[j] + weight[j] + added
        extra = factor(ldl, n, 0.0) - rows
        if extra == 0 or (extra == 1 and weight[last] > 0):
            fill(last, 0.0, it.border)
            if weight[last] > 0:
                add_solution(ldl, it.right_side, it.border)
            it.schur = dot(n, it.right_side, it.border) + 1 / weight[last]
            if extra == 0 or it.schur < 0:
                it.shift = shift
                return True
        shift = 4 * shift if it.shift > 0 and shift > 0 else max(30 * shift, 1e-6 * unit)
    return False


@kernel
def _solve(it: Barrier, bend: float) -> None:
    """The Newton step towards `target`. `bend` is the norm's expected change of second order."""
    model, x, weight, v, step, value_step = it.model, it.x, it.weight, it.right_side, it.step, it.value_step
    n, last, lower, upper = model.n, model.size, it.lower, it.upper
    constraint, sign, limit, slack, dual, target = it.constraint, it.sign, it.limit, it.slack, it.dual, it.target
    x[last] += bend
    combine(n, -1.0, it.dual_residual, 0.0, x, v)
    for c in range(n, last + 1):
        v[c] = upper[c] - x[c] if lower[c] == upper[c] else 0.0
    for k in range(it.count):
        c = constraint[k]
        force = (dual[k] * (x[c] - limit[k] + sign[k] * slack[k]) + sign[k] * target[k]) / slack[k]
        v[c] -= force if c < n else force * slack[k] / dual[k] if c < last else force / it.norm_weight
    fill(last + 1, 0.0, step)
    add_solution(it.operator.ldl, v, step)
    if weight[last] > 0:
        step[last] = (dot(n, x, step) / it.radius - v[last]) / it.schur
        axpy(last, -step[last], it.border, step)
    copy(n, step, value_step)
    extend(model, value_step)
    value_step[last] = dot(n, x, step) / it.radius
    slack_step, dual_step = it.slack_step, it.dual_step
    for k in range(it.count):
        c = constraint[k]
        if c >= n and dual[k] * it.length > slack[k] * it.gradient:  # which is the accurate one
            dual_step[k] = sign[k] * step[c]
            slack_step[k] = (target[k] - slack[k] * dual_step[k]) / dual[k]
        else:
            slack_step[k] = sign[k] * (limit[k] - x[c] - value_step[c]) - slack[k]
            dual_step[k] = (target[k] - dual[k] * slack_step[k]) / slack[k]
    x[last] -= bend


@kernel
def _room(count: int, values: Vector, steps: Vector) -> float:
    """The longest step that keeps positive values positive."""
    rate = 1e-300
    for k in range(count):
        if -steps[k] > rate * values[k]:
            rate = -steps[k] / values[k]
    return 1 / rate


@kernel
def _step(it: Barrier, gap: float) -> None:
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
    # A short predictor's terms of second order would only mislead.
    trust = 1.0 if min(primal, dual_length) > 0.1 else primal * dual_length
    for k in range(count):
        target[k] += centre - trust * slack_step[k] * dual_step[k]
    _solve(it, trust * primal * primal * dot(n, it.step, it.step) / (2 * it.radius))
    share = min(max(0.99, 1 - gap / (it.length * it.gradient)), 0.9999)  # of the way to the boundary
    primal = min(1.0, share * _room(count, slack, slack_step))
    dual_length = min(1.0, share * _room(count, dual, dual_step))
    if model.r_max < math.inf:
        primal = min(primal, model.r_max / norm(n, it.step))
    axpy(n, primal, it.step, it.x)
    axpy(count, primal, slack_step, slack)
    axpy(count, dual_length, dual_step, dual)
    axpy(last + 1 - n, dual_length, it.step[n:], it.lam[n:])
    _gather_multipliers(it)
    _evaluate(it)


@kernel
def _verdict(it: Barrier, k: int) -> int:
    """+1 if inequality k is clearly active, -1 if it is clearly not, and else 0."""
    dual, slack = it.dual[k] * it.length, it.slack[k] * it.gradient
    return 1 if dual > CLEAR * slack else -1 if slack > CLEAR * dual else 0


@kernel
def _is_decided(it: Barrier) -> bool:
    for k in range(it.count):
        if _verdict(it, k) == 0:
            return False
    return True


@kernel
def _write_hint(it: Barrier, hint: Hint) -> None:
    """In doubt, a constraint is active if its slack is falling faster than its multiplier (Tapia)."""
    model, lam = it.model, it.lam
    for k in range(it.count):
        verdict = _verdict(it, k)
        if verdict < 0 or (verdict == 0 and it.slack_step[k] * it.dual[k] >= it.dual_step[k] * it.slack[k]):
            it.dual[k] = 0.0
    _gather_multipliers(it)
    copy(model.n, it.x, hint.x)
    copy(model.size, lam, hint.lam)
    hint.mu = lam[model.size] / it.radius


@implements(continue_guess, Barrier)
@kernel
def _continue_guess(it: Barrier, clock: Clock, hint: Hint) -> int:
    if it.count == 0:
        return STUCK
    while it.steps < MAX_STEPS:
        gap = dot(it.count, it.slack, it.dual) / it.count
        relative = gap / (it.length * it.gradient)
        if not relative < 1e20:
            return STUCK
        if relative <= ACCURACY or (relative <= 1e-7 and _is_decided(it)):
            break
        if not _factor(it):
            return STUCK
        _step(it, gap)
        it.steps += 1
        if expired(clock):
            return TIME_LIMIT
    _write_hint(it, hint)
    return CHANGED if largest(it.model.n, hint.x) + largest(it.model.size, hint.lam) < math.inf else STUCK
