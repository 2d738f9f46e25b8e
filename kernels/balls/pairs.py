"""The inequalities of the barrier method, each a pair of a slack and a dual, and their part in its Newton system.

A limit is sign (v - limit) - e + slack = 0. Its violation e is 0 if it is hard, and dual / w if it has only a quadratic
price w. With a linear price p, e is the slack of the next pair, whose dual is η = p + we - dual.
"""

import math

from ..runtime import Integers, PerConstraint, Signs, Struct, Vector, allocate, allocating, kernel
from .problem import Balls, is_equation
from .response import Response


class Pairs(Struct):
    count: int
    rows_end: int  # the pairs from here on are the limits of the balls' t, which `cones.py` handles
    constraint: PerConstraint[Integers]  # or the ball
    sign: PerConstraint[Signs]  # 0 for a violation
    slack: PerConstraint[Vector]
    dual: PerConstraint[Vector]
    slack_step: PerConstraint[Vector]
    dual_step: PerConstraint[Vector]
    target: PerConstraint[Vector]  # the wanted change in slack × dual
    # A limit asks for dual_step = weight (sign dv + drive). For a violation, they give its step from that dual_step.
    _weight: PerConstraint[Vector]
    _drive: PerConstraint[Vector]


@kernel
def is_floored(problem: Balls, k: int) -> bool:
    """Whether t ≥ r_min tightens the relaxation ‖Lx - g‖ ≤ t. It makes a price flat inside the inner sphere."""
    return 0 < problem.r_min[k] < problem.r_max[k] and problem.price[k] + problem.cubic[k] > 0


@kernel
def _add(pairs: Pairs, c: int, sign: int) -> None:
    if pairs.count < pairs.sign.size:
        pairs.constraint[pairs.count], pairs.sign[pairs.count] = c, sign
    pairs.count += 1


@allocating
def list_pairs(problem: Balls, pairs: Pairs) -> None:
    for is_counting in (True, False):
        pairs.count = 0
        for c in range(problem.starts[0]):
            for sign, limit in ((1, problem.upper[c]), (-1, problem.lower[c])):
                if abs(limit) < math.inf and not is_equation(problem, c):
                    _add(pairs, c, sign)
                    if 0 < problem.linear[c] < math.inf:
                        _add(pairs, c, 0)
        pairs.rows_end = pairs.count
        for k in range(problem.count):
            if 0 < problem.r_max[k] < math.inf:
                _add(pairs, k, 1)
            if is_floored(problem, k):
                _add(pairs, k, -1)
        if is_counting:
            allocate(pairs, 0, pairs.count)


@kernel
def _distance(problem: Balls, c: int, sign: int, v: Vector) -> float:
    return problem.upper[c] - v[c] if sign > 0 else v[c] - problem.lower[c]


@kernel
def start_pairs(problem: Balls, pairs: Pairs, v: Vector, length: float, gap: float) -> None:
    """Give each slack a margin of `length`, in the problem's scales, and each pair about this product."""
    for k in range(pairs.rows_end):
        c, sign = pairs.constraint[k], pairs.sign[k]
        if sign:
            pairs.slack[k] = max(_distance(problem, c, sign, v), 0.0) + length * math.sqrt(problem.flexibility[c])
            pairs.dual[k] = gap / pairs.slack[k]
        else:
            pairs.dual[k - 1] = min(pairs.dual[k - 1], problem.linear[c] / 2)
            pairs.dual[k] = problem.linear[c] - pairs.dual[k - 1]
            pairs.slack[k] = max(gap / pairs.dual[k], -_distance(problem, c, pairs.sign[k - 1], v))
            pairs.slack[k - 1] = max(pairs.slack[k - 1], gap / pairs.dual[k - 1])


@kernel
def gather_multipliers(pairs: Pairs, y: Vector) -> None:
    previous = -1
    for k in range(pairs.rows_end):
        c = pairs.constraint[k]
        y[c], previous = pairs.sign[k] * pairs.dual[k] + (y[c] if c == previous else 0.0), c


@kernel
def pose_rows(problem: Balls, pairs: Pairs, v: Vector, y: Vector, out: Response) -> None:
    """Set the compliances and gaps for `target`, so that the step is to satisfy dv + gap = compliance × dy."""
    linear, quadratic, compliance, gap = problem.linear, problem.quadratic, out.compliance, out.gap
    slack, dual, target, weights, drives = pairs.slack, pairs.dual, pairs.target, pairs._weight, pairs._drive
    for c in range(problem.starts[0]):
        compliance[c], gap[c] = math.inf, 0.0
        if is_equation(problem, c):
            compliance[c] = 1 / quadratic[c] if linear[c] == 0 else 0.0
            gap[c] = v[c] - problem.upper[c] - compliance[c] * y[c]
    for k in range(pairs.rows_end):
        c, sign = pairs.constraint[k], pairs.sign[k]
        if sign == 0:
            continue
        give, drive = slack[k] / dual[k], slack[k] - _distance(problem, c, sign, v) + target[k] / dual[k]
        if linear[c] == 0:
            give, drive = give + 1 / quadratic[c], drive - dual[k] / quadratic[c]
        elif linear[c] < math.inf:
            weights[k + 1] = 1 / (quadratic[c] + dual[k + 1] / slack[k + 1])
            excess = linear[c] + quadratic[c] * slack[k + 1] - dual[k] - dual[k + 1]
            drives[k + 1] = target[k + 1] / slack[k + 1] - excess
            give, drive = give + weights[k + 1], drive - slack[k + 1] - weights[k + 1] * drives[k + 1]
        weights[k], drives[k] = 1 / give, drive
        other = 1 / compliance[c]  # the weight of the row's other limit
        compliance[c] = 1 / (other + weights[k])
        gap[c] = (other * gap[c] + weights[k] * sign * drive) * compliance[c]


@kernel
def step_rows(problem: Balls, pairs: Pairs, dy: Vector) -> None:
    """Recover the pairs' steps. A row's two limits divide its step in a form that does not cancel."""
    slack, dual, target, weights, drives = pairs.slack, pairs.dual, pairs.target, pairs._weight, pairs._drive
    for k in range(pairs.rows_end):
        c, sign = pairs.constraint[k], pairs.sign[k]
        if sign == 0:
            pairs.slack_step[k] = weights[k] * (pairs.dual_step[k - 1] + drives[k])
            pairs.dual_step[k] = (target[k] - dual[k] * pairs.slack_step[k]) / slack[k]
            continue
        step = sign * dy[c]
        if problem.upper[c] - problem.lower[c] < math.inf:
            other = k + sign * (2 if 0 < problem.linear[c] < math.inf else 1)
            step = weights[k] / (weights[k] + weights[other]) * (weights[other] * (drives[k] + drives[other]) + step)
        pairs.dual_step[k], pairs.slack_step[k] = step, (target[k] - slack[k] * step) / dual[k]


@kernel
def room_of_pairs(pairs: Pairs) -> float:
    """Return the inverse of the longest step that keeps them positive, or 0 if all do."""
    most = 0.0
    for k in range(pairs.count):
        most = max(most, -pairs.slack_step[k] / pairs.slack[k], -pairs.dual_step[k] / pairs.dual[k])
    return most
