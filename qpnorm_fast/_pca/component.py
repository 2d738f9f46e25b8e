"""One component: optimize over a few candidate features, price all the others in one pass, and repeat."""

import math
from typing import NamedTuple

import numpy as np

from .._input.arguments import Array
from .cardinality import best_of, with_cardinality
from .constraints import Constraints
from .covariance import Covariance, largest
from .lasso import PRICING, Loadings, feasible_loadings, onto_sphere, solve_lasso
from .polish import TIE, polish
from .samples import Features

SPARE_CANDIDATES = 96  # chosen by variance, beyond the expected number of nonzeros
MOST_TAKEN_WHOLE = 256  # with no more features than this, all are candidates
CROWDED = 4  # times the usual number of candidates, beyond which those of earlier components are dropped
CONTENDER = 0.25  # what a feature must promise to be tried, relative to the loss from dropping the weakest


class Request(NamedTuple):
    """Either `n_nonzero`, with `gamma` the ℓ1 bound that it implies, or only `gamma`."""

    n_nonzero: int | None
    gamma: float
    polish: bool
    constraints: Constraints

    @property
    def expected_nonzeros(self) -> int:
        return self.n_nonzero or min(math.ceil(2 * self.gamma**2), len(self.constraints.lb))


class Component(NamedTuple):
    x: Array
    product: Array  # of the covariance with x
    converged: bool


def find_component(covariance: Covariance, request: Request) -> Component | None:
    """None means that no unit vector was found that meets the request."""
    anchor = feasible_loadings(request.constraints, request.gamma)
    if anchor is None:
        return None
    starts = _open(covariance, request, anchor)
    priced = product = np.empty(0)
    while True:
        solution = _optimize(covariance, request, [start[covariance.candidates] for start in starts])
        if solution is None:
            return None
        x = covariance.spread(solution.x)
        if priced.size == 0 or abs(x - priced).max() > TIE:
            priced, product = x, covariance.product(x)
        if not covariance.include(_contenders(covariance, request, solution._replace(x=x), product)):
            break
        starts = [x]
    if request.n_nonzero is None:
        solution = _finish_lasso(covariance, request, solution)
        if solution is None:
            return None
        x = covariance.spread(solution.x)
        if abs(x - priced).max() > TIE:
            product = covariance.product(x)
    return Component(x, product, solution.converged)


def _open(covariance: Covariance, request: Request, anchor: Array) -> list[Array]:
    """Choose the first candidates, and return the starts: the largest entries of the first principal vector."""
    constraints, k, n = request.constraints, request.expected_nonzeros, len(covariance.variances)
    allowed = (constraints.lb < 0) | (constraints.ub > 0)
    varied = largest(covariance.variances * allowed, k + SPARE_CANDIDATES, above=-1.0)
    if n <= MOST_TAKEN_WHOLE:
        varied = np.arange(n)
    if len(covariance.candidates) > CROWDED * len(varied):
        covariance.retain(varied)
    if not covariance.block.any():
        covariance.include(varied)

    leading = covariance.leading_vector(k)
    leading *= np.sign(leading[abs(leading).argmax()])
    symmetric = constraints.plain and not constraints.nonnegative
    directions = [leading] if symmetric else [leading, -leading]
    if request.n_nonzero is None or not constraints.plain:  # the best start when the bound is tight
        single = (np.arange(n) == (covariance.variances * allowed).argmax()).astype(float)
        directions += [single] if symmetric else [single, -single]
    starts, welcome = [], [varied]
    for direction in directions:
        ranked = largest(constraints.usable(direction), 2 * k)
        if ranked.size:
            start = np.zeros(n)
            start[ranked[:k]] = direction[ranked[:k]]
            starts.append(start / np.linalg.norm(start))
            welcome.append(ranked)
    needed = np.flatnonzero(np.any([anchor, *starts], axis=0))
    if not np.isin(needed, covariance.candidates).all():  # a pass is due, and a few more features cost little
        covariance.include(np.concatenate([needed, *welcome]))
    return starts or [anchor]


def _optimize(covariance: Covariance, request: Request, starts: list[Array]) -> Loadings | None:
    block, constraints = covariance.block, request.constraints.on(covariance.candidates)
    size = block.diagonal().max() or 1.0  # late components can be tiny beside the first
    if request.n_nonzero is None:
        best = best_of(solve_lasso(block / size, constraints, request.gamma, start) for start in starts)
    else:
        best = with_cardinality(block / size, constraints, request.n_nonzero, starts)
    if best is None:
        return None
    return best._replace(variance=best.variance * size, prices=best.prices * size, threshold=best.threshold * size)


def _contenders(covariance: Covariance, request: Request, solution: Loadings, product: Array) -> Features:
    """The features outside the support that may improve it, the most promising first."""
    x, constraints = solution.x, request.constraints
    slopes = constraints.usable(constraints.net(product, solution.prices)) * (x == 0)
    support = np.flatnonzero(x)
    batch = max(support.size, request.expected_nonzeros, SPARE_CANDIDATES // 2)
    if request.n_nonzero is None:
        slopes[covariance.candidates] = 0
        return largest(slopes, batch, solution.threshold + PRICING * abs(product).max())
    # Each gain is that of the best vector in the plane of x and one feature.
    half_gaps = (solution.variance - covariance.variances) / 2
    gains = (np.hypot(half_gaps, slopes) - half_gaps) * (slopes > 0)
    loss = (2 * half_gaps[support] * x[support] ** 2).min() if support.size == request.n_nonzero else 0.0
    return largest(gains, batch, max(CONTENDER * loss, TIE * solution.variance))


def _finish_lasso(covariance: Covariance, request: Request, solution: Loadings) -> Loadings | None:
    block, constraints = covariance.block, request.constraints.on(covariance.candidates)
    unit = onto_sphere(block, constraints, request.gamma, solution)
    if unit is None or not request.polish:
        return unit
    return polish(block, constraints, np.flatnonzero(unit.x), unit.x) or unit
