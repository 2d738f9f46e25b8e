"""The choice of a unit for each variable, and of a weight for the objective.

The norm, P's diagonal and the box each suggest units. The first that leaves the constraints sound is taken, which
is quick. Otherwise the units are fitted to all the data.
"""

import math
from typing import Any

import numpy as np

from ..linalg.matrices import diagonal_entry, element, row_dot, row_dot_and_size, span
from ..linalg.vectors import fill, largest
from ..problem.data import Problem, caller_row, informative_limit, informative_radius, norm_diagonal
from ..runtime import PerVariable, Struct, Vector, kernel
from .fit import UnitFit, fit_units, make_room_for_norm
from .logfit import log2

# A column's *reach* is the most that one of its entries is, relative to the largest in that row.
SOUND_REACH = 2.0**-8
AMPLE_REACH = 2.0**-5  # in units that nothing else speaks for
STRETCHED = 2.0**12  # the spread of units from P beyond which it may hold weights
TINY_ENTRY = 2.0**-16  # to the sum of a row's entries
NO_REACH = 2.0**-100  # a column with less is only rounding
WIDEST_CURVATURES = 2.0**24  # the spread of the Hessian's diagonal that is sound
MAX_EXPONENT = 480.0  # in bits, so that the product of two units is finite


class Scaling(Struct):
    """x = units ∘ the model's x. The model's objective and norm are the caller's times `cost` and `norm_weight`."""

    units: PerVariable[Vector]
    cost: float
    norm_weight: float
    is_round: bool  # whether the model's C is I
    mu: float  # the caller's multiplier that these scales rely on, or 0
    radius: float  # the `informative_radius` that they were chosen for
    is_stale: bool  # whether the vectors have changed since
    by_constraints: bool  # whether they alone choose the units, since the solve has failed in others
    wanted_mu: float  # for the next choice
    rescalings: int  # in this solve
    diagonal: PerVariable[Vector]  # of the caller's P
    exponents: PerVariable[Vector]  # of the units that are being tried
    reach: PerVariable[Vector]
    fit: UnitFit


@kernel
def _power_of_two(exponent: float, widest: float) -> float:
    """About 2 to a power. No tie falls on the threshold, so rounding cannot move the result."""
    return np.int64(math.floor(min(max(exponent, -widest), widest) + 1023.4871) << 52).view(np.float64)


@kernel
def _round_to_units(scaling: Scaling) -> None:
    """Round the exponents, after a common shift that keeps nearly equal ones together."""
    exponents, middle = scaling.exponents, scaling.exponents[0]
    for _ in range(2):
        total = 0.0
        for exponent in exponents:
            total += exponent - middle - np.floor(exponent - middle + 0.4871)
        middle += total / exponents.size
    shift = middle - np.floor(middle + 0.4871)
    for j in range(exponents.size):
        scaling.units[j] = _power_of_two(exponents[j] - shift, MAX_EXPONENT)


@kernel
def _raise_reach(M: Any, i: int, units: Vector, reach: Vector) -> None:
    bits: Any = 0  # of the largest entry. Magnitudes order as their bits do, and that form vectorizes.
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        bits = max(bits, np.float64(abs(value) * units[j]).view(np.int64))
    if bits == 0:
        return
    inverse = 1 / np.int64(bits).view(np.float64)
    for position in range(start, stop):
        j, value = element(M, i, position)
        reach[j] = max(reach[j], abs(value) * units[j] * inverse)


@kernel
def least_reach(A: Any, m: int, A_eq: Any, m_eq: int, units: Vector, reach: Vector) -> float:
    """Over the columns of both matrices, which have m and m_eq rows."""
    n, least = units.size, 1.0
    fill(n, 0.0, reach)
    for row in range(m + m_eq):
        _raise_reach(A if row < m else A_eq, row if row < m else row - m, units, reach)
        if row == 2 or row == m + m_eq - 1:  # a few dense rows settle it
            least, is_complete = 1.0, True
            for j in range(n):
                least = min(least, reach[j] if reach[j] > NO_REACH else 1.0)
                is_complete &= reach[j] >= SOUND_REACH
            if is_complete:
                break
    return least


@kernel
def _least_reach(scaling: Scaling, problem: Problem) -> float:
    return least_reach(problem.A, problem.b.size, problem.A_eq, problem.b_eq.size, scaling.units, scaling.reach)


@kernel
def _is_lopsided(M: Any, i: int, units: Vector) -> bool:
    """Whether a third of the row's entries, or more, are faint beside the others."""
    total, count, faint = row_dot_and_size(M, i, units)[1], 0, 0
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        count += value != 0
        faint += 0 < abs(value) * units[j] < TINY_ENTRY * total
    return 3 * faint >= count > 0


@kernel
def _suits_constraints(scaling: Scaling, problem: Problem) -> bool:
    """Whether the rows and the box are sound in these units, which did not come from them."""
    lb, ub, units = problem.lb, problem.ub, scaling.units
    for j in range(min(lb.size, ub.size)):
        if 0 < max(abs(lb[j]), abs(ub[j])) < TINY_ENTRY**2 * units[j]:
            return False
    for row in range(problem.b.size + problem.b_eq.size):
        M, i = caller_row(problem, row)
        if _is_lopsided(M, i, units):
            return False
    return True


@kernel
def curvature_spread(diagonal: Vector, q: Vector, units: Vector, mu: float) -> float:
    """Of the nonzeros on the diagonal of |P| + mu I, in these units, for the variables that the objective has."""
    least, most = math.inf, 0.0
    for j in range(units.size):
        curvature = abs(diagonal[j]) * units[j] * units[j] + (mu if diagonal[j] or q[j] else 0.0)
        least, most = min(least, curvature if curvature else math.inf), max(most, curvature)
    return most / least


@kernel
def _is_stiff(scaling: Scaling, problem: Problem, mu: float) -> bool:
    return curvature_spread(scaling.diagonal, problem.q, scaling.units, mu) > WIDEST_CURVATURES


@kernel
def _expected_multiplier(scaling: Scaling, problem: Problem) -> float:
    """The outer sphere's, if one variable moved and nothing else held it. The units must be the norm's."""
    mu = 0.0
    if scaling.radius != problem.r_max:
        return mu
    for j in range(scaling.units.size):
        slope = problem.q[j] + (row_dot(problem.P, j, problem.center) if problem.center.size else 0.0)
        mu = max(mu, (abs(slope) / scaling.radius - scaling.diagonal[j] * scaling.units[j]) * scaling.units[j])
    return mu


@kernel
def take_norm_units(scaling: Scaling, problem: Problem) -> None:
    """The units in which C has a unit diagonal."""
    fill(scaling.units.size, 1.0, scaling.units)
    for j in range(problem.norm_diagonal.size):
        scaling.units[j] = 1 / math.sqrt(problem.norm_diagonal[j])


@kernel
def scale_to_radius(scaling: Scaling, radius: float) -> None:
    """Change the norm's units all alike, so that this radius is about 1."""
    scaling.norm_weight = _power_of_two(-log2(radius), MAX_EXPONENT)
    for j in range(scaling.units.size):
        scaling.units[j] /= scaling.norm_weight


@kernel
def _try_norm(scaling: Scaling, problem: Problem, mu: float, estimates_mu: bool) -> bool:
    """The units that make the norm round. Where it binds they are the natural ones, and less is asked of them."""
    if scaling.radius == 0 or problem.is_coupled:
        return False
    for entry in problem.norm_diagonal:
        if entry == 0:
            return False
    take_norm_units(scaling, problem)
    if _least_reach(scaling, problem) < SOUND_REACH or _is_stiff(scaling, problem, 0.0):
        mu = _expected_multiplier(scaling, problem) if estimates_mu else mu
        mu = max(mu, 1e-200 if problem.r_min else 0.0)
        if mu == 0 or _is_stiff(scaling, problem, mu):
            return False
        scaling.mu = mu
    scale_to_radius(scaling, scaling.radius)
    return True


@kernel
def _try_diagonal(scaling: Scaling, problem: Problem) -> bool:
    """The units in which a positive diagonal of P, and the largest entry of q, are 1."""
    n, length = scaling.units.size, -math.inf
    for j in range(n):
        if not scaling.diagonal[j] > 0:
            return False
        scaling.exponents[j] = (log2(scaling.diagonal[0]) - log2(scaling.diagonal[j])) / 2
        length = max(
            length, log2(problem.q[j]) + scaling.exponents[j] - log2(scaling.diagonal[0]) if problem.q[j] else length
        )
    if length > -math.inf:
        for j in range(n):
            scaling.exponents[j] += length
    _round_to_units(scaling)
    least = math.inf
    for unit in scaling.units:
        least = min(least, unit)
    is_sound = _least_reach(scaling, problem) >= SOUND_REACH
    return is_sound and (largest(n, scaling.units) <= STRETCHED * least or _suits_constraints(scaling, problem))


@kernel
def _try_box(scaling: Scaling, problem: Problem) -> bool:
    lb, ub = problem.lb, problem.ub
    if lb.size == 0 or ub.size == 0:
        return False
    for j in range(lb.size):
        bound = informative_limit(max(abs(lb[j]), abs(ub[j])))
        if bound == 0:
            return False
        scaling.exponents[j] = log2(bound)
    _round_to_units(scaling)
    return not _is_stiff(scaling, problem, 0.0) and _least_reach(scaling, problem) >= SOUND_REACH


@kernel
def _try_given(scaling: Scaling, problem: Problem) -> bool:
    """The caller's own units, if nothing speaks against them."""
    n, least, most = scaling.units.size, math.inf, 0.0
    for j in range(min(problem.lb.size, problem.ub.size)):
        bound = informative_limit(max(abs(problem.lb[j]), abs(problem.ub[j])))
        least, most = min(least, bound if bound else math.inf), max(most, bound)
    fill(n, 1.0, scaling.units)
    is_even = max(most / least, curvature_spread(scaling.diagonal, problem.q, scaling.units, 0.0)) <= STRETCHED
    return is_even and not problem.is_coupled and _least_reach(scaling, problem) >= AMPLE_REACH


@kernel
def _choose_cost(scaling: Scaling, problem: Problem) -> None:
    units, heaviest = scaling.units, 0.0
    for j in range(units.size):
        heaviest = max(heaviest, abs(problem.q[j]) * units[j], abs(scaling.diagonal[j]) * units[j] * units[j])
    if heaviest == 0:  # P may have no diagonal
        for j in range(units.size):
            heaviest = max(heaviest, units[j] * row_dot_and_size(problem.P, j, units)[1])
    scaling.cost = _power_of_two(-log2(heaviest), 2 * MAX_EXPONENT) if heaviest else 1.0


@kernel
def equilibrate(scaling: Scaling, problem: Problem, mu: float, estimates_mu: bool) -> None:
    """Choose the scales for the size of the caller's multiplier mu, or for an estimate of it.

    Units are powers of two, unless they make the norm round.
    """
    n, scaling.radius, scaling.mu = scaling.units.size, informative_radius(problem), 0.0
    for j in range(n):
        scaling.diagonal[j] = diagonal_entry(problem.P, j)
    scaling.is_round = not scaling.by_constraints and _try_norm(scaling, problem, mu, estimates_mu)
    if not scaling.is_round:
        if (
            mu > 0
            or scaling.by_constraints
            or not (_try_diagonal(scaling, problem) or _try_box(scaling, problem) or _try_given(scaling, problem))
        ):
            fit_units(scaling.fit, problem, scaling.diagonal, not scaling.by_constraints, scaling.exponents)
            if mu > 0:
                make_room_for_norm(scaling.fit, problem, mu, scaling.exponents)
                scaling.mu = mu
            _round_to_units(scaling)
        heaviest = 0.0
        for j in range(n):
            heaviest = max(heaviest, scaling.units[j] ** 2 * norm_diagonal(problem, j))
        scaling.norm_weight = _power_of_two(-log2(heaviest) / 2, MAX_EXPONENT) if heaviest else 1.0
    _choose_cost(scaling, problem)
