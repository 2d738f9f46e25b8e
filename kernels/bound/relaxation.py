"""The convex relaxation of a separable problem on a box.

The box is mapped to [-1, 1]ⁿ, and each square z² becomes a variable s of its own, with z² ≤ s ≤ 1. Every limit is
widened, and the objective lowered, by a bound on the rounding error in the data and in evaluating the dual.
"""

import math

from ..linalg.vectors import dot, largest, scale
from ..runtime import Matrix, Part, PerVariable, Struct, Vector, Zeros, kernel


class Separable(Struct):
    """constant + Σ slope t + ½ curvature t²."""

    curvature: Zeros[PerVariable[Vector]]
    slope: Zeros[PerVariable[Vector]]
    constant: float
    error: Vector  # its rounding error is at most error[0] + error[1] ‖t‖₁ + error[2] ‖t‖₁²


class Region(Struct):
    """The feasible set: rows t ≤ limits, and least ≤ shell(t) ≤ most. The *shell* is the norm constraint, squared."""

    rows: Matrix
    limits: Vector
    row_error: float  # relative to ‖t‖₁: a bound on the rounding error in a row
    shell: Separable
    least: float
    most: float


class Relaxation(Struct):
    n: int
    middle: Zeros[PerVariable[Vector]]  # t = middle + half z
    half: Zeros[PerVariable[Vector]]
    objective: Part[Separable]  # in terms of z. Its slope and curvature, but not its constant, are divided by `unit`.
    unit: float
    rounding: float  # the bound on rounding error that was subtracted from the objective's constant
    shell: Part[Separable]
    signs: Vector  # of the shell in its two inequalities, or 0 for one that cannot bind
    shell_limits: Vector
    columns: Matrix  # the rows that can bind, transposed, with room for one more
    limits: Vector
    m: int
    _row: Zeros[PerVariable[Vector]]


@kernel
def _rounding(f: Separable, extent: float) -> float:
    return f.error[0] + extent * (f.error[1] + extent * f.error[2])


@kernel
def _restrict(relaxation: Relaxation, f: Separable, out: Separable) -> float:
    """Write f as a function of z to `out`, with slope and curvature scaled to at most 1. Return their divisor."""
    out.constant = f.constant
    for i in range(relaxation.n):
        out.constant += relaxation.middle[i] * (f.slope[i] + f.curvature[i] * relaxation.middle[i] / 2)
        out.slope[i] = relaxation.half[i] * (f.slope[i] + f.curvature[i] * relaxation.middle[i])
        out.curvature[i] = relaxation.half[i] ** 2 * f.curvature[i]
    unit = max(largest(relaxation.n, out.slope), largest(relaxation.n, out.curvature))
    unit = unit if unit > 1e-300 else 1.0
    scale(relaxation.n, 1 / unit, out.slope)
    scale(relaxation.n, 1 / unit, out.curvature)
    return unit


@kernel
def ceiling(f: Separable, sign: float) -> float:
    """Return an upper bound on sign times (f - its constant) over [-1, 1]ⁿ."""
    total = 0.0
    for i in range(f.slope.size):
        total += abs(f.slope[i]) + max(sign * f.curvature[i], 0.0) / 2
    return total


@kernel
def _pose_shell(relaxation: Relaxation, region: Region, extent: float) -> bool:
    unit, rounding = _restrict(relaxation, region.shell, relaxation.shell), _rounding(region.shell, extent)
    for k in range(2):
        sign = 1.0 - 2 * k
        limit = (sign * ((region.least if k else region.most) - relaxation.shell.constant) + rounding) / unit
        if limit < -ceiling(relaxation.shell, -sign):
            return False
        relaxation.signs[k], relaxation.shell_limits[k] = (
            (sign, limit) if limit < ceiling(relaxation.shell, sign) else (0.0, 1.0)
        )
    return True


@kernel
def _pose_rows(relaxation: Relaxation, region: Region, extent: float) -> bool:
    n, row, half, relaxation.m = relaxation.n, relaxation._row, relaxation.half, 0
    for k in range(region.limits.size):
        source, reach = region.rows[k], 0.0
        for i in range(n):
            row[i] = source[i] * half[i]
            reach += abs(row[i])
        slack = region.limits[k] - dot(n, source, relaxation.middle) + region.row_error * extent
        if slack < -reach:
            return False
        if slack < reach:
            inverse = 1 / math.sqrt(dot(n, row, row))
            for i in range(n):
                relaxation.columns[i, relaxation.m] = row[i] * inverse
            relaxation.limits[relaxation.m], relaxation.m = slack * inverse, relaxation.m + 1
    return True


@kernel
def pose(relaxation: Relaxation, region: Region, objective: Separable, box: Matrix) -> bool:
    """Set up the relaxation on box[0] ≤ t ≤ box[1]. Return False if a single constraint excludes the whole box."""
    extent = 0.0
    for i in range(relaxation.n):
        low, high = box[0, i], box[1, i]
        relaxation.middle[i], relaxation.half[i] = (low + high) / 2, (high - low) / 2
        extent += max(-low, high)
    relaxation.unit, relaxation.rounding = (
        _restrict(relaxation, objective, relaxation.objective),
        _rounding(objective, extent),
    )
    relaxation.objective.constant -= relaxation.rounding
    return _pose_shell(relaxation, region, extent) and _pose_rows(relaxation, region, extent)
