"""The long-step rule: a line search passes the limits of soft rows for as long as the objective goes on falling."""

import math

from ...backends.face import forget_curvature
from ...linalg.vectors import dot, largest
from ...model.certificates import FAINT
from ...model.model import Model, PricedModel
from ...model.pieces import list_curved, put_in_piece
from ...model.prices import is_hard
from ...problem.tolerances import NOISE
from ...runtime import Integers, Vector, kernel, only_for
from ..state.direction import Direction
from ..state.iterate import Iterate, evaluate, move, multiply_by_hessian
from ..state.noise import dual_tolerance
from ..state.working_set import WorkingSet


@kernel
def _sift_down(steps: Vector, rows: Integers, count: int, k: int) -> None:
    """Restore a binary heap, with the shortest step first, in which only entry k may be too long."""
    step, row = steps[k], rows[k]
    while 2 * k + 1 < count:
        child = 2 * k + 1 + (2 * k + 2 < count and steps[2 * k + 2] < steps[2 * k + 1])
        if not steps[child] < step:
            break
        steps[k], rows[k], k = steps[child], rows[child], child
    steps[k], rows[k] = step, row


@kernel
def _step_to_limit(model: Model, x: Vector, u: Vector, c: int) -> float:
    return max(((model.upper[c] if u[c] > 0 else model.lower[c]) - x[c]) / u[c], 0.0)


@kernel
def _gather(model: PricedModel, working: WorkingSet, x: Vector, u: Vector, reach: float) -> tuple[int, float]:
    """Make a heap of the soft rows that x + step u meets. Returns their number, and the first step to a hard limit."""
    prices, count, size = model.prices, 0, largest(model.n, u)
    for c in range(model.size):
        if abs(u[c]) > NOISE * size and not (working.side[c] or working.dependent[c]):
            step = _step_to_limit(model, x, u, c)
            if is_hard(model, c) or abs(u[c]) <= FAINT * size:  # which is left to the ordinary ratio test
                reach = min(reach, step)
            elif step < reach:
                prices.breakpoints[count], prices.crossed[count], count = step, c, count + 1
    for k in range(count // 2 - 1, -1, -1):
        _sift_down(prices.breakpoints, prices.crossed, count, k)
    return count, reach


@only_for(PricedModel, False)
def pass_breakpoints(model: PricedModel, working: WorkingSet, it: Iterate, d: Direction, reach: float) -> bool:
    """Move x along the unit u, short of `reach`, to the last soft limit past which the objective still falls.

    Returns whether there was one. If so, the pieces, g and Pu are those beyond it.
    """
    prices, x, u, n = model.prices, it.x, d.u, model.n
    steps, rows, slope, curvature = prices.breakpoints, prices.crossed, dot(n, it.g, u), dot(n, u, d.Pu)
    (count, reach), passed, has_crossed = _gather(model, working, x, u, reach), 0.0, False
    while count and steps[0] < reach:
        c, step = rows[0], steps[0]
        slope += curvature * (step - passed) + prices.linear[c] * abs(u[c])
        if not slope < -dual_tolerance(it):
            break
        piece = prices.piece[c] + (1 if u[c] > 0 else -1)
        curvature += (1 if piece else -1) * prices.quadratic[c] * u[c] ** 2
        put_in_piece(model, c, piece)
        passed, has_crossed, steps[0] = step, True, _step_to_limit(model, x, u, c)
        if steps[0] == math.inf:
            count -= 1
            steps[0], rows[0] = steps[count], rows[count]
        _sift_down(steps, rows, count, 0)
    if has_crossed:
        move(it, passed, u, d.Pu)
        if list_curved(model):
            forget_curvature(working.face)
        evaluate(it)
        multiply_by_hessian(model, u, d.Pu)
        it.moved, working.changes_left = True, working.changes_left - 1
    return has_crossed
