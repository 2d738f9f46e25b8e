"""The typical length and gradient by which the barrier starts, and judges its progress."""

import math

from ...linalg.matrices import multiply
from ...linalg.vectors import axpy, dot, largest, norm
from ...model.model import ball_length
from ...model.typical import binds_soon, typical_length
from ...problem.tolerances import FAR, OUTLYING
from ...runtime import Vector, kernel
from .barrier import Barrier, distance_inside, dual_error, gather_multipliers, list_inequalities
from .newton import Newton, evaluate_residuals, has_norm

CAUTION = 3.0  # the first multipliers are this much too large, which lengthens the early steps
CREDIBLE, GROWTH = 1e8, 1e4  # the length of x, to those in the data, and to that of a far start
OVERSIZED = 10.0  # the factor by which the length must be too great to be replaced
FAR_ORIGIN = 300.0  # the same, where x is still as long
CANCELLED = 1e3  # the same for the gradient
WIDENING = 10.0  # of the slacks and of the multipliers, when the path is jammed


@kernel
def _typical_gradient(newton: Newton, linear: Vector) -> float:
    n, entries = newton.model.n, newton.model.P.values
    slope = (norm(n, linear) + norm(entries.size, entries) * newton.length) / math.sqrt(n)
    return CAUTION * slope if slope > 0 else 1.0


@kernel
def _spacing(it: Barrier) -> float:
    """A typical distance from x to a limit, or the largest violation if that is more."""
    x, total, count, violation = it.newton.x, 0.0, 0, 0.0
    for c in range(it.newton.model.size):
        violation = max(violation, x[c] - it.upper[c], it.lower[c] - x[c])
        for limit in (it.lower[c], it.upper[c]):
            if 0 < abs(limit - x[c]) < math.inf:
                total, count = total + math.sqrt(abs(limit - x[c])), count + 1
    return max(violation, (total / count) ** 2 if count else 1.0)


@kernel
def distance(newton: Newton) -> float:
    """The norm of x."""
    return math.sqrt(2 * newton.radius * newton.x[newton.model.size])


@kernel
def choose_scales(it: Barrier) -> None:
    """A limit that stands for none would set them, so it is left out."""
    newton = it.newton
    model, x, last = newton.model, newton.x, newton.model.size
    usual = typical_length(model)
    far = max(usual, largest(model.n, x))
    for c in range(last):
        far = max(far, x[c] - it.upper[c], it.lower[c] - x[c])
    far *= FAR
    for c in range(last):
        it.upper[c] = math.inf if it.upper[c] - x[c] > far and it.lower[c] < it.upper[c] else it.upper[c]
        it.lower[c] = -math.inf if x[c] - it.lower[c] > far and it.lower[c] < it.upper[c] else it.lower[c]
    reach = model.r_max if model.norm.is_round else max(model.r_max, distance(newton))  # x may have that far to go
    inner, outer = ball_length(model, model.r_min) / math.sqrt(model.n), ball_length(model, reach) / math.sqrt(model.n)
    newton.length = outer
    if not (model.norm.is_round and binds_soon(model)):
        newton.length = min(outer, max(_spacing(it), inner))
    if outer > FAR * newton.length:
        it.upper[last] = math.inf
    newton.gradient = _typical_gradient(newton, newton.dual_residual)
    usual = max(usual, model.norm.offset, ball_length(model, newton.radius) if has_norm(model) else 0.0)
    newton.horizon = usual * (CREDIBLE if model.norm.is_definite else OUTLYING)
    newton.horizon = max(newton.horizon, GROWTH * max(largest(model.n, x), newton.length))


@kernel
def shrink_gradient(newton: Newton) -> bool:
    """Where Px cancels, as it does if P is stiff and of low rank, the gradient is far smaller than its terms."""
    model, gradient = newton.model, newton.right_side
    multiply(model.P, model.n, model.n, newton.x, gradient)
    slope = CAUTION * (norm(model.n, model.q) + norm(model.n, gradient)) / math.sqrt(model.n)
    if not newton.gradient > CANCELLED * slope > 1e-9 * newton.length * model.P_norm:
        return False
    newton.gradient = slope
    return True


@kernel
def _shrink_to_spacing(it: Barrier, typical: float) -> bool:
    """Where the origin is far away, the limits lie far closer to x than 0 does, and Px cancels q."""
    newton = it.newton
    model, gradient, spacing = newton.model, newton.right_side, max(_spacing(it), 1e-9 * typical)
    if max(newton.length, typical) < FAR_ORIGIN * spacing:
        return False
    multiply(model.P, model.n, model.n, newton.x, gradient)
    axpy(model.n, 1.0, model.q, gradient)
    is_too_long = newton.length >= FAR_ORIGIN * spacing
    newton.length = spacing if is_too_long else newton.length
    slope = _typical_gradient(newton, gradient)
    if not (is_too_long or newton.gradient > FAR_ORIGIN * slope):
        return False
    newton.gradient = slope
    return True


@kernel
def shrink_scales(it: Barrier) -> bool:
    """Near the end, replace scales that came from a far start or a loose limit. They would stop it early."""
    newton, model, logs, count = it.newton, it.newton.model, 0.0, 0
    typical = norm(model.n, newton.x) / math.sqrt(model.n)
    if typical > newton.length / OVERSIZED:
        return _shrink_to_spacing(it, typical)
    for c in range(model.size):  # the limits give a floor, as x may tend to 0
        for limit in (model.lower[c], model.upper[c]):
            if 0 < abs(limit) < math.inf:
                logs, count = logs + math.log(abs(limit)), count + 1
    length = max(typical, math.exp(logs / count) if count else newton.length)
    if length > newton.length / OVERSIZED:
        return False
    newton.length = length
    newton.gradient = _typical_gradient(newton, model.q)
    return True


@kernel
def widen_gap(it: Barrier) -> None:
    """Go back up the central path. Where the gap has fallen far ahead of the residuals, every step is blocked."""
    slack, dual, error = it.slack, it.dual, dual_error(it)
    gap = WIDENING**2 * dot(it.count, slack, dual) / it.count
    for k in range(it.count):
        room, force = slack[k] + WIDENING * it.infeasibility, dual[k] + WIDENING * error
        growth = math.sqrt(max(gap / (room * force), 1.0))
        slack[k], dual[k] = growth * room, growth * force
    gather_multipliers(it)
    evaluate_residuals(it.newton)


@kernel
def center(it: Barrier) -> None:
    """List the inequalities, with slacks and multipliers of the typical sizes."""
    newton, model, root = it.newton, it.newton.model, math.sqrt(it.newton.model.n)
    list_inequalities(it)
    for k in range(it.count):
        it.slack[k] = max(distance_inside(it, k), newton.length)
        it.dual[k] = newton.gradient * newton.length / it.slack[k]
    has_ball = it.lower[model.size] < it.upper[model.size] < math.inf
    if has_ball and newton.length * root > ball_length(model, newton.radius) / 2:
        it.dual[it.rows_end] = newton.gradient * root / CAUTION  # for a step of about R
        it.slack[it.rows_end] = newton.radius / 2
    newton.shift = newton.next_shift = 0.0
    gather_multipliers(it)
    evaluate_residuals(newton)
