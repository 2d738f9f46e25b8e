"""The subproblems, each of which is a `solve`.

A step has the two parts of Byrd and Omojokun's method. The first lowers the linearized violation as far as it can
within most of the ball. The second minimizes the model, and gives up none of that gain. So linearizations may conflict.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._api.solve import solve
from .._data.arguments import Array, Matrix
from .._data.result import Result
from .._support.floats import length
from .program import Point, Program
from .rows import stack

RESTORING_SHARE = 0.8  # of the radius


class Multipliers(NamedTuple):
    rows: Array
    box: Array


class Step(NamedTuple):
    d: Array
    change: float  # in the objective, by the model
    c: Array  # by the linearization
    multipliers: Multipliers | None


class Stepper:
    def __init__(self, program: Program) -> None:
        self._program, self._rows, n = program, program.rows, program.box.lb.size
        self._identity = np.eye(n) if n <= 64 else sp.eye_array(n, format="csr")
        self._last: Result | None = None

    def plan(self, point: Point, radius: float, weights: Array) -> Step:
        """A warm start may end uphill of the first part, where a start from that cannot."""
        first = self._restore(point, RESTORING_SHARE * radius, weights)
        limits = self._limits(
            point.x, point.J, *self._rows.limits_through(point.c, point.J @ first * self._program.is_curved)
        )
        at_first, result = first @ (point.gradient + point.hessian @ first / 2), None
        if self._last is not None:
            result = solve(point.hessian, point.gradient, **limits, r_max=radius, warm_start=self._last)
        if result is None or not (result.success and result.fun < at_first):
            result = solve(point.hessian, point.gradient, **limits, r_max=radius, x0=first)
        if result.x is None:
            return Step(first, at_first, point.c + point.J @ first, None)
        self._last = result
        return Step(result.x, result.fun, point.c + point.J @ result.x, self._multipliers(result))

    def estimate(self, point: Point, radius: float) -> Multipliers:
        """The multipliers that best balance the gradient, among constraints that lie within about the radius."""
        size = length(point.gradient) or 1.0
        limits = self._limits(point.x, point.J, *self._rows.limits_through(point.c, 0.0))
        rows, box = self._multipliers(solve(self._identity / radius, point.gradient / size, **limits))
        return Multipliers(size * rows, size * box)

    def correction(self, J: Matrix, x: Array, c: Array, aim: Array, margins: Array) -> Array | None:
        """The shortest move from x, by the old Jacobian, to where c is no worse than `aim`, and inside by `margins`."""
        is_curved = self._program.is_curved
        low, high = self._rows.limits_through(c, np.where(is_curved, aim - c, 0.0))
        return self._shortest(x, J, low + margins, high - margins)

    def _restore(self, point: Point, radius: float, weights: Array) -> Array:
        """The first part. Linear rows are forgiven their rounding."""
        rows, is_curved, n = self._rows, self._program.is_curved, point.x.size
        if not (rows.violations(point.c) * is_curved).any():
            return np.zeros(n)
        low, high = rows.limits_through(point.c, 0.0)
        low, high = np.where(is_curved, rows.lower - point.c, low), np.where(is_curved, rows.upper - point.c, high)
        first = self._shortest(point.x, point.J, low, high)
        if first is not None and length(first) <= radius:
            return first
        soft = np.flatnonzero(is_curved & ~rows.kept)  # each of which gets a variable for its weighted violation
        k = soft.size
        give = sp.csr_array((1 / weights[soft], (soft, np.arange(k))), (is_curved.size, k))
        J, free = stack([point.J.T, give.T], is_curved.size).T, np.full(k, np.inf)
        result = solve(
            sp.diags_array(np.r_[np.zeros(n), np.ones(k)]),
            np.zeros(n + k),
            x0=np.r_[np.zeros(n), -(weights * rows.violations(point.c))[soft]],
            **rows.keywords(sp.csr_array(J), low, high),
            lb=np.r_[self._program.box.lb - point.x, -free],
            ub=np.r_[self._program.box.ub - point.x, free],
            norm_matrix=np.r_[np.ones(n), np.zeros(k)],
            r_max=radius,
        )
        return np.zeros(n) if result.x is None else result.x[:n]

    def _shortest(self, x: Array, J: Matrix, low: Array, high: Array) -> Array | None:
        return solve(self._identity, np.zeros(x.size), **self._limits(x, J, low, high)).x

    def _limits(self, x: Array, J: Matrix, low: Array, high: Array) -> dict[str, Any]:
        return {**self._rows.keywords(J, low, high), "lb": self._program.box.lb - x, "ub": self._program.box.ub - x}

    def _multipliers(self, result: Result) -> Multipliers:
        return Multipliers(self._rows.multipliers(result), result.lam_box.copy())
