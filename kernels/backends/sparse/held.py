"""The KKT equations of the active (`held`) constraints, solved by the proximal method of multipliers.

The method is iterative refinement with a regularized factor. It allows dependent rows, and changes x and λ as little
as possible, so that the multipliers of a degenerate point keep their signs.
"""

import math
from typing import Any

from ...ldl.accelerated import Accelerator, solve_accelerated
from ...ldl.extended import can_extend
from ...ldl.solve import MAX_REFINEMENTS
from ...ldl.updates import switch_off, switch_on
from ...linalg.matrices import row_dot_and_size, span
from ...linalg.twofold import add_row_dot
from ...linalg.vectors import axpy, largest, norm
from ...problem.tolerances import EPS, NOISE, ROUNDING
from ...runtime import PerConstraint, Signs, Struct, Vector, Zeros, kernel, signed
from .newton import Newton, evaluate_residuals, factor_with_shift, solve_newton, weigh_rows

# Primal and dual regularization, relative to the typical curvature and to its inverse. Stability needs a product > ε.
PROXIMAL, SOFTNESS = 1e-7, 1e-8
EXTENDED_SHRINKAGE = 1e-12  # the factor on the product of the two regularizations in twice the precision
SOLVE_ACCURACY = 1e-6  # the relative tolerance of each CG solve
SLOW = 0.2  # relative to the previous residual: a refinement step that leaves more is slow
SOLVED = 4 * ROUNDING  # relative to the magnitude of the equations: the residual at which they count as solved
MIN_X_SCALE = 1e-4  # relative to `newton.length`: the floor on max|x| where that is the scale of a tolerance
NEARLY_SOLVED = 1e-6  # relative residual up to which a failed solve is repeated in twice the precision
LONG_ROW = 256  # entries: the residual of a longer row is summed in twice the precision, once it is small


class Settling(Struct):
    """The state of the primal-dual active-set iteration (`settle`) and of the crossover."""

    newton: Any
    held: Zeros[PerConstraint[Signs]]  # the active set, signed as a face's `side`. It may be linearly dependent.
    is_factored: bool  # whether the last iteration left a factor that can be updated
    accelerator: Accelerator
    start_x: PerConstraint[Vector]  # `newton.x` at the start of a crossover step
    start_lam: PerConstraint[Vector]  # the multipliers at the start of that step. `conclude` borrows both.
    terms: float  # the magnitude of the gradient: the largest entry of |P||x| + |q|
    slope: float  # the dual residual on the free variables, relative to `dual_terms`
    miss: float  # the primal residual of the active constraints, relative to the magnitude of x
    first_faults: int  # the number of wrong constraints (see `count_faults`) in the first iteration of `settle`
    is_stuck: bool  # whether `settle` failed to solve the equations although no constraint was wrong
    x_error: float  # estimates of the errors in x and in λ, where refinement stopped early. Otherwise they are 0.
    lam_error: float
    rows_are_finer: bool  # whether all of EXTENDED_SHRINKAGE goes to the dual regularization


@kernel
def limits(newton: Newton, c: int) -> tuple[float, float]:
    """Return the lower and upper limits of constraint c. Number `model.size` is the norm."""
    model = newton.model
    if c < model.size:
        return model.lower[c], model.upper[c]
    return model.r_min**2 / (2 * newton.radius) if model.r_min > 0 else -math.inf, model.r_max**2 / (2 * newton.radius)


@kernel
def multiplier(newton: Newton, c: int) -> float:
    """Return the multiplier of active constraint c. That of a bound is read from the dual residual."""
    return -newton.dual_residual[c] if c < newton.model.n else newton.lam[c]


@kernel
def _length(newton: Newton) -> float:
    return max(largest(newton.model.n, newton.x), MIN_X_SCALE * newton.length)


@kernel
def dual_terms(settling: Settling) -> float:
    """Return the magnitude of the summands in the Lagrangian's gradient, which sets the scale of its rounding error."""
    newton, model = settling.newton, settling.newton.model
    mu, length = abs(newton.lam[model.size]) / newton.radius, max(largest(model.n, newton.x), model.norm.offset)
    return max(
        settling.terms + mu * model.norm.bound * length / 4, largest(model.size - model.n, newton.lam[model.n :])
    )


@kernel
def _typical_curvature(newton: Newton) -> float:
    """Return a scale for the Hessian: about 3(‖q‖/‖x‖ + ‖P‖_F/√n + |μ| trace(C)/n)."""
    model, root = newton.model, math.sqrt(newton.model.n)
    mu, length = newton.lam[model.size] / newton.radius, max(norm(model.n, newton.x), root * newton.length)
    unit = norm(model.n, model.q) / length + norm(model.P.values.size, model.P.values) / root
    unit += abs(mu) * model.norm.trace / model.n
    return 3 * unit if unit > 0 else newton.gradient / newton.length


@kernel
def _hold(settling: Settling) -> None:
    """Impose `held`: put variables on their active bounds, set the weights, and zero the inactive multipliers."""
    newton, held, n = settling.newton, settling.held, settling.newton.model.n
    x, lam, weight = newton.x, newton.lam, newton.weight
    for c in range(held.size):
        low, high = limits(newton, c)
        limit = high if held[c] > 0 else low
        held[c] = 1 if low == high else held[c] if abs(limit) < math.inf else 0
        weight[c], lam[c] = math.inf if held[c] else 0.0, lam[c] if held[c] and c >= n else 0.0
        if held[c] and c < n:
            x[c] = limit
    evaluate_residuals(newton)


@kernel
def _update_factor(settling: Settling) -> bool:
    """Update the last factor to the set `held`, if that is cheaper than refactoring. Returns whether it succeeded."""
    model, ldl, held, changes = settling.newton.model, settling.newton.ldl, settling.held, 0
    if not (settling.is_factored and settling.newton.operator.is_guess) or held[model.size]:
        return False
    for c in range(model.linear):
        changes += ldl.on[c] != ((held[c] == 0) == (c < model.n))
    if changes > (0 if ldl.is_extended else 1 + 0.3 * ldl.operations / (1 + ldl.values.size)):
        return False
    if changes == 0:
        return True
    for c in range(model.linear):
        if ldl.on[c] != ((held[c] == 0) == (c < model.n)):
            if not (switch_off(ldl, c) if ldl.on[c] else switch_on(ldl, c, 1.0 if c < model.n else -1.0)):
                return False
    return True


@kernel
def regularize(settling: Settling) -> None:
    """Set the primal and dual regularization, and the CG tolerance, for solving on an active set."""
    newton = settling.newton
    unit, fine = _typical_curvature(newton), EXTENDED_SHRINKAGE if newton.ldl.is_extended else 1.0
    newton.proximal = PROXIMAL * unit * (1.0 if settling.rows_are_finer else fine ** (2 / 3))
    newton.softness = SOFTNESS / unit * (fine if settling.rows_are_finer else fine ** (1 / 3))
    newton.accuracy = SOLVE_ACCURACY


@kernel
def _factor(settling: Settling) -> bool:
    newton, settling.is_factored = settling.newton, False
    regularize(settling)
    weigh_rows(newton)
    newton.operator.is_guess = factor_with_shift(newton, 0.0) < 2
    settling.is_factored = newton.operator.is_guess and not (settling.held[newton.model.size] or newton.is_iterative)
    return newton.operator.is_guess


@kernel
def enter_face(settling: Settling) -> bool:
    """Impose `held`, and update or recompute the factor. Returns whether the problem is convex on that face."""
    _hold(settling)
    return _update_factor(settling) or _factor(settling)


@kernel
def _pose(settling: Settling) -> float:
    """Set the Newton right side, `slope` and `miss`. Returns the larger of these two relative residuals."""
    newton, held, model = settling.newton, settling.held, settling.newton.model
    n, last, x, v, residual = model.n, model.size, newton.x, newton.right_side, newton.dual_residual
    settling.terms = 1e-300
    for j in range(n):
        v[j] = 0.0 if held[j] else -residual[j]
        settling.terms = max(settling.terms, row_dot_and_size(model.P, j, x)[1] + abs(model.q[j]))
    terms, length = dual_terms(settling), _length(newton)
    for c in range(n, last + 1):
        low, high = limits(newton, c)
        limit = high if held[c] > 0 else low
        v[c] = limit - x[c] if held[c] else 0.0
        if SOLVED * length < abs(v[c]) < 1e-10 * length and c < last:  # this may be only the rounding of the sum
            start, stop = span(model.A, c - n)
            if stop - start > LONG_ROW:
                v[c] = add_row_dot(model.A, c - n, -1.0, x, limit, 0.0)[0]
    settling.slope, settling.miss = largest(n, v) / terms, largest(last - n, v[n:]) / length
    settling.accelerator.row_weight = terms / length
    if held[last]:
        settling.miss = max(
            settling.miss, abs(v[last]) / (4 * max(x[last], largest(n, newton.normal) * length / newton.radius))
        )
    return max(settling.slope, settling.miss) if settling.slope + settling.miss < math.inf else math.inf


@kernel
def wanted_side(settling: Settling, c: int, overstep: float, noise: float) -> int:
    """Return the new side of c: that of a violated limit, 0 if its multiplier has the wrong sign, else held[c]."""
    newton, side = settling.newton, signed(settling.held[c])
    (low, high), value = limits(newton, c), newton.x[c]
    if side:
        return 0 if side * multiplier(newton, c) < -noise and low < high else side
    allowed = overstep + NOISE * abs(value)
    return 1 if value - high > allowed else -1 if low - value > allowed else 0


@kernel
def rounding_errors(settling: Settling) -> tuple[float, float]:
    """Return the tolerances for the errors in x and in λ."""
    return settling.x_error + NOISE * _length(settling.newton), settling.lam_error + SOLVED * dual_terms(settling)


@kernel
def count_faults(settling: Settling, most_mended: int) -> int:
    """Count violated constraints and multipliers of the wrong sign. Add or drop the first `most_mended` of them."""
    held, count = settling.held, 0
    overstep, noise = rounding_errors(settling)
    for c in range(held.size):
        side = wanted_side(settling, c, overstep, noise)
        if side != held[c]:
            held[c], count = side if count < most_mended else held[c], count + 1
    return count


@kernel
def correct(settling: Settling, reduction: float) -> float:
    """Take a refinement step, or Krylov steps to cut the residual by `reduction` if that is < 1. Returns the error."""
    newton, accelerator = settling.newton, settling.accelerator
    n, last = newton.model.n, newton.model.size
    if reduction < 1:
        accelerator.proximal, accelerator.softness, newton.step[last] = newton.proximal, newton.softness, 0.0
        solve_accelerated(newton.ldl, accelerator, reduction, newton.right_side, newton.step)
    else:
        solve_newton(newton)
    axpy(n, 1.0, newton.step, newton.x)
    axpy(last + 1 - n, 1.0, newton.step[n:], newton.lam[n:])
    evaluate_residuals(newton)
    return _pose(settling)


@kernel
def _is_plainly_wrong(settling: Settling, contraction: float) -> bool:
    """After a first step that cut the residual by `contraction`: whether some fault is too large to refine away."""
    model, step, doubt = settling.newton.model, settling.newton.step, 1e3 * contraction
    moved = largest(model.n, step)
    settling.x_error = doubt * moved
    settling.lam_error = doubt * max(largest(model.size - model.n, step[model.n :]), model.P_norm * moved)
    if doubt < 1 and count_faults(settling, 0):
        return True
    settling.x_error = settling.lam_error = 0.0
    return False


@kernel
def _refine(settling: Settling, is_hasty: bool) -> bool:
    """Refine iteratively, and switch to a Krylov method if that is slow. See `solve_equations`."""
    newton, last, error, is_slow = settling.newton, settling.newton.model.size, _pose(settling), False
    settling.x_error = settling.lam_error = 0.0
    for refinement in range(MAX_REFINEMENTS):
        if not (EPS if refinement > 1 else 0.0) < error < math.inf:  # always two steps, for the small entries of x
            break
        previous, error = error, correct(settling, EPS / error if is_slow else 1.0)
        if refinement == 0 and error > SOLVED and _is_plainly_wrong(settling, error / previous):
            return True
        if error < SLOW * previous or refinement == 0:
            if settling.held[last] and error > max(SOLVED, 1e-3 * previous) and not _factor(settling):  # μ changed
                break
        elif error <= SOLVED or settling.held[last] or newton.is_iterative or (is_slow and not error < previous / 2):
            break
        elif is_hasty and count_faults(settling, 0):
            return True
        else:
            is_slow = True
    return error <= SOLVED


@kernel
def solve_equations(settling: Settling, is_hasty: bool) -> bool:
    """Solve the KKT equations, in twice the precision if `_refine` narrowly fails.

    Returns whether they are solved, or nearly enough to show a fault. With `is_hasty`, any fault ends a slow solve.
    """
    newton = settling.newton
    is_solved = _refine(settling, is_hasty)
    if is_solved or max(settling.slope, settling.miss) > NEARLY_SOLVED or newton.is_iterative or newton.ldl.is_extended:
        return is_solved
    newton.ldl.is_extended, settling.rows_are_finer = can_extend(newton.ldl), settling.miss > settling.slope
    return newton.ldl.is_extended and _factor(settling) and _refine(settling, is_hasty)
