"""The KKT equations of the constraints that are held, solved by the proximal method of multipliers.

That is iterative refinement on a regularized factor. It needs no independent rows, and moves x and the multipliers as
little as it can, so that those of a degenerate point keep their signs.
"""

import math
from typing import Any

from ...ldl.accelerated import Accelerator, solve_accelerated
from ...ldl.extended import can_extend
from ...ldl.updates import switch_off, switch_on
from ...linalg.matrices import row_dot_and_size, span
from ...linalg.twofold import add_row_dot
from ...linalg.vectors import axpy, largest, norm
from ...model.model import Model
from ...problem.tolerances import EPS, FORGOTTEN, OVERSTEP, ROUNDING
from ...runtime import PerConstraint, Signs, Struct, Vector, Zeros, kernel, signed
from .newton import Newton, evaluate_residuals, factor_with_shift, solve_newton, weigh_rows

# To the typical curvature, and to its inverse. Their product is above rounding, so that any order is stable.
PROXIMAL, SOFTNESS = 1e-7, 1e-8
FINE = 1e-12  # what twice the precision multiplies their product by
ITERATED = 1e-6  # the accuracy of each iterative solve
MAX_REFINEMENTS = 12
SLOW = 0.2  # the share of the error that a refinement may leave
SOLVED = 4 * ROUNDING  # to the terms of the equations
NEARLY_SOLVED = 1e-6
LONG_ROW, LONG_SUM = 256, 1e-10  # a row with more entries may round by this much of x, so it is summed precisely
UNCERTAIN = 1e3  # to the error that a first solve seems to leave: a smaller fault may yet mend itself


class Settling(Struct):
    newton: Any
    held: Zeros[PerConstraint[Signs]]  # per constraint, as `side`, and with dependent ones
    is_factored: bool  # whether the last round left a factor that can be updated
    accelerator: Accelerator
    start_x: PerConstraint[Vector]  # of a step of the crossover, as is the next. `conclude` uses both as scratch space.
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
def _measure_terms(it: Settling) -> None:
    model, x, it.terms = it.newton.model, it.newton.x, 1e-300
    for j in range(model.n):
        it.terms = max(it.terms, row_dot_and_size(model.P, j, x)[1] + abs(model.q[j]))


@kernel
def dual_terms(it: Settling) -> float:
    """Those of the Lagrangian's gradient."""
    newton, model = it.newton, it.newton.model
    mu, length = abs(newton.lam[model.size]) / newton.radius, max(largest(model.n, newton.x), model.norm.offset)
    return max(it.terms + mu * model.norm.bound * length / 4, largest(model.size - model.n, newton.lam[model.n :]))


@kernel
def _typical_curvature(newton: Newton) -> float:
    """The ratio of gradient to length, for x as a whole."""
    model, root = newton.model, math.sqrt(newton.model.n)
    mu, length = newton.lam[model.size] / newton.radius, max(norm(model.n, newton.x), root * newton.length)
    unit = norm(model.n, model.q) / length + norm(model.P.values.size, model.P.values) / root
    unit += abs(mu) * model.norm.trace / model.n
    return 3 * unit if unit > 0 else newton.gradient / newton.length


@kernel
def _hold(it: Settling) -> None:
    """Put the variables at their bounds, and leave multipliers only to the rows that are held."""
    newton, held, n = it.newton, it.held, it.newton.model.n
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
def _update_factor(it: Settling) -> bool:
    """Bring the last round's factor up to date, if that is quicker than a new one."""
    model, ldl, held, changes = it.newton.model, it.newton.ldl, it.held, 0
    if not (it.is_factored and it.newton.operator.is_guess) or held[model.size]:
        return False
    for c in range(model.linear):
        changes += ldl.on[c] != ((held[c] == 0) == (c < model.n))
    if changes > (0 if ldl.is_extended else 1 + 0.3 * ldl.operations / (1 + ldl.values.size)):
        return False
    for c in range(model.linear if changes else 0):
        if ldl.on[c] != ((held[c] == 0) == (c < model.n)):
            if not (switch_off(ldl, c) if ldl.on[c] else switch_on(ldl, c, 1.0 if c < model.n else -1.0)):
                return False
    return True


@kernel
def regularize(it: Settling) -> None:
    newton, unit, fine = it.newton, _typical_curvature(it.newton), FINE if it.newton.ldl.is_extended else 1.0
    newton.proximal = PROXIMAL * unit * (1.0 if it.rows_are_finer else fine ** (2 / 3))
    newton.softness = SOFTNESS / unit * (fine if it.rows_are_finer else fine ** (1 / 3))
    newton.accuracy = ITERATED


@kernel
def _factor(it: Settling) -> bool:
    newton, it.is_factored = it.newton, False
    regularize(it)
    weigh_rows(newton)
    newton.operator.is_guess = factor_with_shift(newton, 0.0) < 2
    it.is_factored = newton.operator.is_guess and not (it.held[newton.model.size] or newton.is_iterative)
    return newton.operator.is_guess


@kernel
def enter_face(it: Settling) -> bool:
    """That of `held`. Returns whether the objective is convex on it."""
    _hold(it)
    return _update_factor(it) or _factor(it)


@kernel
def _is_long(model: Model, c: int) -> bool:
    start, stop = span(model.A, c - model.n)
    return stop - start > LONG_ROW


@kernel
def _pose(it: Settling) -> float:
    """Set the right side, and return its size beside the terms of the equations."""
    newton, held, model = it.newton, it.held, it.newton.model
    n, last, x, v, residual = model.n, model.size, newton.x, newton.right_side, newton.dual_residual
    for j in range(n):
        v[j] = 0.0 if held[j] else -residual[j]
    _measure_terms(it)
    terms, length = dual_terms(it), _length(newton)
    for c in range(n, last + 1):
        low, high = limits(newton, c)
        limit = high if held[c] > 0 else low
        v[c] = limit - x[c] if held[c] else 0.0
        if SOLVED * length < abs(v[c]) < LONG_SUM * length and c < last and _is_long(model, c):
            v[c] = add_row_dot(model.A, c - n, -1.0, x, limit, 0.0)[0]
    it.slope, it.miss = largest(n, v) / terms, largest(last - n, v[n:]) / length
    it.accelerator.row_weight = terms / length
    if held[last]:
        it.miss = max(it.miss, abs(v[last]) / (4 * max(x[last], largest(n, newton.normal) * length / newton.radius)))
    return max(it.slope, it.miss) if it.slope + it.miss < math.inf else math.inf


@kernel
def wanted_side(it: Settling, c: int, overstep: float, noise: float) -> int:
    """That of a limit that is violated, or 0 for a multiplier of the wrong sign. Otherwise it is as `held` has it."""
    newton, side = it.newton, signed(it.held[c])
    (low, high), value = limits(newton, c), newton.x[c]
    if side:
        return 0 if side * multiplier(newton, c) < -noise and low < high else side
    allowed = overstep + OVERSTEP * abs(value)
    return 1 if value - high > allowed else -1 if low - value > allowed else 0


@kernel
def add_rounding(it: Settling, overstep: float, noise: float) -> tuple[float, float]:
    """To the doubt in x and in λ."""
    return overstep + OVERSTEP * _length(it.newton), noise + SOLVED * dual_terms(it)


@kernel
def count_faults(it: Settling, overstep: float, noise: float, most_mended: int) -> int:
    """Constraints that are violated, or have multipliers of the wrong sign. The first few are held or released."""
    held, count = it.held, 0
    overstep, noise = add_rounding(it, overstep, noise)
    for c in range(held.size):
        side = wanted_side(it, c, overstep, noise)
        if side != held[c]:
            held[c], count = side if count < most_mended else held[c], count + 1
    return count


@kernel
def correct(it: Settling, reduction: float) -> float:
    """One step of refinement, or as many as it takes to meet a `reduction` below 1. Returns the error."""
    newton, n, last, accelerator = it.newton, it.newton.model.n, it.newton.model.size, it.accelerator
    if reduction < 1:
        accelerator.proximal, accelerator.softness, newton.step[last] = newton.proximal, newton.softness, 0.0
        solve_accelerated(newton.ldl, accelerator, reduction, newton.right_side, newton.step)
    else:
        solve_newton(newton)
    axpy(n, 1.0, newton.step, newton.x)
    axpy(last + 1 - n, 1.0, newton.step[n:], newton.lam[n:])
    evaluate_residuals(newton)
    return _pose(it)


@kernel
def _refine(it: Settling, is_hasty: bool) -> tuple[bool, float, float]:
    """Returns whether the equations are solved or the working set is plainly wrong, and the doubt in x and in λ.

    Where they converge slowly, a hasty refinement ends at any fault.
    """
    newton, model = it.newton, it.newton.model
    n, last, step, error, is_slow = model.n, model.size, newton.step, _pose(it), False
    for refinement in range(MAX_REFINEMENTS):
        if not (EPS if refinement > 1 else 0.0) < error < math.inf:  # a second step is for the small variables
            break
        previous, error = error, correct(it, EPS / error if is_slow else 1.0)
        if refinement == 0 and SOLVED < error < previous / UNCERTAIN:
            doubt, moved = UNCERTAIN * error / previous, largest(n, step)
            overstep, noise = doubt * moved, doubt * max(largest(last - n, step[n:]), model.P_norm * moved)
            if count_faults(it, overstep, noise, 0):
                return True, overstep, noise
        if error < SLOW * previous or refinement == 0:
            if it.held[last] and error > max(SOLVED, 1e-3 * previous) and not _factor(it):  # μ has moved
                break
        elif error <= SOLVED or it.held[last] or newton.is_iterative or (is_slow and not error < previous / 2):
            break
        elif is_hasty and count_faults(it, 0.0, 0.0, 0):
            return True, 0.0, 0.0
        else:
            is_slow = True
    return error <= SOLVED, 0.0, 0.0


@kernel
def solve_equations(it: Settling, is_hasty: bool) -> tuple[bool, float, float]:
    """`_refine`, in twice the precision if need be. That is of no use where much is left."""
    newton = it.newton
    is_clear, overstep, noise = _refine(it, is_hasty)
    if is_clear or max(it.slope, it.miss) > NEARLY_SOLVED or newton.is_iterative or newton.ldl.is_extended:
        return is_clear, overstep, noise
    newton.ldl.is_extended, it.rows_are_finer = can_extend(newton.ldl), it.miss > it.slope
    return _refine(it, is_hasty) if newton.ldl.is_extended and _factor(it) else (False, 0.0, 0.0)
