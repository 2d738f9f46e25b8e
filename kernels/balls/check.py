"""The KKT check, on the caller's data. Each equation is judged by its own terms, unless it holds only noise.

A response satisfies the signs and complementarity exactly. So it only remains to test v = t, and stationarity.
"""

import math

from ..linalg.matrices import multiply_with_sizes, row_axpy, row_axpy_size, row_dot_and_size
from ..linalg.vectors import combine, dot, fill, largest, norm
from ..model.check import LOST_IN_ROUNDING, SWAMPING
from ..problem.tolerances import CANCELLATION_ERROR, EPS, FEASIBLE, GRADIENT_TOL_SHARE, NOISE, ROUNDING
from ..runtime import PerConstraint, PerVariable, Struct, Vector, Zeros, kernel
from .problem import Balls, dual_energy, largest_energy, marginal_price, primal_energy, rows_of
from .response import Response, respond


class Candidate(Struct):
    response: Response  # its y is the answer's. Its gaps, like `residual`, are 0 where they are rounding error.
    values: Zeros[PerConstraint[Vector]]  # beginning with x
    y: Zeros[PerConstraint[Vector]]
    sizes: PerConstraint[Vector]  # the terms of each value
    penalties: PerConstraint[Vector]  # moderate ones, which only decide the pieces
    residual: PerVariable[Vector]  # the gradient of the Lagrangian
    error: float  # the largest residual or gap, relative to its terms
    distance: float  # the sum of their squares, in the problem's scales
    admits_noise: bool  # whether to allow errors of NOISE times the largest entry of x, or of y
    is_swamped: bool  # whether x or y is so large that the problem may have no solution, or no multipliers
    _slopes: PerVariable[Vector]
    _slope_sizes: PerVariable[Vector]
    _force_sizes: PerVariable[Vector]


@kernel
def _find_values(problem: Balls, candidate: Candidate) -> None:
    n, values, sizes = problem.n, candidate.values, candidate.sizes
    for c in range(problem.size):
        values[c], sizes[c] = (values[c], abs(values[c])) if c < n else row_dot_and_size(problem.C, c - n, values)
    for c in range(problem.starts[0], problem.size):
        values[c], sizes[c] = values[c] - problem.upper[c], sizes[c] + abs(problem.upper[c])


@kernel
def _choose_penalties(problem: Balls, candidate: Candidate) -> None:
    """On an inner sphere y points inwards, and v + y/σ must not pass the centre."""
    for c in range(problem.size):
        candidate.penalties[c] = 1 / problem.flexibility[c]
    for k in range(problem.count):
        first, rows = rows_of(problem, k)
        if problem.r_min[k] > 0:
            sigma = max(1 / problem.flexibility[first], 4 * norm(rows, candidate.y[first:]) / problem.r_min[k])
            fill(rows, sigma, candidate.penalties[first:])


@kernel
def _is_noise(change: float, compliance: float, sigma: float, size: float) -> bool:
    """Whether the rounding error of a value explains this change in its multiplier."""
    return abs(change) * (compliance + 1 / sigma) <= CANCELLATION_ERROR * size


@kernel
def _keep_row_multipliers(problem: Balls, candidate: Candidate) -> None:
    """Undo the part of the response that only magnifies the rounding error of v."""
    old, new, compliance = candidate.y, candidate.response.y, candidate.response.compliance
    for c in range(problem.starts[0]):
        if _is_noise(new[c] - old[c], compliance[c], candidate.penalties[c], candidate.sizes[c]):
            y = old[c] if old[c] * new[c] > 0 or problem.lower[c] == problem.upper[c] else 0.0
            new[c] = y if compliance[c] else min(max(y, -problem.linear[c]), problem.linear[c])


@kernel
def _keep_ball_multipliers(problem: Balls, candidate: Candidate, k: int) -> None:
    """The same for a ball. Also widen the terms of its rows by their share of the radius's."""
    (first, rows), response = rows_of(problem, k), candidate.response
    sigma, side = candidate.penalties[first], response.piece[first]
    old, new, u, sizes = candidate.y[first:], response.y[first:], response.normal[first:], candidate.sizes[first:]
    size = 0.0
    for i in range(rows):
        size += abs(u[i]) * sizes[i]
        if side == 2 and _is_noise(new[i] - old[i], 0.0, sigma, sizes[i]):
            new[i] = old[i]
    for i in range(rows):
        sizes[i] += abs(u[i]) * (size + (problem.r_max[k] if side == 1 else 0.0))
    force = dot(rows, u, old)
    if abs(side) == 1 and _is_noise(dot(rows, u, new) - force, 0.0, sigma, size):
        price = marginal_price(problem, k, problem.r_max[k] if side > 0 else problem.r_min[k])
        force = force if side * (force - price) > 0 or problem.r_min[k] == problem.r_max[k] else price
        combine(rows, force, u, 0.0, u, new)


@kernel
def _passes(candidate: Candidate, residual: float, allowed: float, terms: float) -> bool:
    if residual != 0:
        candidate.error = max(candidate.error, abs(residual) / terms)
    return abs(residual) <= allowed < math.inf


@kernel
def _row_noise(problem: Balls, c: int, longest: float, energy: float) -> float:
    """From the largest entry of x, both as given and as scaled. The scales are only a guess, so the lesser counts."""
    n, starts = problem.n, problem.C.starts
    entry = 1.0 if c < n else largest(starts[c - n + 1] - starts[c - n], problem.C.values[starts[c - n] :])
    return NOISE * min(entry * longest, math.sqrt(energy * problem.flexibility[c]))


@kernel
def _check_gaps(problem: Balls, candidate: Candidate) -> bool:
    response, values, passes = candidate.response, candidate.values, True
    gap, compliance = response.gap, response.compliance
    longest = largest(problem.n, values) if candidate.admits_noise else 0.0
    energy = largest_energy(problem.n, values, problem.stiffness) if candidate.admits_noise else 0.0
    for c in range(problem.size):
        if gap[c] != 0:
            is_curved = c < problem.starts[0] and compliance[c] < math.inf
            terms = candidate.sizes[c] + (abs(response.y[c]) * compliance[c] if is_curved else 0.0)
            floor = _row_noise(problem, c, longest, energy) if candidate.admits_noise else 0.0
            if terms + abs(gap[c]) > floor:
                allowed = CANCELLATION_ERROR * terms + FEASIBLE * abs(values[c]) + floor
                passes &= _passes(candidate, gap[c], allowed, terms)
            gap[c] = gap[c] if abs(gap[c]) > ROUNDING * terms + floor else 0.0
            candidate.distance += gap[c] ** 2 / problem.flexibility[c]
    return passes


@kernel
def _add_rows(problem: Balls, candidate: Candidate) -> tuple[float, float, float]:
    """Add C'y to `residual`, and find its terms. Those of a ball's y = μ(Lx - g) are μ times those of Lx - g.

    Returns the largest energies: of the multiplier of a price, of a limit, and of such terms.
    """
    n, response, flexibility = problem.n, candidate.response, problem.flexibility
    y, of_prices, of_limits, of_terms = response.y, 0.0, 0.0, 0.0
    fill(n, 0.0, candidate._force_sizes)
    for c in range(n, problem.size):
        size, is_ball = abs(y[c]), c >= problem.starts[0]
        if is_ball and response.piece[c] != 2:
            terms = candidate.sizes[c] / max(abs(response.compliance[c]), 1 / candidate.penalties[c])
            size, of_terms = size + ROUNDING / CANCELLATION_ERROR * terms, max(of_terms, terms**2 * flexibility[c])
        if size != 0:
            row_axpy(problem.C, c - n, y[c], candidate.residual)
            row_axpy_size(problem.C, c - n, size, candidate._force_sizes)
        if is_ball or problem.linear[c] == math.inf:
            of_limits = max(of_limits, y[c] ** 2 * flexibility[c])
        else:
            of_prices = max(of_prices, y[c] ** 2 * flexibility[c])
    return of_prices, of_limits, of_terms


@kernel
def _least_price(problem: Balls) -> float:
    """Return the energy of the least price on a violation or on a length."""
    least = math.inf
    for c in range(problem.n, problem.starts[0]):
        if problem.linear[c] > 0:
            least = min(least, problem.linear[c] ** 2 * problem.flexibility[c])
    for k in range(problem.count):
        if problem.price[k] > 0:
            least = min(least, problem.price[k] ** 2 * problem.flexibility[problem.starts[k]])
    return least


@kernel
def _check_stationarity(problem: Balls, candidate: Candidate) -> bool:
    n, y, residual, passes = problem.n, candidate.response.y, candidate.residual, True
    slopes, slope_sizes, force_sizes = candidate._slopes, candidate._slope_sizes, candidate._force_sizes
    multiply_with_sizes(problem.P, n, candidate.values, slopes, slope_sizes)
    combine(n, 1.0, slopes, 1.0, problem.q, slopes)
    combine(n, 1.0, slopes, 1.0, y, residual)
    of_objective, of_limits, of_terms = _add_rows(problem, candidate)
    strongest = max(largest(n, force_sizes), largest(n, y)) if candidate.admits_noise else 0.0
    energy = largest_energy(problem.size, y, problem.flexibility) if candidate.admits_noise else 0.0
    for j in range(n):
        own, forces = abs(slopes[j]) + abs(problem.q[j]), force_sizes[j] + abs(y[j])
        terms = slope_sizes[j] + own + forces
        allowed = (
            ROUNDING * (slope_sizes[j] + own) + CANCELLATION_ERROR * forces + GRADIENT_TOL_SHARE * problem.tol * own
        )
        if problem.q[j] == 0 and terms < NOISE * strongest and terms**2 < NOISE**2 * energy * problem.stiffness[j]:
            residual[j] = 0.0
        passes &= _passes(candidate, residual[j], allowed, terms)
        residual[j] = residual[j] if abs(residual[j]) > EPS * terms else 0.0
        of_terms = max(of_terms, slope_sizes[j] ** 2 / problem.stiffness[j])
        of_objective = max(of_objective, own**2 / problem.stiffness[j])
    candidate.distance += dual_energy(problem, residual)
    is_far = primal_energy(problem, candidate.values) > SWAMPING**2 * n * problem.energy
    candidate.is_swamped = is_far or of_limits > SWAMPING**2 * max(of_objective, problem.energy)
    # Rounding error must not hide the forces, nor at a far x the least price, which alone may bring x back.
    forces = max(of_objective, of_limits) if norm(n, problem.q) > 0 else math.inf
    forces = min(forces, _least_price(problem)) if is_far else forces
    return passes and ROUNDING**2 * of_terms <= LOST_IN_ROUNDING**2 * forces


@kernel
def _resolves_lengths(problem: Balls, candidate: Candidate) -> bool:
    """Whether the rounding errors of the balls' lengths cost little, as they may not far out on a flat face."""
    y, values, first = candidate.response.y, candidate.values, problem.starts[0]
    errors, terms = 0.0, abs(dot(problem.n, problem.q, values))
    for k in range(problem.count):
        (start, rows), piece = rows_of(problem, k), candidate.response.piece[problem.starts[k]]
        if abs(piece) == 1 or (piece == 0 and problem.price[k] > 0):  # otherwise the length may well be 0
            errors += norm(rows, y[start:]) * norm(rows, candidate.sizes[start:])
    for c in range(problem.size):
        terms += abs(y[c]) * (abs(values[c]) + (abs(problem.upper[c]) if c >= first else 0.0))
    return ROUNDING * errors <= LOST_IN_ROUNDING * terms


@kernel
def is_stationary(problem: Balls, candidate: Candidate) -> bool:
    """Judge x with the response to `y`, and leave that response and the residuals for a Newton step."""
    _find_values(problem, candidate)
    _choose_penalties(problem, candidate)
    respond(problem, candidate.values, candidate.y, candidate.penalties, candidate.response)
    _keep_row_multipliers(problem, candidate)
    for k in range(problem.count):
        _keep_ball_multipliers(problem, candidate, k)
    candidate.error = candidate.distance = 0.0
    is_feasible = _check_gaps(problem, candidate)
    passes = _check_stationarity(problem, candidate) and is_feasible and candidate.error <= problem.tol
    return passes and _resolves_lengths(problem, candidate)
