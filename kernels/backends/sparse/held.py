"""The KKT equations of the active (`held`) constraints, solved by the proximal method of multipliers.

The method is iterative refinement with a regularized factor. It allows dependent rows, and changes x and λ as little
as possible, so that the multipliers of a degenerate point keep their signs.

As a constraint's value and multiplier rise, it passes through the states -BEYOND, -1, 0, +1 and +BEYOND: below its
lower limit, at it, free, at its upper limit, and above it. Only a soft row has the first and the last.
"""

import math
from typing import Any

from ...ldl.accelerated import Accelerator, solve_accelerated
from ...ldl.extended import can_extend
from ...ldl.solve import MAX_REFINEMENTS
from ...ldl.updates import switch_off, switch_on
from ...linalg.matrices import row_axpy_size, row_dot_and_size, span
from ...linalg.twofold import add_row_dot
from ...linalg.vectors import axpy, fill, largest, norm
from ...model.model import PricedModel
from ...model.prices import linear_price, quadratic_price
from ...problem.tolerances import EPS, NOISE, PROXIMAL, SOLVED
from ...runtime import PerConstraint, Signs, Struct, Vector, Zeros, kernel, only_for, signed
from .newton import Newton, evaluate_residuals, factor_with_shift, solve_newton, weigh_rows

BEYOND = 2
# The dual regularization, relative to 1 / the typical curvature. Stability needs PROXIMAL times it > ε.
SOFTNESS = 1e-8
EXTENDED_SHRINKAGE = 1e-12  # the factor on the product of the two regularizations in twice the precision
SOLVE_ACCURACY = 1e-6  # the relative tolerance of each CG solve
SLOW = 0.2  # relative to the previous residual: a refinement step that leaves more is slow
MIN_X_SCALE = 1e-4  # relative to `newton.length`: the floor on max|x| where that is the scale of a tolerance
NEARLY_SOLVED = 1e-6  # relative residual up to which a failed solve is repeated in twice the precision
LONG_ROW = 256  # entries: the residual of a longer row is summed in twice the precision, once it is small


class Settling(Struct):
    """The state of the primal-dual active-set iteration (`settle`) and of the crossover."""

    newton: Any
    held: Zeros[PerConstraint[Signs]]  # each constraint's state. The active ones may be linearly dependent.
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


@only_for(PricedModel)
def _hold_beyond(model: PricedModel, settling: Settling) -> None:
    """A row beyond its limit has the weight w. If that is 0, its multiplier is its price."""
    prices, held, newton = model.prices, settling.held, settling.newton
    for c in prices.rows[: prices.count]:
        if abs(held[c]) == BEYOND or (held[c] and prices.linear[c] == 0):
            sign = 1 if held[c] > 0 else -1
            held[c], newton.weight[c] = sign * BEYOND, prices.quadratic[c]
            newton.lam[c] = newton.lam[c] if prices.quadratic[c] else sign * prices.linear[c]


@only_for(PricedModel, False)
def _has_new_weight(model: PricedModel, newton: Newton) -> bool:
    """Whether a soft row stays in the factor with another weight. Those outside it get their diagonal entries."""
    ldl, has_changed = newton.ldl, False
    for c in model.prices.rows[: model.prices.count]:
        if newton.weight[c]:
            entry = -newton.softness - 1 / newton.weight[c]
            has_changed |= ldl.on[c] != 0 and ldl.diagonal[c] != entry
            ldl.diagonal[c] = entry
    return has_changed


@only_for(PricedModel)
def _pose_beyond(model: PricedModel, settling: Settling) -> None:
    """Set the equations a'x = limit + (λ ∓ p)/w, and add the magnitude of these rows' forces to `terms`."""
    prices, newton, v = model.prices, settling.newton, settling.newton.right_side
    fill(model.n, 0.0, prices.row_sums)
    for c in prices.rows[: prices.count]:
        if abs(settling.held[c]) == BEYOND:
            lam, quadratic = newton.lam[c], prices.quadratic[c]
            row_axpy_size(model.A, c - model.n, abs(lam), prices.row_sums)
            v[c] = v[c] + (lam - math.copysign(prices.linear[c], settling.held[c])) / quadratic if quadratic else 0.0
            v[c] = v[c] if abs(v[c]) * quadratic > EPS * abs(lam) else 0.0
    settling.terms = max(settling.terms, largest(model.n, prices.row_sums))


@kernel
def _hold(settling: Settling) -> None:
    """Impose `held`: put variables on their active bounds, set the weights, and zero the inactive multipliers."""
    newton, held, n = settling.newton, settling.held, settling.newton.model.n
    x, lam, weight = newton.x, newton.lam, newton.weight
    for c in range(held.size):
        low, high = limits(newton, c)
        limit = high if held[c] > 0 else low
        held[c] = 1 if low == high and abs(held[c]) < BEYOND else held[c] if abs(limit) < math.inf else 0
        weight[c], lam[c] = math.inf if held[c] else 0.0, lam[c] if held[c] and c >= n else 0.0
        if held[c] and c < n:
            x[c] = limit
    _hold_beyond(newton.model, settling)
    evaluate_residuals(newton)


@kernel
def _update_factor(settling: Settling) -> bool:
    """Update the last factor to the set `held`, if that is cheaper than refactoring. Returns whether it succeeded."""
    model, ldl, held, changes = settling.newton.model, settling.newton.ldl, settling.held, 0
    weight = settling.newton.weight
    if not (settling.is_factored and settling.newton.operator.is_guess) or held[model.size]:
        return False
    if _has_new_weight(model, settling.newton):
        return False
    for c in range(model.linear):
        changes += ldl.on[c] != ((weight[c] == 0) == (c < model.n))
    if changes > (0 if ldl.is_extended else 1 + 0.3 * ldl.operations / (1 + ldl.values.size)):
        return False
    if changes == 0:
        return True
    for c in range(model.linear):
        if ldl.on[c] != ((weight[c] == 0) == (c < model.n)):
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
    length = _length(newton)
    for c in range(n, last + 1):
        low, high = limits(newton, c)
        limit = high if held[c] > 0 else low
        v[c] = limit - x[c] if held[c] else 0.0
        if SOLVED * length < abs(v[c]) < 1e-10 * length and c < last:  # this may be only the rounding of the sum
            start, stop = span(model.A, c - n)
            if stop - start > LONG_ROW:
                v[c] = add_row_dot(model.A, c - n, -1.0, x, limit, 0.0)[0]
    _pose_beyond(model, settling)
    terms = dual_terms(settling)
    settling.slope, settling.miss = largest(n, v) / terms, largest(last - n, v[n:]) / length
    settling.accelerator.row_weight = terms / length
    if held[last]:
        settling.miss = max(
            settling.miss, abs(v[last]) / (4 * max(x[last], largest(n, newton.normal) * length / newton.radius))
        )
    return max(settling.slope, settling.miss) if settling.slope + settling.miss < math.inf else math.inf


@kernel
def state_range(newton: Newton, c: int, state: int) -> tuple[bool, float, float]:
    """Return whether a state is bounded by c's multiplier rather than by its value, and those two bounds."""
    (low, high), price = limits(newton, c), linear_price(newton.model, c)
    if state == 0:
        return False, low, high
    if price == math.inf or abs(state) == 1:
        return True, -price if state < 0 or low == high else 0.0, price if state > 0 or low == high else 0.0
    if price == 0 and low == high:
        return True, -math.inf, math.inf
    if quadratic_price(newton.model, c) * newton.length > price:  # else λ - p may be lost in rounding
        return True, price if state > 0 else -math.inf, math.inf if state > 0 else -price
    return False, high if state > 0 else -math.inf, math.inf if state > 0 else low


@kernel
def next_state(newton: Newton, c: int, state: int, direction: int) -> int:
    """Return the next state up (+1) or down (-1), passing over those that a soft row has no room for."""
    (low, high), price = limits(newton, c), linear_price(newton.model, c)
    if price < math.inf and low == high and abs(state) == 1:
        return BEYOND * direction
    return state + (2 * direction if price == 0 else direction)


@kernel
def fault(settling: Settling, c: int, overstep: float, noise: float) -> int:
    """Return +1 if constraint c is above the range of its state, -1 if it is below, and else 0."""
    newton = settling.newton
    by_multiplier, low, high = state_range(newton, c, signed(settling.held[c]))
    value = multiplier(newton, c) if by_multiplier else newton.x[c]
    allowed = noise if by_multiplier else overstep + NOISE * abs(value)
    return 1 if value - high > allowed else -1 if low - value > allowed else 0


@kernel
def rounding_errors(settling: Settling) -> tuple[float, float]:
    """Return the tolerances for the errors in x and in λ."""
    return settling.x_error + NOISE * _length(settling.newton), settling.lam_error + SOLVED * dual_terms(settling)


@kernel
def count_faults(settling: Settling, most_mended: int) -> int:
    """Count the constraints that are outside the range of their state, and move the first `most_mended` on."""
    held, count = settling.held, 0
    overstep, noise = rounding_errors(settling)
    for c in range(held.size):
        direction = fault(settling, c, overstep, noise)
        if direction and count < most_mended:
            held[c] = next_state(settling.newton, c, signed(held[c]), direction)
        count += direction != 0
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
