"""The trust-region iteration. Every iterate is feasible, so the objective itself judges each step."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._data.arguments import Array
from .._data.result import Result
from ..kernels.problem.tolerances import EPS, INFINITY
from .objective import Objective, Point
from .polyhedron import Polyhedron

# Shares of the predicted fall in the objective.
ACCEPTED, POOR, GOOD = 1e-4, 0.25, 0.75
SHRINK, GROW = 0.25, 2.0  # to the length of the step: the next radius

NOISE = 10 * EPS  # to the objective: a smaller fall cannot be seen
MAX_IDLE_STEPS = 3  # in a row, that lower neither the objective visibly nor the KKT error
NEARLY_STATIONARY = EPS ** (1 / 3)  # to the gradient's scale: the KKT error that is accepted at a stall
NUDGE = 100 * EPS  # to x: a KKT error that so small a move explains is accepted too
FARTHEST = INFINITY / 100  # absolute: beyond this, limits would soon be taken for infinite


class Outcome(IntEnum):
    """The `status` of the result."""

    CONVERGED = 0
    ITERATION_LIMIT = 1
    AT_PRECISION = 2
    STALLED = 3
    INFEASIBLE = 4
    NOT_FINITE = 5
    UNBOUNDED = 6
    STOPPED = 99  # as in SciPy


class Step(NamedTuple):
    x: Array
    length: float
    fall: float  # that the model predicts


class Descent:
    def __init__(
        self,
        objective: Objective,
        region: Polyhedron,
        point: Point,
        radius: float,
        max_radius: float,
        gtol: float,
        xtol: float,
    ) -> None:
        self.objective, self.region = objective, region
        self.radius, self.max_radius, self.gtol, self.xtol = min(radius, max_radius), max_radius, gtol, xtol
        self.nit = 0
        self.subproblem: Result | None = None  # the latest
        self.estimate: Result | None = None  # the one whose multipliers gave `optimality`
        self._idle_steps, self._least_error = 0, math.inf
        self._restarted_at = point.fun
        self._move_to(point)

    def outcome(self) -> Outcome | None:
        """Why to stop here, if at all."""
        if abs(self.point.x).max() > FARTHEST:
            return Outcome.UNBOUNDED
        is_converged = self.optimality <= self.gtol and not self._is_saddle()
        if not (is_converged or self._is_stalled()):
            return None
        # A crude model is not trusted with the verdict.
        if (model := self.objective.refine(self.point)) is None:
            if is_converged:
                return Outcome.CONVERGED
            if self._is_nearly_stationary():
                return Outcome.AT_PRECISION
            if (model := self._fresh_model()) is None:
                return Outcome.STALLED
        self._resume_with(model)
        return self.outcome()

    def advance(self) -> None:
        """Try the planned step, adjust the radius, and plan the next."""
        point, step = self.point, self.step
        self.nit += 1
        fun = self.objective.value(step.x)
        noise = NOISE * abs(point.fun)
        agreement = (point.fun - fun + noise) / (step.fall + noise)
        reached = self.objective.expand(step.x, fun, point) if agreement >= ACCEPTED else None
        if reached is None or agreement < POOR:
            self.radius = SHRINK * step.length
        elif agreement > GOOD:
            self.radius = min(max(self.radius, GROW * step.length), self.max_radius)
        if reached is None:
            self._plan()
        else:
            self._move_to(reached)
        is_idle = step.fall <= noise and self.optimality > self._least_error / 2
        self._idle_steps = self._idle_steps + 1 if is_idle else 0
        self._least_error = min(self._least_error, self.optimality)

    def _move_to(self, point: Point) -> None:
        self.point, self.optimality = point, math.inf
        self._plan()

    def _plan(self) -> None:
        """Minimize the model. A warm start may end uphill of x, where a start at x cannot."""
        if self.subproblem is not None:
            self.step = self._solve(warm_start=self.subproblem)
            if self.step.fall > 0 and self.subproblem.success:
                return
        self.step = self._solve(x0=np.zeros_like(self.point.x))

    def _solve(self, **start: Array | Result) -> Step:
        x, _, gradient, hessian = self.point
        result = self.region.best_step(x, gradient, hessian, r_max=self.radius, **start)
        if result.x is None:
            return Step(x, 0.0, 0.0)
        self.subproblem = result
        if (error := self.region.optimality(x, gradient, result)) < self.optimality:
            self.optimality, self.estimate = error, result
        return Step(self.region.after_step(x, result.x), float(np.linalg.norm(result.x)), -result.fun)

    def _size(self) -> float:
        return max(1.0, abs(self.point.x).max())

    def _is_saddle(self) -> bool:
        """Whether the model promises more than a slope of gtol explains."""
        explained = self.gtol * max(1.0, abs(self.step.x - self.point.x).sum()) + NOISE * abs(self.point.fun)
        return self.objective.knows_curvature and self.step.fall > explained

    def _is_stalled(self) -> bool:
        x = self.point.x
        is_short = (abs(self.step.x - x) <= np.maximum(self.xtol * abs(x), self.objective.resolution(x))).all()
        return bool(is_short) or not self.step.fall > -NOISE * abs(self.point.fun) or self._idle_steps >= MAX_IDLE_STEPS

    def _is_nearly_stationary(self) -> bool:
        point = self.point
        allowed = NEARLY_STATIONARY * max(1.0, abs(point.gradient).max(), abs(point.fun) / self._size())
        if self.optimality > allowed:
            allowed += self.objective.gradient_noise(point, max(self.xtol, NUDGE))
        return bool(self.optimality <= allowed)

    def _fresh_model(self) -> Point | None:
        """One that forgets the quasi-Newton updates, unless doing that last time gained nothing."""
        x, fun = self.point.x, self.point.fun
        if self.objective.knows_curvature or fun >= self._restarted_at - NOISE * abs(fun):
            return None
        self._restarted_at = fun
        return self.objective.expand(x, fun)

    def _resume_with(self, model: Point) -> None:
        self.radius = min(max(self.radius, NEARLY_STATIONARY * self._size()), self.max_radius)
        self._idle_steps, self._least_error = 0, math.inf
        self._move_to(model)
