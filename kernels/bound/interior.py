"""Mehrotra's interior-point method on a relaxation. It only proposes multipliers, so no bound rests on its success.

The inequalities are numbered: n for z² ≤ s, n for s ≤ 1, two for the shell, and then the rows.
"""

from ..linalg.cholesky import DEFINITE, factor_columns, solve_lower, solve_upper
from ..linalg.matrices import multiply, multiply_transposed
from ..linalg.vectors import axpy, dot, fill
from ..runtime import PerConstraint, PerVariable, Square, Struct, Vector, Zeros, kernel
from .relaxation import Relaxation

FIRST_PRODUCT, LEAST_FIRST_SLACK = 0.05, 0.2
SOFTNESS = 1e-9  # of each constraint in Newton's equations, which keeps them solvable where there is no interior
TO_BOUNDARY = 0.99


class Interior(Struct):
    relaxation: Relaxation
    count: int  # of inequalities
    z: Zeros[PerVariable[Vector]]
    s: Zeros[PerVariable[Vector]]
    y: Zeros[PerConstraint[Vector]]  # the multipliers
    slacks: Zeros[PerConstraint[Vector]]
    excess: Zeros[PerConstraint[Vector]]  # of each constraint, with its slack
    _dz: Zeros[PerVariable[Vector]]
    _ds: Zeros[PerVariable[Vector]]
    _dy: Zeros[PerConstraint[Vector]]
    _dslacks: Zeros[PerConstraint[Vector]]
    _weights: Zeros[PerConstraint[Vector]]
    _targets: Zeros[PerConstraint[Vector]]  # for the products of multipliers and slacks
    _work: Zeros[PerConstraint[Vector]]
    _coupling: Zeros[PerVariable[Vector]]  # ds over dz, where nothing else moves
    _factor: Square
    _shell_weight: float


@kernel
def _linear_parts(r: Relaxation, z: Vector, s: Vector, out: Vector) -> None:
    """Of all the constraints but the first n."""
    n, shell = r.n, dot(r.n, r.shell.slope, z) + dot(r.n, r.shell.curvature, s) / 2
    for i in range(n):
        out[n + i] = s[i]
    out[2 * n], out[2 * n + 1] = r.signs[0] * shell, r.signs[1] * shell
    multiply_transposed(r.columns, n, r.m, z, out[2 * n + 2 :])


@kernel
def _find_excess(it: Interior) -> None:
    r, n, excess = it.relaxation, it.relaxation.n, it.excess
    _linear_parts(r, it.z, it.s, excess)
    for i in range(n):
        excess[i], excess[n + i] = it.z[i] ** 2 - it.s[i], it.s[i] - 1
    axpy(2, -1.0, r.shell_limits, excess[2 * n :])
    axpy(r.m, -1.0, r.limits, excess[2 * n + 2 :])
    axpy(it.count, 1.0, it.slacks, excess)


@kernel
def start(it: Interior) -> None:
    r = it.relaxation
    it.count = 2 * r.n + 2 + r.m
    fill(r.n, 0.0, it.z)
    fill(r.n, 0.5, it.s)
    fill(it.count, 0.0, it.slacks)
    _find_excess(it)
    for k in range(it.count):
        it.slacks[k] = max(-it.excess[k], LEAST_FIRST_SLACK)
        it.y[k], it.excess[k] = FIRST_PRODUCT / it.slacks[k], it.excess[k] + it.slacks[k]


@kernel
def shell_multiplier(r: Relaxation, y: Vector) -> float:
    return r.signs[0] * y[2 * r.n] + r.signs[1] * y[2 * r.n + 1]


@kernel
def _factor_newton(it: Interior) -> bool:
    """With s eliminated, the shell is one more row."""
    r, n, weights, work = it.relaxation, it.relaxation.n, it._weights, it._work
    for k in range(it.count):
        weights[k] = it.y[k] / (it.slacks[k] + SOFTNESS * it.y[k])
    stiffness, softness = r.signs[0] * weights[2 * n] - r.signs[1] * weights[2 * n + 1], 0.0
    for i in range(n):
        both, half = weights[i] + weights[n + i], r.shell.curvature[i] / 2
        it._coupling[i], softness = 2 * it.z[i] * weights[i] / both, softness + half**2 / both
        r.columns[i, r.m] = r.shell.slope[i] + half * it._coupling[i]
    of_rows = weights[2 * n + 2 :]
    of_rows[r.m] = it._shell_weight = stiffness / (1 + stiffness * softness)
    for i in range(n):
        column, row = r.columns[i], it._factor[i]
        for k in range(r.m + 1):
            work[k] = of_rows[k] * column[k]
        multiply(r.columns, i + 1, r.m + 1, work, row)
        row[i] = (row[i] + 2 * it.y[i] + 2 * it.z[i] * it._coupling[i] * weights[n + i]) * (1 + 2 * DEFINITE)
    return factor_columns(it._factor, n, DEFINITE, work)


@kernel
def _find_direction(it: Interior) -> None:
    r, n, weights, dz, ds, dy = it.relaxation, it.relaxation.n, it._weights, it._dz, it._ds, it._dy
    for k in range(it.count):  # for now, the new multipliers if z and s stayed
        dy[k] = it.y[k] + weights[k] * (it.excess[k] - it.slacks[k] + it._targets[k] / it.y[k])
    sigma, pull = shell_multiplier(r, dy), 0.0
    multiply(r.columns, n, r.m, dy[2 * n + 2 :], dz)
    for i in range(n):
        along_s = dy[i] - dy[n + i] - (r.objective.curvature[i] + sigma * r.shell.curvature[i]) / 2
        along_z = -(dz[i] + r.objective.slope[i] + sigma * r.shell.slope[i] + 2 * it.z[i] * dy[i])
        dz[i], ds[i] = along_z + it._coupling[i] * along_s, along_s / (weights[i] + weights[n + i])
        pull += r.shell.curvature[i] / 2 * ds[i]
    for i in range(n):
        dz[i] -= it._shell_weight * pull * r.columns[i, r.m]
    solve_lower(it._factor, 0, n, dz)
    solve_upper(it._factor, n, dz)
    for i in range(n):
        pull += r.columns[i, r.m] * dz[i]
    for i in range(n):
        give = r.shell.curvature[i] / 2 / (weights[i] + weights[n + i])
        ds[i] += it._coupling[i] * dz[i] - give * it._shell_weight * pull
        it._work[i] = 2 * it.z[i] * dz[i] - ds[i]
    _linear_parts(r, dz, ds, it._work)
    for k in range(it.count):
        dy[k] += weights[k] * it._work[k] - it.y[k]
        it._dslacks[k] = (it._targets[k] - it.slacks[k] * dy[k]) / it.y[k] - it.slacks[k]


@kernel
def _longest_step(it: Interior) -> float:
    fastest = TO_BOUNDARY
    for k in range(it.count):
        fastest = max(fastest, -it._dy[k] / it.y[k], -it._dslacks[k] / it.slacks[k])
    return TO_BOUNDARY / fastest


@kernel
def step(it: Interior) -> bool:
    """Returns whether one could be taken."""
    n, count = it.relaxation.n, it.count
    if not _factor_newton(it):
        return False
    fill(count, 0.0, it._targets)
    _find_direction(it)
    length, present, predicted = _longest_step(it), dot(count, it.y, it.slacks), 0.0
    for k in range(count):
        predicted += (it.y[k] + length * it._dy[k]) * (it.slacks[k] + length * it._dslacks[k])
    target = min(predicted / present, 1.0) ** 3 * present / count
    for k in range(count):
        it._targets[k] = target - length * it._dy[k] * it._dslacks[k]
    for i in range(n):
        it.excess[i] += length * it._dz[i] ** 2
    _find_direction(it)
    length = _longest_step(it)
    if not abs(dot(count, it._dy, it._dslacks)) < 1e100:
        return False
    axpy(n, length, it._dz, it.z)
    axpy(n, length, it._ds, it.s)
    axpy(count, length, it._dy, it.y)
    axpy(count, length, it._dslacks, it.slacks)
    _find_excess(it)
    return True
