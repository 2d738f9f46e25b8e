"""The typical magnitudes of x (`length`) and of the gradient, which set the barrier's start and its tolerances."""

import math

from ...linalg.matrices import multiply
from ...linalg.vectors import axpy, dot, largest, norm
from ...model.model import PricedModel, ball_length
from ...model.prices import least_price
from ...model.typical import radius_sets_scale, typical_length
from ...problem.tolerances import OUTLYING
from ...runtime import Vector, kernel, only_for
from .barrier import Barrier, distance_inside, dual_error, gather_multipliers, list_inequalities
from .newton import Newton, evaluate_residuals, has_norm

FAR = 1e7  # relative to the magnitude of x: a more distant limit is ignored by the interior-point method
GRADIENT_OVERESTIMATE = 3.0  # the factor on `gradient`, and so on the first duals, which lengthens early steps
CREDIBLE, GROWTH = 1e8, 1e4  # `horizon`, relative to the magnitude of x that the data suggests, and to the start's
OVERSIZED = 10.0  # relative to a new estimate: `length` is replaced only if it is this much larger
FAR_ORIGIN = 300.0  # relative to `_spacing`: a larger `length` is replaced even if it matches the magnitude of x
WIDENING = 10.0  # `widen_gap` adds this multiple of the residuals to slacks and duals, and its square scales the gap


@kernel
def _typical_gradient(newton: Newton, linear: Vector) -> float:
    """Return a generous estimate of the RMS of Px + `linear`, for x with entries of magnitude `length`."""
    n, entries = newton.model.n, newton.model.P.values
    slope = (norm(n, linear) + norm(entries.size, entries) * newton.length) / math.sqrt(n)
    if slope > 0:
        return GRADIENT_OVERESTIMATE * slope
    price = least_price(newton.model, newton.length)
    return price if price < math.inf else 1.0


@kernel
def _spacing(barrier: Barrier) -> float:
    """Return a typical distance from x to a limit, or the largest violation if that is greater."""
    x, total, count, violation = barrier.newton.x, 0.0, 0, 0.0
    for c in range(barrier.newton.model.size):
        violation = max(violation, x[c] - barrier.upper[c], barrier.lower[c] - x[c])
        for limit in (barrier.lower[c], barrier.upper[c]):
            if 0 < abs(limit - x[c]) < math.inf:
                total, count = total + math.sqrt(abs(limit - x[c])), count + 1
    return max(violation, (total / count) ** 2 if count else 1.0)


@kernel
def distance(newton: Newton) -> float:
    """Return ‖x - center‖, in the problem's norm."""
    return math.sqrt(2 * newton.radius * newton.x[newton.model.size])


@kernel
def choose_scales(barrier: Barrier) -> None:
    """Set `length`, `gradient` and `horizon`. Very distant limits would distort them, and are made infinite."""
    newton = barrier.newton
    model, x, last = newton.model, newton.x, newton.model.size
    usual = typical_length(model)
    far = max(usual, largest(model.n, x))
    for c in range(last):
        far = max(far, x[c] - barrier.upper[c], barrier.lower[c] - x[c])
    far *= FAR
    for c in range(last):
        barrier.upper[c] = (
            math.inf if barrier.upper[c] - x[c] > far and barrier.lower[c] < barrier.upper[c] else barrier.upper[c]
        )
        barrier.lower[c] = (
            -math.inf if x[c] - barrier.lower[c] > far and barrier.lower[c] < barrier.upper[c] else barrier.lower[c]
        )
    reach = model.r_max if model.norm.is_round else max(model.r_max, distance(newton))  # x may be outside the ball
    inner, outer = ball_length(model, model.r_min) / math.sqrt(model.n), ball_length(model, reach) / math.sqrt(model.n)
    newton.length = outer
    if not (model.norm.is_round and radius_sets_scale(model)):
        newton.length = min(outer, max(_spacing(barrier), inner))
    if outer > FAR * newton.length:
        barrier.upper[last] = math.inf
    newton.gradient = _typical_gradient(newton, newton.dual_residual)
    usual = max(usual, model.norm.offset, ball_length(model, newton.radius) if has_norm(model) else 0.0)
    newton.horizon = usual * (CREDIBLE if model.norm.is_definite else OUTLYING)
    newton.horizon = max(newton.horizon, GROWTH * max(largest(model.n, x), newton.length))


@kernel
def _shrink_to_spacing(barrier: Barrier, typical: float) -> bool:
    """Rescale to `_spacing` if the limits are far closer to x than the origin is. Px then largely cancels q."""
    newton = barrier.newton
    model, gradient, spacing = newton.model, newton.right_side, max(_spacing(barrier), 1e-9 * typical)
    if newton.length < FAR_ORIGIN * spacing:
        return False
    multiply(model.P, model.n, model.n, newton.x, gradient)
    axpy(model.n, 1.0, model.q, gradient)
    newton.length = spacing
    newton.gradient = _typical_gradient(newton, gradient)
    return True


@kernel
def shrink_scales(barrier: Barrier) -> bool:
    """Reduce scales inflated by a far start or a loose limit, which would stop too early. Returns whether it did."""
    newton, model, logs, count = barrier.newton, barrier.newton.model, 0.0, 0
    typical = norm(model.n, newton.x) / math.sqrt(model.n)
    if typical > newton.length / OVERSIZED:
        return _shrink_to_spacing(barrier, typical)
    for c in range(model.size):  # the limits' geometric mean is a floor, as x may tend to 0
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
def widen_gap(barrier: Barrier) -> None:
    """Increase the slacks and duals. Once the gap is far smaller than the residuals, the boundary blocks every step."""
    slack, dual, error = barrier.slack, barrier.dual, dual_error(barrier)
    gap = WIDENING**2 * dot(barrier.count, slack, dual) / barrier.count
    for k in range(barrier.count):
        room, force = slack[k] + WIDENING * barrier.infeasibility, dual[k] + WIDENING * error
        growth = math.sqrt(max(gap / (room * force), 1.0))
        slack[k], dual[k] = growth * room, growth * force
    gather_multipliers(barrier)
    evaluate_residuals(barrier.newton)


@only_for(PricedModel)
def _center_violations(model: PricedModel, barrier: Barrier) -> None:
    """Start each violation v where (p + wv)v is twice the gap. A low price so widens its limit's slack too."""
    gap, slack, dual = barrier.newton.gradient * barrier.newton.length, barrier.slack, barrier.dual
    for k in range(barrier.limits_end, barrier.count):
        limit = barrier.constraint[k]
        linear, quadratic = (
            model.prices.linear[barrier.constraint[limit]],
            model.prices.quadratic[barrier.constraint[limit]],
        )
        slack[k] = 4 * gap / (linear + math.sqrt(linear**2 + 8 * quadratic * gap))
        slack[limit] = max(slack[limit], slack[k])
        dual[limit] = gap / slack[limit]
        dual[k] = linear + quadratic * slack[k] - dual[limit]


@kernel
def center(barrier: Barrier) -> None:
    """List the inequalities, and start their slacks and duals with the product `length` × `gradient`."""
    newton, model, root = barrier.newton, barrier.newton.model, math.sqrt(barrier.newton.model.n)
    list_inequalities(barrier)
    for k in range(barrier.limits_end):
        barrier.slack[k] = max(distance_inside(barrier, k), newton.length)
        barrier.dual[k] = newton.gradient * newton.length / barrier.slack[k]
    _center_violations(model, barrier)
    has_ball = barrier.lower[model.size] < barrier.upper[model.size] < math.inf
    if has_ball and newton.length * root > ball_length(model, newton.radius) / 2:
        barrier.dual[barrier.rows_end] = newton.gradient * root / GRADIENT_OVERESTIMATE  # for a step of about R
        barrier.slack[barrier.rows_end] = newton.radius / 2
    newton.shift = newton.next_shift = 0.0
    gather_multipliers(barrier)
    evaluate_residuals(newton)
