"""Units that are fitted to all the data, by a `LogFit`.

An entry of P far below the rest is a light weight, and hardly counts: units that evened it out would make
well-separated rows look parallel. Without any of P, the units may drift along a chain of rows. So the constraints
choose alone only once a solve has failed in other units.

Unlike Ruiz's method, it ends at the same scaled problem whatever units it was given. A few entries from each row
and column stand for all, so that a dense matrix costs little. The nodes are the variables, the rows, the norm, one
that lets q be larger or smaller than Px, one for the objective's weight, and the ground.
"""

import math
from typing import Any

import numpy as np

from ..linalg.disjoint_sets import find, join
from ..linalg.matrices import element, row_top, span
from ..linalg.vectors import copy, fill
from ..problem.data import Problem, caller_row, has_norm_limit, informative_limit, informative_radius, norm_diagonal
from ..runtime import Integers, PerConstraint, PerVariable, Signs, Struct, Vector, allocate, allocating, kernel, signed
from .logfit import LogFit, add_term, log2, misfit, refine

SAMPLES = 5  # entries from each row, and for each column
MAX_ROUNDS = 8
MAX_SWEEPS = 12  # of the first estimate, from each part's one seed, and then again from all
DOMINANT = 2.1  # to √|PᵢᵢPⱼⱼ|: a larger entry is not explained by the diagonal
# To the largest in both its row and its column, as given: such an entry is a computed 0. Other units could make it
# real, and real ones tiny, so only the caller's own can tell.
RESIDUE = 2.0**-41
# Weights, to that of an entry of a matrix.
VECTOR_WEIGHT = 0.25  # vectors hold loose limits and far origins, so they count for less
SLIGHT_WEIGHT = 2.0**-7  # for a term that should decide only where nothing else does
# In bits.
OUTLIER = 14.0  # a misfit that calls for another round, in which such terms count for less
LIGHT = 10.0  # an entry of P this far below 1 is taken for a light weight
NEGLIGIBLE = 10.0  # an entry this far below 1, and below the rest of its column, is left out
ROUNDED = 40.0  # a limit this far below the largest is put down to rounding
BEYOND_BOX = 20.0  # the most by which a unit may outgrow its variable's bounds
SETTLED = 1.5  # a round that changes less is the last
HEAVIEST = 8.0  # the most by which mu C may outweigh the rest of the Hessian


class UnitFit(Struct):
    terms: LogFit
    norm: int  # the first node after the rows
    slope: int
    cost: int
    ground: int
    roots: PerVariable[Vector]  # of P's diagonal
    explained: PerVariable[Signs]  # whether these bound a row of P, as they do where it is convex
    floors: PerVariable[Vector]  # for each column, the least misfit of an entry that counts
    tops: PerVariable[Vector]  # for each column, its largest entry in the rows, in the caller's units
    sampled: PerVariable[Integers]  # how often each column was
    parts: PerConstraint[Integers]  # for each node, the first that the matrices link it to
    known: PerConstraint[Signs]
    seeded: PerConstraint[Signs]  # whether a part has a known node
    wanting: int  # how many columns want more


@allocating
def reserve_fit(it: UnitFit, problem: Problem) -> None:
    """Allocate, unless that has been done. Most problems need no fit."""
    if it.roots.size:
        return
    n, rows = problem.q.size, problem.b.size + problem.b_eq.size
    nodes = n + rows + 4
    most_terms = (3 * SAMPLES + 4) * n + (SAMPLES + 1) * rows + 1
    it.terms.nodes = np.empty(3 * most_terms, np.uint32)
    allocate(it.terms, nodes, most_terms)
    allocate(it, n, nodes)
    it.norm, it.slope, it.cost, it.ground = n + rows, n + rows + 1, n + rows + 2, n + rows + 3


@kernel
def _begin_sampling(it: UnitFit) -> None:
    fill(it.sampled.size, 0, it.sampled)
    it.wanting = it.sampled.size


@kernel
def _find_tops(it: UnitFit, problem: Problem) -> None:
    fill(it.tops.size, 0.0, it.tops)
    for row in range(problem.b.size + problem.b_eq.size):
        M, i = caller_row(problem, row)
        start, stop = span(M, i)
        for position in range(start, stop):
            j, value = element(M, i, position)
            it.tops[j] = max(it.tops[j], abs(value))


@kernel
def _sample_row(it: UnitFit, M: Any, i: int, node: int, is_hessian: bool) -> None:
    """Add terms for some entries of row i. Of P, only for those that its diagonal does not explain."""
    sampled, exponents, last = it.sampled, it.terms.exponents, it.cost if is_hessian else it.ground
    start, stop = span(M, i)
    length, taken, top = signed(stop - start), 0, 0.0
    offset = (length * (node * 40503 & 0xFFFF)) >> 16  # each row begins elsewhere, by the golden ratio
    for _ in range(length):
        offset = offset + 1 if offset + 1 < length else 0
        j, value = element(M, i, start + np.uint64(offset))
        if value == 0 or (taken >= SAMPLES and sampled[j] >= SAMPLES):
            continue
        if is_hessian and abs(value) <= DOMINANT * it.roots[i] * it.roots[j]:
            continue
        if not is_hessian and abs(value) < RESIDUE * it.tops[j]:
            top = top if top else row_top(M, i)
            if abs(value) < RESIDUE * top:
                continue
        log = log2(value)
        if log + exponents[j] + exponents[node] + exponents[last] >= it.floors[j]:
            add_term(it.terms, signed(j), node, last, log, 1.0)
            taken += 1
            sampled[j] += 1
            it.wanting -= sampled[j] == SAMPLES
            if taken >= SAMPLES and it.wanting == 0:
                return


@kernel
def _is_explained(it: UnitFit, P: Any, i: int) -> bool:
    roots, bound, excess = it.roots, DOMINANT * it.roots[i], 0
    start, stop = span(P, i)
    for position in range(start, stop):
        j, value = element(P, i, position)
        excess += abs(value) > bound * roots[j]
    return excess == 0


@kernel
def _add_matrices(it: UnitFit, problem: Problem, diagonal: Vector) -> None:
    n = diagonal.size
    _begin_sampling(it)
    for node in range(n, it.norm):
        M, i = caller_row(problem, node - n)
        _sample_row(it, M, i, node, False)
    for j in range(n):
        if diagonal[j] != 0:  # many rows must not outvote the curvature
            weight = max(1.0, it.sampled[j] / 2) if it.explained[j] else VECTOR_WEIGHT
            add_term(it.terms, j, j, it.cost, log2(diagonal[j]), weight)
    _begin_sampling(it)
    for j in range(n):
        if not it.explained[j]:
            _sample_row(it, problem.P, j, j, True)


@kernel
def _bound(problem: Problem, j: int) -> float:
    lb, ub = problem.lb, problem.ub
    return max(informative_limit(lb[j]) if lb.size else 0.0, informative_limit(ub[j]) if ub.size else 0.0)


@kernel
def _add_vectors(it: UnitFit, problem: Problem) -> None:
    terms, ground, radius = it.terms, it.ground, informative_radius(problem)
    n, m = problem.q.size, problem.b.size
    for j in range(n):
        bound = _bound(problem, j)
        if bound > 0:
            add_term(terms, j, ground, ground, -log2(bound), VECTOR_WEIGHT)
        if problem.q[j] != 0:
            add_term(terms, j, it.slope, it.cost, log2(problem.q[j]), VECTOR_WEIGHT)
    for row in range(it.norm - n):
        limit = informative_limit(problem.b[row]) if row < m else problem.b_eq[row - m]
        if limit != 0:
            add_term(terms, n + row, ground, ground, log2(limit), VECTOR_WEIGHT)
    for j in range(0 if problem.is_coupled or not radius else n):
        if norm_diagonal(problem, j):
            add_term(terms, j, ground, ground, log2(norm_diagonal(problem, j)) / 2 - log2(radius), SLIGHT_WEIGHT)


@kernel
def _add_coupled_norm(it: UnitFit, problem: Problem) -> None:
    """Its columns can cancel, so the radius limits no one variable. It is like a row that holds their lengths."""
    radius = informative_radius(problem)
    for j in range(problem.q.size):
        if problem.norm_diagonal[j]:
            add_term(it.terms, j, it.norm, it.ground, log2(problem.norm_diagonal[j]) / 2, SLIGHT_WEIGHT)
    if radius:
        add_term(it.terms, it.norm, it.ground, it.ground, log2(radius), SLIGHT_WEIGHT / 16)


@kernel
def _propagate(it: UnitFit, seeds_each_part_once: bool, in_matrices: bool) -> bool:
    """Satisfy each term that has one unknown node. Returns whether there was any."""
    terms, known, found = it.terms, it.known, False
    for k in range(terms.count):
        a, b, c = terms.nodes[3 * k], terms.nodes[3 * k + 1], terms.nodes[3 * k + 2]
        unknown, is_own = 3 - known[a] - known[b] - known[c], a == b or (b >= it.slope and a < it.roots.size)
        if (unknown == 1 or (unknown == 2 and a == b and known[c])) and (in_matrices or is_own):
            node = c if not known[c] else b if not known[b] else a
            if not (seeds_each_part_once and b >= it.slope and it.seeded[it.parts[node]]):
                terms.exponents[node] -= misfit(terms, k) / unknown
                known[node], it.seeded[it.parts[node]], found = 1, 1, True
    return found


@kernel
def _spread(it: UnitFit, problem: Problem, diagonal: Vector, from_all: bool) -> float:
    """Set the exponents by going from term to term, and return the weighted sum of the misfits' sizes.

    It starts from one vector's entry in each part, or else from each variable's own bound, slope or curvature.
    """
    terms, known, first, total = it.terms, it.known, 0, 0.0
    for node in range(it.ground + 1):
        known[node] = it.seeded[node] = node == it.slope or node == it.ground
    for j in range(diagonal.size):  # the ratio of slope to curvature is a length, though no single term says so
        if diagonal[j] != 0 and problem.q[j] != 0:
            terms.exponents[j], known[j], it.seeded[it.parts[j]] = log2(problem.q[j]) - log2(diagonal[j]), 1, 1
            break
    if from_all:
        _propagate(it, False, False)
        known[it.cost] = 1  # if no variable has decided it, the last estimate's value stays
        _propagate(it, False, False)
    for sweep in range(2 * MAX_SWEEPS):
        while first < 3 * terms.count and known[terms.nodes[first]]:
            first += 1
        if first == 3 * terms.count:
            break
        if not _propagate(it, sweep < MAX_SWEEPS, True):  # nothing decides this part's scale
            known[terms.nodes[first]] = it.seeded[it.parts[terms.nodes[first]]] = 1
    for k in range(terms.count):
        total += terms.weights[k] * abs(misfit(terms, k))
    return total


@kernel
def _estimate(it: UnitFit, problem: Problem, diagonal: Vector) -> None:
    """A first estimate, which moves with the data's units exactly. So all that follows is the same in any units.

    One seed is safe from loose limits, but its errors add up along a chain of rows. Many seeds are the reverse.
    """
    terms, from_one = it.terms, _spread(it, problem, diagonal, False)
    copy(it.ground, terms.exponents, terms.step)
    if not _spread(it, problem, diagonal, True) < from_one:
        copy(it.ground, terms.step, terms.exponents)


@kernel
def _has_outliers(it: UnitFit) -> bool:
    for k in range(it.terms.count):
        if abs(misfit(it.terms, k)) > OUTLIER and it.terms.weights[k] > SLIGHT_WEIGHT:
            return True
    return False


@kernel
def _discount_objective(it: UnitFit) -> None:
    for k in range(it.terms.count):
        it.terms.weights[k] *= SLIGHT_WEIGHT if it.terms.nodes[3 * k + 2] == it.cost else 1.0


@kernel
def _discount_outliers(it: UnitFit, in_matrices: bool) -> bool:
    """An outlier pulls no harder for being further out, and a light weight less. Returns whether any counts."""
    terms, found = it.terms, False
    for k in range(terms.count):
        is_vector = terms.nodes[3 * k + 1] >= it.slope
        excess = abs(misfit(terms, k)) / (OUTLIER / 2 if is_vector else OUTLIER)
        if terms.nodes[3 * k + 2] == it.cost and not is_vector and misfit(terms, k) < -LIGHT:
            excess = (misfit(terms, k) / LIGHT) ** 4
        if excess > 1 and (is_vector or in_matrices):
            found |= excess > 2 and terms.weights[k] > SLIGHT_WEIGHT
            terms.weights[k] /= excess
    return found


@kernel
def _limit_size(it: UnitFit, k: int) -> float:
    """log₂ of term k's scaled bound or right-hand side, or NaN if it is another kind of term."""
    terms = it.terms
    if terms.nodes[3 * k + 1] != it.ground or terms.weights[k] <= SLIGHT_WEIGHT:
        return math.nan
    return -misfit(terms, k) if terms.nodes[3 * k] < it.roots.size else misfit(terms, k)


@kernel
def _find_parts(it: UnitFit) -> None:
    """Join the nodes that the matrices link. The rest of the terms decide only the common scale of each part."""
    nodes, parts = it.terms.nodes, it.parts
    for node in range(it.ground):
        parts[node] = node
    for k in range(it.terms.count):
        if nodes[3 * k + 1] < it.slope:
            join(parts, signed(nodes[3 * k]), signed(nodes[3 * k + 1]))
            if nodes[3 * k + 2] == it.cost:
                join(parts, signed(nodes[3 * k]), it.cost)
    for node in range(it.ground):
        parts[node] = find(parts, node)


@kernel
def _center_limits(it: UnitFit) -> None:
    """In each part, weigh down the limits that are only rounding, which may be most, and bring the rest near to 1."""
    terms, parts = it.terms, it.parts
    tops, totals, counts = terms.step, terms.direction, terms.image
    for node in range(it.ground):
        tops[node], totals[node], counts[node] = -math.inf, 0.0, 0.0
    for k in range(terms.count):
        size, part = _limit_size(it, k), parts[terms.nodes[3 * k]]
        tops[part] = size if size > tops[part] else tops[part]
    for k in range(terms.count):
        size, part = _limit_size(it, k), parts[terms.nodes[3 * k]]
        if size > tops[part] - ROUNDED:
            totals[part], counts[part] = totals[part] + size, counts[part] + 1
        elif size <= tops[part]:
            terms.weights[k] = SLIGHT_WEIGHT / 4
    for node in range(it.ground):
        shift = totals[parts[node]] / max(counts[parts[node]], 1.0)
        if abs(shift) > OUTLIER / 2:
            terms.exponents[node] += shift if node < it.roots.size else -2 * shift if node == it.cost else -shift


@kernel
def _center_slopes(it: UnitFit) -> None:
    """Bring q near to 1 again, so that a change of the limits' scale does not make outliers of all its entries."""
    terms, total, count = it.terms, 0.0, 0
    for k in range(terms.count):
        if terms.nodes[3 * k + 1] == it.slope:
            total, count = total + misfit(terms, k), count + 1
    terms.exponents[it.slope] -= total / max(count, 1)


@kernel
def _raise_floors(it: UnitFit) -> None:
    """Rounding and the tails of kernels leave entries so small that they would outweigh all the real ones."""
    terms, floors = it.terms, it.floors
    fill(floors.size, -math.inf, floors)
    for k in range(terms.count):
        j, other = terms.nodes[3 * k], terms.nodes[3 * k + 1]
        if other < it.norm and other != j:
            floors[j] = max(floors[j], min(misfit(terms, k), 0.0) - NEGLIGIBLE)


@kernel
def _lift_empty_parts(it: UnitFit, problem: Problem, diagonal: Vector, exponents: Vector) -> None:
    """A part whose limits are all rounding is so small that the objective vanishes on it. Let that set its scale."""
    terms, parts, n, top = it.terms, it.parts, diagonal.size, -math.inf
    slopes, curvatures, is_bounded = terms.step, terms.direction, it.seeded
    for j in range(n):
        slopes[j], curvatures[j], is_bounded[j] = -math.inf, -math.inf, 0
    for j in range(n):
        part = parts[j]
        if problem.q[j]:
            slopes[part] = max(slopes[part], log2(problem.q[j]) + exponents[j])
        if diagonal[j]:
            curvatures[part] = max(curvatures[part], log2(diagonal[j]) + 2 * exponents[j])
        is_bounded[part] |= _bound(problem, j) > 0
        top = max(top, slopes[part], curvatures[part])
    for j in range(n):
        slope, curvature = slopes[parts[j]], curvatures[parts[j]]
        if -math.inf < max(slope, curvature) < top - ROUNDED and not is_bounded[parts[j]]:
            exponents[j] += min(top - slope, (top - curvature) / 2)


@kernel
def fit_units(it: UnitFit, problem: Problem, diagonal: Vector, heeds_objective: bool, exponents: Vector) -> None:
    """Find log₂ of each variable's unit, given P's diagonal."""
    reserve_fit(it, problem)
    terms, n = it.terms, diagonal.size
    fill(it.ground + 1, 0.0, terms.exponents)
    _find_tops(it, problem)
    for j in range(n):
        it.roots[j], it.floors[j] = math.sqrt(abs(diagonal[j])), -math.inf
    for j in range(n):
        it.explained[j] = _is_explained(it, problem.P, j)
    for round_number in range(MAX_ROUNDS):
        terms.count = 0
        _add_vectors(it, problem)
        _add_matrices(it, problem, diagonal)
        if problem.is_coupled and has_norm_limit(problem):
            _add_coupled_norm(it, problem)
        if not heeds_objective:
            _discount_objective(it)
        if round_number == 0:
            _find_parts(it)
            _estimate(it, problem, diagonal)
        _center_limits(it)
        _center_slopes(it)
        is_discounted = _discount_outliers(it, round_number > 0)
        change = refine(terms)
        if (round_number > 0 and change < SETTLED) or not (is_discounted or _has_outliers(it)):
            break
        if heeds_objective:
            _raise_floors(it)
    copy(n, terms.exponents, exponents)
    _lift_empty_parts(it, problem, diagonal, exponents)
    for j in range(min(problem.lb.size, problem.ub.size)):  # however light its curvature, a variable stays in its box
        bound = informative_limit(max(abs(problem.lb[j]), abs(problem.ub[j])))
        exponents[j] = min(exponents[j], log2(bound) + BEYOND_BOX) if bound else exponents[j]


@kernel
def make_room_for_norm(it: UnitFit, problem: Problem, mu: float, exponents: Vector) -> None:
    """Shorten the fitted units of variables on which mu C would drown the curvature of the others."""
    fitted, lightest = it.terms.exponents, math.inf
    for j in range(exponents.size):
        if norm_diagonal(problem, j):
            lightest = min(lightest, exponents[j] + log2(norm_diagonal(problem, j)) / 2)
    cost = fitted[it.cost] + min(fitted[it.slope], 0.0)  # for the larger of P and q
    level = max(-(log2(mu) + cost) / 2, lightest) + HEAVIEST / 2
    for j in range(exponents.size):
        exponents[j] = min(exponents[j], level - log2(norm_diagonal(problem, j)) / 2)
