"""A price σt³/3 on one norm t = ‖Lx - g‖, with no inequalities.

The global minimizer is that of the trust-region subproblem whose multiplier is μ(r) = σr (Cartis, Gould and Toint,
2011). μ falls with r, nearly as α + β/r, and just so in the hard case. So a secant method on that form takes few steps.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._data.result import Status
from ..._input.arguments import Array, Data
from ..._input.terms import Term
from ..._support.floats import length
from ..._trs.front import trs
from ...kernels.problem.tolerances import CANCELLATION_ERROR, EXTREME, ROUNDING
from .problem import BallProblem, Point
from .runner import Resumable, Runner

MOST_RADII = 100


def is_cubic(problem: BallProblem) -> bool:
    """Its only rows may be equalities and squares."""
    if problem.starts.size != 2 or problem.shapes[3, 0] == 0 or problem.shapes[1, 0] == 0:
        return False
    lower, upper, linear, _ = problem.limits[:, : problem.starts[0]]
    is_equality = (lower == upper) & np.isfinite(upper) & np.isin(linear, (0, math.inf))
    return bool((is_equality | ((lower == -math.inf) & (upper == math.inf))).all())


def _next_radius(sigma: float, points: list[tuple[float, float]], first_beta: float) -> float:
    """Solve α + β/r = σr, with the last two points (r, μ), or with `first_beta` if there is only one."""
    (r, mu), (r_before, mu_before) = points[-1], points[max(len(points) - 2, 0)]
    beta = max((mu - mu_before) / (1 / r - 1 / r_before), 0.0) if 1 / r != 1 / r_before else first_beta
    alpha = mu - beta / r
    root = math.hypot(alpha, 2 * math.sqrt(sigma * beta))
    return (alpha + root) / (2 * sigma) if alpha >= 0 else 2 * beta / (root - alpha)


class Cubic:
    """The squares join P, and the equalities and the norm become the keywords of `trs`."""

    def __init__(self, problem: BallProblem, data: Data, ball: Term) -> None:
        self.problem, self.ball, self.P, self.q = problem, ball, data.P, data.q
        self.keywords: dict[str, Any] = {}
        lower, upper, linear, quadratic = problem.limits[:, : problem.starts[0]]
        self.held, self.squared = (np.flatnonzero((lower == upper) & (linear == p)) for p in (math.inf, 0))
        if self.held.size:
            self.keywords |= {"A_eq": problem.rows()[self.held], "b_eq": upper[self.held]}
        if self.squared.size:
            F, weights = problem.rows()[self.squared], quadratic[self.squared]
            P = self.P + F.T @ (sp.diags_array(weights) @ F)
            self.P, self.q = (P + P.T) / 2, self.q - (weights * upper[self.squared]) @ F
        if ball.given.map is not None or ball.given.matrix is not None:
            self.keywords["norm_map"] = ball.map(problem.n)
        if ball.g.any():
            self.keywords["norm_offset"] = ball.g
        self.sizes, self.is_centred = abs(self.P), not (ball.g.any() or upper[self.held].any())

    def _first_radius(self) -> float:
        return math.sqrt(length(self.q) / self.ball.weight) or float(self.sizes.max()) / self.ball.weight or 1.0

    def _error(self, x: Array, residual: Array, mu: float, excess: float) -> float:
        """That of stationarity, relative to its terms, if μ is off by `excess`."""
        normal = abs(self.ball.pull_back(residual, x.size))
        terms = self.sizes @ abs(x) + abs(self.q) + abs(mu) * normal
        return abs(excess) * float((normal / np.where(terms > 0, terms, 1 / EXTREME)).max())

    def _point(self, x: Array, lam_eq: Array, mu: float, error: float) -> Point:
        values, y = self.problem.at(x)[:2]
        limits, first, pieces = self.problem.limits, self.problem.starts[0], np.zeros(y.size)
        y[self.held], y[first:], pieces[self.squared] = lam_eq, mu * values[first:], 2
        y[self.squared] = limits[3, self.squared] * (values - limits[1])[self.squared]
        return Point(values, y, pieces, error)

    def solve(self, runner: Runner, start: Point | None) -> Resumable[tuple[bool, Point | None]]:
        """Returns whether the point is the answer. Otherwise it is only a hint for the general method."""
        ball, sigma, tol, points = self.ball, self.ball.weight, runner.options.tol, []
        r = (start and length(ball.residual(start.values[: self.problem.n]))) or self._first_radius()
        best: Any = None  # the least error, with its result and μ
        low, high, spreads = 0.0, math.inf, [math.inf] * 2  # around the root, and log(high / low) at each step
        for _ in range(MOST_RADII):
            yield from runner.heed_limits()
            runner.nit, r = runner.nit + 1, min(max(r, ball.r_min), ball.r_max)
            found = trs(self.P, self.q, r, boundary=r == ball.r_min, tol=tol, **self.keywords)
            if found.status in (Status.INFEASIBLE, Status.DEGENERATE) and r < min(ball.r_max, EXTREME**0.25):
                low, r = r, min(10 * r, math.sqrt(r * high))
                continue
            if not found.success or found.x is None:
                break
            residual = ball.residual(found.x)
            t, mu = length(residual), found.mu
            is_held = (r == ball.r_max and mu >= sigma * r) or (r == ball.r_min and mu <= sigma * r)
            error = 0.0 if is_held else self._error(found.x, residual, mu, mu - sigma * t)
            is_idle = best is not None and error > best[0] / 2
            if best is None or error < best[0]:
                best = error, found, mu if is_held else sigma * t
            low, high = (max(low, t), min(high, mu / sigma)) if mu > sigma * t else (max(low, mu / sigma), min(high, t))
            if error <= max(CANCELLATION_ERROR, found.kkt_error) or (is_idle and best[0] < tol * 1e-3):
                break
            points += [(t, mu)] if t else []
            # Without offsets μr² = -x'Px - q'x, which gives β if x keeps its direction. Otherwise α is taken as 0.
            first_beta = abs(float(self.q @ found.x)) / t if t and self.is_centred else mu * t
            guess = _next_radius(sigma, points, first_beta) if mu > 0 else 0.0
            spreads.append(math.log(high / low) if low else math.inf)
            is_slow = spreads[-1] > spreads[-3] / 2  # as where μ has a knee
            guess = guess if low <= guess <= high and guess > 0 and not is_slow else math.sqrt(low * high) or high / 2
            if guess == r or guess == 0:
                break
            r = guess * (1 - ROUNDING * (guess == t))
        if best is None:
            return False, None
        error, found, mu = best
        point = self._point(found.x, found.lam_eq, mu, max(error, found.kkt_error))
        return point.kkt_error <= tol, point
