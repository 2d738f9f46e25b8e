"""A primal-dual interior-point step, with Mehrotra's corrector and no line search."""

import math
from typing import Any

import numpy as np

from ...linalg.matrices import row_dot
from ...linalg.vectors import axpy, combine, dot, largest
from ...model.norm import energy
from ...runtime import Indices, PerConstraint, Signs, Struct, Vector, allocate, allocating, kernel, signed, unsigned
from .newton import SLIGHT, evaluate_residuals, factor_convexified, plan_shift, solve_newton

RESTRAINT = 0.1  # to the dual residual: the least gap to aim for where the problem is not convex
LATE, LEAP = 1e-3, 1e4  # a relative gap, below which x grows by that factor only through rounding
SOUND = 1e-3  # to the length and the right side: the most error in a row of the Newton system


class Barrier(Struct):
    newton: Any
    # Per constraint.
    lower: Vector
    upper: Vector
    # Per inequality: sign (value - limit) + slack = 0. Bounds come first, then rows, then the norm.
    count: int
    bounds_end: int
    rows_end: int
    constraint: PerConstraint[Indices]
    sign: PerConstraint[Signs]
    slack: PerConstraint[Vector]
    dual: PerConstraint[Vector]
    excess: PerConstraint[Vector]  # the left side. It is stored, as its rounding must be the same wherever it is used.
    slack_step: PerConstraint[Vector]
    dual_step: PerConstraint[Vector]
    target: PerConstraint[Vector]  # the wanted change in slack times dual
    held_back: float  # the largest residual that `softness` left in a row, in the last step
    infeasibility: float  # and the largest that the step was to remove
    share: float  # of that step that x or the multipliers could take, whichever is more


@allocating
def _make_room(it: Barrier, count: int) -> None:
    allocate(it, 0, count)


@kernel
def distance_inside(it: Barrier, k: int) -> float:
    """What the slack of inequality k should be."""
    c, x = it.constraint[k], it.newton.x
    return it.upper[c] - x[c] if it.sign[k] > 0 else x[c] - it.lower[c]


@kernel
def count_inequalities(it: Barrier) -> int:
    lower, upper, count = it.lower, it.upper, 0
    for c in range(lower.size):
        count += (lower[c] < upper[c]) * ((lower[c] > -math.inf) + (upper[c] < math.inf))
    return count


@kernel
def list_inequalities(it: Barrier) -> None:
    """And give the equalities their weights."""
    model, lower, upper, weight, k = it.newton.model, it.lower, it.upper, it.newton.weight, 0
    it.count = count_inequalities(it)
    if it.count > it.constraint.size:
        _make_room(it, it.count)
    for c in range(model.size + 1):
        it.bounds_end, it.rows_end = k if c <= model.n else it.bounds_end, k
        weight[c] = math.inf if lower[c] == upper[c] else 0.0
        for sign, limit in ((1, upper[c]), (-1, lower[c])):
            if lower[c] < upper[c] and abs(limit) < math.inf:
                it.constraint[k], it.sign[k], k = c, sign, k + 1


@kernel
def gather_multipliers(it: Barrier) -> None:
    """A constraint's two limits are neighbours in the list."""
    lam, constraint, sign, dual, total, previous = it.newton.lam, it.constraint, it.sign, it.dual, 0.0, -1
    for k in range(it.count):
        total = sign[k] * dual[k] + (total if constraint[k] == previous else 0.0)
        lam[constraint[k]], previous = total, signed(constraint[k])


@kernel
def _weigh(it: Barrier) -> None:
    """All that the two solves of a step share."""
    weight, constraint, slack, dual, excess = it.newton.weight, it.constraint, it.slack, it.dual, it.excess
    total, previous = 0.0, -1
    for k in range(it.count):
        c = constraint[k]
        total = dual[k] / slack[k] + (total if c == previous else 0.0)
        weight[c], excess[k], previous = total, slack[k] - distance_inside(it, k), signed(c)


@kernel
def _pose(it: Barrier, bend: float) -> None:
    """The right side for `target`. `bend` is the norm's expected change of second order."""
    newton, lower, upper, excess, target = it.newton, it.lower, it.upper, it.excess, it.target
    n, last, x, v = newton.model.n, newton.model.size, newton.x, newton.right_side
    constraint, sign, slack, dual = it.constraint, it.sign, it.slack, it.dual
    combine(n, -1.0, newton.dual_residual, 0.0, x, v)
    for c in range(unsigned(n), unsigned(last + 1)):
        v[c] = upper[c] - x[c] if lower[c] == upper[c] else 0.0
    for k in range(it.bounds_end):
        v[constraint[k]] -= sign[k] * (dual[k] * excess[k] + target[k]) / slack[k]
    for k in range(unsigned(it.bounds_end), unsigned(it.rows_end)):
        v[constraint[k]] = -sign[k] * (excess[k] + target[k] / dual[k])
    v[last] -= bend if lower[last] == upper[last] else 0.0
    for k in range(it.rows_end, it.count):
        excess[k] += sign[k] * bend
        v[last] -= sign[k] * (dual[k] * excess[k] + target[k]) / slack[k] / newton.weight[last]


@kernel
def _solve(it: Barrier, bend: float) -> None:
    """The Newton step towards `target`."""
    newton, excess, target, slack_step, dual_step = it.newton, it.excess, it.target, it.slack_step, it.dual_step
    constraint, sign, slack, dual, step = it.constraint, it.sign, it.slack, it.dual, newton.step
    _pose(it, bend)
    solve_newton(newton)
    for k in range(it.bounds_end):
        slack_step[k] = -excess[k] - sign[k] * step[constraint[k]]
        dual_step[k] = (target[k] - dual[k] * slack_step[k]) / slack[k]
    for k in range(unsigned(it.bounds_end), unsigned(it.rows_end)):
        dual_step[k] = sign[k] * step[constraint[k]]
        slack_step[k] = (target[k] - slack[k] * dual_step[k]) / dual[k]
    for k in range(it.rows_end, it.count):
        if dual[k] * newton.length > slack[k] * newton.gradient:  # which is the accurate one
            dual_step[k] = sign[k] * step[constraint[k]]
            slack_step[k] = (target[k] - slack[k] * dual_step[k]) / dual[k]
        else:
            slack_step[k] = -excess[k] - sign[k] * dot(newton.model.n, newton.normal, step) / newton.radius
            dual_step[k] = (target[k] - dual[k] * slack_step[k]) / slack[k]


@kernel
def _is_sound(it: Barrier) -> bool:
    """Whether the step solves the rows' equations. With little regularization, a factor can be all rounding."""
    newton, model, lower, upper = it.newton, it.newton.model, it.lower, it.upper
    x, v, step, diagonal, faults = newton.x, newton.right_side, newton.step, newton.ldl.diagonal, 0
    weight, most, worst = newton.weight, 0.0, 0.0
    for k in range(model.live_count):
        row = model.live[k]
        c = unsigned(model.n + row)
        if weight[c] > 0:
            error = abs(row_dot(model.A, row, step) + diagonal[c] * step[c] - v[c])
            faults += not error <= SOUND * (newton.length + abs(v[c]))
            most, worst = max(most, abs(step[c])), max(worst, x[c] - upper[c], lower[c] - x[c])
    it.held_back, it.infeasibility = newton.softness * most, worst
    return faults == 0


@kernel
def _room(count: int, values: Vector, steps: Vector) -> float:
    """The longest step that keeps positive values positive."""
    bits: Any = 1  # of the fastest rate of fall. Positive numbers order as their bits do, and that form vectorizes.
    for k in range(count):
        bits = max(bits, np.float64(-steps[k] / values[k]).view(np.int64))
    return 1 / np.int64(bits).view(np.float64)


@kernel
def _step_lengths(it: Barrier, share: float) -> tuple[float, float]:
    """For x and for the multipliers: this share of the way to the boundary, or the whole step."""
    primal, dual = _room(it.count, it.slack, it.slack_step), _room(it.count, it.dual, it.dual_step)
    return min(1.0, share * primal), min(1.0, share * dual)


@kernel
def dual_error(it: Barrier) -> float:
    """The root mean square of the Lagrangian's gradient, over the variables that can move."""
    n, total, residual, lower, upper = it.newton.model.n, 0.0, it.newton.dual_residual, it.lower, it.upper
    for j in range(n):
        total += residual[j] ** 2 if lower[j] < upper[j] else 0.0
    return math.sqrt(total / n)


@kernel
def take_step(it: Barrier, gap: float) -> bool:
    """Returns False, with the point as it was, if rounding spoiled the step."""
    newton, count, slack, dual, target = it.newton, it.count, it.slack, it.dual, it.target
    model, slack_step, dual_step = newton.model, it.slack_step, it.dual_step
    n, last = model.n, model.size
    _weigh(it)
    if not factor_convexified(newton):
        return False
    for k in range(count):
        target[k] = -slack[k] * dual[k]
    _solve(it, 0.0)
    (primal, dual_length), predicted = _step_lengths(it, 1.0), 0.0
    for k in range(count):
        predicted += (slack[k] + primal * slack_step[k]) * (dual[k] + dual_length * dual_step[k])
    centre = gap * min(predicted / (count * gap), 1.0) ** 3
    # A shifted step is held back, and a barrier that fell ahead of it would pin x to the nearest limits.
    if newton.shift > SLIGHT * newton.gradient / newton.length:
        centre = max(centre, min(gap, RESTRAINT * dual_error(it) * newton.length))
    # A short predictor's terms of second order would only mislead.
    trust = 1.0 if min(primal, dual_length) > 0.1 else primal * dual_length
    for k in range(count):
        target[k] += centre - trust * slack_step[k] * dual_step[k]
    is_curved = newton.weight[last] > 0
    _solve(it, trust * primal * primal * energy(model.norm, newton.step) / (2 * newton.radius) if is_curved else 0.0)
    if not _is_sound(it):
        return False
    relative = gap / (newton.length * newton.gradient)
    primal, dual_length = _step_lengths(it, min(max(0.99, 1 - relative), 0.9999))
    if relative < LATE and primal * largest(n, newton.step) > LEAP * max(largest(n, newton.x), newton.length):
        return False
    if it.upper[last] < math.inf:
        reach = max(model.r_max, math.sqrt(2 * newton.radius * newton.x[last]))  # the way back may be longer
        primal = min(primal, reach / math.sqrt(energy(model.norm, newton.step)))
    plan_shift(newton, primal)
    it.share = max(primal, dual_length)
    axpy(n, primal, newton.step, newton.x)
    axpy(count, primal, slack_step, slack)
    axpy(count, dual_length, dual_step, dual)
    axpy(last + 1 - n, dual_length, newton.step[n:], newton.lam[n:])
    gather_multipliers(it)
    evaluate_residuals(newton)
    return True
