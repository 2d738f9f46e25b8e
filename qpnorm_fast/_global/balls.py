"""`solve_global` with several balls, or with a price on a length.

Local solves from many starts give the point. For the bound, one ball keeps its limits, and every other limit and price
is replaced by a quadratic that lies below it. Branch and bound solves that relaxation. It may leave a gap for good.
"""

import functools
import math
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._api.norm_session import NormSession
from .._data.result import CERTIFIED_GAP, Result, Status
from .._engine.options import Options
from .._input.arguments import EMPTY, Array, Data
from .._input.norm import PLAIN
from .._norms.balls.answer import Translation
from .._norms.balls.problem import BallProblem, Point
from .._norms.balls.runner import load_balls
from .._norms.general import GeneralSolver
from .._norms.problem import NormProblem
from ..kernels.problem.tolerances import ROUNDING
from .problem import describe
from .report import GlobalIterate, Reporter

STARTS = 100  # of the local search
MOST_RELAXATIONS = 4  # each keeps another ball
FUTILE_NODES = 2000  # boxes, after which a relaxation stops if it cannot close the gap
Solve = Callable[..., Result]  # `solve_global` without `norms`, and with the caller's options


def _least_excess(shape: Array, mu: float) -> float:
    """The least of price t + cubic t³/3 - ½μt² over the radii: at r_min, or where it stops falling."""
    r_min, r_max, price, cubic = shape
    last = (mu + math.sqrt(max(mu**2 - 4 * cubic * price, 0))) / (2 * cubic) if cubic else math.inf if mu > 0 else 0.0
    radii = [r_min, min(max(last, r_min), r_max)]
    return min(t * (price + t * (cubic * t / 3 - mu / 2)) for t in radii)


def _minorant(shape: Array, v: Array, y: Array, is_kept: bool) -> tuple[float, Array, float]:
    """μ, z and c such that ½μ‖v‖² + z'v + c is below the ball's price wherever its limits hold.

    It touches the price at v if y is the multiplier there. The limits of a kept ball add nothing to it.
    """
    r_min, r_max, price, cubic = shape
    t = float(np.linalg.norm(v))
    force, normal = (float(y @ v) / t, v / t) if t > ROUNDING * r_min and t > 0 else (0.0, v)
    if force > price and not is_kept and r_max < math.inf:
        return force / t, 0 * v, _least_excess(shape, force / t)
    z = price * normal if force else y * min(1.0, price / (np.linalg.norm(y) or 1.0))
    mu = cubic * t if is_kept or t == 0 else min((force - price) / t, cubic * t)
    return mu, z, _least_excess(np.array([r_min, r_max, 0.0, cubic]), mu)


def _relax(problem: BallProblem, point: Point, kept: int | None) -> tuple[dict[str, Any], float]:
    """The keywords of the relaxation, and the constant that its objective lacks."""
    n, first, spans, C = problem.n, problem.starts[0], problem.spans(), problem.C.matrix()
    weights, slopes, constant = np.zeros(point.y.size), np.zeros(point.y.size), 0.0
    for k, span in enumerate(spans):
        if problem.shapes[1, k] > 0:
            v, y = point.values[span], point.y[span]
            weights[span], slopes[span], least = _minorant(problem.shapes[:, k], v, y, k == kept)
            constant += least
    L, g, weights, slopes = C[first - n :], problem.limits[1, first:], weights[first:], slopes[first:]
    data, _ = problem.linear_part(problem.shapes[1] == 0)
    P = data.P + L.T @ sp.diags_array(weights) @ L
    keywords: dict[str, Any] = {name: None if part is EMPTY else part for name, part in data._asdict().items()}
    keywords |= {"P": (P + P.T) / 2, "q": data.q + (slopes - weights * g) @ L}
    if kept is not None:
        rows = slice(spans[kept].start - first, spans[kept].stop - first)
        r_min, r_max = problem.shapes[:2, kept]
        keywords |= {"norm_map": L[rows], "norm_offset": g[rows], "r_min": r_min, "r_max": r_max}
    terms = abs(constant) + (abs(weights * g) + abs(slopes)) @ abs(g)
    return keywords, float(constant + (weights * g / 2 - slopes) @ g - ROUNDING * (n + 4) * terms)


class BallDriver:
    """`best` and `bound` are valid at every moment, so that Ctrl-C may come at any."""

    def __init__(self, problem: NormProblem, asked: Options, gap_tol: float, seed: int, solve: Solve) -> None:
        load_balls()
        self.started, self.asked, self.gap_tol, self.solve = perf_counter(), asked, gap_tol, solve
        self.session = NormSession(problem, asked._replace(callback=None, verbose=False), EMPTY, False)
        self.translation = Translation(problem, GeneralSolver(asked._replace(verbose=True), False))  # folds no square
        self.sizes = describe(Data(*problem.data[:8], 0.0, math.inf), PLAIN, np.ones(problem.n))
        self.rng, self.bound = np.random.default_rng(seed), -math.inf
        self.best: Any = None

    def _time_left(self) -> float:
        return max(self.started + self.asked.time_limit - perf_counter(), 0.0)

    def result(self) -> Result:
        best, seconds = self.best, perf_counter() - self.started
        if best.x is None or best.status is Status.UNBOUNDED:
            return best._with_bound(math.inf if best.status is Status.INFEASIBLE else self.bound, math.inf, seconds)
        bound = min(self.bound, best.fun)
        return best._with_bound(bound, (best.fun - bound) / self.sizes.size_of(best.x, best.fun), seconds)

    def _descend(self, x0: Array | None) -> None:
        if x0 is not None:
            self.session.start_at(x0)
        self.session.time_limit = self._time_left()
        found, best = self.session.run(perf_counter()), self.best
        is_lower = best is None or best.x is None or found.fun < best.fun - CERTIFIED_GAP * abs(best.fun)
        if best is None or (found.x is not None and is_lower) or found.status is Status.UNBOUNDED:
            self.best, self.bound = found, max(self.bound, found.lower_bound if found.x is not None else -math.inf)

    def _random_start(self) -> Array:
        """Around the best point, as far out as the box and the balls may reach."""
        given, problem = self.session.problem, self.translation.problem
        x, d = np.zeros(given.n) if self.best.x is None else self.best.x, self.rng.standard_normal(given.n)
        d *= np.where(np.isfinite(given.ub - given.lb), given.ub - given.lb, self.sizes.units)
        rates = problem.lengths(np.r_[np.zeros(problem.n), problem.C.matrix()[:, : given.n] @ d])
        radii = np.where(problem.shapes[1] < math.inf, problem.shapes[1], problem.shapes[0])
        reaches = (radii / np.where(rates > 0, rates, math.inf))[radii * rates > 0]
        reach = self.rng.choice(reaches) if reaches.size else 1.0
        return (self.rng.choice([-1, 0, 1]) * x + 2 * reach * d).clip(given.lb, given.ub)

    def _raise_bound(self, kept: int | None) -> None:
        best, problem = self.best, self.translation.problem
        point = self.translation.start_from(best)
        keywords, constant = _relax(problem, problem.at(point.values[: problem.n])._replace(y=point.y), kept)
        level = best.fun - self.gap_tol * self.sizes.size_of(best.x, best.fun) - constant

        def is_enough(step: GlobalIterate) -> bool:
            return step.lower_bound >= level or (step.fun < level and step.nit >= FUTILE_NODES)

        relaxed = self.solve(**keywords, x0=point.values[: problem.n], time_limit=self._time_left(), callback=is_enough)
        if relaxed.status is not Status.INFEASIBLE:
            self.bound = max(self.bound, relaxed.lower_bound + constant)
        if relaxed.x is not None:
            self._descend(relaxed.x[: best.x.size])

    def _turns(self) -> Iterator[Callable[[], None]]:
        """A few starts come first, as the relaxations are tightest at the best point."""
        shapes, heights = self.translation.problem.shapes, np.diff(self.translation.problem.starts)
        limited = np.flatnonzero((shapes[1] > 0) & ((shapes[1] < math.inf) | (shapes[0] > 0)))
        largest: list[Any] = sorted(limited.tolist(), key=lambda k: -heights[k])[:MOST_RELAXATIONS]
        relaxed_at = None
        for starts in (STARTS // 10, STARTS - STARTS // 10):
            for _ in range(starts):
                yield functools.partial(self._descend, self._random_start())
            if self.best.x is not None and self.best is not relaxed_at:
                relaxed_at = self.best
                yield from (functools.partial(self._raise_bound, kept) for kept in largest or [None])

    def run(self, x0: Array | None, reporter: Reporter) -> Result:
        self._descend(x0)
        try:
            turns = self._turns()
            while not reporter.asks_to_stop(result := self.result(), 0):
                is_over = result.gap <= self.gap_tol or result.status in (Status.INFEASIBLE, Status.UNBOUNDED)
                if is_over or self._time_left() == 0 or (turn := next(turns, None)) is None:
                    break
                turn()
        except KeyboardInterrupt:
            pass
        reporter.end(result := self.result(), 0)
        return result
