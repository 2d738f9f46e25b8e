"""The KKT equations of the constraints that are held, solved by the proximal method of multipliers.

That is iterative refinement on a regularized factor. It needs no independent rows, and moves x and the multipliers as
little as it can, so that those of a degenerate point keep their signs.
"""

import math
from typing import Any

from ...ldl.accelerated import Accelerator, solve_accelerated
from ...ldl.extended import can_extend
from ...ldl.solve import MAX_REFINEMENTS
from ...ldl.updates import switch_off, switch_on
from ...linalg.matrices import row_dot_and_size
from ...linalg.vectors import axpy, largest, norm
from ...problem.tolerances import EPS, NOISE, ROUNDING
from ...runtime import PerConstraint, Signs, Struct, Vector, Zeros, kernel, signed
from .newton import Newton, evaluate_residuals, factor_with_shift, solve_newton, weigh_rows

# To the typical curvature, and to its inverse. Their product is above rounding, so that any order is stable.
PROXIMAL, SOFTNESS = 1e-7, 1e-8
EXTENDED_SHRINKAGE = 1e-12  # what twice the precision multiplies their product by
SOLVE_ACCURACY = 1e-6  # the accuracy of each iterative solve
SLOW = 0.2  # the share of the error that a refinement may leave
SOLVED = 4 * ROUNDING  # to the terms of the equations
FORGOTTEN = 1e-4  # to the longest iterate: a shorter x is treated as if it had this length
NEARLY_SOLVED = 1e-6


class Settling(Struct):
    newton: Any
    held: Zeros[PerConstraint[Signs]]  # per constraint, as `side`, and with dependent ones
    is_factored: bool  # whether the last round left a factor that can be updated
    accelerator: Accelerator
    start_x: PerConstraint[Vector]  # of a step of the crossover, as is the next
    start_lam: PerConstraint[Vector]
    terms: float  # the largest of |P||x| + |q|
    slope: float  # the errors in the variables' equations and in the rows', to their terms
    miss: float
    first_faults: int  # those of the first round
    is_stuck: bool  # whether it failed with no fault to mend
    rows_are_finer: bool  # in twice the precision: whether it is spent on the rows' regularization


@kernel
def limits(newton: Newton, c: int) -> tuple[float, float]:
    model = newton.model
    if c < model.size:
        return model.lower[c], model.upper[c]
    return model.r_min**2 / (2 * newton.radius) if model.r_min > 0 else -math.inf, model.r_max**2 / (2 * newton.radius)


@kernel
def multiplier(newton: Newton, c: int) -> float:
    """Of a constraint that is held."""
    return -newton.dual_residual[c] if c < newton.model.n else newton.lam[c]


@kernel
def _length(newton: Newton) -> float:
    return max(largest(newton.model.n, newton.x), FORGOTTEN * newton.length)


@kernel
def dual_terms(settling: Settling) -> float:
    """Those of the Lagrangian's gradient."""
    newton, model = settling.newton, settling.newton.model
    mu, length = abs(newton.lam[model.size]) / newton.radius, max(largest(model.n, newton.x), model.norm.offset)
    return max(
        settling.terms + mu * model.norm.bound * length / 4, largest(model.size - model.n, newton.lam[model.n :])
    )


@kernel
def _typical_curvature(newton: Newton) -> float:
    """The ratio of gradient to length, for x as a whole."""
    model, root = newton.model, math.sqrt(newton.model.n)
    mu, length = newton.lam[model.size] / newton.radius, max(norm(model.n, newton.x), root * newton.length)
    unit = norm(model.n, model.q) / length + norm(model.P.values.size, model.P.values) / root
    unit += abs(mu) * model.norm.trace / model.n
    return 3 * unit if unit > 0 else newton.gradient / newton.length


@kernel
def _hold(settling: Settling) -> None:
    """Put the variables at their bounds, and leave multipliers only to the rows that are held."""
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
    """Bring the last round's factor up to date, if that is quicker than a new one."""
    model, ldl, held, changes = settling.newton.model, settling.newton.ldl, settling.held, 0
    if not (settling.is_factored and settling.newton.operator.is_guess) or held[model.size]:
        return False
    for c in range(model.linear):
        changes += ldl.on[c] != ((held[c] == 0) == (c < model.n))
    if changes > (0 if ldl.is_extended else 1 + 0.3 * ldl.operations / (1 + ldl.values.size)):
        return False
    for c in range(model.linear):
        if ldl.on[c] != ((held[c] == 0) == (c < model.n)):
            if not (switch_off(ldl, c) if ldl.on[c] else switch_on(ldl, c, 1.0 if c < model.n else -1.0)):
                return False
    return True


@kernel
def regularize(settling: Settling) -> None:
    newton, unit, fine = (
        settling.newton,
        _typical_curvature(settling.newton),
        EXTENDED_SHRINKAGE if settling.newton.ldl.is_extended else 1.0,
    )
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
    """That of `held`. Returns whether the objective is convex on it."""
    _hold(settling)
    return _update_factor(settling) or _factor(settling)


@kernel
def _pose(settling: Settling) -> float:
    """Set the right side, and return its size beside the terms of the equations."""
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
    settling.slope, settling.miss = largest(n, v) / terms, largest(last - n, v[n:]) / length
    settling.accelerator.row_weight = terms / length
    if held[last]:
        settling.miss = max(
            settling.miss, abs(v[last]) / (4 * max(x[last], largest(n, newton.normal) * length / newton.radius))
        )
    return max(settling.slope, settling.miss) if settling.slope + settling.miss < math.inf else math.inf


@kernel
def wanted_side(settling: Settling, c: int, overstep: float, noise: float) -> int:
    """That of a limit that is violated, or 0 for a multiplier of the wrong sign. Otherwise it is as `held` has it."""
    newton, side = settling.newton, signed(settling.held[c])
    (low, high), value = limits(newton, c), newton.x[c]
    if side:
        return 0 if side * multiplier(newton, c) < -noise and low < high else side
    allowed = overstep + NOISE * abs(value)
    return 1 if value - high > allowed else -1 if low - value > allowed else 0


@kernel
def rounding_errors(settling: Settling) -> tuple[float, float]:
    """In x and in λ."""
    return NOISE * _length(settling.newton), SOLVED * dual_terms(settling)


@kernel
def count_faults(settling: Settling, most_mended: int) -> int:
    """Constraints that are violated, or have multipliers of the wrong sign. The first few are held or released."""
    held, count = settling.held, 0
    overstep, noise = rounding_errors(settling)
    for c in range(held.size):
        side = wanted_side(settling, c, overstep, noise)
        if side != held[c]:
            held[c], count = side if count < most_mended else held[c], count + 1
    return count


@kernel
def _correct(settling: Settling, reduction: float) -> float:
    """One step of refinement, or as many as it takes to meet a `reduction` below 1. Returns the error."""
    newton, n, last, accelerator = (
        settling.newton,
        settling.newton.model.n,
        settling.newton.model.size,
        settling.accelerator,
    )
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
def _refine(settling: Settling) -> bool:
    """Iterative refinement, with a Krylov method once that is slow. Returns whether it solved the equations."""
    newton, last, error, is_slow = settling.newton, settling.newton.model.size, _pose(settling), False
    for refinement in range(MAX_REFINEMENTS):
        if not (EPS if refinement > 1 else 0.0) < error < math.inf:  # a second step is for the small variables
            break
        previous, error = error, _correct(settling, EPS / error if is_slow else 1.0)
        if error < SLOW * previous or refinement == 0:
            if settling.held[last] and error > max(SOLVED, 1e-3 * previous) and not _factor(settling):  # μ has moved
                break
        elif error <= SOLVED or settling.held[last] or newton.is_iterative or (is_slow and not error < previous / 2):
            break
        else:
            is_slow = True
    return error <= SOLVED


@kernel
def solve_equations(settling: Settling) -> bool:
    """`_refine`, and if that comes close but fails, once more on a factor in twice the precision."""
    newton = settling.newton
    is_solved = _refine(settling)
    if is_solved or max(settling.slope, settling.miss) > NEARLY_SOLVED or newton.is_iterative or newton.ldl.is_extended:
        return is_solved
    newton.ldl.is_extended, settling.rows_are_finer = can_extend(newton.ldl), settling.miss > settling.slope
    return newton.ldl.is_extended and _factor(settling) and _refine(settling)
