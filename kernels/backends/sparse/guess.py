"""A guess of the working set by an interior-point method.

Its cost hardly depends on how many constraints change, nor on degeneracy. If it fails, the
active-set method goes on without it.
"""

import math

from ...linalg.matrices import multiply
from ...linalg.vectors import axpy, copy, dot, fill, largest, norm
from ...model.model import ball_length
from ...model.norm import normal_at
from ...model.typical import binds_soon, typical_length
from ...problem.tolerances import FAR, OUTLYING, ROUNDING
from ...runtime.clock import Clock, expired
from ...runtime.compiler import implements, kernel
from ...runtime.structs import Vector
from ..guess import Guess, Hint, changes_before_guess, continue_guess, start_guess
from .barrier import Barrier, allocate, evaluate_residuals, factor_newton_matrix, gather_multipliers, take_step
from .operator import analyze_hessian

MAX_STEPS = 100
LEAST_REGULARIZATION, MOST_REGULARIZATION = 1e-10, 1e-3
CAUTION = 3.0  # the first multipliers are this much too large, which lengthens the early steps
ACCURACY = 1e-13  # to length times gradient: the mean product of slack and multiplier at the end
NEAR_END = 1e-7  # the same, from where it may end sooner
OVERSIZED = 10.0  # the factor by which the length must be too great to be replaced
FAR_ORIGIN = 300.0  # the same, where x is still as long
CANCELLED = 1e3  # the same for the gradient
HOPELESS = 1e3  # the factor by which the norm's multiplier may grow before the norm must have fallen
CLEAR = 1e3  # the ratio of scaled multiplier and slack that settles whether a constraint is active


@implements(changes_before_guess, Barrier)
@kernel
def _changes_before_guess(it: Barrier, warm: bool) -> int:
    """Where the norm has rows, a step costs as much as several of the guess, and is seldom the last."""
    model = it.model
    if model.n < 40 or warm:
        return 40 if model.n < 40 else 12
    for c in range(model.linear if model.norm.count else 0):
        if model.lower[c] < model.upper[c] and min(abs(model.lower[c]), abs(model.upper[c])) < math.inf:
            return -1
    return 0


@kernel
def _typical_gradient(it: Barrier, linear: Vector) -> float:
    n, entries = it.model.n, it.model.P.values
    slope = (norm(n, linear) + norm(entries.size, entries) * it.length) / math.sqrt(n)
    return CAUTION * slope if slope > 0 else 1.0


@kernel
def _spacing(it: Barrier) -> float:
    """A typical distance from x to a limit, or the largest violation if that is more."""
    x, total, count, violation = it.x, 0.0, 0, 0.0
    for c in range(it.model.size):
        violation = max(violation, x[c] - it.upper[c], it.lower[c] - x[c])
        for limit in (it.lower[c], it.upper[c]):
            if 0 < abs(limit - x[c]) < math.inf:
                total, count = total + math.sqrt(abs(limit - x[c])), count + 1
    return max(violation, (total / count) ** 2 if count else 1.0)


@kernel
def _distance(it: Barrier) -> float:
    """The norm of x."""
    return math.sqrt(2 * it.radius * it.x[it.model.size])


@kernel
def _choose_scales(it: Barrier) -> None:
    """A limit that stands for none would set them, so it is left out."""
    model, x, last = it.model, it.x, it.model.size
    far = max(typical_length(model), largest(model.n, x))
    for c in range(last):
        far = max(far, x[c] - it.upper[c], it.lower[c] - x[c])
    far *= FAR
    for c in range(last):
        it.upper[c] = math.inf if it.upper[c] - x[c] > far and it.lower[c] < it.upper[c] else it.upper[c]
        it.lower[c] = -math.inf if x[c] - it.lower[c] > far and it.lower[c] < it.upper[c] else it.lower[c]
    reach = model.r_max if model.norm.is_round else max(model.r_max, _distance(it))  # x may have that far to go
    inner, outer = ball_length(model, model.r_min) / math.sqrt(model.n), ball_length(model, reach) / math.sqrt(model.n)
    it.length = outer
    if not (model.norm.is_round and binds_soon(model)):
        it.length = min(outer, max(_spacing(it), inner))
    if outer > FAR * it.length:
        it.upper[last] = math.inf
    it.gradient = _typical_gradient(it, it.dual_residual)


@kernel
def _shrink_gradient(it: Barrier) -> bool:
    """Where Px cancels, as it does if P is stiff and of low rank, the gradient is far smaller than its terms."""
    model, gradient = it.model, it.right_side
    multiply(model.P, model.n, model.n, it.x, gradient)
    slope = CAUTION * (norm(model.n, model.q) + norm(model.n, gradient)) / math.sqrt(model.n)
    if not it.gradient > CANCELLED * slope > 1e-9 * it.length * model.P_norm:
        return False
    it.gradient = slope
    return True


@kernel
def _shrink_to_spacing(it: Barrier, typical: float) -> bool:
    """Where the origin is far away, the limits lie far closer to x than 0 does, and Px cancels q."""
    model, gradient, spacing = it.model, it.right_side, max(_spacing(it), 1e-9 * typical)
    if max(it.length, typical) < FAR_ORIGIN * spacing:
        return False
    multiply(model.P, model.n, model.n, it.x, gradient)
    axpy(model.n, 1.0, model.q, gradient)
    is_too_long = it.length >= FAR_ORIGIN * spacing
    it.length = spacing if is_too_long else it.length
    slope = _typical_gradient(it, gradient)
    if not (is_too_long or it.gradient > FAR_ORIGIN * slope):
        return False
    it.gradient = slope
    return True


@kernel
def _shrink_scales(it: Barrier) -> bool:
    """Near the end, replace scales that came from a far start or a loose limit. They would stop it early."""
    model, logs, count = it.model, 0.0, 0
    typical = norm(model.n, it.x) / math.sqrt(model.n)
    if typical > it.length / OVERSIZED:
        return _shrink_to_spacing(it, typical)
    for c in range(model.size):  # the limits give a floor, as x may tend to 0
        for limit in (model.lower[c], model.upper[c]):
            if 0 < abs(limit) < math.inf:
                logs, count = logs + math.log(abs(limit)), count + 1
    length = max(typical, math.exp(logs / count) if count else it.length)
    if length > it.length / OVERSIZED:
        return False
    it.length = length
    it.gradient = _typical_gradient(it, model.q)
    return True


@kernel
def _center(it: Barrier) -> None:
    """List the inequalities, with slacks and multipliers of the typical sizes."""
    model, last, root = it.model, it.model.size, math.sqrt(it.model.n)
    it.count = 0
    for c in range(last + 1):
        for sign, limit in ((1.0, it.upper[c]), (-1.0, it.lower[c])):
            if it.lower[c] < it.upper[c] and abs(limit) < math.inf:
                k, slack = it.count, max(sign * (limit - it.x[c]), it.length)
                it.constraint[k], it.sign[k], it.limit[k], it.slack[k] = c, sign, limit, slack
                it.dual[k] = it.gradient * it.length / slack
                if c == last and sign > 0 and it.length * root > ball_length(model, it.radius) / 2:
                    it.dual[k], it.slack[k] = it.gradient * root / CAUTION, it.radius / 2  # for a step of about R
                it.count += 1
    it.shift, it.regularization = 0.0, LEAST_REGULARIZATION
    gather_multipliers(it)
    evaluate_residuals(it)


@implements(start_guess, Barrier)
@kernel
def _start_guess(it: Barrier, x0: Vector) -> None:
    model = it.model
    n, last = model.n, model.size
    if it.x.size == 0:
        allocate(it)
    analyze_hessian(it.operator)
    it.radius = model.r_max if 0 < model.r_max < math.inf else model.r_min if model.r_min > 0 else 1.0
    copy(last, model.lower, it.lower)
    copy(last, model.upper, it.upper)
    it.lower[last] = model.r_min**2 / (2 * it.radius) if model.r_min > 0 else -math.inf
    it.upper[last] = model.r_max**2 / (2 * it.radius)
    for j in range(n):
        it.x[j] = min(max(x0[j], it.lower[j]), it.upper[j])
    if normal_at(model.norm, it.x, it.normal)[0] < model.r_min**2 / 4:  # the norm has no gradient at its centre
        stride = ball_length(model, model.r_min) / math.sqrt(n)
        for j in range(n):
            downhill = it.x[j] - math.copysign(stride, model.q[j])
            it.x[j] = min(max(downhill, it.lower[j]), it.upper[j])
    fill(last + 1, 0.0, it.lam)
    evaluate_residuals(it)
    _choose_scales(it)
    it.steps, it.least_excess, it.seeks_ball = 0, math.inf, False
    _center(it)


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
    gather_multipliers(it)
    copy(model.n, it.x, hint.x)
    copy(model.size, lam, hint.lam)
    hint.mu = lam[model.size] / it.radius


@kernel
def _has_run_away(it: Barrier) -> bool:
    """Along a cylinder, to where the norm is lost in rounding. The problem is then likely to be unbounded."""
    model, length = it.model, largest(it.model.n, it.x) / OUTLYING
    if model.norm.is_definite or length <= max(it.length, model.norm.offset, ball_length(model, it.radius)):
        return False
    return length > typical_length(model)


@kernel
def _seems_out_of_reach(it: Barrier) -> bool:
    """Whether the multiplier of a ball that is not round has grown and grown, and brought x no nearer to it."""
    excess, multiplier = _distance(it) - it.model.r_max, it.lam[it.model.size]
    if it.model.norm.is_round or it.seeks_ball or it.least_excess == -math.inf:
        return False
    if not excess > max(it.least_excess / 2, 1e-6 * it.model.r_max):
        it.least_excess, it.multiplier_then = excess if excess > 1e-6 * it.model.r_max else math.inf, multiplier
    return multiplier > HOPELESS * it.multiplier_then > 0


@kernel
def _seek_ball(it: Barrier) -> None:
    """Minimize the norm instead, since the proof that the problem is infeasible needs that working set."""
    model, last = it.model, it.model.size
    slope = CAUTION * norm(model.n, it.normal) / (it.radius * math.sqrt(model.n))
    it.lam[last] = max(it.lam[last], it.gradient / slope / NEAR_END)
    it.gradient, it.lower[last], it.upper[last] = it.lam[last] * slope, -math.inf, math.inf
    fill(last, 0.0, it.lam)
    it.steps, it.seeks_ball = 0, True
    _center(it)


@implements(continue_guess, Barrier)
@kernel
def _continue_guess(it: Barrier, clock: Clock, hint: Hint) -> Guess:
    if it.count == 0:
        return Guess.ABANDONED
    while it.steps < MAX_STEPS:
        gap = dot(it.count, it.slack, it.dual) / it.count
        relative = gap / (it.length * it.gradient)
        if not relative < 1e20 or _has_run_away(it):
            return Guess.ABANDONED
        if _seems_out_of_reach(it):
            _seek_ball(it)
            continue
        if relative <= NEAR_END and not it.seeks_ball and (_shrink_scales(it) or _shrink_gradient(it)):
            continue
        is_resolved = gap <= ROUNDING * largest(it.model.n, it.x) * it.gradient  # which comes first at a far origin
        if relative <= ACCURACY or is_resolved or (relative <= NEAR_END and _is_decided(it)):
            if not (it.seeks_ball and _distance(it) < it.model.r_max):
                break
            start_guess(it, it.x)  # the ball was only far
            it.least_excess = -math.inf
            continue
        if not (factor_newton_matrix(it) and take_step(it, gap)):
            it.regularization *= 100
            if it.regularization > MOST_REGULARIZATION:
                return Guess.ABANDONED
        it.steps += 1
        if expired(clock):
            return Guess.UNFINISHED
    _write_hint(it, hint)
    return Guess.READY if largest(it.model.n, hint.x) + largest(it.model.size, hint.lam) < math.inf else Guess.ABANDONED
