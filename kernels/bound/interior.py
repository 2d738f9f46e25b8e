"""Mehrotra's interior-point method on a relaxation. It only proposes multipliers: bounds are valid even if it fails.

The inequalities are numbered: n for z² ≤ s, n for s ≤ 1, two for the shell, and then the rows.
"""

from ..linalg.cholesky import DEFINITE, factor_columns, solve_lower, solve_upper
from ..linalg.matrices import multiply, multiply_transposed
from ..linalg.vectors import axpy, dot, fill
from ..problem.tolerances import TO_BOUNDARY
from ..runtime import PerConstraint, PerVariable, Square, Struct, Vector, Zeros, kernel
from .relaxation import Relaxation

FIRST_PRODUCT, LEAST_FIRST_SLACK = 0.05, 0.2  # at the start: each multiplier times its slack, and the least slack
DUAL_REGULARIZATION = 1e-9  # added to slack / multiplier, so that Newton's equations are solvable with no interior


class Interior(Struct):
    relaxation: Relaxation
    count: int  # of inequalities
    z: Zeros[PerVariable[Vector]]
    s: Zeros[PerVariable[Vector]]
    y: Zeros[PerConstraint[Vector]]  # the multipliers
    slacks: Zeros[PerConstraint[Vector]]
    excess: Zeros[PerConstraint[Vector]]  # the primal residuals: value + slack - limit
    _dz: Zeros[PerVariable[Vector]]
    _ds: Zeros[PerVariable[Vector]]
    _dy: Zeros[PerConstraint[Vector]]
    _dslacks: Zeros[PerConstraint[Vector]]
    _weights: Zeros[PerConstraint[Vector]]
    _targets: Zeros[PerConstraint[Vector]]  # for the products of multipliers and slacks
    _work: Zeros[PerConstraint[Vector]]
    _coupling: Zeros[PerVariable[Vector]]  # ∂sᵢ/∂zᵢ in the elimination of s from Newton's equations
    _factor: Square
    _shell_weight: float


@kernel
def _linear_parts(r: Relaxation, z: Vector, s: Vector, out: Vector) -> None:
    """Set `out` to the left sides of the linear inequalities, which are all but the first n."""
    n, shell = r.n, dot(r.n, r.shell.slope, z) + dot(r.n, r.shell.curvature, s) / 2
    for i in range(n):
        out[n + i] = s[i]
    out[2 * n], out[2 * n + 1] = r.signs[0] * shell, r.signs[1] * shell
    multiply_transposed(r.columns, n, r.m, z, out[2 * n + 2 :])


@kernel
def _find_excess(point: Interior) -> None:
    r, n, excess = point.relaxation, point.relaxation.n, point.excess
    _linear_parts(r, point.z, point.s, excess)
    for i in range(n):
        excess[i], excess[n + i] = point.z[i] ** 2 - point.s[i], point.s[i] - 1
    axpy(2, -1.0, r.shell_limits, excess[2 * n :])
    axpy(r.m, -1.0, r.limits, excess[2 * n + 2 :])
    axpy(point.count, 1.0, point.slacks, excess)


@kernel
def start(point: Interior) -> None:
    r = point.relaxation
    point.count = 2 * r.n + 2 + r.m
    fill(r.n, 0.0, point.z)
    fill(r.n, 0.5, point.s)
    fill(point.count, 0.0, point.slacks)
    _find_excess(point)
    for k in range(point.count):
        point.slacks[k] = max(-point.excess[k], LEAST_FIRST_SLACK)
        point.y[k], point.excess[k] = FIRST_PRODUCT / point.slacks[k], point.excess[k] + point.slacks[k]


@kernel
def shell_multiplier(r: Relaxation, y: Vector) -> float:
    return r.signs[0] * y[2 * r.n] + r.signs[1] * y[2 * r.n + 1]


@kernel
def _factor_newton(point: Interior) -> bool:
    """Form and factor the normal equations in z, with s eliminated and the shell as one more row. False on failure."""
    r, n, weights, work = point.relaxation, point.relaxation.n, point._weights, point._work
    for k in range(point.count):
        weights[k] = point.y[k] / (point.slacks[k] + DUAL_REGULARIZATION * point.y[k])
    stiffness, softness = r.signs[0] * weights[2 * n] - r.signs[1] * weights[2 * n + 1], 0.0
    for i in range(n):
        both, half = weights[i] + weights[n + i], r.shell.curvature[i] / 2
        point._coupling[i], softness = 2 * point.z[i] * weights[i] / both, softness + half**2 / both
        r.columns[i, r.m] = r.shell.slope[i] + half * point._coupling[i]
    of_rows = weights[2 * n + 2 :]
    of_rows[r.m] = point._shell_weight = stiffness / (1 + stiffness * softness)
    for i in range(n):
        column, row = r.columns[i], point._factor[i]
        for k in range(r.m + 1):
            work[k] = of_rows[k] * column[k]
        multiply(r.columns, i + 1, r.m + 1, work, row)
        row[i] = (row[i] + 2 * point.y[i] + 2 * point.z[i] * point._coupling[i] * weights[n + i]) * (1 + 2 * DEFINITE)
    return factor_columns(point._factor, n, DEFINITE, work)


@kernel
def _find_direction(point: Interior) -> None:
    r, n, weights, dz, ds, dy = point.relaxation, point.relaxation.n, point._weights, point._dz, point._ds, point._dy
    for k in range(point.count):  # dy first holds the new multipliers for dz = ds = 0
        dy[k] = point.y[k] + weights[k] * (point.excess[k] - point.slacks[k] + point._targets[k] / point.y[k])
    sigma, pull = shell_multiplier(r, dy), 0.0
    multiply(r.columns, n, r.m, dy[2 * n + 2 :], dz)
    for i in range(n):
        along_s = dy[i] - dy[n + i] - (r.objective.curvature[i] + sigma * r.shell.curvature[i]) / 2
        along_z = -(dz[i] + r.objective.slope[i] + sigma * r.shell.slope[i] + 2 * point.z[i] * dy[i])
        dz[i], ds[i] = along_z + point._coupling[i] * along_s, along_s / (weights[i] + weights[n + i])
        pull += r.shell.curvature[i] / 2 * ds[i]
    for i in range(n):
        dz[i] -= point._shell_weight * pull * r.columns[i, r.m]
    solve_lower(point._factor, 0, n, dz)
    solve_upper(point._factor, n, dz)
    for i in range(n):
        pull += r.columns[i, r.m] * dz[i]
    for i in range(n):
        give = r.shell.curvature[i] / 2 / (weights[i] + weights[n + i])
        ds[i] += point._coupling[i] * dz[i] - give * point._shell_weight * pull
        point._work[i] = 2 * point.z[i] * dz[i] - ds[i]
    _linear_parts(r, dz, ds, point._work)
    for k in range(point.count):
        dy[k] += weights[k] * point._work[k] - point.y[k]
        point._dslacks[k] = (point._targets[k] - point.slacks[k] * dy[k]) / point.y[k] - point.slacks[k]


@kernel
def _longest_step(point: Interior) -> float:
    fastest = TO_BOUNDARY
    for k in range(point.count):
        fastest = max(fastest, -point._dy[k] / point.y[k], -point._dslacks[k] / point.slacks[k])
    return TO_BOUNDARY / fastest


@kernel
def step(point: Interior) -> bool:
    """Take one predictor-corrector step. Return False if the factorization fails or the step is not finite."""
    n, count = point.relaxation.n, point.count
    if not _factor_newton(point):
        return False
    fill(count, 0.0, point._targets)
    _find_direction(point)
    length, present, predicted = _longest_step(point), dot(count, point.y, point.slacks), 0.0
    for k in range(count):
        predicted += (point.y[k] + length * point._dy[k]) * (point.slacks[k] + length * point._dslacks[k])
    target = min(predicted / present, 1.0) ** 3 * present / count
    for k in range(count):
        point._targets[k] = target - length * point._dy[k] * point._dslacks[k]
    for i in range(n):
        point.excess[i] += length * point._dz[i] ** 2
    _find_direction(point)
    length = _longest_step(point)
    if not abs(dot(count, point._dy, point._dslacks)) < 1e100:
        return False
    axpy(n, length, point._dz, point.z)
    axpy(n, length, point._ds, point.s)
    axpy(count, length, point._dy, point.y)
    axpy(count, length, point._dslacks, point.slacks)
    _find_excess(point)
    return True
