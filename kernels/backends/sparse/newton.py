"""Newton's method on the KKT conditions, with a weight on each constraint.

A weight is the derivative of the multiplier by the constraint's value: ∞ for an active constraint, 0 for an ignored
one, and dual/slack under a barrier. The norm is constraint number `model.size`, with the value ‖x - center‖²/2R. Its
gradient is a dense border of the KKT matrix, and is eliminated by a Schur complement.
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

MAX_SHIFTS = 30  # limit on the increases of the Hessian shift in one iterative solve
SLIGHT = 1e-5  # relative to `gradient` / `length`: a Hessian shift that rounding error alone can make necessary


class Newton(Struct):
    model: Any
    operator: Any
    iterative: Any
    is_iterative: bool
    is_too_slow: bool  # whether an iterative solve has used up its budget
    accuracy: float  # the relative tolerance of iterative solves
    ldl: Ldl  # the operator's, or the preconditioner's
    radius: float  # R: r_max if that is positive and finite, or else r_min if positive, or else 1
    length: float  # the typical magnitude of an entry of x
    gradient: float  # the typical magnitude of an entry of the gradient
    horizon: float  # the bound on max|x| beyond which the iterates count as diverging
    # Per constraint.
    x: Zeros[PerConstraint[Vector]]  # x, then Ax, then the value of the norm constraint
    lam: Zeros[PerConstraint[Vector]]
    weight: Zeros[PerConstraint[Vector]]
    right_side: Zeros[PerConstraint[Vector]]
    step: Zeros[PerConstraint[Vector]]  # the step in x, then in the multipliers of the rows and the norm
    border: Zeros[PerConstraint[Vector]]  # the solution of the KKT system for the right side `normal` / R
    # Per variable.
    dual_residual: Zeros[PerVariable[Vector]]
    normal: Zeros[PerVariable[Vector]]  # the gradient of ½‖x - center‖²
    # The matrix.
    proximal: float  # the primal regularization, added to the variables' diagonal to keep the factorization stable
    softness: float  # the dual regularization, subtracted from the rows' diagonal for the same reason
    shift: float  # the inertia correction, added to the variables' diagonal to make the problem convex
    next_shift: float  # the first shift to try in the next factorization
    is_saddle: bool  # whether the shifted problem is convex only along the sphere
    rows: int  # the number of negative pivots if the inertia is correct
    schur: float  # minus the Schur complement of the border


@kernel
def has_norm(model: Model) -> bool:
    return model.r_min > 0 or model.r_max < math.inf


@kernel
def has_run_away(newton: Newton) -> bool:
    """Whether x is so large that q or the norm is lost in rounding error, which suggests an unbounded problem."""
    return not largest(newton.model.n, newton.x) <= newton.horizon


@kernel
def evaluate_residuals(newton: Newton) -> None:
    """Compute the constraints' values and the gradient of the Lagrangian at x."""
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
    """Set all of the KKT matrix except the variables' diagonal. A row's diagonal entry is -1/weight - softness."""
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
    """Solve the KKT system without its border. If CG meets negative curvature, raise the shift and start again."""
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
    """Set the variables' diagonal, factor, and return a code for the inertia. Call `weigh_rows` first.

    0: correct. 1: one extra negative eigenvalue, which is harmless as the norm's border removes it. 2: wrong.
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
    newton.is_saddle = extra > 0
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
    """Factor with increasing shifts until the inertia is correct. Returns False if rounding error prevents that."""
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
def plan_shift(newton: Newton, step_length: float) -> None:
    """Choose the next shift. One that barely makes the problem convex gives steps that are far too long."""
    unit = newton.gradient / newton.length
    if step_length < 0.1 and (newton.shift > SLIGHT * unit or newton.is_saddle):
        newton.next_shift = max(2 * newton.shift, 1e-2 * unit)
    else:
        newton.next_shift = newton.shift / 10 if newton.shift > 1e-7 * unit else 0.0


@kernel
def solve_newton(newton: Newton) -> None:
    """Solve the bordered KKT system for `step`. `right_side` holds the negated residuals."""
    model, step, last = newton.model, newton.step, newton.model.size
    _solve(newton, newton.right_side, step)
    step[last] = 0.0
    if newton.weight[last] > 0:
        step[last] = (dot(model.n, newton.normal, step) / newton.radius - newton.right_side[last]) / newton.schur
        axpy(last, -step[last], newton.border, step)
    if not model.norm.is_fixed:
        fill(model.norm.count, 0.0, step[model.linear :])
