"""A lifted problem with balls, and the points of one."""

import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._input.arguments import EMPTY, Array, Data, Matrix, as_limits
from ..._input.terms import Term
from ...kernels.problem.tolerances import CANCELLATION_ERROR, FEASIBLE, INFINITY
from .stack import Stack

FREE_ROW = np.array([[-math.inf], [math.inf], [math.inf], [0.0]])  # a column of `limits`


class Point(NamedTuple):
    """The vectors have an entry for each constraint."""

    values: Array  # beginning with x
    y: Array
    pieces: Array = EMPTY  # those of `kernels/balls/response.py`, if it is an answer
    kkt_error: float = math.inf


class BallProblem(NamedTuple):
    """As `kernels/balls/problem.py` states it. The constraints are the bounds, A, A_eq, and the rows of each ball."""

    P: Stack
    q: Array
    C: Stack
    limits: Array  # its rows are the lower and upper limits, and the linear and quadratic prices
    starts: Any
    shapes: Array  # its rows are r_min, r_max, and the prices of a length and of its cube

    @property
    def n(self) -> int:
        return self.q.size

    def spans(self) -> list[slice]:
        return list(itertools.starmap(slice, itertools.pairwise(self.starts.tolist())))

    def rows(self) -> Matrix:
        """[I; C]."""
        return sp.vstack([sp.eye_array(self.n), self.C.matrix()], format="csr")

    def at(self, x: Array) -> Point:
        """With no multipliers."""
        values = np.concatenate([x, self.C.matrix() @ x])
        values[self.starts[0] :] -= self.limits[1, self.starts[0] :]
        return Point(values, np.zeros(values.size))

    def lengths(self, vector: Array) -> Array:
        """Of each ball's part."""
        return np.sqrt(np.add.reduceat(vector**2, self.starts[:-1])) if self.starts.size > 1 else EMPTY

    def rounding(self, x: Array) -> Array:
        """The error of each value."""
        sizes = np.concatenate([abs(x), abs(self.C.matrix()) @ abs(x)])
        sizes[self.starts[0] :] += abs(self.limits[1, self.starts[0] :])
        return CANCELLATION_ERROR * sizes

    def misses(self, values: Array) -> Array:
        """How far each bound and row is beyond its limits."""
        (lower, upper), v = self.limits[:2, : self.starts[0]], values[: self.starts[0]]
        return np.maximum(v - upper, lower - v).clip(min=0)

    def is_feasible(self, point: Point) -> bool:
        rows, allowed = self.starts[0], self.rounding(point.values[: self.n]) + FEASIBLE * abs(point.values)
        allowed[: self.n] = 0
        if not (self.misses(point.values) <= allowed[:rows])[self.limits[2, :rows] == math.inf].all():
            return False
        lengths, (r_min, r_max) = self.lengths(point.values), self.shapes[:2]
        return bool((np.maximum(lengths - r_max, r_min - lengths) <= self.lengths(allowed)).all())

    def objective(self, point: Point) -> float:
        x, lengths, misses = point.values[: self.n], self.lengths(point.values), self.misses(point.values)
        paid = np.flatnonzero(self.limits[2, : misses.size] < math.inf)
        of_rows = (self.limits[2, paid] + self.limits[3, paid] * misses[paid] / 2) @ misses[paid]
        of_balls = (self.shapes[2] + self.shapes[3] * lengths**2 / 3) @ lengths
        return float(x @ (self.P.matrix() @ x / 2 + self.q) + of_rows + of_balls)

    def with_objective(self, P: Matrix | None, q: Array) -> "BallProblem":
        """And with no prices."""
        limits, shapes, n = self.limits.copy(), self.shapes.copy(), self.n
        limits[:, limits[2] < math.inf], shapes[2:] = FREE_ROW, 0
        return self._replace(P=Stack([sp.csr_array((n, n)) if P is None else P], n), q=q, limits=limits, shapes=shapes)

    def seen_from(self, origin: Array) -> "BallProblem":
        """In the variables x - origin."""
        limits = self.limits.copy()
        limits[:2] -= self.rows() @ origin
        return self._replace(q=self.q + self.P.matrix() @ origin, limits=limits)

    def linear_part(self, fixed: Any) -> tuple[Data, Any]:
        """For the general solver, and the constraints that are its rows. The `fixed` balls become Lx = g."""
        rows = np.r_[self.n : self.starts[0], self.starts[0] + np.flatnonzero(fixed.repeat(np.diff(self.starts)))]
        (lb, ub), (lower, upper, linear, quadratic) = (
            self.limits[:2, : self.n].copy(),
            self.limits[:, rows].copy(order="C"),
        )
        A, none = self.C.matrix()[rows - self.n], np.empty((0, self.n))
        prices = (linear, quadratic) if (linear < math.inf).any() else (EMPTY, EMPTY)
        data = Data(self.P.matrix(), self.q, A, upper, none, EMPTY, lb, ub, 0.0, math.inf, lower, *prices)
        return data, rows


def _describe_rows(data: Data, size: int) -> Array:
    n, m, limits = data.q.size, data.b.size, np.zeros((4, size))
    limits[0, :n], limits[1, :n], limits[2] = data.lb, data.ub, math.inf
    if m:
        limits[0, n : n + m] = as_limits(data.b_lower) if data.b_lower.size else -math.inf
        limits[1, n : n + m] = as_limits(data.b)
    if data.is_priced:
        soft = np.flatnonzero(np.maximum(data.soft, data.soft_quadratic) < INFINITY)
        limits[2, n + soft], limits[3, n + soft] = data.soft[soft], data.soft_quadratic[soft]
        limits[:, limits[2] + limits[3] == 0] = FREE_ROW
    return limits


def describe(data: Data, balls: Iterable[Term]) -> BallProblem:
    """The data has full bounds, and any square has been lifted."""
    n, sources = data.q.size, [M for M in (data.A, data.A_eq) if M.shape[0]]
    starts, offsets, shapes = [n + data.b.size + data.b_eq.size], [data.b_eq], []
    for ball in balls:
        sources.append(ball if ball.g.size else np.zeros((1, n)))
        offsets.append(ball.g if ball.g.size else np.zeros(1))
        starts.append(starts[-1] + offsets[-1].size)
        shapes.append((ball.r_min, ball.r_max, ball.weight * (ball.power == 1), ball.weight * (ball.power == 3)))
    limits = _describe_rows(data, starts[-1])
    limits[:2, n + data.b.size :] = np.concatenate(offsets)
    P, C = Stack([data.P], n), Stack(sources, n)
    return BallProblem(P, data.q, C, limits, np.array(starts, np.int64), np.array(shapes, order="F").T)
