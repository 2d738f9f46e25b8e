"""The choice of the column scale factors (`units`), and of the factors on the objective and on the norm.

Four cheap candidates are tried in turn: from the norm, from P's diagonal, from the bounds, and no scaling. The first is
taken that leaves no column of A tiny and the Hessian's diagonal not too wide. Failing that, `fit.py` fits all the data.
An active sphere excuses tiny columns in the first. A known mu > 0 skips the other three, and `by_constraints` all four.
"""

import math
from typing import Any

import numpy as np

from ..linalg.matrices import diagonal_entry, element, row_dot, row_dot_and_size, span
from ..linalg.vectors import fill, largest
from ..problem.data import Problem, caller_row, has_norm_limit, informative_limit, informative_radius, norm_diagonal
from ..runtime import PerVariable, Struct, Vector, kernel
from .fit import UnitFit, fit_units, make_room_for_norm
from .logfit import log2

# The *reach* of column j of the scaled constraint matrix is maxᵢ |Aᵢⱼ| / ‖row i‖∞. A *spread* is a ratio max / min.
SOUND_REACH = 2.0**-8  # the least reach of any column in an acceptable scaling
AMPLE_REACH = 2.0**-5  # the least reach for leaving the variables unscaled
STRETCHED = 2.0**12  # the spread of scale factors from P, or of unscaled bounds or Pⱼⱼ, above which they are suspect
TINY_ENTRY = 2.0**-16  # relative to a scaled row's 1-norm: a smaller entry is tiny. Its square is so for scaled bounds.
NO_REACH = 2.0**-100  # a column with less reach is taken for rounding error, and ignored
WIDEST_CURVATURES = 2.0**24  # the largest acceptable spread of the Hessian's diagonal. A wider one is *stiff*.
MAX_EXPONENT = 480.0  # limits |log₂| of a scale factor, so that the product of two is finite


class Scaling(Struct):
    """The caller's x is units ∘ the model's x. `cost` multiplies the caller's objective, and `norm_weight` the norm."""

    units: PerVariable[Vector]
    cost: float
    norm_weight: float
    is_round: bool  # whether the model's C is I
    mu: float  # the unscaled multiplier that this scaling assumes, or 0
    radius: float  # the `informative_radius` that it was chosen for
    is_from_diagonal: bool  # whether P's diagonal chose it, and is so even that only the rows' reach can object
    is_stale: bool  # whether the data may have changed since it was chosen
    by_constraints: bool  # whether to scale by the constraints alone, because the solve has failed in another scaling
    wanted_mu: float  # the unscaled multiplier to assume at the next rescaling
    rescalings: int  # in this solve
    diagonal: PerVariable[Vector]  # of the caller's P
    exponents: PerVariable[Vector]  # log₂ of the candidate scale factors
    reach: PerVariable[Vector]
    fit: UnitFit


@kernel
def _power_of_two(exponent: float, widest: float) -> float:
    """Return 2^round(exponent), within 2^±widest. The offset 0.4871 in place of 0.5 avoids ties in the rounding."""
    return np.int64(math.floor(min(max(exponent, -widest), widest) + 1023.4871) << 52).view(np.float64)


@kernel
def _round_to_units(scaling: Scaling) -> None:
    """Set `units` to 2^round(exponents), after a common shift so that nearly equal exponents round alike."""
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
    bits: Any = 0  # of the largest entry. Nonnegative floats order as integers do, and the integer max vectorizes.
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
    """Return the least reach of a column of [A; A_eq], or a lower bound if three rows already show SOUND_REACH."""
    n, least = units.size, 1.0
    fill(n, 0.0, reach)
    for row in range(m + m_eq):
        _raise_reach(A if row < m else A_eq, row if row < m else row - m, units, reach)
        if row == 2 or row == m + m_eq - 1:  # for a dense matrix, three rows often suffice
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
    """Whether at least a third of the scaled row's nonzeros are below TINY_ENTRY times its 1-norm."""
    total, count, faint = row_dot_and_size(M, i, units)[1], 0, 0
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        count += value != 0
        faint += 0 < abs(value) * units[j] < TINY_ENTRY * total
    return 3 * faint >= count > 0


@kernel
def _suits_constraints(scaling: Scaling, problem: Problem) -> bool:
    """Whether the candidate scale factors leave no variable's bounds tiny and no row lopsided."""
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
    """Return the spread of the nonzero |Pⱼⱼ| unitsⱼ² + mu, over the variables with a nonzero Pⱼⱼ or qⱼ."""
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
    """Estimate mu at r_max: its largest value if a single variable moved freely. Call after `take_norm_units`."""
    mu = 0.0
    if scaling.radius != problem.r_max:
        return mu
    for j in range(scaling.units.size):
        slope = problem.q[j] + (row_dot(problem.P, j, problem.center) if problem.center.size else 0.0)
        mu = max(mu, (abs(slope) / scaling.radius - scaling.diagonal[j] * scaling.units[j]) * scaling.units[j])
    return mu


@kernel
def take_norm_units(scaling: Scaling, problem: Problem) -> None:
    """Set the scale factors that give C a unit diagonal."""
    fill(scaling.units.size, 1.0, scaling.units)
    for j in range(problem.norm_diagonal.size):
        scaling.units[j] = 1 / math.sqrt(problem.norm_diagonal[j])


@kernel
def scale_to_radius(scaling: Scaling, radius: float) -> None:
    """Multiply all scale factors by one power of two, and set `norm_weight`, so that the scaled radius is about 1."""
    scaling.norm_weight = _power_of_two(-log2(radius), MAX_EXPONENT)
    for j in range(scaling.units.size):
        scaling.units[j] /= scaling.norm_weight


@kernel
def _try_norm(scaling: Scaling, problem: Problem, mu: float, estimates_mu: bool) -> bool:
    """Try the scaling with C = I. If the sphere is likely active, only the spread of |Pⱼⱼ| + mu is tested."""
    if scaling.radius == 0 or problem.is_coupled:
        return False
    for entry in problem.norm_diagonal:
        if entry == 0:
            return False
    take_norm_units(scaling, problem)
    if _least_reach(scaling, problem) < SOUND_REACH or _is_stiff(scaling, problem, 0.0):
        mu = _expected_multiplier(scaling, problem) if estimates_mu else mu
        mu = max(mu, 1e-200 if problem.r_min else 0.0)  # with r_min > 0, always assume an active sphere
        if mu == 0 or _is_stiff(scaling, problem, mu):
            return False
        scaling.mu = mu
    scale_to_radius(scaling, scaling.radius)
    return True


@kernel
def _try_diagonal(scaling: Scaling, problem: Problem) -> bool:
    """Try the scaling that makes all Pⱼⱼ equal to each other and to ‖q‖∞. It needs a positive diagonal."""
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
    is_sound = rows_suit_units(scaling, problem)
    scaling.is_from_diagonal = is_sound and largest(n, scaling.units) <= STRETCHED * least
    return is_sound and (scaling.is_from_diagonal or _suits_constraints(scaling, problem))


@kernel
def _try_box(scaling: Scaling, problem: Problem) -> bool:
    """Try scaling each variable by max(|lbⱼ|, |ubⱼ|)."""
    lb, ub = problem.lb, problem.ub
    if lb.size == 0 or ub.size == 0:
        return False
    for j in range(lb.size):
        bound = informative_limit(max(abs(lb[j]), abs(ub[j])))
        if bound == 0:
            return False
        scaling.exponents[j] = log2(bound)
    _round_to_units(scaling)
    return not _is_stiff(scaling, problem, 0.0) and rows_suit_units(scaling, problem)


@kernel
def _try_given(scaling: Scaling, problem: Problem) -> bool:
    """Try leaving the variables unscaled, which needs bounds of similar sizes and a fairly even diagonal of P."""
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
def rows_suit_units(scaling: Scaling, problem: Problem) -> bool:
    return _least_reach(scaling, problem) >= SOUND_REACH


@kernel
def suits_new_rows(scaling: Scaling, problem: Problem) -> bool:
    """Whether `equilibrate` would choose the same again, but for a common factor, now that the rows have changed."""
    return scaling.is_from_diagonal and not has_norm_limit(problem) and rows_suit_units(scaling, problem)


@kernel
def equilibrate(scaling: Scaling, problem: Problem, mu: float, estimates_mu: bool) -> None:
    """Choose the scaling, assuming the unscaled multiplier `mu` ≥ 0, or an estimate of it if `estimates_mu`.

    The column scale factors are powers of two, and so cause no rounding error, unless they are chosen to make C = I.
    """
    n, scaling.radius, scaling.mu = scaling.units.size, informative_radius(problem), 0.0
    scaling.is_from_diagonal = False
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
