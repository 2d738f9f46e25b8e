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
    rows: int  # negative pivots, if the problem is convex
    schur: float  # the border's pivot


@kernel
def has_norm(model: Model) -> bool:
    return model.r_min > 0 or model.r_max < math.inf


@kernel
def has_run_away(newton: Newton) -> bool:
    """To where q or the norm is lost in rounding. The problem is then likely to be unbounded."""
    return not largest(newton.model.n, newton.x) <= newton.horizon


@kernel
def evaluate_residuals(newton: Newton) -> None:
    """The constraints' values and the gradient of the Lagrangian."""
    model, x, lam, residual, normal = newton.model, newton.x, newton.lam, newton.dual_residual, newton.normal
    n, q, last, A, live = model.n, model.q, model.size, model.A, model.live
    extend(model, x)
    x[last] = normal_at(model.norm, x, normal)[0] / (2 * newton.radius)
    multiply(model.P, n, n, x, residual)
    mu = lam[last] / newton.radius
    for j in range(n):
        residual[j] += q[j] + lam[j] + mu * normal[j]
    for k in range(model.live_count):
        if lam[n + live[k]] != 0:
            row_axpy(A, live[k], lam[n + live[k]], residual)


@kernel
def weigh_rows(newton: Newton) -> None:
    """All of the matrix but the variables' diagonal."""
    model, ldl, n, softness = newton.model, newton.ldl, newton.model.n, newton.softness
    weight, on, diagonal, rows = newton.weight[n:], ldl.on[n:], ldl.diagonal[n:], 0
    for i in range(model.size - n):
        on[i], diagonal[i] = weight[i] > 0, -softness - (1 / weight[i] if weight[i] > 0 else 0.0)
        rows += weight[i] > 0
    newton.operator.is_guess = False
    if not newton.is_iterative:
        weigh_hessian(newton.operator, 1.0)
    newton.rows = rows + switch_on_norm(model, ldl, newton.lam[model.size] / newton.radius, 0.0)


@kernel
def _solve(newton: Newton, v: Vector, out: Vector) -> None:
    """Iterations learn only now that the shift is too small, and raise it."""
    if not newton.is_iterative:
        solve(newton.ldl, v, out)
        return
    for _ in range(MAX_SHIFTS):
        outcome = solve_iteratively(newton.iterative, newton.shift, newton.accuracy, v, out)
        newton.is_too_slow |= outcome == TOO_SLOW
        if outcome != CURVES_DOWN:
            return
        newton.shift = max(2 * (newton.shift - newton.iterative.curvature), 1e-6 * newton.gradient / newton.length)


@kernel
def factor_with_shift(newton: Newton, shift: float) -> int:
    """After `weigh_rows`. Returns the number of directions that curve down, where 2 stands for any more or fewer.

    One that leaves the sphere counts only as 1, and does no harm.
    """
    model, ldl, weight, n = newton.model, newton.ldl, newton.weight, newton.model.n
    on, diagonal, P_diagonal, C_diagonal = ldl.on, ldl.diagonal, model.P_diagonal, model.norm.diagonal
    mu, added, is_bordered = newton.lam[model.size] / newton.radius, shift + newton.proximal, weight[model.size] > 0
    for j in range(n):
        on[j] = weight[j] < math.inf
        diagonal[j] = P_diagonal[j] + mu * C_diagonal[j] + added + (weight[j] if weight[j] < math.inf else 0.0)
    if newton.is_iterative:
        replace_hessian(newton.iterative, weight, shift)
    ldl.tiny, newton.shift = 0.0, shift
    ldl.is_quasidefinite = model.P_lowest >= 0 and mu >= 0
    extra = factor(ldl, newton.rows + is_bordered) - newton.rows
    ldl.is_quasidefinite = False
    if not 0 <= extra <= is_bordered:
        return 2
    if is_bordered:
        combine(n, 1 / newton.radius, newton.normal, 0.0, newton.normal, newton.step)
        fill(model.size - n, 0.0, newton.step[n:])
        _solve(newton, newton.step, newton.border)
        newton.schur = dot(n, newton.normal, newton.border) / newton.radius + 1 / weight[model.size] + newton.softness
    return extra if extra == 0 or newton.schur < 0 else 2


@kernel
def factor_convexified(newton: Newton) -> bool:
    """Factor the matrix, shifted until it is convex along the equalities. False means that rounding spoiled it."""
    unit, mu = newton.gradient / newton.length, newton.lam[newton.model.size] / newton.radius
    weigh_rows(newton)
    last_shift, shift = newton.shift, newton.next_shift
    while shift < 1e12 * unit:
        if factor_with_shift(newton, shift) < 2:
            return True
        if (newton.operator.is_known_convex and mu >= 0) or least_eigenvalue(
            newton.model, mu
        ) + shift + newton.proximal > 0:
            return False
        shift = 4 * shift if last_shift > 0 and shift > 0 else max(30 * shift, 1e-6 * unit)
    return False


@kernel
def solve_newton(newton: Newton) -> None:
    """From `right_side`, which is minus the residuals, to `step`."""
    model, step, last = newton.model, newton.step, newton.model.size
    _solve(newton, newton.right_side, step)
    step[last] = 0.0
    if newton.weight[last] > 0:
        step[last] = (dot(model.n, newton.normal, step) / newton.radius - newton.right_side[last]) / newton.schur
        axpy(last, -step[last], newton.border, step)
    if not model.norm.is_fixed:
        fill(model.norm.count, 0.0, step[model.linear :])
