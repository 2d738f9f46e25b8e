"""The whole problem: its values and derivatives at a point, with the linear rows before the others."""

import math
from typing import NamedTuple

import numpy as np

from .._input.arguments import Array, Matrix
from .._support.memory import require_memory
from ..kernels.problem.tolerances import EPS
from .constraints import Constraint, Nonlinear
from .domain import Domain, Walls, typical_sizes
from .matrices import stack, symmetric_sum
from .objective import Objective
from .polyhedron import Polyhedron
from .rows import Rows
from .secant import SecantHessian
from .values import is_finite

LEAST_AXIS = 1e-6  # absolute: a smaller start may only stand for 0


class Point(NamedTuple):
    """The model about x. `hessian` is that of the Lagrangian."""

    x: Array
    fun: float
    c: Array
    gradient: Array
    J: Matrix
    hessian: Matrix = None


class Program:
    def __init__(self, objective: Objective, region: Polyhedron, constraints: list[Constraint], x: Array) -> None:
        self.objective, self.region, self.constraints = objective, region, constraints
        self.curved = [part for part in constraints if isinstance(part, Nonlinear)]
        self.first_values = self.values(x)
        self.rows = Rows([*region.parts, *self.curved])
        self.is_curved = np.arange(self.rows.lower.size) >= region.C.shape[0]
        self.box = Domain(region.lb, region.ub, typical_sizes(x))
        self.axes, self._sizes = np.ones(x.size), np.maximum(self.box.typical, LEAST_AXIS)
        self.stretch_ball(x)
        functions: list[Objective | Nonlinear] = [objective, *self.curved]
        self.is_differenced = any(function.differences is not None for function in functions)
        self.knows_curvature = all(function.knows_curvature for function in functions)
        if objective.is_dense or not self.knows_curvature:
            require_memory(32 * x.size**2, "Without a callable hess for every function, the dense Hessian")
        self.secant = SecantHessian(x.size, objective.strategy, is_whole=not objective.knows_curvature)

    def values(self, x: Array) -> Array:
        return np.concatenate([self.region.C @ x, *(part.value(x) for part in self.curved)])

    def breaks_kept(self, c: Array) -> np.ndarray:
        """Which nonlinear inequalities that have `keep_feasible` fail."""
        return self.rows.kept & self.is_curved & ~((self.rows.lower <= c) & (c <= self.rows.upper))

    def domain(self, x: Array, c: Array, J: Matrix) -> Domain:
        """Its walls come from as many rows as J has."""
        count = J.shape[0]
        kept, lower, upper = self.rows.kept[:count], self.rows.lower[:count], self.rows.upper[:count]
        capped, floored = np.flatnonzero(kept & (upper < np.inf)), np.flatnonzero(kept & (lower > -np.inf))
        if not capped.size + floored.size:
            return self.box

        def slack(c: Array) -> Array:
            return np.r_[upper[capped] - c[capped], c[floored] - lower[floored]]

        def admit(x: Array) -> bool:
            if (self.region.rows.violations(self.region.C @ x) * self.region.rows.kept).any():
                return False
            return not ((kept & self.is_curved[:count]).any() and self.breaks_kept(self.values(x)).any())

        return self.box._replace(walls=Walls(stack([J[capped], -J[floored]], x.size), slack(c), admit))

    def linearize(self, x: Array, fun: float, c: Array, calibrate: bool | None = None) -> Point | None:
        """None if anything is not finite. `calibrate` measures the noise first: True to finish, or False to begin."""
        if not (math.isfinite(fun) and np.isfinite(c).all()):
            return None
        J, domain = self.region.C, self.domain(x, c, self.region.C)
        if self.curved:
            blocks = [J]
            for part in self.curved:
                values = c[self.rows.places[part]]
                if calibrate is not None and part.differences is not None:
                    part.differences.calibrate(x, values, domain, calibrate)
                blocks.append(part.jacobian(x, values, domain))
            if not is_finite(J := stack(blocks, x.size)):
                return None
            domain = self.domain(x, c, J)
        if calibrate is not None and self.objective.differences is not None:
            self.objective.differences.calibrate(x, fun, domain, calibrate)
        gradient = self.objective.gradient(x, fun, domain)
        return Point(x, fun, c, gradient, J) if is_finite(gradient) else None

    def with_hessian(self, point: Point, multipliers: Array, previous: Point | None = None) -> Point | None:
        """The second derivatives that are given, plus quasi-Newton updates for the rest."""
        x, domain, terms = point.x, self.domain(point.x, point.c, point.J), []
        unknown = multipliers * self.is_curved
        if self.objective.knows_curvature:
            terms.append(self.objective.hessian(x, point.gradient, domain))
        for part in self.curved:
            place = self.rows.places[part]
            if part.knows_curvature and self.objective.knows_curvature:
                terms.append(part.hessian(x, multipliers[place], point.J, place, domain))
                unknown[place] = 0
        if not all(map(is_finite, terms)):
            return None
        if previous is not None and not self.knows_curvature:
            change = unknown @ (point.J - previous.J) if self.curved else np.zeros(x.size)
            change += 0.0 if self.objective.knows_curvature else point.gradient - previous.gradient
            self.secant.update(x - previous.x, change, self.axes)
        hessian = symmetric_sum(terms if self.knows_curvature else [*terms, self.secant.matrix])
        return point._replace(hessian=hessian) if is_finite(hessian) else None

    def noise_of_differences(self) -> tuple[float, Array]:
        """Of the objective and the rows, as last measured. It is 0 where derivatives are given."""
        rows, differences = np.zeros(self.is_curved.size), self.objective.differences
        for part in self.curved:
            rows[self.rows.places[part]] = 0.0 if part.differences is None else part.differences.noise
        return 0.0 if differences is None else float(differences.noise), rows

    def error_of_differences(self, point: Point, multipliers: Array) -> Array:
        """About the most, in the gradient of the Lagrangian. Longer steps show it."""
        x, domain, error = point.x, self.domain(point.x, point.c, point.J), np.zeros(point.x.size)
        if (differences := self.objective.differences) is not None:
            error += abs(differences.derivative(x, point.fun, domain, 3.0) - point.gradient)
        for part in self.curved:
            if part.differences is not None and (weights := multipliers[place := self.rows.places[part]]).any():
                error += abs(
                    part.differences.derivative(x, point.c[place], domain, 3.0) @ weights - weights @ point.J[place]
                )
        return np.nan_to_num(error, posinf=0.0)

    def stretch_ball(self, x: Array) -> None:
        """Under nonlinear constraints, a ball in raw units zigzags. So each axis follows the size of its variable."""
        if self.curved:
            self._sizes = np.maximum(self._sizes, abs(x))
            self.axes = np.exp2(np.round(np.log2(self._sizes / self._sizes.max())))  # so that bounds scale exactly

    def resolution(self, x: Array) -> Array:
        """The shortest move of each variable about which the model says anything."""
        rounding = 10 * EPS * np.maximum(abs(x), EPS**0.5 * self.box.typical)
        if self.objective.differences is None or self.curved:
            return rounding
        return np.maximum(rounding, self.objective.differences.resolution(x, self.box))
