"""From a nearly right working set to the answer, by changing all that is wrong with it at once.

Each round solves the equations of the constraints that are held. Rounds need not converge, so they are limited.
"""

import math

from ...linalg.matrices import multiply_with_sizes, row_axpy_and_size, row_dot_and_size
from ...linalg.vectors import copy, largest
from ...model.model import curvature_scale
from ...model.rescaling import is_stiff
from ...problem.tolerances import CANCELLATION_ERROR, CURVED, FORGOTTEN, ROUNDING
from ...runtime import kernel
from .held import (
    SLOW,
    SOFTNESS,
    SOLVED,
    Settling,
    correct,
    count_faults,
    dual_terms,
    enter_face,
    limits,
    multiplier,
    solve_equations,
)
from .newton import evaluate_residuals, factor_with_shift, has_run_away, weigh_rows

FEW = 8  # faults: where so many keep coming back, only the first is mended, which breaks cycles (Murty)
PATIENCE = 2  # rounds that may fail to lessen more faults than that
OUTSIZED = 1e5  # to the gradient's terms: a multiplier whose rounding could hide a slope
WEAK = 1e4 * ROUNDING  # to the same: a multiplier that may be 0


@kernel
def _keep_small_rows(it: Settling) -> float:
    """Clear the right side of the rows that miss only by rounding. Returns the largest miss beside a row's terms."""
    newton, model, v, worst = it.newton, it.newton.model, it.newton.right_side, 0.0
    floor = FORGOTTEN**2 * largest(model.n, newton.x)
    for c in range(model.n, model.size):
        error = abs(v[c]) / (row_dot_and_size(model.A, c - model.n, newton.x)[1] + floor) if v[c] else 0.0
        worst, v[c] = max(worst, error), v[c] if error > ROUNDING else 0.0
    return worst


@kernel
def _keep_small_slopes(it: Settling) -> None:
    """The same for the variables' equations."""
    newton, model, v, terms = it.newton, it.newton.model, it.newton.right_side, it.start_x
    multiply_with_sizes(model.P, model.n, newton.x, it.start_lam, terms)
    for c in range(model.n, model.size):
        if newton.lam[c] != 0:
            row_axpy_and_size(model.A, c - model.n, newton.lam[c], it.start_lam, terms)
    for j in range(model.n):
        v[j] = v[j] if abs(v[j]) > ROUNDING * (terms[j] + abs(model.q[j])) else 0.0


@kernel
def _try_correction(it: Settling, reduction: float) -> bool:
    """Undo it unless it leaves a KKT point. On singular equations an accelerated one can slide far."""
    newton, size = it.newton, it.held.size
    copy(size, newton.x, it.start_x)
    copy(size, newton.lam, it.start_lam)
    if correct(it, reduction) <= SOLVED and count_faults(it, 0.0, 0.0, 0) == 0:
        return True
    copy(size, it.start_x, newton.x)
    copy(size, it.start_lam, newton.lam)
    evaluate_residuals(newton)
    return False


@kernel
def conclude(it: Settling) -> None:
    """Add the bounds' multipliers, and clear those of the wrong sign.

    First refine the equations whose terms are small, since the check judges each on its own. To correct the rounding
    of the others too would upset these again.
    """
    newton, held, lam, previous, is_slow = it.newton, it.held, it.newton.lam, math.inf, False
    while not newton.is_iterative:
        error = _keep_small_rows(it)
        if not CANCELLATION_ERROR / 2 < error < (previous / 2 if is_slow or held[newton.model.size] else math.inf):
            break
        previous, is_slow = error, is_slow or error > SLOW * previous
        _keep_small_slopes(it)
        if not _try_correction(it, ROUNDING / error if is_slow else 1.0):
            break
    for c in range(held.size):
        low, high = limits(newton, c)
        lam[c] = multiplier(newton, c) if held[c] * multiplier(newton, c) > 0 or low == high else 0.0


@kernel
def settle(it: Settling, rounds: int, most_changes: int) -> bool:
    """Whether it reached a KKT point, to within rounding. It gives up on a round with more than `most_changes`."""
    newton, fewest, idle = it.newton, most_changes + 1, 0
    it.is_stuck, it.first_faults = False, most_changes
    for round_number in range(rounds):
        if not enter_face(it):
            return False
        is_clear, overstep, noise = solve_equations(it, False)
        if has_run_away(newton):
            return False
        changes = count_faults(it, overstep, noise, 0)
        if changes == 0 and is_clear:
            conclude(it)
            return True
        it.is_stuck, it.first_faults = changes == 0, it.first_faults if round_number else changes
        fewest, idle = min(fewest, changes), 0 if changes < fewest else idle + 1
        if not 0 < changes <= most_changes or (idle > PATIENCE and changes > FEW):
            return False
        count_faults(it, overstep, noise, 1 if idle and changes <= FEW else changes)
    return False


@kernel
def has_outsized_multiplier(it: Settling) -> bool:
    """On dependent rows it may be needlessly so, which only a working set of independent ones can tell."""
    n, last = it.newton.model.n, it.newton.model.size
    return largest(last + 1 - n, it.newton.lam[n:]) > OUTSIZED * it.terms


@kernel
def is_minimizer(it: Settling) -> bool:
    """Of a KKT point: whether the Lagrangian is convex on the face of the constraints that have real multipliers.

    A margin beside the Hessian's norm could excuse a light variable that curves down, so a stiff one must exceed it.
    """
    newton, model = it.newton, it.newton.model
    mu = newton.lam[model.size] / newton.radius
    weak, size = WEAK * dual_terms(it), curvature_scale(model, mu)
    for c in range(model.size):
        is_held = model.lower[c] == model.upper[c] or it.held[c] * newton.lam[c] > weak
        newton.weight[c] = math.inf if is_held else 0.0
    it.is_factored, newton.weight[model.size] = False, 0.0
    newton.proximal, newton.softness = (-CURVED if is_stiff(model, mu) else CURVED) * size, SOFTNESS / size
    weigh_rows(newton)
    return factor_with_shift(newton, 0.0) == 0
