"""Column scale factors 2^eⱼ from a least-squares fit to the logarithms of all the data (Curtis and Reid).

The unknowns (`LogFit` nodes) are eⱼ for each variable, rᵢ for each row of A and A_eq, c for the objective, and s, which
lets q differ in size from Px. With logarithms to base 2, the fit minimizes a weighted sum of the squares of

    log|Aᵢⱼ| + rᵢ + eⱼ           log|bᵢ| + rᵢ             eⱼ - log max(|lbⱼ|, |ubⱼ|)
    log|Pᵢⱼ| + eᵢ + eⱼ + c       log|qⱼ| + eⱼ + c + s     eⱼ + log(√Cⱼⱼ / radius), if C is diagonal

over the nonzero data. Unlike Ruiz's method, this gives the same scaled problem however the input was scaled. Only a
few entries of each row and column are sampled, so a dense matrix costs little. Outliers are reweighted iteratively.
Each summand is stored as a *term* with three nodes. The second is s or the ground only for the data of a vector.

Tiny entries of P are weighted down most: scaling them up to 1 would make well-separated rows look parallel. But without
P the factors may drift along a chain of rows, so all of P is weighted down only after a solve has failed.
"""

import math
from typing import Any

import numpy as np

from ..linalg.disjoint_sets import find, join
from ..linalg.matrices import element, span
from ..linalg.vectors import copy, fill
from ..problem.data import Problem, caller_limits, caller_row, informative_limit, informative_radius, norm_diagonal
from ..runtime import Integers, PerConstraint, PerVariable, Signs, Struct, Vector, allocate, allocating, kernel, signed
from .logfit import LogFit, add_term, log2, misfit, refine

SAMPLES = 5  # the number of entries to sample from each row and from each column
MAX_ROUNDS = 8  # the most passes of reweighted least squares
MAX_SWEEPS = 12  # passes over the terms in each of the two phases of `_seed_exponents`
DOMINANT = 2.1  # relative to √|PᵢᵢPⱼⱼ|: only larger off-diagonal entries of P enter the fit

# Least-squares weights, relative to that of a matrix entry.
VECTOR_WEIGHT = 0.25  # for q, b and the bounds, which loose limits or a distant origin can distort
SLIGHT_WEIGHT = 2.0**-7  # for a term that should matter only where no other determines the exponent
# In bits, that is, as log₂ of a ratio.
OUTLIER = 14.0  # a matrix term with a larger residual is weighted down. For a vector's term, the threshold is half.
LIGHT = 10.0  # a scaled matrix entry this far below 1 is taken to be small by intent, and not badly scaled
NEGLIGIBLE_BITS = 40.0  # a limit this far below the largest is taken for rounding error
BEYOND_BOX = 20.0  # the most by which a scale factor may exceed its variable's bounds
SETTLED_BITS = 1.5  # reweighting stops once no exponent changes by this much
HEAVIEST = 8.0  # the most by which the diagonal of mu C may exceed the rest of the scaled objective


class UnitFit(Struct):
    terms: LogFit
    slope: int  # the node of s
    cost: int  # the node of c
    ground: int  # a last node, fixed at 0, which pads the terms that have under three unknowns
    roots: PerVariable[Vector]  # √|Pⱼⱼ|
    floors: PerVariable[Vector]  # log₂ of the smallest scaled entry of each column that enters the fit
    explained: PerVariable[Signs]  # whether |Pᵢⱼ| ≤ DOMINANT √|PᵢᵢPⱼⱼ| throughout row i, as for semidefinite P
    sampled: PerVariable[Integers]  # the number of entries sampled from each column
    parts: PerConstraint[Integers]  # each node's connected component in the graph of A and P, as its first node
    known: PerConstraint[Signs]  # whether `_seed_exponents` has set the node's exponent
    seeded: PerConstraint[Signs]  # whether a component has a known node
    wanting: int  # the number of columns with fewer than SAMPLES samples


@allocating
def reserve_fit(fit: UnitFit, problem: Problem) -> None:
    """Allocate the arrays on first use, since most problems need no fit."""
    n, rows = problem.q.size, problem.b.size + problem.b_eq.size
    nodes, fit.slope, fit.cost, fit.ground = n + rows + 3, n + rows, n + rows + 1, n + rows + 2
    if fit.known.size >= nodes:
        return
    most_terms = (3 * SAMPLES + 4) * n + (SAMPLES + 1) * rows + 1
    fit.terms.nodes = np.empty(3 * most_terms, np.uint32)
    allocate(fit.terms, nodes, most_terms)
    allocate(fit, n, nodes)


@kernel
def _begin_sampling(fit: UnitFit) -> None:
    fill(fit.sampled.size, 0, fit.sampled)
    fit.wanting = fit.sampled.size


@kernel
def _sample_row(fit: UnitFit, M: Any, i: int, node: int, is_hessian: bool) -> None:
    """Add terms for a sample of the entries of row i. For P, only entries above DOMINANT √|PᵢᵢPⱼⱼ| qualify."""
    sampled, exponents, last = fit.sampled, fit.terms.exponents, fit.cost if is_hessian else fit.ground
    start, stop = span(M, i)
    length, taken = signed(stop - start), 0
    offset = (length * (node * 40503 & 0xFFFF)) >> 16  # Fibonacci hashing, so that rows start at different columns
    for _ in range(length):
        offset = offset + 1 if offset + 1 < length else 0
        j, value = element(M, i, start + np.uint64(offset))
        if value == 0 or (taken >= SAMPLES and sampled[j] >= SAMPLES):
            continue
        if is_hessian and abs(value) <= DOMINANT * fit.roots[i] * fit.roots[j]:
            continue
        if log2(value) + exponents[j] + exponents[node] + exponents[last] < fit.floors[j]:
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
        if diagonal[j] != 0:  # the weight grows with the column's samples, so that the rows do not swamp Pⱼⱼ
            weight = max(1.0, fit.sampled[j] / 2) if fit.explained[j] else VECTOR_WEIGHT
            add_term(fit.terms, j, j, fit.cost, log2(diagonal[j]), weight)
    _begin_sampling(fit)
    for j in range(n):
        if not fit.explained[j]:
            _sample_row(fit, problem.P, j, j, True)


@kernel
def _bound(problem: Problem, j: int) -> float:
    lb, ub = problem.lb, problem.ub
    return max(informative_limit(lb[j]) if lb.size else 0.0, informative_limit(ub[j]) if ub.size else 0.0)


@kernel
def _add_vectors(fit: UnitFit, problem: Problem) -> None:
    terms, ground, radius = fit.terms, fit.ground, informative_radius(problem)
    n, m = problem.q.size, problem.b.size
    for j in range(n):
        bound = _bound(problem, j)
        if bound > 0:
            add_term(terms, j, ground, ground, -log2(bound), VECTOR_WEIGHT)
        if problem.q[j] != 0:
            add_term(terms, j, fit.slope, fit.cost, log2(problem.q[j]), VECTOR_WEIGHT)
    for row in range(fit.slope - n):
        low, high = caller_limits(problem, row)
        limit = max(informative_limit(low), informative_limit(high)) if row < m else high
        if limit != 0:
            add_term(terms, n + row, ground, ground, log2(limit), VECTOR_WEIGHT)
    for j in range(n):
        if radius and not problem.is_coupled and norm_diagonal(problem, j):
            add_term(terms, j, ground, ground, log2(norm_diagonal(problem, j)) / 2 - log2(radius), SLIGHT_WEIGHT)


@kernel
def _propagate(fit: UnitFit, seeds_each_part_once: bool, in_matrices: bool) -> bool:
    """In one pass, solve each term that has a single unknown node for that node. Return whether any was solved.

    Without `in_matrices`, only a variable's own terms count: its bound, qⱼ and Pⱼⱼ.
    """
    terms, known, found = fit.terms, fit.known, False
    for k in range(terms.count):
        a, b, c = terms.nodes[3 * k], terms.nodes[3 * k + 1], terms.nodes[3 * k + 2]
        unknown, is_own = 3 - known[a] - known[b] - known[c], a == b or (b >= fit.slope and a < fit.roots.size)
        if (unknown == 1 or (unknown == 2 and a == b and known[c])) and (in_matrices or is_own):
            node = c if not known[c] else b if not known[b] else a
            if not (seeds_each_part_once and b >= fit.slope and fit.seeded[fit.parts[node]]):
                terms.exponents[node] -= misfit(terms, k) / unknown
                known[node], fit.seeded[fit.parts[node]], found = 1, 1, True
    return found


@kernel
def _seed_exponents(fit: UnitFit, problem: Problem, diagonal: Vector, from_all: bool) -> float:
    """Set the exponents from term to term, each node zeroing one residual. Return the weighted sum of |residual|.

    It starts from one vector entry in each component, or with `from_all` from every variable's own terms. For
    MAX_SWEEPS passes only matrix entries carry it further. After that, any term may set a node that is still unknown.
    """
    terms, known, first = fit.terms, fit.known, 0
    for node in range(fit.ground + 1):
        known[node] = fit.seeded[node] = node == fit.slope or node == fit.ground
    for j in range(diagonal.size):  # start from the first |qⱼ / Pⱼⱼ|, a size of xⱼ that no single term gives
        if diagonal[j] != 0 and problem.q[j] != 0:
            terms.exponents[j], known[j], fit.seeded[fit.parts[j]] = log2(problem.q[j]) - log2(diagonal[j]), 1, 1
            break
    if from_all:
        _propagate(fit, False, False)
        known[fit.cost] = 1  # if no variable has determined c, it keeps its value
        _propagate(fit, False, False)
    for sweep in range(2 * MAX_SWEEPS):
        while first < 3 * terms.count and known[terms.nodes[first]]:
            first += 1
        if first == 3 * terms.count:
            break
        if not _propagate(fit, sweep < MAX_SWEEPS, True):  # no term determines another node, so fix one at 0
            known[terms.nodes[first]] = fit.seeded[fit.parts[terms.nodes[first]]] = 1
    total = 0.0
    for k in range(terms.count):
        total += terms.weights[k] * abs(misfit(terms, k))
    return total


@kernel
def _estimate(fit: UnitFit, problem: Problem, diagonal: Vector) -> None:
    """Set starting exponents that follow the units of the data exactly, so that the rest is the same in any units.

    One seed per component is safe from loose limits, but its errors add up along a chain of rows. With many seeds it is
    the reverse, so the better of the two is kept.
    """
    terms, from_one = fit.terms, _seed_exponents(fit, problem, diagonal, False)
    copy(fit.ground, terms.exponents, terms.step)
    if not _seed_exponents(fit, problem, diagonal, True) < from_one:
        copy(fit.ground, terms.step, terms.exponents)


@kernel
def _discount_outliers(fit: UnitFit, in_matrices: bool) -> bool:
    """Apply Huber weights, and steeper ones to tiny entries of P. Return whether a significant weight was halved."""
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
    """Return log₂ of term k's scaled bound or right-hand side, or -∞ for any other kind of term."""
    terms = fit.terms
    if terms.nodes[3 * k + 1] != fit.ground or terms.weights[k] <= SLIGHT_WEIGHT:
        return -math.inf
    return -misfit(terms, k) if terms.nodes[3 * k] < fit.roots.size else misfit(terms, k)


@kernel
def _find_parts(fit: UnitFit) -> None:
    """Find the connected components of the graph of A and P. The vectors determine each component's overall scale."""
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
    """In each component, weight down the limits at rounding level, and scale the rest to about 1 if far from it."""
    terms, parts = fit.terms, fit.parts
    tops, totals, counts = terms.step, terms.direction, terms.image  # free until `refine`
    for node in range(fit.ground):
        tops[node], totals[node], counts[node] = -math.inf, 0.0, 0.0
    for k in range(terms.count):
        size, part = _limit_size(fit, k), parts[terms.nodes[3 * k]]
        tops[part] = max(tops[part], size)
    for k in range(terms.count):
        size, part = _limit_size(fit, k), parts[terms.nodes[3 * k]]
        if size > tops[part] - NEGLIGIBLE_BITS:
            totals[part], counts[part] = totals[part] + size, counts[part] + 1
        elif size > -math.inf:
            terms.weights[k] = SLIGHT_WEIGHT / 4
    for node in range(fit.ground):
        shift = totals[parts[node]] / max(counts[parts[node]], 1.0)
        if abs(shift) > OUTLIER / 2:
            terms.exponents[node] += shift if node < fit.roots.size else -2 * shift if node == fit.cost else -shift


@kernel
def _center_slopes(fit: UnitFit) -> None:
    """Set s so that the scaled q has geometric mean 1, lest `_center_limits` make outliers of all its entries."""
    terms, total, count = fit.terms, 0.0, 0
    for k in range(terms.count):
        if terms.nodes[3 * k + 1] == fit.slope:
            total, count = total + misfit(terms, k), count + 1
    terms.exponents[fit.slope] -= total / max(count, 1)


@kernel
def _has_outliers(terms: LogFit) -> bool:
    for k in range(terms.count):
        if abs(misfit(terms, k)) > OUTLIER and terms.weights[k] > SLIGHT_WEIGHT:
            return True
    return False


@kernel
def _raise_floors(fit: UnitFit) -> None:
    """Leave out entries far below the rest of their column, such as the tails of a matrix exponential."""
    terms, floors = fit.terms, fit.floors
    fill(floors.size, -math.inf, floors)
    for k in range(terms.count):
        j, other = terms.nodes[3 * k], terms.nodes[3 * k + 1]
        if other < fit.slope and other != j:
            floors[j] = max(floors[j], min(misfit(terms, k), 0.0) - LIGHT)


@kernel
def _lift_empty_parts(fit: UnitFit, problem: Problem, diagonal: Vector, exponents: Vector) -> None:
    """Rescale by the objective each component whose limits, being rounding errors, made it negligibly small."""
    parts, n, top = fit.parts, diagonal.size, -math.inf
    slopes, curvatures, is_bounded = fit.terms.step, fit.terms.direction, fit.seeded  # free, as the fit is over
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
        if -math.inf < max(slope, curvature) < top - NEGLIGIBLE_BITS and not is_bounded[parts[j]]:
            exponents[j] += min(top - slope, (top - curvature) / 2)


@kernel
def fit_units(fit: UnitFit, problem: Problem, diagonal: Vector, heeds_objective: bool, exponents: Vector) -> None:
    """Set `exponents` to the fitted eⱼ. `diagonal` is P's. Without `heeds_objective`, P and q are weighted down."""
    reserve_fit(fit, problem)
    terms, n = fit.terms, diagonal.size
    fill(fit.ground + 1, 0.0, terms.exponents)
    for j in range(n):
        fit.roots[j], fit.floors[j] = math.sqrt(abs(diagonal[j])), -math.inf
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
            _estimate(fit, problem, diagonal)
        _center_limits(fit)
        _center_slopes(fit)
        is_discounted = _discount_outliers(fit, round_number > 0)
        change = refine(terms, fit.ground + 1)
        if (round_number > 0 and change < SETTLED_BITS) or not (is_discounted or _has_outliers(terms)):
            break
        if heeds_objective:
            _raise_floors(fit)
    copy(n, terms.exponents, exponents)
    _lift_empty_parts(fit, problem, diagonal, exponents)
    for j in range(min(problem.lb.size, problem.ub.size)):  # a tiny Pⱼⱼ must not shrink the scaled box to a point
        bound = informative_limit(max(abs(problem.lb[j]), abs(problem.ub[j])))
        exponents[j] = min(exponents[j], log2(bound) + BEYOND_BOX) if bound else exponents[j]


@kernel
def make_room_for_norm(fit: UnitFit, problem: Problem, mu: float, exponents: Vector) -> None:
    """Reduce the fitted exponents of the variables for which mu Cⱼⱼ would swamp the curvature of the others."""
    fitted, lightest = fit.terms.exponents, math.inf
    for j in range(exponents.size):
        if norm_diagonal(problem, j):
            lightest = min(lightest, exponents[j] + log2(norm_diagonal(problem, j)) / 2)
    cost = fitted[fit.cost] + min(fitted[fit.slope], 0.0)  # for the larger of P and q
    level = max(-(log2(mu) + cost) / 2, lightest) + HEAVIEST / 2
    for j in range(exponents.size):
        exponents[j] = min(exponents[j], level - log2(norm_diagonal(problem, j)) / 2)
