"""Newton's method on the KKT conditions themselves, which converges quadratically once the pieces are right."""

import math

from ..ldl.extended import can_extend
from ..linalg.vectors import combine, copy, norm
from ..problem.tolerances import CANCELLATION_ERROR, CURVED, EPS, INSIGNIFICANT, PROXIMAL
from ..runtime import PerConstraint, PerVariable, Struct, Vector, kernel
from .check import Candidate, is_stationary
from .problem import Balls, add_squares, largest_energy, marginal_price, primal_energy, rows_of
from .system import System, count_changes, factor_system, solve_for_both

MILD_SHIFT = 1e-2  # relative to `stiffness`: a Hessian that needs less to be definite may still be near a minimizer
MOST_ROUNDS = 30  # of Newton's method in one attempt, which ends sooner unless they make progress


class Finish(Struct):
    candidate: Candidate
    has_moved: bool  # in the last attempt
    _give: PerConstraint[Vector]
    _dx: PerVariable[Vector]
    _dy: PerConstraint[Vector]


@kernel
def _factor(problem: Balls, system: System, finish: Finish, give: float, proximity: float, scales: Vector) -> bool:
    """A bound is on the diagonal, where any weight is stable."""
    for c in range(problem.size):
        finish._give[c] = (give * PROXIMAL if c < problem.n else give) * problem.flexibility[c]
    return factor_system(problem, system, finish.candidate.response, finish._give, proximity, scales)


@kernel
def _factor_definite(problem: Balls, system: System, finish: Finish, give: float) -> bool:
    """Near a minimizer that is not isolated, the Hessian may be slightly indefinite."""
    proximity, system.ldl.is_extended = give, give < PROXIMAL
    while proximity <= MILD_SHIFT:
        if _factor(problem, system, finish, give, proximity, problem.stiffness):
            return True
        proximity *= 30
    return False


@kernel
def _clear_noise(count: int, v: Vector, step: Vector, weights: Vector, energy: float) -> None:
    """Zero the entries that are tiny and still changing: an equation whose terms should all be 0 needs exact zeros."""
    energy = max(energy, largest_energy(count, v, weights))
    for i in range(count):
        if weights[i] * v[i] ** 2 <= INSIGNIFICANT**2 * energy and abs(step[i]) >= 1e-3 * abs(v[i]):
            v[i] = 0.0


@kernel
def _place_held(problem: Balls, system: System, x: Vector) -> None:
    """Put a variable exactly at its bound or its kink, if that holds it."""
    n, C = problem.n, problem.C
    for c in range(problem.size - 1, -1, -1):
        piece, limit = system.piece[c], problem.upper[c] if system.piece[c] > 0 else problem.lower[c]
        if abs(piece) == (1 if c < problem.starts[0] else 2):
            if c < n:
                x[c] = limit
            elif C.starts[c - n + 1] == C.starts[c - n] + 1 and C.values[C.starts[c - n]] != 0:
                x[C.columns[C.starts[c - n]]] = limit / C.values[C.starts[c - n]]


@kernel
def _step(problem: Balls, system: System, finish: Finish, clears_noise: bool) -> None:
    candidate, dx, dy = finish.candidate, finish._dx, finish._dy
    solve_for_both(problem, system, candidate.residual, candidate.response.gap, dx, dy)
    combine(problem.n, 1.0, candidate.values, 1.0, dx, candidate.values)
    combine(problem.size, 1.0, candidate.response.y, 1.0, dy, candidate.y)
    if clears_noise:
        _clear_noise(problem.n, candidate.values, dx, problem.stiffness, problem.energy)
        _clear_noise(problem.size, candidate.y, dy, problem.flexibility, problem.energy)
    _place_held(problem, system, candidate.values)
    finish.has_moved = True


@kernel
def solve_conditions(problem: Balls, system: System, finish: Finish, x: Vector, y: Vector, patience: int) -> bool:
    """Returns whether the candidate passes the check. It gives up after so many rounds in a row without progress.

    With a negative `patience` it only checks the start.
    """
    candidate, give, best, idle, has_passed = finish.candidate, PROXIMAL, math.inf, 0, False
    finish.has_moved = candidate.admits_noise = False
    energy = problem.energy + primal_energy(problem, x)
    copy(problem.n, x, candidate.values)
    copy(problem.size, y, candidate.y)
    for round_number in range(MOST_ROUNDS):
        if not primal_energy(problem, candidate.values) <= 1e3 * problem.n * energy:  # as after a singular system
            return False
        previous, passes = candidate.distance, is_stationary(problem, candidate)
        if passes and (has_passed or candidate.error <= CANCELLATION_ERROR):
            return True
        distance, has_passed = candidate.distance, passes
        is_same = round_number > 0 and count_changes(system, candidate.response) == 0
        is_near = is_same and distance < PROXIMAL * energy
        best, idle = min(best, distance), 0 if distance < best / 2 else idle + 1
        if idle > patience + 4 * is_near or not distance < max(1e6 * best, energy):
            return False
        is_slow = is_near and distance > 1e-3 * previous
        is_at_noise = round_number > 0 and 1e-3 * previous < distance < INSIGNIFICANT**2 * energy
        if is_at_noise and not candidate.admits_noise:  # as where limits such as 1e-17 conflict
            candidate.admits_noise = True
        elif is_slow and give > EPS and (patience > 2 or can_extend(system.ldl)):  # the regularization holds it back
            give *= 1e-3
        if is_slow or not (is_near and distance < PROXIMAL**2 * energy):
            if not _factor_definite(problem, system, finish, give):
                return False
        _step(problem, system, finish, round_number % 3 != 2)  # a small true value must get the chance to settle
    return False


@kernel
def _choose_weak(problem: Balls, candidate: Candidate, are_held: bool) -> None:
    """Hold or release the constraints that x meets with a multiplier at the end of its range."""
    response, values, sizes = candidate.response, candidate.values, candidate.sizes
    for c in range(problem.starts[0]):
        y, low, high = abs(response.y[c]), problem.lower[c], problem.upper[c]
        is_met = min(abs(values[c] - low), abs(values[c] - high)) <= CANCELLATION_ERROR * sizes[c]
        is_weak = y == problem.linear[c] or (y == 0 and low < high)
        if is_met and is_weak and (low < high or y > 0):
            response.compliance[c] = 0.0 if are_held else math.inf
    for k in range(problem.count):
        first, rows = rows_of(problem, k)
        length, force = norm(rows, values[first:]), norm(rows, response.y[first:])
        miss = min(abs(length - problem.r_max[k]), abs(length - problem.r_min[k]))
        is_met = length > 0 and miss <= CANCELLATION_ERROR * norm(rows, sizes[first:])
        price = marginal_price(problem, k, length)
        if is_met and abs(force - price) <= CANCELLATION_ERROR * price and problem.r_min[k] < problem.r_max[k]:
            response.radial[k] = 0.0 if are_held else 1 / (2 * problem.cubic[k] * length)


@kernel
def curves_up(problem: Balls, system: System, finish: Finish, holds_weak: bool) -> bool:
    """Whether the Lagrangian's Hessian is semidefinite along the held constraints, at a candidate that has passed.

    It is so if the matrix is definite with finite weights. A singular Hessian needs weights too large for doubles.
    """
    compliance, scales = finish.candidate.response.compliance, finish._dx  # the tolerance is relative to the Hessian
    _choose_weak(problem, finish.candidate, holds_weak)
    combine(problem.n, 1.0, problem.curvature, PROXIMAL, problem.stiffness, scales)
    for c in range(problem.n, problem.size):
        if compliance[c] != 0:
            share = CANCELLATION_ERROR / CURVED if c < problem.starts[0] else 1.0  # a large penalty must hide no saddle
            add_squares(problem, c, share / max(abs(compliance[c]), problem.flexibility[c]), scales)
    system.ldl.is_extended = False
    if _factor(problem, system, finish, math.sqrt(CURVED), CURVED, scales):
        return True
    system.ldl.is_extended = True
    return _factor(problem, system, finish, INSIGNIFICANT, CURVED, scales)
