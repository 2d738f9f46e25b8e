"""The interior-point iteration: it follows the central path until the active constraints can be identified."""

import math
from typing import Any

from ...ldl.extended import FINER, can_extend
from ...linalg.vectors import copy, dot, fill, largest, norm
from ...model.model import ball_length
from ...model.norm import normal_at
from ...problem.tolerances import (
    FINAL_GAP,
    LEAST_REGULARIZATION,
    MAX_BARRIER_STEPS,
    MOST_REGULARIZATION,
    NEAR_END,
    ROUNDING,
)
from ...runtime import Struct, Vector, expired, kernel
from ..guess import Guess
from .barrier import Barrier, dual_error, take_step
from .cost import reconsider_solver
from .farkas import divergence, is_regularization_error
from .held import limits
from .newton import evaluate_residuals, has_run_away
from .scales import center, choose_scales, shrink_scales, widen_gap

MAX_POOR_STEPS = 2  # consecutive steps that may be short, or limited by the dual regularization, before a remedy
SHORT_STEP, MAX_JAMS = 0.25, 5  # relative to the Newton step: a short step; and the limit on calls of `widen_gap`
STEP_ACCURACY = 1e-3  # the relative tolerance of each CG solve
FURTHER, FURTHER_STEPS = 1e-3, 10  # after a failed finish: the factor by which to cut the gap, and the steps allowed
FEW_UNDECIDED = 0.02  # the fraction of undecided inequalities that `settle` resolves faster than further steps would
# After an attempt to prove infeasibility, the next needs this many times the `divergence`, or more than DIVERGENT.
DIVERGENCE_GROWTH, DIVERGENT = 10.0, 1e3
DECIDED_RATIO = 1e3  # the ratio of scaled dual to scaled slack, or its inverse, that decides activity


class Path(Struct):
    barrier: Any
    steps: int
    last_step: int
    regularization: float
    stiffness: float  # multiplies the primal regularization, and divides the dual one
    is_extended: bool  # whether the factorization has switched to twice the precision
    held_back: int  # consecutive steps limited by the dual regularization
    short_steps: int  # consecutive short steps
    jams: int  # calls of `widen_gap` so far
    gap: float  # the mean of slack × dual, relative to `length` × `gradient`
    wanted_gap: float  # the iteration continues at least until `gap` is this small
    # For detecting infeasibility.
    infeasibility: float  # `barrier.infeasibility` one step earlier
    wanted_divergence: float  # the `divergence` above which a proof is attempted


@kernel
def read_limits(barrier: Barrier) -> None:
    """Choose R, and copy the model's limits to the barrier, followed by those of the norm constraint."""
    newton, model, last = barrier.newton, barrier.newton.model, barrier.newton.model.size
    newton.radius = model.r_max if 0 < model.r_max < math.inf else model.r_min if model.r_min > 0 else 1.0
    copy(last, model.lower, barrier.lower)
    copy(last, model.upper, barrier.upper)
    barrier.lower[last], barrier.upper[last] = limits(newton, last)


@kernel
def place(barrier: Barrier, x0: Vector) -> None:
    """Set x to x0 clipped to the bounds, zero the multipliers, and choose the scales at that point."""
    newton, model, lower, upper = barrier.newton, barrier.newton.model, barrier.lower, barrier.upper
    n, x = model.n, newton.x
    for j in range(n):
        x[j] = min(max(x0[j], lower[j]), upper[j])
    if normal_at(model.norm, x, newton.normal)[0] < model.r_min**2 / 4:  # the norm has no gradient at its centre
        stride = ball_length(model, model.r_min) / math.sqrt(n)
        for j in range(n):
            x[j] = min(max(x[j] - math.copysign(stride, model.q[j]), lower[j]), upper[j])
    fill(model.size + 1, 0.0, newton.lam)
    evaluate_residuals(newton)
    choose_scales(barrier)


@kernel
def start_path(path: Path, x0: Vector) -> None:
    """Initialize the interior-point iteration from x0. Call `read_limits` first."""
    place(path.barrier, x0)
    path.wanted_gap = math.inf
    path.steps, path.last_step, path.held_back, path.short_steps, path.jams = 0, MAX_BARRIER_STEPS, 0, 0, 0
    path.regularization, path.stiffness, path.is_extended = LEAST_REGULARIZATION, 1.0, False
    path.barrier.infeasibility, path.wanted_divergence = 0.0, 1.0
    center(path.barrier)


@kernel
def _verdict(barrier: Barrier, k: int) -> int:
    """Return +1 if inequality k is clearly active, -1 if it is clearly inactive, and 0 if it is undecided."""
    dual, slack = barrier.dual[k] * barrier.newton.length, barrier.slack[k] * barrier.newton.gradient
    return 1 if dual > DECIDED_RATIO * slack else -1 if slack > DECIDED_RATIO * dual else 0


@kernel
def seems_active(barrier: Barrier, k: int) -> bool:
    """Whether inequality k is clearly active, or undecided with its slack falling faster than its dual (Tapia)."""
    verdict = _verdict(barrier, k)
    return verdict > 0 or (
        verdict == 0 and barrier.slack_step[k] * barrier.dual[k] < barrier.dual_step[k] * barrier.slack[k]
    )


@kernel
def _is_decided(path: Path) -> bool:
    barrier, undecided = path.barrier, 0
    for k in range(barrier.count):
        undecided += _verdict(barrier, k) == 0
    return undecided <= FEW_UNDECIDED * barrier.count


@kernel
def _is_held_back(barrier: Barrier, gap: float) -> bool:
    """Whether the dual regularization makes the primal residual lag behind the gap, as on nearly dependent rows."""
    newton, lag = barrier.newton, barrier.infeasibility
    is_lagging = is_regularization_error(barrier) and lag > gap / newton.gradient / 10 > 1e-10 * newton.length
    return is_lagging and lag > 1e-13 * largest(newton.model.n, newton.x)


@kernel
def _is_jammed(path: Path) -> bool:
    """Count short unshifted steps that leave large residuals. Returns whether `widen_gap` should be called."""
    barrier, newton = path.barrier, path.barrier.newton
    is_short = barrier.share < SHORT_STEP and newton.shift == 0 and newton.weight[newton.model.size] == 0
    is_short = is_short and max(barrier.infeasibility / newton.length, dual_error(barrier) / newton.gradient) > NEAR_END
    path.short_steps = path.short_steps + 1 if is_short else 0
    return (
        path.short_steps > MAX_POOR_STEPS
        and path.jams < MAX_JAMS
        and not (path.stiffness > 1 and is_regularization_error(barrier))
    )


@kernel
def _let_multipliers_move(path: Path) -> None:
    """Trade dual for primal regularization while λ is large. If steps stay limited, switch to twice the precision."""
    newton = path.barrier.newton
    if path.stiffness * newton.gradient < largest(newton.lam.size, newton.lam):
        path.stiffness, path.held_back = 10 * path.stiffness, 0
    path.is_extended |= path.held_back >= MAX_POOR_STEPS and not newton.is_iterative and can_extend(newton.ldl)


@kernel
def _step(path: Path, gap: float) -> None:
    """Take one step, and adapt if rounding error spoils it, steps stay short, or the dual regularization limits it."""
    barrier, newton, n = path.barrier, path.barrier.newton, path.barrier.newton.model.n
    force, path.infeasibility = path.stiffness * newton.gradient, barrier.infeasibility
    newton.accuracy, newton.ldl.is_extended = STEP_ACCURACY, path.is_extended
    # `length` reflects the slacks, but x may have to move much farther, so the RMS of x is used if it is larger.
    newton.proximal = path.regularization * force / max(newton.length, norm(n, newton.x) / math.sqrt(n))
    newton.softness = path.regularization * newton.length / force * (FINER if path.is_extended else 1.0)
    if not take_step(barrier, gap):
        path.regularization *= 100
    elif _is_jammed(path):
        widen_gap(barrier)
        path.short_steps, path.jams = 0, path.jams + 1
    elif _is_held_back(barrier, gap):
        path.held_back += 1
        _let_multipliers_move(path)
    else:
        path.held_back = 0
    path.steps += 1
    if newton.is_too_slow:
        reconsider_solver(newton)


@kernel
def _seems_infeasible(path: Path) -> bool:
    """Whether the last step left over half of the violation, and the multipliers diverge."""
    barrier, newton = path.barrier, path.barrier.newton
    if not barrier.infeasibility > max(path.infeasibility / 2, newton.model.tol * newton.length):
        return False
    reached = divergence(barrier)
    if not reached > path.wanted_divergence:
        return False
    path.wanted_divergence = min(DIVERGENCE_GROWTH * reached, DIVERGENT)
    path.infeasibility = math.inf  # so that the test cannot pass again before another step
    return True


@kernel
def can_go_on(path: Path) -> bool:
    return path.barrier.count > 0 and path.steps < path.last_step and path.regularization <= MOST_REGULARIZATION


@kernel
def go_further(path: Path) -> None:
    """Ask for a smaller gap, within a few steps: this near the end, the gap falls quickly or not at all."""
    path.wanted_gap, path.last_step = FURTHER * path.gap, min(path.steps + FURTHER_STEPS, path.last_step)


@kernel
def follow_path(path: Path) -> Guess:
    """Iterate. Returns READY once the active set seems clear or no steps remain, and CONFLICT on mere suspicion."""
    barrier, newton, model = path.barrier, path.barrier.newton, path.barrier.newton.model
    while can_go_on(path):
        gap = dot(barrier.count, barrier.slack, barrier.dual) / barrier.count
        relative = path.gap = gap / (newton.length * newton.gradient)
        if not relative < 1e20 or has_run_away(newton):
            return Guess.ABANDONED
        if _seems_infeasible(path):
            return Guess.CONFLICT
        if relative <= NEAR_END and shrink_scales(barrier):
            continue
        is_resolved = gap <= ROUNDING * largest(model.n, newton.x) * newton.gradient  # x cannot resolve a smaller gap
        is_backward_stable = relative <= FINAL_GAP or is_resolved or (relative <= NEAR_END and _is_decided(path))
        if is_backward_stable and relative <= path.wanted_gap:
            return Guess.READY
        _step(path, gap)
        if expired(model.clock):
            return Guess.UNFINISHED
    has_failed = path.regularization > MOST_REGULARIZATION and path.wanted_gap == math.inf
    return Guess.ABANDONED if has_failed else Guess.READY
