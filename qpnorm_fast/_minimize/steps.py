"""The subproblems.

A step has the two parts of Byrd and Omojokun's method. The first lowers the linearized violation as far as it can
within most of the ball. The second minimizes the model, and gives up none of that gain. So linearizations may conflict.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._api.solve import solve
from .._api.solver import Solver
from .._data.result import Result
from .._input.arguments import LARGEST_ALWAYS_DENSE, Array, Matrix
from .._support.floats import length
from .matrices import scaled
from .program import Point, Program

RESTORING_SHARE = 0.8  # of the radius
LEAST_SHORTENED = 0.25  # the share of the shortest feasible move that is worth taking if the ball holds no more


class Multipliers(NamedTuple):
    rows: Array
    box: Array


class Step(NamedTuple):
    d: Array
    change: float  # in the objective, by the model
    c: Array  # by the linearization
    multipliers: Multipliers | None


class _Series:
    """Problems of one shape. They share a `Solver`, and so its analysis and its last working set."""

    def __init__(self) -> None:
        self._solver: Solver | None = None
        self._data: dict[str, Any] = {}

    def pose(self, **data: Any) -> Solver:
        """A part that is the same object as before must not have changed."""
        if self._solver is None:
            self._solver = Solver(**data)
        else:
            new = {name: part for name, part in data.items() if part is not self._data[name]}
            self._solver.update(**{name: part for name, part in new.items() if 0 not in np.shape(part)})
        self._data = data
        return self._solver


class Stepper:
    """Under nonlinear constraints, `solve` sees the step in units of the ball's axes, and rows times their weights."""

    def __init__(self, program: Program, weights: Array) -> None:
        self._program, self._rows, self._weights, n = program, program.rows, weights, program.box.lb.size
        self._identity = np.eye(n) if n <= LARGEST_ALWAYS_DENSE else sp.eye_array(n, format="csr")
        self._models, self._projections, self._is_warm = _Series(), _Series(), False
        self._last_scaled: tuple[Matrix, Array, Array, Matrix] = None, weights, program.axes, None

    def plan(self, point: Point, radius: float) -> Step:
        """A warm start may end uphill of the first part, where a start from that cannot."""
        program, axes = self._program, self._program.axes
        first, is_whole = self._restore(point, RESTORING_SHARE * radius)
        limits = self._limits(
            point.x, point.J, *self._rows.limits_through(point.c, point.J @ first * program.is_curved)
        )
        P = scaled(point.hessian, axes, axes) if program.curved else point.hessian
        solver = self._models.pose(P=P, q=point.gradient * axes, **limits, r_max=radius)
        at_first, result = first @ (point.gradient + point.hessian @ first / 2), None
        if self._is_warm:
            result = solver.solve()
        if result is None or not (result.success and result.fun < at_first):
            result = solver.solve(first / axes)
        if result.x is None:
            return Step(first, at_first, point.c + point.J @ first, None)
        self._is_warm, d = True, result.x * axes
        # Those of a step that falls short would feed on the curvature that they bring, and grow without end.
        multipliers = self._multipliers(result) if is_whole else self.estimate(point, radius)
        return Step(d, result.fun, point.c + point.J @ d, multipliers)

    def estimate(self, point: Point, radius: float) -> Multipliers:
        """The multipliers that best balance the gradient, among constraints that lie within about the radius."""
        if not (size := length(gradient := point.gradient * self._program.axes) / radius):
            return Multipliers(np.zeros(point.c.size), np.zeros(point.x.size))
        limits = self._limits(point.x, point.J, *self._rows.limits_through(point.c, 0.0))
        rows, box = self._multipliers(self._project(-gradient / size, limits))
        return Multipliers(size * rows, size * box)

    def correction(self, J: Matrix, x: Array, c: Array, aim: Array, margins: Array) -> Array | None:
        """The shortest move from x, by the old Jacobian, to where c is no worse than `aim`, and inside by `margins`."""
        low, high = self._rows.limits_through(c, np.where(self._program.is_curved, aim - c, 0.0))
        return self._shortest(x, J, low + margins, high - margins)

    def _restore(self, point: Point, radius: float) -> tuple[Array, bool]:
        """The first part, and whether it satisfies the linearization. Linear rows are forgiven their rounding."""
        rows, is_curved, axes, n = self._rows, self._program.is_curved, self._program.axes, point.x.size
        if not (rows.violations(point.c) * is_curved).any():
            return np.zeros(n), True
        low, high = rows.limits_through(point.c, 0.0)
        low, high = np.where(is_curved, rows.lower - point.c, low), np.where(is_curved, rows.upper - point.c, high)
        first = self._shortest(point.x, point.J, low, high)
        if first is not None and (needed := length(first / axes)) * LEAST_SHORTENED <= radius:
            return (first, True) if needed <= radius else (first * (radius / needed), False)
        weights, box = self._weights, self._program.box
        result = solve(
            None,
            np.zeros(n),
            self._scaled(point.J),
            weights * high,
            np.zeros(n),
            b_lower=weights * low,
            soft_quadratic=np.where(is_curved & ~rows.kept, 1.0, np.inf),
            lb=(box.lb - point.x) / axes,
            ub=(box.ub - point.x) / axes,
            r_max=radius,
        )
        return np.zeros(n) if result.x is None else result.x * axes, False

    def _shortest(self, x: Array, J: Matrix, low: Array, high: Array) -> Array | None:
        move = self._project(np.zeros(x.size), self._limits(x, J, low, high)).x
        return None if move is None else move * self._program.axes

    def _project(self, target: Array, limits: dict[str, Any]) -> Result:
        return self._projections.pose(P=self._identity, q=-target, **limits).solve()

    def _scaled(self, J: Matrix) -> Matrix:
        """The same object for as long as it holds, so that its factors are kept."""
        if not self._program.curved:
            return J
        (last, weights, axes, _), new_axes = self._last_scaled, self._program.axes
        if not (J is last and new_axes is axes and np.array_equal(weights, self._weights)):
            self._last_scaled = J, self._weights.copy(), new_axes, scaled(J, self._weights, new_axes)
        return self._last_scaled[-1]

    def _limits(self, x: Array, J: Matrix, low: Array, high: Array) -> dict[str, Any]:
        box, axes, weights = self._program.box, self._program.axes, self._weights
        rows = self._rows.keywords(self._scaled(J), weights * low, weights * high)
        return rows | {"lb": (box.lb - x) / axes, "ub": (box.ub - x) / axes}

    def _multipliers(self, result: Result) -> Multipliers:
        return Multipliers(self._rows.multipliers(result) * self._weights, result.lam_box / self._program.axes)
