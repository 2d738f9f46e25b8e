"""Following the barrier's central path, until it is clear which constraints are active."""

import math
from typing import Any

from ...ldl.extended import can_extend
from ...linalg.vectors import copy, dot, fill, largest, norm
from ...model.model import ball_length
from ...model.norm import normal_at
from ...problem.tolerances import ROUNDING
from ...runtime.clock import expired
from ...runtime.compiler import allocating, kernel
from ...runtime.structs import Struct, Vector
from ..guess import Guess
from .barrier import Barrier, take_step
from .cost import reconsider_solver
from .newton import evaluate_residuals, has_run_away
from .scales import CAUTION, center, choose_scales, distance, shrink_gradient, shrink_scales

MAX_STEPS = 100
LEAST_REGULARIZATION, MOST_REGULARIZATION = 1e-10, 1e-3  # to the ratio of gradient to length, or to its inverse
FINE = 1e-10  # what twice the precision multiplies the rows' regularization by
PATIENCE = 2  # steps that the regularization may hold back
ITERATED = 1e-3  # the accuracy of iterative solves
ACCURACY = 1e-13  # to length times gradient: the mean product of slack and multiplier at the end
NEAR_END = 1e-6  # the same, from where it may end sooner
UNDECIDED = 0.02  # the share of the inequalities that `settle` decides more quickly than further steps would
DOMINANT = 1e7  # to the objective's slope: the norm's, while it stands for the objective
HOPELESS = 1e3  # the factor by which the norm's multiplier may grow before the norm must have fallen
CLEAR = 1e3  # the ratio of scaled multiplier and slack that settles whether a constraint is active


class Path(Struct):
    barrier: Any
    steps: int
    regularization: float
    held_back: int  # steps in a row
    is_extended: bool  # whether it has turned to twice the precision
    gap: float  # to length times gradient
    wanted_gap: float  # it goes on at least to this
    # The watch for a ball that is out of reach.
    least_excess: float  # of the norm over the radius: the last to have halved. It is -∞ once the ball is in reach.
    multiplier_then: float
    seeks_ball: bool  # whether the norm's multiplier is fixed, and so large that the norm is the objective


@allocating
def make_path(barrier: Barrier) -> Path:
    return Path(barrier)


@kernel
def read_limits(it: Barrier) -> None:
    newton, model, last = it.newton, it.newton.model, it.newton.model.size
    newton.radius = model.r_max if 0 < model.r_max < math.inf else model.r_min if model.r_min > 0 else 1.0
    copy(last, model.lower, it.lower)
    copy(last, model.upper, it.upper)
    it.lower[last] = model.r_min**2 / (2 * newton.radius) if model.r_min > 0 else -math.inf
    it.upper[last] = model.r_max**2 / (2 * newton.radius)


@kernel
def place(it: Barrier, x0: Vector) -> None:
    """Start within the bounds, and choose the scales there."""
    newton, model, lower, upper = it.newton, it.newton.model, it.lower, it.upper
    n, x = model.n, newton.x
    for j in range(n):
        x[j] = min(max(x0[j], lower[j]), upper[j])
    if normal_at(model.norm, x, newton.normal)[0] < model.r_min**2 / 4:  # the norm has no gradient at its centre
        stride = ball_length(model, model.r_min) / math.sqrt(n)
        for j in range(n):
            x[j] = min(max(x[j] - math.copysign(stride, model.q[j]), lower[j]), upper[j])
    fill(model.size + 1, 0.0, newton.lam)
    evaluate_residuals(newton)
    choose_scales(it)


@kernel
def start_path(path: Path, x0: Vector) -> None:
    """After `read_limits`."""
    place(path.barrier, x0)
    path.steps, path.regularization, path.is_extended, path.seeks_ball = 0, LEAST_REGULARIZATION, False, False
    path.wanted_gap, path.least_excess, path.held_back = math.inf, math.inf, 0
    center(path.barrier)


@kernel
def _verdict(it: Barrier, k: int) -> int:
    """+1 if inequality k is clearly active, -1 if it is clearly not, and else 0."""
    dual, slack = it.dual[k] * it.newton.length, it.slack[k] * it.newton.gradient
    return 1 if dual > CLEAR * slack else -1 if slack > CLEAR * dual else 0


@kernel
def seems_active(it: Barrier, k: int) -> bool:
    """In doubt, it is if its slack is falling faster than its multiplier (Tapia)."""
    verdict = _verdict(it, k)
    return verdict > 0 or (verdict == 0 and it.slack_step[k] * it.dual[k] < it.dual_step[k] * it.slack[k])


@kernel
def _is_decided(path: Path) -> bool:
    it, undecided = path.barrier, 0
    for k in range(it.count):
        undecided += _verdict(it, k) == 0
    return undecided <= (0.0 if path.seeks_ball else UNDECIDED * it.count)


@kernel
def _seems_out_of_reach(path: Path) -> bool:
    """Whether the multiplier of a ball that is not round has grown and grown, and brought x no nearer to it."""
    newton, model = path.barrier.newton, path.barrier.newton.model
    excess, multiplier = distance(newton) - model.r_max, newton.lam[model.size]
    if model.norm.is_round or path.seeks_ball or path.least_excess == -math.inf:
        return False
    if not excess > max(path.least_excess / 2, 1e-6 * model.r_max):
        path.least_excess, path.multiplier_then = excess if excess > 1e-6 * model.r_max else math.inf, multiplier
    return multiplier > HOPELESS * path.multiplier_then > 0


@kernel
def _seek_ball(path: Path) -> None:
    """Minimize the norm instead, since the proof that the problem is infeasible needs that working set."""
    it, newton = path.barrier, path.barrier.newton
    n, last = newton.model.n, newton.model.size
    slope = CAUTION * norm(n, newton.normal) / (newton.radius * math.sqrt(n))
    newton.lam[last] = max(newton.lam[last], DOMINANT * newton.gradient / slope)
    newton.gradient, it.lower[last], it.upper[last] = newton.lam[last] * slope, -math.inf, math.inf
    fill(last, 0.0, newton.lam)
    path.steps, path.seeks_ball, path.regularization, path.is_extended = 0, True, LEAST_REGULARIZATION, False
    center(it)


@kernel
def _is_held_back(it: Barrier, gap: float) -> bool:
    """Whether the rows' residuals lag behind the gap because of the regularization, as on nearly dependent rows."""
    newton, lag = it.newton, it.infeasibility
    is_lagging = 3 * it.held_back > lag > gap / newton.gradient / 10 > 1e-10 * newton.length
    return is_lagging and lag > 1e-13 * largest(newton.model.n, newton.x)


@kernel
def _step(path: Path, gap: float) -> None:
    """Regularize more where rounding spoils a step, and less, in twice the precision, where that holds it back."""
    it, newton = path.barrier, path.barrier.newton
    unit, newton.accuracy, newton.ldl.is_extended = newton.gradient / newton.length, ITERATED, path.is_extended
    newton.proximal = path.regularization * unit
    newton.softness = path.regularization / unit * (FINE if path.is_extended else 1.0)
    if not take_step(it, gap):
        path.regularization *= 100
    else:
        path.held_back = path.held_back + 1 if _is_held_back(it, gap) else 0
        path.is_extended |= path.held_back >= PATIENCE and not newton.is_iterative and can_extend(newton.ldl)
    path.steps += 1
    if newton.is_too_slow:
        reconsider_solver(newton)


@kernel
def can_go_on(path: Path) -> bool:
    return path.barrier.count > 0 and path.steps < MAX_STEPS and path.regularization <= MOST_REGULARIZATION


@kernel
def follow_path(path: Path) -> Guess:
    """READY once the working set seems clear, or will get no clearer."""
    it, newton, model = path.barrier, path.barrier.newton, path.barrier.newton.model
    while can_go_on(path):
        gap = dot(it.count, it.slack, it.dual) / it.count
        relative = path.gap = gap / (newton.length * newton.gradient)
        if not relative < 1e20 or has_run_away(newton):
            return Guess.ABANDONED
        if _seems_out_of_reach(path):
            _seek_ball(path)
            continue
        if relative <= NEAR_END and not path.seeks_ball and (shrink_scales(it) or shrink_gradient(newton)):
            continue
        is_resolved = gap <= ROUNDING * largest(model.n, newton.x) * newton.gradient  # first, at a far origin
        is_clear = relative <= ACCURACY or is_resolved or (relative <= NEAR_END and _is_decided(path))
        if is_clear and relative <= path.wanted_gap:
            if not (path.seeks_ball and distance(newton) < model.r_max):
                return Guess.READY
            read_limits(it)  # the ball was only far
            start_path(path, newton.x)
            path.least_excess = -math.inf
            continue
        _step(path, gap)
        if expired(model.clock):
            return Guess.UNFINISHED
    has_failed = path.regularization > MOST_REGULARIZATION and path.wanted_gap == math.inf
    return Guess.ABANDONED if has_failed else Guess.READY
