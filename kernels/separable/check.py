"""The KKT check, on the caller's data. It is the componentwise test of `model/check.py`, with no floors.

A square counts as a row with its own multiplier, so an answer that passes is as accurate as one by QR.
"""

import math

from ..linalg.matrices import row_axpy_and_size, row_dot_and_size
from ..linalg.vectors import fill
from ..model.check import SWAMPING
from ..problem.tolerances import CANCELLATION_ERROR, EPS, FEASIBLE, ROUNDING
from ..runtime import Matrix, PerConstraint, Struct, Vector, kernel
from .problem import Separable, excess, norm_slope


class Verdict(Struct):
    """What the check finds besides, and the `Result` needs."""

    lam_box: Vector
    lam_norms: Matrix  # for each 1-norm, its part of the Lagrangian's gradient
    misses: Vector  # per term: by how much its value is beyond its limits. That of a 1-norm is its value.
    error: float  # the largest residual, relative to its terms
    _sizes: PerConstraint[Vector]


@kernel
def _passes(verdict: Verdict, residual: float, allowed: float, terms: float) -> bool:
    if residual > 0:
        verdict.error = max(verdict.error, residual / terms)
    return residual <= allowed < math.inf


@kernel
def _check_terms(problem: Separable, verdict: Verdict, x: Vector, y: Vector) -> bool:
    values, sizes, first_row = verdict.misses, verdict._sizes, problem.first_row
    nonzeros = 0.0
    fill(y.size, 0.0, values)
    fill(y.size, 0.0, sizes)
    for j in range(problem.n):
        if x[j] != 0:
            nonzeros += 1
            row_axpy_and_size(problem.squares, j, x[j], values, sizes)
            row_axpy_and_size(problem.rows, j, x[j], values[first_row:], sizes[first_row:])
    for k in range(problem.prices.size):
        kinks, value, size = problem.kinks[k], 0.0, 0.0
        for j in range(problem.n):
            value += problem.sizes[k, j] * abs(x[j] - kinks[j])
            size += problem.sizes[k, j] * abs(x[j]) if x[j] != kinks[j] else 0.0
        values[problem.first_norm + k], sizes[problem.first_norm + k] = value, size + value
    for i in range(y.size):
        residual = max(excess(problem, i, y[i], values[i], 1.0), -excess(problem, i, y[i], values[i], -1.0))
        miss = max(values[i] - problem.upper[i], problem.lower[i] - values[i], 0.0)
        summands = nonzeros if i < first_row else problem.counts[i]
        allowed = (CANCELLATION_ERROR + EPS * summands) * (sizes[i] + miss)
        if problem.linear[i] == math.inf:  # the limits of dependent rows may agree only to within their own rounding
            allowed += FEASIBLE * abs(values[i])
        if not _passes(verdict, residual, allowed, sizes[i] + miss):
            return False
        if i < problem.first_norm:  # no row pays for its rounding error
            values[i] = miss if miss > CANCELLATION_ERROR * sizes[i] and abs(y[i]) >= problem.linear[i] else 0.0
    return True


@kernel
def _balance(
    problem: Separable, verdict: Verdict, j: int, x: float, y: Vector, slope: float
) -> tuple[float, float, float]:
    """Set variable j's multipliers to cancel `slope` as far as they may.

    Returns what is left of it, the magnitude of the 1-norms' forces, and by how much the variable is held in place.
    """
    taken = room = 0.0
    for k in range(problem.prices.size):
        price = problem.prices[k] + y[problem.first_norm + k]
        force = verdict.lam_norms[k, j] = price * norm_slope(problem, k, j, x)
        slope, taken = slope + force, taken + abs(force)
        room += price * problem.sizes[k, j] if x == problem.kinks[k, j] else 0.0
    margin = math.inf if problem.lb[j] == problem.ub[j] else room - abs(slope)
    if room > 0:
        share = min(max(-slope / room, -1.0), 1.0)
        for k in range(problem.prices.size):
            if x == problem.kinks[k, j]:
                verdict.lam_norms[k, j] = share * (problem.prices[k] + y[problem.first_norm + k]) * problem.sizes[k, j]
        slope, taken = slope + share * room if abs(share) == 1 else 0.0, taken + abs(share) * room
    is_held = x == (problem.lb[j] if slope > 0 else problem.ub[j])
    verdict.lam_box[j] = -slope if is_held and slope != 0 else 0.0
    return 0.0 if is_held else slope, taken, max(margin, abs(verdict.lam_box[j]))


@kernel
def _least_price(problem: Separable) -> float:
    """Return the least nonzero linear price, squared and in the problem's scales."""
    least = math.inf
    for i in range(problem.first_row, problem.linear.size):
        price = problem.linear[i] if i < problem.first_norm else problem.prices[i - problem.first_norm]
        least = min(least, problem.flexibility[i] * price**2 if problem.flexibility[i] * price else math.inf)
    return least


@kernel
def is_optimal(problem: Separable, verdict: Verdict, x: Vector, y: Vector) -> bool:
    """x must be within its bounds, and y within its prices. Multipliers that swamp the objective are not trusted."""
    verdict.error = heaviest = objective = 0.0
    if not _check_terms(problem, verdict, x, y):
        return False
    for j in range(problem.n):
        of_squares, squares_size = row_dot_and_size(problem.squares, j, y)
        of_rows, rows_size = row_dot_and_size(problem.rows, j, y[problem.first_row :])
        own, own_size = problem.d[j] * x[j] + problem.q[j], problem.d[j] * abs(x[j]) + abs(problem.q[j])
        residual, norms_size, margin = _balance(problem, verdict, j, x[j], y, own + of_squares + of_rows)
        allowed = ROUNDING * own_size + CANCELLATION_ERROR * (abs(own) + squares_size + rows_size + norms_size)
        if not _passes(verdict, abs(residual), allowed, own_size + squares_size + rows_size + norms_size):
            return False
        if margin <= allowed:
            heaviest = max(heaviest, (rows_size + norms_size) ** 2 / problem.stiffness[j])
        objective = max(objective, (own_size + squares_size) ** 2 / problem.stiffness[j])
    return heaviest <= SWAMPING**2 * (objective if objective else _least_price(problem))
