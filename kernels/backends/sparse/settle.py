"""`settle`: a primal-dual active-set iteration, from a nearly correct working set to a KKT point.

Each iteration (*round*) solves the active constraints' KKT equations, and then adds or drops all *faults*: violated
constraints and multipliers of the wrong sign. It need not converge, so the number of iterations is limited.
"""

import math

from ...linalg.matrices import multiply_with_sizes, row_axpy_and_size, row_dot_and_size
from ...linalg.vectors import copy, fill, largest
from ...model.check import SWAMPING
from ...model.model import curvature_scale
from ...model.prices import linear_price, quadratic_price
from ...model.rescaling import is_stiff
from ...problem.tolerances import CANCELLATION_ERROR, CURVED, ROUNDING, SOLVED
from ...runtime import Vector, kernel, signed
from .held import (
    MIN_X_SCALE,
    SLOW,
    SOFTNESS,
    Settling,
    correct,
    count_faults,
    dual_terms,
    enter_face,
    limits,
    multiplier,
    solve_equations,
)
from .newton import Newton, evaluate_residuals, factor_with_shift, has_run_away, weigh_rows

FEW_FAULTS = 8  # if at most this many faults persist, only the first is changed, to break cycles (Murty's rule)
MAX_IDLE_ROUNDS = 2  # consecutive iterations that may fail to reduce a count of faults above FEW_FAULTS
WEAK_MULTIPLIER = 1e4 * ROUNDING  # relative to `dual_terms`: a smaller multiplier may be 0


@kernel
def _keep_small_rows(newton: Newton) -> float:
    """Zero the residuals that are rounding error in their own row. Returns the largest relative to its row's terms."""
    model, v, worst = newton.model, newton.right_side, 0.0
    floor = MIN_X_SCALE**2 * largest(model.n, newton.x)
    for c in range(model.n, model.size):
        error = abs(v[c]) / (row_dot_and_size(model.A, c - model.n, newton.x)[1] + floor) if v[c] else 0.0
        worst, v[c] = max(worst, error), v[c] if error > ROUNDING else 0.0
    return worst


@kernel
def _keep_small_slopes(newton: Newton, unused: Vector, terms: Vector) -> None:
    """Zero the entries of the dual residual that are rounding error in their own equation."""
    model, v = newton.model, newton.right_side
    multiply_with_sizes(model.P, model.n, newton.x, unused, terms)
    for c in range(model.n, model.size):
        if newton.lam[c] != 0:
            row_axpy_and_size(model.A, c - model.n, newton.lam[c], unused, terms)
    for j in range(model.n):
        v[j] = v[j] if abs(v[j]) > ROUNDING * (terms[j] + abs(model.q[j])) else 0.0


@kernel
def _try_correction(settling: Settling, reduction: float) -> bool:
    """Refine once, and undo that unless it leaves a KKT point: on singular equations a Krylov step can go far."""
    newton, size = settling.newton, settling.held.size
    copy(size, newton.x, settling.start_x)
    copy(size, newton.lam, settling.start_lam)
    if correct(settling, reduction) <= SOLVED and count_faults(settling, 0) == 0:
        return True
    copy(size, settling.start_x, newton.x)
    copy(size, settling.start_lam, newton.lam)
    evaluate_residuals(newton)
    return False


@kernel
def conclude(settling: Settling) -> None:
    """Store the bounds' multipliers in `lam`, and set multipliers of the wrong sign to 0.

    First refine the equations whose terms are small, since the check judges each equation by its own terms. The other
    residuals are left out, because to correct their rounding errors would disturb the small ones again.
    """
    newton, held, lam, previous, is_slow = settling.newton, settling.held, settling.newton.lam, math.inf, False
    if largest(newton.model.n, newton.x) <= ROUNDING * MIN_X_SCALE * newton.length:  # only an exact 0 meets its rows
        fill(newton.model.n, 0.0, newton.x)
        evaluate_residuals(newton)
    while not newton.is_iterative:
        error = _keep_small_rows(newton)
        if not CANCELLATION_ERROR / 2 < error < (previous / 2 if is_slow or held[newton.model.size] else math.inf):
            break
        previous, is_slow = error, is_slow or error > SLOW * previous
        _keep_small_slopes(newton, settling.start_lam, settling.start_x)
        if not _try_correction(settling, ROUNDING / error if is_slow else 1.0):
            break
    for c in range(held.size):
        low, high = limits(newton, c)
        lam[c] = multiplier(newton, c) if held[c] * multiplier(newton, c) > 0 or low == high else 0.0


@kernel
def settle(settling: Settling, rounds: int, most_changes: int) -> bool:
    """Iterate, and return whether a KKT point was reached. Gives up if there are more than `most_changes` faults."""
    newton, fewest, idle = settling.newton, most_changes + 1, 0
    settling.is_stuck, settling.first_faults = False, most_changes
    for round_number in range(rounds):
        if not enter_face(settling):
            return False
        is_solved = solve_equations(settling, False)
        if has_run_away(newton):
            return False
        changes = count_faults(settling, 0)
        if changes == 0 and is_solved:
            conclude(settling)
            return True
        settling.is_stuck, settling.first_faults = changes == 0, settling.first_faults if round_number else changes
        fewest, idle = min(fewest, changes), 0 if changes < fewest else idle + 1
        if not 0 < changes <= most_changes or (idle > MAX_IDLE_ROUNDS and changes > FEW_FAULTS):
            return False
        count_faults(settling, 1 if idle and changes <= FEW_FAULTS else changes)
    return False


@kernel
def has_outsized_multiplier(settling: Settling) -> bool:
    """Whether a multiplier is huge. Dependent rows may be the cause, which only an independent working set can show."""
    n, last = settling.newton.model.n, settling.newton.model.size
    return largest(last + 1 - n, settling.newton.lam[n:]) > SWAMPING * settling.terms


@kernel
def is_minimizer(settling: Settling) -> bool:
    """Whether the Lagrangian at a KKT point is convex on the face of the equalities and strongly active constraints.

    The usual tolerance, CURVED times the Hessian's norm, could hide negative curvature in a variable with a small
    diagonal entry. So if the diagonal spans a wide range, the curvature must instead be positive by that margin.
    """
    newton, model = settling.newton, settling.newton.model
    mu = newton.lam[model.size] / newton.radius
    weak, size = WEAK_MULTIPLIER * dual_terms(settling), curvature_scale(model, mu)
    for c in range(model.size):
        state, excess = signed(settling.held[c]), abs(newton.lam[c]) - linear_price(model, c)
        is_held = (model.lower[c] == model.upper[c] or state * newton.lam[c] > weak) and abs(state) == 1
        newton.weight[c] = (
            math.inf if is_held and excess < -weak else quadratic_price(model, c) if excess > weak else 0.0
        )
    settling.is_factored, newton.weight[model.size] = False, 0.0
    newton.proximal, newton.softness = (-CURVED if is_stiff(model, mu) else CURVED) * size, SOFTNESS / size
    weigh_rows(newton)
    return factor_with_shift(newton, 0.0) == 0
