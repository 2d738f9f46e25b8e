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
from ..linalg.matrices import element, span
from ..linalg.vectors import copy, fill
from ..problem.data import Problem, caller_row, informative_limit, informative_radius, norm_diagonal
from ..runtime import Integers, PerConstraint, PerVariable, Signs, Struct, Vector, allocate, allocating, kernel, signed
from .logfit import LogFit, add_term, log2, misfit, refine

SAMPLES = 5  # entries from each row, and for each column
MAX_ROUNDS = 8
MAX_SWEEPS = 12  # of the first estimate, from each part's one seed, and then again from all
DOMINANT = 2.1  # to √|PᵢᵢPⱼⱼ|: a larger entry is not explained by the diagonal

# Weights, to that of an entry of a matrix.
VECTOR_WEIGHT = 0.25  # vectors hold loose limits and far origins, so they count for less
SLIGHT_WEIGHT = 2.0**-7  # for a term that should decide only where nothing else does
# In bits.
OUTLIER = 14.0  # a misfit that calls for another round, in which such terms count for less
LIGHT = 10.0  # an entry of P this far below 1 is taken for a light weight
ROUNDED = 40.0  # a limit this far below the largest is put down to rounding
SETTLED_BITS = 1.5  # a round that changes less is the last
HEAVIEST = 8.0  # the most by which mu C may outweigh the rest of the Hessian


class UnitFit(Struct):
    terms: LogFit
    slope: int
    cost: int
    ground: int
    roots: PerVariable[Vector]  # of P's diagonal
    explained: PerVariable[Signs]  # whether these bound a row of P, as they do where it is convex
    sampled: PerVariable[Integers]  # how often each column was
    parts: PerConstraint[Integers]  # for each node, the first that the matrices link it to
    known: PerConstraint[Signs]
    seeded: PerConstraint[Signs]  # whether a part has a known node
    wanting: int  # how many columns want more


@allocating
def reserve_fit(fit: UnitFit, problem: Problem) -> None:
    """Allocate, unless that has been done. Most problems need no fit."""
    if fit.roots.size:
        return
    n, rows = problem.q.size, problem.b.size + problem.b_eq.size
    nodes = n + rows + 3
    most_terms = (3 * SAMPLES + 4) * n + (SAMPLES + 1) * rows + 1
    fit.terms.nodes = np.empty(3 * most_terms, np.uint32)
    allocate(fit.terms, nodes, most_terms)
    allocate(fit, n, nodes)
    fit.slope, fit.cost, fit.ground = n + rows, n + rows + 1, n + rows + 2


@kernel
def _begin_sampling(fit: UnitFit) -> None:
    fill(fit.sampled.size, 0, fit.sampled)
    fit.wanting = fit.sampled.size


@kernel
def _sample_row(fit: UnitFit, M: Any, i: int, node: int, is_hessian: bool) -> None:
    """Add terms for some entries of row i. Of P, only for those that its diagonal does not explain."""
    sampled, last = fit.sampled, fit.cost if is_hessian else fit.ground
    start, stop = span(M, i)
    length, taken = signed(stop - start), 0
    offset = (length * (node * 40503 & 0xFFFF)) >> 16  # each row begins elsewhere, by the golden ratio
    for _ in range(length):
        offset = offset + 1 if offset + 1 < length else 0
        j, value = element(M, i, start + np.uint64(offset))
        if value == 0 or (taken >= SAMPLES and sampled[j] >= SAMPLES):
            continue
        if is_hessian and abs(value) <= DOMINANT * fit.roots[i] * fit.roots[j]:
            continue
        add_term(fit.terms, signed(j), node, last, log2(value), 1.0)
        taken += 1
        sampled[j] += 1
        fit.wanting -= sampled[j] == SAMPLES
        if taken >= SAMPLES and fit.wanting == 0:
            return


@kernel
def _is_explained(fit: UnitFit, P: Any, i: int) -> bool:
    roots, bound, excess = fit.roots, DOMINANT * fit.roots[i], 0
    start, stop = span(P, i)
    for position in range(start, stop):
        j, value = element(P, i, position)
        excess += abs(value) > bound * roots[j]
    return excess == 0


@kernel
def _add_matrices(fit: UnitFit, problem: Problem, diagonal: Vector) -> None:
    n = diagonal.size
    _begin_sampling(fit)
    for node in range(n, fit.slope):
        M, i = caller_row(problem, node - n)
        _sample_row(fit, M, i, node, False)
    for j in range(n):
        if diagonal[j] != 0:  # many rows must not outvote the curvature
            weight = max(1.0, fit.sampled[j] / 2) if fit.explained[j] else VECTOR_WEIGHT
            add_term(fit.terms, j, j, fit.cost, log2(diagonal[j]), weight)
    _begin_sampling(fit)
    for j in range(n):
        if not fit.explained[j]:
            _sample_row(fit, problem.P, j, j, True)


@kernel
def _add_vectors(fit: UnitFit, problem: Problem) -> None:
    terms, ground, radius = fit.terms, fit.ground, informative_radius(problem)
    n, m, lb, ub = problem.q.size, problem.b.size, problem.lb, problem.ub
    for j in range(n):
        bound = max(informative_limit(lb[j]) if lb.size else 0.0, informative_limit(ub[j]) if ub.size else 0.0)
        if bound > 0:
            add_term(terms, j, ground, ground, -log2(bound), VECTOR_WEIGHT)
        if problem.q[j] != 0:
            add_term(terms, j, fit.slope, fit.cost, log2(problem.q[j]), VECTOR_WEIGHT)
    for row in range(fit.slope - n):
        limit = informative_limit(problem.b[row]) if row < m else problem.b_eq[row - m]
        if limit != 0:
            add_term(terms, n + row, ground, ground, log2(limit), VECTOR_WEIGHT)
    for j in range(n):
        if radius and not problem.is_coupled and norm_diagonal(problem, j):
            add_term(terms, j, ground, ground, log2(norm_diagonal(problem, j)) / 2 - log2(radius), SLIGHT_WEIGHT)


@kernel
def _propagate(fit: UnitFit, seeds_each_part_once: bool) -> bool:
    """Satisfy each term that has one unknown node. Returns whether there was any."""
    terms, known, found = fit.terms, fit.known, False
    for k in range(terms.count):
        a, b, c = terms.nodes[3 * k], terms.nodes[3 * k + 1], terms.nodes[3 * k + 2]
        unknown = 3 - known[a] - known[b] - known[c]
        if unknown == 1 or (unknown == 2 and a == b and known[c]):
            node = c if not known[c] else b if not known[b] else a
            if not (seeds_each_part_once and b >= fit.slope and fit.seeded[fit.parts[node]]):
                terms.exponents[node] -= misfit(terms, k) / unknown
                known[node], fit.seeded[fit.parts[node]], found = 1, 1, True
    return found


@kernel
def _spread(fit: UnitFit, problem: Problem, diagonal: Vector) -> None:
    """Set the exponents by going from term to term, and return the weighted sum of the misfits' sizes.

    It starts from one vector's entry in each part, or else from each variable's own bound, slope or curvature.
    """
    terms, known, first = fit.terms, fit.known, 0
    for node in range(fit.ground + 1):
        known[node] = fit.seeded[node] = node == fit.slope or node == fit.ground
    for j in range(diagonal.size):  # the ratio of slope to curvature is a length, though no single term says so
        if diagonal[j] != 0 and problem.q[j] != 0:
            terms.exponents[j], known[j], fit.seeded[fit.parts[j]] = log2(problem.q[j]) - log2(diagonal[j]), 1, 1
            break
    for sweep in range(2 * MAX_SWEEPS):
        while first < 3 * terms.count and known[terms.nodes[first]]:
            first += 1
        if first == 3 * terms.count:
            break
        if not _propagate(fit, sweep < MAX_SWEEPS):  # nothing decides this part's scale
            known[terms.nodes[first]] = fit.seeded[fit.parts[terms.nodes[first]]] = 1


@kernel
def _discount_outliers(fit: UnitFit, in_matrices: bool) -> bool:
    """An outlier pulls no harder for being further out, and a light weight less. Returns whether any counts."""
    terms, found = fit.terms, False
    for k in range(terms.count):
        is_vector = terms.nodes[3 * k + 1] >= fit.slope
        excess = abs(misfit(terms, k)) / (OUTLIER / 2 if is_vector else OUTLIER)
        if terms.nodes[3 * k + 2] == fit.cost and not is_vector and misfit(terms, k) < -LIGHT:
            excess = (misfit(terms, k) / LIGHT) ** 4
        if excess > 1 and (is_vector or in_matrices):
            found |= excess > 2 and terms.weights[k] > SLIGHT_WEIGHT
            terms.weights[k] /= excess
    return found


@kernel
def _limit_size(fit: UnitFit, k: int) -> float:
    """log₂ of term k's scaled bound or right-hand side. Any other kind of term gives -∞."""
    terms = fit.terms
    if terms.nodes[3 * k + 1] != fit.ground or terms.weights[k] <= SLIGHT_WEIGHT:
        return -math.inf
    return -misfit(terms, k) if terms.nodes[3 * k] < fit.roots.size else misfit(terms, k)


@kernel
def _find_parts(fit: UnitFit) -> None:
    """Join the nodes that the matrices link. The rest of the terms decide only the common scale of each part."""
    nodes, parts = fit.terms.nodes, fit.parts
    for node in range(fit.ground):
        parts[node] = node
    for k in range(fit.terms.count):
        if nodes[3 * k + 1] < fit.slope:
            join(parts, signed(nodes[3 * k]), signed(nodes[3 * k + 1]))
            if nodes[3 * k + 2] == fit.cost:
                join(parts, signed(nodes[3 * k]), fit.cost)
    for node in range(fit.ground):
        parts[node] = find(parts, node)


@kernel
def _center_limits(fit: UnitFit) -> None:
    """In each part, weigh down the limits that are only rounding, which may be most, and bring the rest near to 1."""
    terms, parts = fit.terms, fit.parts
    tops, totals, counts = terms.step, terms.direction, terms.image
    for node in range(fit.ground):
        tops[node], totals[node], counts[node] = -math.inf, 0.0, 0.0
    for k in range(terms.count):
        size, part = _limit_size(fit, k), parts[terms.nodes[3 * k]]
        tops[part] = max(tops[part], size)
    for k in range(terms.count):
        size, part = _limit_size(fit, k), parts[terms.nodes[3 * k]]
        if size > tops[part] - ROUNDED:
            totals[part], counts[part] = totals[part] + size, counts[part] + 1
        elif size > -math.inf:
            terms.weights[k] = SLIGHT_WEIGHT / 4
    for node in range(fit.ground):
        shift = totals[parts[node]] / max(counts[parts[node]], 1.0)
        if abs(shift) > OUTLIER / 2:
            terms.exponents[node] += shift if node < fit.roots.size else -2 * shift if node == fit.cost else -shift


@kernel
def _center_slopes(fit: UnitFit) -> None:
    """Bring q near to 1 again, so that a change of the limits' scale does not make outliers of all its entries."""
    terms, total, count = fit.terms, 0.0, 0
    for k in range(terms.count):
        if terms.nodes[3 * k + 1] == fit.slope:
            total, count = total + misfit(terms, k), count + 1
    terms.exponents[fit.slope] -= total / max(count, 1)


@kernel
def fit_units(fit: UnitFit, problem: Problem, diagonal: Vector, heeds_objective: bool, exponents: Vector) -> None:
    """Find log₂ of each variable's unit, given P's diagonal."""
    reserve_fit(fit, problem)
    terms, n = fit.terms, diagonal.size
    fill(fit.ground + 1, 0.0, terms.exponents)
    for j in range(n):
        fit.roots[j] = math.sqrt(abs(diagonal[j]))
    for j in range(n):
        fit.explained[j] = _is_explained(fit, problem.P, j)
    for round_number in range(MAX_ROUNDS):
        terms.count = 0
        _add_vectors(fit, problem)
        _add_matrices(fit, problem, diagonal)
        if not heeds_objective:
            for k in range(terms.count):
                terms.weights[k] *= SLIGHT_WEIGHT if terms.nodes[3 * k + 2] == fit.cost else 1.0
        if round_number == 0:
            _find_parts(fit)
            _spread(fit, problem, diagonal)
        _center_limits(fit)
        _center_slopes(fit)
        is_discounted = _discount_outliers(fit, round_number > 0)
        change = refine(terms)
        if (round_number > 0 and change < SETTLED_BITS) or not is_discounted:
            break
    copy(n, terms.exponents, exponents)


@kernel
def make_room_for_norm(fit: UnitFit, problem: Problem, mu: float, exponents: Vector) -> None:
    """Shorten the fitted units of variables on which mu C would drown the curvature of the others."""
    fitted, lightest = fit.terms.exponents, math.inf
    for j in range(exponents.size):
        if norm_diagonal(problem, j):
            lightest = min(lightest, exponents[j] + log2(norm_diagonal(problem, j)) / 2)
    cost = fitted[fit.cost] + min(fitted[fit.slope], 0.0)  # for the larger of P and q
    level = max(-(log2(mu) + cost) / 2, lightest) + HEAVIEST / 2
    for j in range(exponents.size):
        exponents[j] = min(exponents[j], level - log2(norm_diagonal(problem, j)) / 2)
