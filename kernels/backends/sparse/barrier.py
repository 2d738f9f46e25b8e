"""A primal-dual interior-point step, with Mehrotra's corrector and no line search.

A soft limit is moved out by its violation v, where p + wv = dual + η and η is the multiplier of v ≥ 0. Eliminating v
and η only adds `give` to the row's slack/dual, so the Newton system is that of hard rows. With p = 0, v = dual/w.
"""

import math
from typing import Any

import numpy as np

from ...linalg.matrices import row_dot
from ...linalg.vectors import axpy, combine, dot
from ...model.model import PricedModel
from ...model.norm import energy
from ...model.prices import is_hard, linear_price
from ...problem.tolerances import SOUND
from ...runtime import (
    Indices,
    PerConstraint,
    Signs,
    Struct,
    Vector,
    Zeros,
    allocate,
    allocating,
    kernel,
    only_for,
    signed,
    unsigned,
)
from .newton import SLIGHT, evaluate_residuals, factor_convexified, plan_shift, solve_newton

RESTRAINT = 0.1  # relative to `dual_error` × `length`: the lowest target for the gap while the Hessian is shifted


class Barrier(Struct):
    newton: Any
    # The limits of each constraint. Very distant ones are replaced by ±∞.
    lower: Vector
    upper: Vector
    # Per inequality: sign (value - limit) + slack = 0. Bounds come first, then rows, then the norm.
    # Last comes v ≥ 0 for each soft limit with p > 0. Its `slack` is v, and its `constraint` is that limit's index.
    count: int
    bounds_end: int
    rows_end: int
    limits_end: int
    has_ranges: bool  # whether some row has two limits in the list
    constraint: PerConstraint[Indices]
    sign: PerConstraint[Signs]
    slack: PerConstraint[Vector]
    dual: PerConstraint[Vector]
    excess: PerConstraint[Vector]  # the left side above, stored so that every use sees the same rounding error
    give: Zeros[PerConstraint[Vector]]  # the derivative of a limit's violation by its dual
    slack_step: PerConstraint[Vector]
    dual_step: PerConstraint[Vector]
    target: PerConstraint[Vector]  # the wanted change in slack times dual
    held_back: float  # the largest residual that the dual regularization left in a row, in the last step
    infeasibility: float  # the largest violation of a hard row before the last step
    share: float  # the larger of the last step's primal and dual step lengths


@allocating
def _make_room(barrier: Barrier, count: int) -> None:
    allocate(barrier, 0, count)


@kernel
def distance_inside(barrier: Barrier, k: int) -> float:
    """Return the distance from x to the limit of inequality k, negative if it is violated."""
    c, x = barrier.constraint[k], barrier.newton.x
    return barrier.upper[c] - x[c] if barrier.sign[k] > 0 else x[c] - barrier.lower[c]


@kernel
def _is_equality(barrier: Barrier, c: int) -> bool:
    return barrier.lower[c] == barrier.upper[c] and is_hard(barrier.newton.model, c)


@only_for(PricedModel)
def _list_violations(model: PricedModel, barrier: Barrier) -> None:
    end = barrier.limits_end
    for k in range(barrier.bounds_end, barrier.rows_end):
        barrier.give[k] = 0.0
        if 0 < linear_price(model, signed(barrier.constraint[k])) < math.inf:
            barrier.constraint[end], end = k, end + 1


@kernel
def count_inequalities(barrier: Barrier) -> int:
    model, lower, upper, count = barrier.newton.model, barrier.lower, barrier.upper, 0
    for c in range(lower.size):
        sides = (lower[c] > -math.inf) + (upper[c] < math.inf)
        count += 0 if _is_equality(barrier, c) else 2 * sides if 0 < linear_price(model, c) < math.inf else sides
    return count


@kernel
def list_inequalities(barrier: Barrier) -> None:
    """List the finite limits of the inequalities, and set the weights: ∞ for equalities, and 0 for the rest."""
    model, lower, upper, weight, k = barrier.newton.model, barrier.lower, barrier.upper, barrier.newton.weight, 0
    barrier.count = count_inequalities(barrier)
    if barrier.count > barrier.constraint.size:
        _make_room(barrier, barrier.count)
    barrier.has_ranges = False
    for c in range(model.size + 1):
        barrier.bounds_end, barrier.rows_end = k if c <= model.n else barrier.bounds_end, k
        weight[c], first = math.inf if _is_equality(barrier, c) else 0.0, k
        for sign, limit in ((1, upper[c]), (-1, lower[c])):
            if weight[c] == 0 and abs(limit) < math.inf:
                barrier.constraint[k], barrier.sign[k], k = c, sign, k + 1
        barrier.has_ranges |= k == first + 2 and model.n <= c < model.size
    barrier.limits_end = k
    _list_violations(model, barrier)


@kernel
def gather_multipliers(barrier: Barrier) -> None:
    """Set each inequality's `lam` to the sum of sign × dual over its limits, which are adjacent in the list."""
    lam, constraint = barrier.newton.lam, barrier.constraint
    sign, dual, total, previous = barrier.sign, barrier.dual, 0.0, -1
    for k in range(barrier.limits_end):
        total = sign[k] * dual[k] + (total if constraint[k] == previous else 0.0)
        lam[constraint[k]], previous = total, signed(constraint[k])


@kernel
def _stiffness(barrier: Barrier, k: int) -> float:
    """Return the part of its row's weight that limit k supplies."""
    return barrier.dual[k] / (barrier.slack[k] + barrier.give[k] * barrier.dual[k])


@only_for(PricedModel)
def _weigh_soft_rows(model: PricedModel, barrier: Barrier) -> None:
    """Set `give`, and correct the weights and `excess` for it. The `excess` of a violation is p + wv - dual - η."""
    constraint, slack, dual, excess, weight = (
        barrier.constraint,
        barrier.slack,
        barrier.dual,
        barrier.excess,
        barrier.newton.weight,
    )
    prices, violation = model.prices, barrier.limits_end
    for k in range(barrier.bounds_end, barrier.rows_end):
        c = constraint[k]
        if prices.linear[c] == 0:
            barrier.give[k] = 1 / prices.quadratic[c]
            excess[k] -= dual[k] * barrier.give[k]
        elif prices.linear[c] < math.inf:
            barrier.give[k] = 1 / (prices.quadratic[c] + dual[violation] / slack[violation])
            excess[k] -= slack[violation]
            excess[violation] = prices.linear[c] + prices.quadratic[c] * slack[violation] - dual[k] - dual[violation]
            violation += 1
        weight[c] = _stiffness(barrier, k) + (weight[c] if k > 0 and constraint[k - 1] == c else 0.0)


@only_for(PricedModel)
def _add_violations(model: PricedModel, barrier: Barrier, drive: Vector) -> None:
    for k in range(barrier.limits_end, barrier.count):
        limit = barrier.constraint[k]
        drive[limit] += barrier.give[limit] * (barrier.excess[k] - barrier.target[k] / barrier.slack[k])


@only_for(PricedModel)
def _step_violations(model: PricedModel, barrier: Barrier) -> None:
    slack, dual, target, dual_step = barrier.slack, barrier.dual, barrier.target, barrier.dual_step
    for k in range(barrier.limits_end, barrier.count):
        limit = barrier.constraint[k]
        barrier.slack_step[k] = barrier.give[limit] * (dual_step[limit] - barrier.excess[k] + target[k] / slack[k])
        dual_step[k] = (target[k] - dual[k] * barrier.slack_step[k]) / slack[k]


@kernel
def _pose_ranges(barrier: Barrier, drive: Vector) -> None:
    """A row with two limits has one equation, which is the mean of theirs, weighted by `_stiffness`."""
    constraint, newton = barrier.constraint, barrier.newton
    for k in range(barrier.bounds_end, barrier.rows_end - 1):
        if constraint[k] == constraint[k + 1]:
            pull = _stiffness(barrier, k + 1) * drive[k + 1] - _stiffness(barrier, k) * drive[k]
            newton.right_side[constraint[k]] = pull / newton.weight[constraint[k]]


@kernel
def _split_ranges(barrier: Barrier, drive: Vector) -> None:
    """Divide the step in such a row's multiplier between its two duals, in a form that does not cancel."""
    constraint, newton = barrier.constraint, barrier.newton
    for k in range(barrier.bounds_end, barrier.rows_end - 1):
        if constraint[k] == constraint[k + 1]:
            above, below, step = _stiffness(barrier, k), _stiffness(barrier, k + 1), newton.step[constraint[k]]
            both, weight = drive[k] + drive[k + 1], newton.weight[constraint[k]]
            barrier.dual_step[k] = above / weight * (below * both + step)
            barrier.dual_step[k + 1] = below / weight * (above * both - step)


@kernel
def _weigh(barrier: Barrier) -> None:
    """Compute what predictor and corrector share: the weights Σ dual/slack, and the primal residuals `excess`."""
    weight, constraint = barrier.newton.weight, barrier.constraint
    slack, dual, excess = barrier.slack, barrier.dual, barrier.excess
    total, previous = 0.0, -1
    for k in range(barrier.limits_end):
        c = constraint[k]
        total = dual[k] / slack[k] + (total if c == previous else 0.0)
        weight[c], excess[k], previous = total, slack[k] - distance_inside(barrier, k), signed(c)
    _weigh_soft_rows(barrier.newton.model, barrier)


@kernel
def _pose(barrier: Barrier, bend: float) -> None:
    """Set the Newton right side for `target`. `bend` is the predicted second-order change in the norm constraint.

    A row's limit asks for dual_step = `_stiffness` (sign a'step + drive). Until `_solve`, `slack_step` holds the drive.
    """
    newton, lower, upper, excess, target = barrier.newton, barrier.lower, barrier.upper, barrier.excess, barrier.target
    n, last, x, v, drive = newton.model.n, newton.model.size, newton.x, newton.right_side, barrier.slack_step
    constraint, sign, slack, dual = barrier.constraint, barrier.sign, barrier.slack, barrier.dual
    combine(n, -1.0, newton.dual_residual, 0.0, x, v)
    for c in range(unsigned(n), unsigned(last + 1)):
        v[c] = upper[c] - x[c] if lower[c] == upper[c] else 0.0
    for k in range(barrier.bounds_end):
        v[constraint[k]] -= sign[k] * (dual[k] * excess[k] + target[k]) / slack[k]
    for k in range(unsigned(barrier.bounds_end), unsigned(barrier.rows_end)):
        drive[k] = excess[k] + target[k] / dual[k]
    _add_violations(newton.model, barrier, drive)
    for k in range(unsigned(barrier.bounds_end), unsigned(barrier.rows_end)):
        v[constraint[k]] = -sign[k] * drive[k]
    if barrier.has_ranges:
        _pose_ranges(barrier, drive)
    v[last] -= bend if lower[last] == upper[last] else 0.0
    for k in range(barrier.rows_end, barrier.limits_end):
        excess[k] += sign[k] * bend
        v[last] -= sign[k] * (dual[k] * excess[k] + target[k]) / slack[k] / newton.weight[last]


@kernel
def _solve(barrier: Barrier, bend: float) -> None:
    """Compute the Newton step towards `target`, and recover the steps in the slacks and duals from it."""
    newton, excess, target = barrier.newton, barrier.excess, barrier.target
    slack_step, dual_step = barrier.slack_step, barrier.dual_step
    constraint, sign, slack, dual, step = barrier.constraint, barrier.sign, barrier.slack, barrier.dual, newton.step
    _pose(barrier, bend)
    solve_newton(newton)
    for k in range(barrier.bounds_end):
        slack_step[k] = -excess[k] - sign[k] * step[constraint[k]]
        dual_step[k] = (target[k] - dual[k] * slack_step[k]) / slack[k]
    for k in range(unsigned(barrier.bounds_end), unsigned(barrier.rows_end)):
        dual_step[k] = sign[k] * step[constraint[k]]
    if barrier.has_ranges:
        _split_ranges(barrier, slack_step)
    for k in range(unsigned(barrier.bounds_end), unsigned(barrier.rows_end)):
        slack_step[k] = (target[k] - slack[k] * dual_step[k]) / dual[k]
    _step_violations(newton.model, barrier)
    for k in range(barrier.rows_end, barrier.limits_end):
        if dual[k] * newton.length > slack[k] * newton.gradient:  # nearly active: dividing by the dual is more accurate
            dual_step[k] = sign[k] * step[constraint[k]]
            slack_step[k] = (target[k] - slack[k] * dual_step[k]) / dual[k]
        else:
            slack_step[k] = -excess[k] - sign[k] * dot(newton.model.n, newton.normal, step) / newton.radius
            dual_step[k] = (target[k] - dual[k] * slack_step[k]) / slack[k]


@kernel
def _is_sound(barrier: Barrier) -> bool:
    """Whether the step solves the rows' equations, as a weakly regularized factor may not. Also sets `held_back`."""
    newton, model, lower, upper = barrier.newton, barrier.newton.model, barrier.lower, barrier.upper
    x, v, step, diagonal, faults = newton.x, newton.right_side, newton.step, newton.ldl.diagonal, 0
    weight, most, worst = newton.weight, 0.0, 0.0
    for k in range(model.live_count):
        row = model.live[k]
        c = unsigned(model.n + row)
        if weight[c] > 0:
            error = abs(row_dot(model.A, row, step) + diagonal[c] * step[c] - v[c])
            faults += not error <= SOUND * (newton.length + abs(v[c]))
            most = max(most, abs(step[c]))
            worst = max(worst, x[c] - upper[c], lower[c] - x[c]) if is_hard(model, model.n + row) else worst
    barrier.held_back, barrier.infeasibility = newton.softness * most, worst
    return faults == 0


@kernel
def _room(count: int, values: Vector, steps: Vector) -> float:
    """Return the largest t for which values + t steps ≥ 0."""
    bits: Any = 1  # max of -step/value. Positive floats order as their bit patterns do, and an integer max vectorizes.
    for k in range(count):
        bits = max(bits, np.float64(-steps[k] / values[k]).view(np.int64))
    return 1 / np.int64(bits).view(np.float64)


@kernel
def _step_lengths(barrier: Barrier, share: float) -> tuple[float, float]:
    """Return the primal and dual step lengths: the fraction `share` of the way to the boundary, and at most 1."""
    primal = _room(barrier.count, barrier.slack, barrier.slack_step)
    dual = _room(barrier.count, barrier.dual, barrier.dual_step)
    return min(1.0, share * primal), min(1.0, share * dual)


@kernel
def dual_error(barrier: Barrier) -> float:
    """The root mean square of the Lagrangian's gradient, over the variables that can move."""
    n, total, residual = barrier.newton.model.n, 0.0, barrier.newton.dual_residual
    lower, upper = barrier.lower, barrier.upper
    for j in range(n):
        total += residual[j] ** 2 if lower[j] < upper[j] else 0.0
    return math.sqrt(total / n)


@kernel
def take_step(barrier: Barrier, gap: float) -> bool:
    """Take a step, given the mean slack × dual `gap`. Returns False, without moving, if rounding error spoiled it."""
    newton, count, slack, dual, target = barrier.newton, barrier.count, barrier.slack, barrier.dual, barrier.target
    model, slack_step, dual_step = newton.model, barrier.slack_step, barrier.dual_step
    n, last = model.n, model.size
    _weigh(barrier)
    if not factor_convexified(newton):
        return False
    for k in range(count):
        target[k] = -slack[k] * dual[k]
    _solve(barrier, 0.0)
    (primal, dual_length), predicted = _step_lengths(barrier, 1.0), 0.0
    for k in range(count):
        predicted += (slack[k] + primal * slack_step[k]) * (dual[k] + dual_length * dual_step[k])
    centre = gap * min(predicted / (count * gap), 1.0) ** 3  # Mehrotra's centering target
    # A Hessian shift shortens the steps. If the gap fell faster than the dual residual, x would stick at nearby limits.
    if newton.shift > SLIGHT * newton.gradient / newton.length:
        centre = max(centre, min(gap, RESTRAINT * dual_error(barrier) * newton.length))
    # Mehrotra's second-order correction is unreliable after a short predictor step, so it is scaled down.
    trust = 1.0 if min(primal, dual_length) > 0.1 else primal * dual_length
    for k in range(count):
        target[k] += centre - trust * slack_step[k] * dual_step[k]
    is_curved = newton.weight[last] > 0
    _solve(
        barrier, trust * primal * primal * energy(model.norm, newton.step) / (2 * newton.radius) if is_curved else 0.0
    )
    if not _is_sound(barrier):
        return False
    relative = gap / (newton.length * newton.gradient)
    primal, dual_length = _step_lengths(barrier, min(max(0.99, 1 - relative), 0.9999))
    if barrier.upper[last] < math.inf:
        reach = max(model.r_max, math.sqrt(2 * newton.radius * newton.x[last]))  # x may be outside the ball
        primal = min(primal, reach / math.sqrt(energy(model.norm, newton.step)))
    plan_shift(newton, primal)
    barrier.share = max(primal, dual_length)
    axpy(n, primal, newton.step, newton.x)
    axpy(count, primal, slack_step, slack)
    axpy(count, dual_length, dual_step, dual)
    axpy(last + 1 - n, dual_length, newton.step[n:], newton.lam[n:])
    gather_multipliers(barrier)
    evaluate_residuals(newton)
    return True
