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
LEAST_REACH = 2.0**-15  # where the norm is expected to bind
STRETCHED = 2.0**12  # the spread of units from P beyond which it may hold weights
FAINT = 2.0**-16  # to the sum of a row's entries
CHANCE = 0.01  # the share of columns that may have less even then, as some of a long random row do
NO_REACH = 2.0**-100  # a column with less is only rounding
WIDEST_CURVATURES = 2.0**24  # the spread of the Hessian's diagonal that is sound
WIDEST = 480.0  # in bits, so that the product of two units is finite


class Scaling(Struct):
    """x = units ∘ the model's x. The model's objective and norm are the caller's times `cost` and `norm_weight`."""

    units: PerVariable[Vector]
    cost: float
    norm_weight: float
    is_round: bool  # whether the model's C is I
    is_stiff: bool  # whether only mu keeps the Hessian's diagonal together, if it is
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
def _round_to_units(it: Scaling) -> None:
    """Round the exponents, after a common shift that keeps nearly equal ones together."""
    exponents, middle = it.exponents, it.exponents[0]
    for _ in range(2):
        total = 0.0
        for exponent in exponents:
            total += exponent - middle - np.floor(exponent - middle + 0.4871)
        middle += total / exponents.size
    shift = middle - np.floor(middle + 0.4871)
    for j in range(exponents.size):
        it.units[j] = _power_of_two(exponents[j] - shift, WIDEST)


@kernel
def _raise_reach(M: Any, i: int, units: Vector, reach: Vector) -> None:
    bits: Any = 0  # of the largest entry. Magnitudes order as their bits do, and that form vectorizes.
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        bits = max(bits, np.float64(abs(value) * units[j]).view(np.int64))
    inverse = 1 / np.int64(bits).view(np.float64)
    for position in range(start, stop if bits else start):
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
def _least_reach(it: Scaling, problem: Problem) -> float:
    return least_reach(problem.A, problem.b.size, problem.A_eq, problem.b_eq.size, it.units, it.reach)


@kernel
def _is_lopsided(M: Any, i: int, units: Vector) -> bool:
    """Whether a third of the row's entries, or more, are faint beside the others."""
    total, count, faint = row_dot_and_size(M, i, units)[1], 0, 0
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        count += value != 0
        faint += 0 < abs(value) * units[j] < FAINT * total
    return 3 * faint >= count > 0


@kernel
def _suits_constraints(it: Scaling, problem: Problem) -> bool:
    """Whether the rows and the box are sound in these units, which did not come from them."""
    lb, ub, units = problem.lb, problem.ub, it.units
    for j in range(min(lb.size, ub.size)):
        if 0 < max(abs(lb[j]), abs(ub[j])) < FAINT**2 * units[j]:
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
def _is_stiff(it: Scaling, problem: Problem, mu: float) -> bool:
    return curvature_spread(it.diagonal, problem.q, it.units, mu) > WIDEST_CURVATURES


@kernel
def _expected_multiplier(it: Scaling, problem: Problem) -> float:
    """The outer sphere's, if one variable moved and nothing else held it. The units must be the norm's."""
    mu = 0.0
    for j in range(it.units.size if it.radius == problem.r_max else 0):
        slope = problem.q[j] + (row_dot(problem.P, j, problem.center) if problem.center.size else 0.0)
        mu = max(mu, (abs(slope) / it.radius - it.diagonal[j] * it.units[j]) * it.units[j])
    return mu


@kernel
def take_norm_units(it: Scaling, problem: Problem) -> None:
    """The units in which C has a unit diagonal."""
    fill(it.units.size, 1.0, it.units)
    for j in range(problem.norm_diagonal.size):
        it.units[j] = 1 / math.sqrt(problem.norm_diagonal[j])


@kernel
def scale_to_radius(it: Scaling, radius: float) -> None:
    """Change the norm's units all alike, so that this radius is about 1."""
    it.norm_weight = _power_of_two(-log2(radius), WIDEST)
    for j in range(it.units.size):
        it.units[j] /= it.norm_weight


@kernel
def _try_norm(it: Scaling, problem: Problem, mu: float, estimates_mu: bool) -> bool:
    """The units that make the norm round. Where it binds they are the natural ones, and less is asked of them."""
    if it.radius == 0 or problem.is_coupled:
        return False
    for entry in problem.norm_diagonal:
        if entry == 0:
            return False
    take_norm_units(it, problem)
    reach, it.is_stiff = _least_reach(it, problem), _is_stiff(it, problem, 0.0)
    if reach < SOUND_REACH or it.is_stiff:
        mu = _expected_multiplier(it, problem) if estimates_mu else mu
        mu, weak = max(mu, 1e-200 if problem.r_min else 0.0), 0
        for column in it.reach:
            weak += NO_REACH < column < LEAST_REACH
        if mu == 0 or weak > CHANCE * it.units.size or _is_stiff(it, problem, mu):
            return False
        it.mu = mu
    scale_to_radius(it, it.radius)
    return True


@kernel
def _try_diagonal(it: Scaling, problem: Problem) -> bool:
    """The units in which a positive diagonal of P, and the largest entry of q, are 1."""
    n, length = it.units.size, -math.inf
    for j in range(n):
        if not it.diagonal[j] > 0:
            return False
        it.exponents[j] = (log2(it.diagonal[0]) - log2(it.diagonal[j])) / 2
        length = max(length, log2(problem.q[j]) + it.exponents[j] - log2(it.diagonal[0]) if problem.q[j] else length)
    for j in range(n if length > -math.inf else 0):
        it.exponents[j] += length
    _round_to_units(it)
    least = math.inf
    for unit in it.units:
        least = min(least, unit)
    is_sound = _least_reach(it, problem) >= SOUND_REACH and _is_dominant(it, problem)
    return is_sound and (largest(n, it.units) <= STRETCHED * least or _suits_constraints(it, problem))


@kernel
def _is_dominant(it: Scaling, problem: Problem) -> bool:
    """Whether no row of P far outweighs its diagonal entry. None does where P is convex."""
    for j in range(it.units.size):
        if row_dot_and_size(problem.P, j, it.units)[1] > 8 * it.units.size * it.diagonal[j] * it.units[j]:
            return False
    return True


@kernel
def _try_box(it: Scaling, problem: Problem) -> bool:
    lb, ub = problem.lb, problem.ub
    if lb.size == 0 or ub.size == 0:
        return False
    for j in range(lb.size):
        bound = informative_limit(max(abs(lb[j]), abs(ub[j])))
        if bound == 0:
            return False
        it.exponents[j] = log2(bound)
    _round_to_units(it)
    return not _is_stiff(it, problem, 0.0) and _least_reach(it, problem) >= SOUND_REACH


@kernel
def _try_given(it: Scaling, problem: Problem) -> bool:
    """The caller's own units, if nothing speaks against them."""
    n, least, most = it.units.size, math.inf, 0.0
    for j in range(min(problem.lb.size, problem.ub.size)):
        bound = informative_limit(max(abs(problem.lb[j]), abs(problem.ub[j])))
        least, most = min(least, bound if bound else math.inf), max(most, bound)
    fill(n, 1.0, it.units)
    is_even = max(most / least, curvature_spread(it.diagonal, problem.q, it.units, 0.0)) <= STRETCHED
    return is_even and not problem.is_coupled and _least_reach(it, problem) >= AMPLE_REACH


@kernel
def _choose_cost(it: Scaling, problem: Problem) -> None:
    units, heaviest = it.units, 0.0
    for j in range(units.size):
        heaviest = max(heaviest, abs(problem.q[j]) * units[j], abs(it.diagonal[j]) * units[j] * units[j])
    for j in range(0 if heaviest else units.size):  # P may have no diagonal
        heaviest = max(heaviest, units[j] * row_dot_and_size(problem.P, j, units)[1])
    it.cost = _power_of_two(-log2(heaviest), 2 * WIDEST) if heaviest else 1.0


@kernel
def equilibrate(it: Scaling, problem: Problem, mu: float, estimates_mu: bool) -> None:
    """Choose the scales for the size of the caller's multiplier mu, or for an estimate of it.

    Units are powers of two, unless they make the norm round.
    """
    n, it.radius, it.mu = it.units.size, informative_radius(problem), 0.0
    for j in range(n):
        it.diagonal[j] = diagonal_entry(problem.P, j)
    it.is_round = not it.by_constraints and _try_norm(it, problem, mu, estimates_mu)
    if not it.is_round:
        if (
            mu > 0
            or it.by_constraints
            or not (_try_diagonal(it, problem) or _try_box(it, problem) or _try_given(it, problem))
        ):
            fit_units(it.fit, problem, it.diagonal, not it.by_constraints, it.exponents)
            if mu > 0:
                make_room_for_norm(it.fit, problem, mu, it.exponents)
                it.mu = mu
            _round_to_units(it)
        heaviest = 0.0
        for j in range(n):
            heaviest = max(heaviest, it.units[j] ** 2 * norm_diagonal(problem, j))
        it.norm_weight = _power_of_two(-log2(heaviest) / 2, WIDEST) if heaviest else 1.0
    _choose_cost(it, problem)
