"""Loadings with k nonzeros: a search over the ℓ1 bound, then exchanges of features."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from .._input.arguments import Array
from ..kernels.pca.exchange import LEAST_GAIN, climb
from .constraints import Constraints
from .covariance import largest, leading_vectors
from .lasso import Loadings, solve_lasso
from .polish import TIE, polish
from .samples import Features

SEARCH_STEPS = 16
NARROW_BRACKET = 1e-3  # relative to γ: the count of nonzeros is then taken to jump past k
EXCHANGES = 200  # from one start
TRIED_EXCHANGES = 3  # under constraints, where each costs a solve: the weakest so many against the strongest
VECTOR_STARTS = 4
COLUMN_STARTS = 48
COLUMN_START_WORK = 1 << 20  # the most that those starts, times k, times the candidates may come to


def with_cardinality(block: Array, constraints: Constraints, k: int, starts: list[Array]) -> Loadings | None:
    """The best that the ℓ1 path and the local search reach from the starts."""
    paths = [search_gamma(block, constraints, k, start) for start in starts]
    if constraints.plain:
        ends = [path[0].x for path in paths if path]
        return _climb_from(block, constraints, k, [*ends, *starts, *_other_starts(block, k, constraints.nonnegative)])
    return best_of(_exchange(block, constraints, k, path) for path in paths)


def best_of(solutions: Iterable[Loadings | None]) -> Loadings | None:
    return max(filter(None, solutions), key=lambda solution: solution.variance, default=None)


def search_gamma(block: Array, constraints: Constraints, k: int, start: Array) -> list[Loadings]:
    """Solutions for a sequence of γ, each started from the last. Those nearest to k nonzeros come first."""
    low, high = 1.0, math.sqrt(k)  # the range of the ℓ1 norm over unit vectors with k nonzeros
    gamma = _predict_gamma(constraints.usable(block @ start), k) if constraints.plain else high
    path: list[Loadings] = []
    for _ in range(SEARCH_STEPS):
        if not low < gamma <= high:
            gamma = (low + high) / 2
        solution = solve_lasso(block, constraints, gamma, start)
        count = 0 if solution is None else np.count_nonzero(solution.x)
        low, high = (gamma, high) if count < k else (low, gamma)
        if solution is not None and count:
            path.append(solution)
            if abs(solution.x).sum() < gamma * (1 - NARROW_BRACKET) and count < k:
                break  # the bound is slack, so a looser one changes nothing
            start = solution.x
            predicted = _predict_gamma(constraints.usable(constraints.net(block @ start, solution.prices)), k)
            gamma = predicted if low + NARROW_BRACKET < predicted < high - NARROW_BRACKET else math.nan
        if count == k or high - low <= NARROW_BRACKET * high:
            break
    return sorted(path, key=lambda solution: abs(np.count_nonzero(solution.x) - k))


def _predict_gamma(slopes: Array, k: int) -> float:
    """A solution is its own slopes, less a threshold. This is its ℓ1 norm if the threshold passes k of them."""
    ordered = np.append(np.sort(slopes)[::-1], 0.0)
    x = ordered[:k] - (ordered[k - 1] + ordered[k]) / 2
    return float(x.sum() / np.linalg.norm(x)) if x.any() else math.nan


def _other_starts(block: Array, k: int, nonnegative: bool) -> Iterator[Array]:
    """Principal vectors, covariances with the features that vary most, and one start with no structure."""
    vectors = leading_vectors(block, VECTOR_STARTS)
    yield from vectors
    if nonnegative:
        yield from -vectors
    yield from block[largest(block.diagonal(), min(COLUMN_STARTS, 1 + COLUMN_START_WORK // (k * len(block))))]
    yield np.random.default_rng(0).random(len(block)) * block.diagonal()


def _climb_from(block: Array, constraints: Constraints, k: int, starts: list[Array]) -> Loadings | None:
    ends = np.empty((len(starts), len(block)))
    variances = np.array(
        [
            climb(block, start, k, constraints.nonnegative, EXCHANGES, end)
            for start, end in zip(starts, ends, strict=True)
        ]
    )
    if not variances.max() > 0:
        return None
    x = max(ends[variances >= variances.max() * (1 - TIE)], key=np.count_nonzero)
    return polish(block, constraints, np.flatnonzero(x), x)


def _exchange(block: Array, constraints: Constraints, k: int, path: list[Loadings]) -> Loadings | None:
    """Under general constraints: polish the first support that allows it, then improve on that."""
    polished = (polish(block, constraints, *trial) for trial in _supports_near(block, constraints, k, path))
    current = next(filter(None, polished), None)
    if current is None:
        return None
    for _ in range(EXCHANGES):
        bar, near = current.variance * (1 + LEAST_GAIN), current.x
        trials = (polish(block, constraints, support, near) for support in _neighbors(block, constraints, k, current))
        better = next((trial for trial in trials if trial is not None and trial.variance > bar), None)
        if better is None:
            break
        current = better
    return current


def _supports_near(
    block: Array, constraints: Constraints, k: int, path: list[Loadings]
) -> Iterator[tuple[Features, Array]]:
    """Each point's k first features, and as a last resort the first point's with any other in the last place."""
    for point in path:
        yield _ranked(block, constraints, point)[:k], point.x
    if path and np.count_nonzero(constraints.forced) < k:
        ranked = _ranked(block, constraints, path[0])
        for feature in ranked[k:]:
            yield np.append(ranked[: k - 1], feature), path[0].x


def _ranked(block: Array, constraints: Constraints, point: Loadings) -> Features:
    """Features by their claim to a place: forced, then by loading, then by slope."""
    slopes = constraints.usable(constraints.net(block @ point.x, point.prices))
    return np.lexsort((-slopes, -abs(point.x), ~constraints.forced))


def _neighbors(block: Array, constraints: Constraints, k: int, point: Loadings) -> Iterator[Features]:
    ranked, count = _ranked(block, constraints, point), np.count_nonzero(point.x)
    if count < k:
        yield ranked[:k]
    inside, outside = ranked[:count], ranked[count : count + TRIED_EXCHANGES]
    for entering in outside:
        for leaving in inside[~constraints.forced[inside]][::-1][:TRIED_EXCHANGES]:
            yield np.where(inside == leaving, entering, inside)
