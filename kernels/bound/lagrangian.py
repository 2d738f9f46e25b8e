"""The Lagrangian lower bound. For any multipliers the Lagrangian is separable, so its minimum has a closed form."""

import math

import numpy as np

from ..linalg.matrices import multiply
from ..linalg.vectors import copy, dot, largest
from ..runtime import Clock, Matrix, Part, PerVariable, Struct, Vector, Zeros, allocate, allocating, expired, kernel
from .interior import Interior, shell_multiplier, start, step
from .relaxation import Region, Relaxation, Separable, ceiling, pose

MAX_BOUND_STEPS = 30  # interior-point iterations per box
NEARLY_FEASIBLE = 1e-3  # on the box [-1, 1]ⁿ: below this primal residual, the duality gap is trusted
CLOSED_GAP = 1e-9  # relative to the objective's largest coefficient on the box: a duality gap that counts as 0
SAFETY = 1e-7  # relative to its half-width: the margin on a shrunk interval, as a double root has half the digits


class Bounder(Struct):
    relaxation: Part[Relaxation]
    interior: Part[Interior]
    clock: Clock
    # The best Lagrangian so far, scaled as the relaxation is: its minimum, and its coefficients.
    value: float
    curvature: Zeros[PerVariable[Vector]]
    slope: Zeros[PerVariable[Vector]]
    _curvature: Zeros[PerVariable[Vector]]
    _slope: Zeros[PerVariable[Vector]]


@allocating
def make_bounder(region: Region, clock: Clock) -> Bounder:
    m, n, relaxation = region.limits.size, region.shell.slope.size, Relaxation()
    relaxation.n, relaxation.columns, relaxation.limits = n, np.empty((n, m + 1)), np.empty(m)
    relaxation.signs, relaxation.shell_limits = np.zeros(2), np.zeros(2)
    return allocate(Bounder(relaxation, Interior(relaxation), clock), n, 2 * n + 3 + m)


@kernel
def _least(curvature: float, slope: float) -> float:
    """Return the minimum of slope z + ½ curvature z² on [-1, 1]."""
    return -slope * slope / (2 * curvature) if curvature > abs(slope) else curvature / 2 - abs(slope)


@kernel
def _try_multipliers(bounder: Bounder, y: Vector) -> None:
    r, n, curvature, slope = bounder.relaxation, bounder.relaxation.n, bounder._curvature, bounder._slope
    sigma, of_rows = shell_multiplier(r, y), y[2 * n + 2 :]
    value = -dot(r.m, of_rows, r.limits)
    for k in range(2):
        value -= abs(r.signs[k]) * y[2 * n + k] * r.shell_limits[k]
    multiply(r.columns, n, r.m, of_rows, slope)
    for i in range(n):
        curvature[i] = r.objective.curvature[i] + sigma * r.shell.curvature[i]
        slope[i] += r.objective.slope[i] + sigma * r.shell.slope[i]
        value += _least(curvature[i], slope[i])
    if value > bounder.value:
        bounder.value = value
        copy(n, curvature, bounder.curvature)
        copy(n, slope, bounder.slope)


@kernel
def find_bound(
    bounder: Bounder, region: Region, objective: Separable, box: Matrix, cutoff: float, share: float
) -> float:
    """Return a lower bound on the objective over the box, or ∞ if the box is shown to have no feasible point.

    The iteration stops once the bound passes `cutoff`, or the duality gap is below `share` of the distance to it.
    """
    r, point = bounder.relaxation, bounder.interior
    if not pose(r, region, objective, box):
        return math.inf
    highest = ceiling(r.objective, 1.0)
    goal, bounder.value = min((cutoff - r.objective.constant) / r.unit, highest), -math.inf
    start(point)
    for _ in range(MAX_BOUND_STEPS):
        _try_multipliers(bounder, point.y)
        gap = dot(r.n, r.objective.slope, point.z) + dot(r.n, r.objective.curvature, point.s) / 2 - bounder.value
        is_near = largest(point.count, point.excess) < NEARLY_FEASIBLE
        products = dot(point.count, point.y, point.slacks)
        if bounder.value > goal or (
            is_near and max(abs(gap), products) < max(share * (goal - bounder.value), CLOSED_GAP)
        ):
            break
        if expired(bounder.clock) or not step(point):
            break
    return math.inf if bounder.value > highest else r.objective.constant + r.unit * bounder.value


@kernel
def _lower_end(curvature: float, slope: float, level: float) -> float:
    """Return the least z in [-1, 1] with slope z + ½ curvature z² ≤ level, less SAFETY. Such a z must exist."""
    excess, fall = curvature / 2 - slope - level, curvature - slope
    if excess <= 0:
        return -1.0
    root = math.sqrt(max(fall * fall - 2 * curvature * excess, 0.0))
    distance = 2 * excess / (fall + root) if fall > 0 else (fall - root) / curvature if curvature < 0 else 0.0
    return min(distance, 2.0) - 1 - SAFETY


@kernel
def shrink(bounder: Bounder, box: Matrix, room: float) -> None:
    """Cut off the ends of the box where the Lagrangian is more than `room` above its least value."""
    r = bounder.relaxation
    for i in range(r.n):
        curvature, slope = bounder.curvature[i], bounder.slope[i]
        level = _least(curvature, slope) + (room + r.rounding) / r.unit
        if level < math.inf:
            low, high = _lower_end(curvature, slope, level), -_lower_end(curvature, -slope, level)
            box[0, i] = max(box[0, i], r.middle[i] + r.half[i] * low) if low > -1 else box[0, i]
            box[1, i] = min(box[1, i], r.middle[i] + r.half[i] * high) if high < 1 else box[1, i]
