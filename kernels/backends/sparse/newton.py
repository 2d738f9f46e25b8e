"""Newton's method on the KKT conditions, with a weight on each constraint.

A weight says how the multiplier changes with the constraint's value. It is infinite for one that must hold, 0 for one
that is ignored, and in between for a barrier. The norm is constraint number `model.size`, with the value
‖x - center‖²/2R. Its normal borders the matrix.
"""

import math
from typing import Any

from ...ldl.factor import factor
from ...ldl.solve import solve
from ...ldl.storage import Ldl
from ...linalg.matrices import multiply, row_axpy
from ...linalg.vectors import axpy, combine, dot, fill, largest
from ...model.model import Model, extend, least_eigenvalue
from ...model.norm import normal_at
from ...runtime import PerConstraint, PerVariable, Struct, Vector, Zeros, kernel
from .iterative import CURVES_DOWN, TOO_SLOW, replace_hessian, solve_iteratively
from .operator import switch_on_norm, weigh_hessian

MAX_SHIFTS = 30
# Shifts, to the ratio of gradient to length.
SLIGHT = 1e-5  # one that rounding alone can call for
BRAKE = 1e-2  # the least after a step that negative curvature has sent far beyond the limits


class Newton(Struct):
    model: Any
    operator: Any
    iterative: Any
    is_iterative: bool
    is_too_slow: bool  # whether an iterative solve has used up its budget
    accuracy: float  # of iterative solves
    ldl: Ldl  # the operator's, or the preconditioner's
    radius: float  # R
    length: float  # of a typical entry of x
    gradient: float  # and of the gradient
    horizon: float  # the greatest length that is credible
    # Per constraint.
    x: Zeros[PerConstraint[Vector]]  # extended
    lam: Zeros[PerConstraint[Vector]]
    weight: Zeros[PerConstraint[Vector]]
    right_side: Zeros[PerConstraint[Vector]]
    step: Zeros[PerConstraint[Vector]]  # in x, then in the rows' multipliers
    border: Zeros[PerConstraint[Vector]]  # the solution for the norm's normal
    # Per variable.
    dual_residual: Zeros[PerVariable[Vector]]
    normal: Zeros[PerVariable[Vector]]  # of the norm
    # The matrix.
    proximal: float  # added to the variables' diagonal, so that the factor is stable
    softness: float  # and taken from the rows'
    shift: float  # added to the variables' diagonal, so that the problem is convex
    next_shift: float  # the least to try
    is_saddle: bool  # whether it is convex only along the sphere
    rows: int  # negative pivots, if it is
    schur: float  # the border's pivot


@kernel
def has_norm(model: Model) -> bool:
    return model.r_min > 0 or model.r_max < math.inf


@kernel
def has_run_away(it: Newton) -> bool:
    """To where q or the norm is lost in rounding. The problem is then likely to be unbounded."""
    return not largest(it.model.n, it.x) <= it.horizon


@kernel
def evaluate_residuals(it: Newton) -> None:
    """The constraints' values and the gradient of the Lagrangian."""
    model, x, lam, residual, normal = it.model, it.x, it.lam, it.dual_residual, it.normal
    n, q, last, A, live = model.n, model.q, model.size, model.A, model.live
    extend(model, x)
    x[last] = normal_at(model.norm, x, normal)[0] / (2 * it.radius)
    multiply(model.P, n, n, x, residual)
    mu = lam[last] / it.radius
    for j in range(n):
        residual[j] += q[j] + lam[j] + mu * normal[j]
    for k in range(model.live_count):
        if lam[n + live[k]] != 0:
            row_axpy(A, live[k], lam[n + live[k]], residual)


@kernel
def weigh_rows(it: Newton) -> None:
    """All of the matrix but the variables' diagonal."""
    model, ldl, n, softness = it.model, it.ldl, it.model.n, it.softness
    weight, on, diagonal, rows = it.weight[n:], ldl.on[n:], ldl.diagonal[n:], 0
    for i in range(model.size - n):
        on[i], diagonal[i] = weight[i] > 0, -softness - (1 / weight[i] if weight[i] > 0 else 0.0)
        rows += weight[i] > 0
    it.operator.is_guess = False
    if not it.is_iterative:
        weigh_hessian(it.operator, 1.0)
    it.rows = rows + switch_on_norm(model, ldl, it.lam[model.size] / it.radius, 0.0)


@kernel
def _solve(it: Newton, v: Vector, out: Vector) -> None:
    """Iterations learn only now that the shift is too small, and raise it."""
    if not it.is_iterative:
        solve(it.ldl, v, out)
        return
    for _ in range(MAX_SHIFTS):
        outcome = solve_iteratively(it.iterative, it.shift, it.accuracy, v, out)
        it.is_too_slow |= outcome == TOO_SLOW
        if outcome != CURVES_DOWN:
            return
        it.shift = max(2 * (it.shift - it.iterative.curvature), 1e-6 * it.gradient / it.length)


@kernel
def factor_with_shift(it: Newton, shift: float) -> int:
    """After `weigh_rows`. Returns the number of directions that curve down, where 2 stands for any more or fewer.

    One that leaves the sphere counts only as 1, and does no harm.
    """
    model, ldl, weight, n = it.model, it.ldl, it.weight, it.model.n
    on, diagonal, P_diagonal, C_diagonal = ldl.on, ldl.diagonal, model.P_diagonal, model.norm.diagonal
    mu, added, is_bordered = it.lam[model.size] / it.radius, shift + it.proximal, weight[model.size] > 0
    for j in range(n):
        on[j] = weight[j] < math.inf
        diagonal[j] = P_diagonal[j] + mu * C_diagonal[j] + added + (weight[j] if weight[j] < math.inf else 0.0)
    if it.is_iterative:
        replace_hessian(it.iterative, weight, shift)
    ldl.tiny, it.shift = 0.0, shift
    ldl.is_quasidefinite = model.P_lowest >= 0 and mu >= 0
    extra = factor(ldl, it.rows + is_bordered) - it.rows
    ldl.is_quasidefinite = False
    it.is_saddle = extra > 0
    if not 0 <= extra <= is_bordered:
        return 2
    if is_bordered:
        combine(n, 1 / it.radius, it.normal, 0.0, it.normal, it.step)
        fill(model.size - n, 0.0, it.step[n:])
        _solve(it, it.step, it.border)
        it.schur = dot(n, it.normal, it.border) / it.radius + 1 / weight[model.size] + it.softness
    return extra if extra == 0 or it.schur < 0 else 2


@kernel
def factor_convexified(it: Newton) -> bool:
    """Factor the matrix, shifted until it is convex along the equalities. False means that rounding spoiled it."""
    unit, mu = it.gradient / it.length, it.lam[it.model.size] / it.radius
    weigh_rows(it)
    last_shift, shift = it.shift, it.next_shift
    while shift < 1e12 * unit:
        if factor_with_shift(it, shift) < 2:
            return True
        if (it.operator.is_known_convex and mu >= 0) or least_eigenvalue(it.model, mu) + shift + it.proximal > 0:
            return False
        shift = 4 * shift if last_shift > 0 and shift > 0 else max(30 * shift, 1e-6 * unit)
    return False


@kernel
def plan_shift(it: Newton, share: float) -> None:
    """After this share of a step could be taken. A shift that is barely enough gives steps that are far too long."""
    unit = it.gradient / it.length
    if share < 0.1 and (it.shift > SLIGHT * unit or it.is_saddle):
        it.next_shift = max(2 * it.shift, BRAKE * unit)
    else:
        it.next_shift = it.shift / 10 if it.shift > 1e-7 * unit else 0.0


@kernel
def solve_newton(it: Newton) -> None:
    """From `right_side`, which is minus the residuals, to `step`."""
    model, step, last = it.model, it.step, it.model.size
    _solve(it, it.right_side, step)
    step[last] = 0.0
    if it.weight[last] > 0:
        step[last] = (dot(model.n, it.normal, step) / it.radius - it.right_side[last]) / it.schur
        axpy(last, -step[last], it.border, step)
    fill(0 if model.norm.is_fixed else model.norm.count, 0.0, step[model.linear :])
