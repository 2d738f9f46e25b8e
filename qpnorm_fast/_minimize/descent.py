"""The trust-region iteration."""

import math

import numpy as np

from .._input.arguments import Array
from .._support.floats import length
from ..kernels.problem.tolerances import EPS
from .gauge import Gauge
from .merit import Merit
from .noise import VISIBLE
from .program import Point, Program
from .steps import Multipliers, Stepper
from .trial import trial_point

# Shares of the predicted fall in the merit.
ACCEPTED, POOR, GOOD = 1e-4, 0.25, 0.75
SHRINK, GROW = 0.25, 2.0  # to the length of the step: the next radius
MAX_IDLE_STEPS = 3  # in a row, that lower neither the merit visibly nor the KKT error
CLOSE_BY = EPS ** (1 / 3)  # to x


class Descent:
    """At each `point` it has planned a `step`, which promises a `fall` in the merit."""

    def __init__(self, program: Program, radius: float, max_radius: float) -> None:
        self.program, self.radius, self._max_radius = program, min(radius, max_radius), max_radius
        self.merit, self.gauge = Merit(program), Gauge(program)
        self._stepper = Stepper(program, self.merit.weights)
        self.multipliers = Multipliers(np.zeros(program.is_curved.size), np.zeros(program.box.lb.size))
        self.nit = 0

    def start(self, x: Array, fun: float, c: Array) -> bool:
        """With a fresh model. False if that is not finite."""
        program = self.program
        if (point := program.linearize(x, fun, c, calibrate=False)) is None:
            return False
        self.merit.record_noise(point, *program.noise_of_differences())
        if not program.knows_curvature:
            program.secant.restart()
        if program.curved:
            self.merit.reweigh(point)
            self.multipliers = self._stepper.estimate(point, self.radius)
        return self.resume_at(program.with_hessian(point, self.multipliers.rows))

    def fit_first_radius(self) -> None:
        """A model that curves down runs to the edge of any ball, so trust it only about as far as its slope leads."""
        d, axes = self.step.d, self.program.axes
        bend, slope = -d @ (self.point.hessian @ d), length(self.point.gradient * axes)
        if bend > 0 and (lead := slope * length(d / axes) ** 2 / bend) < self.radius:
            self.radius = max(lead, SHRINK**2 * self.radius)
            self._plan()

    def resume_at(self, point: Point | None) -> bool:
        """With a better model, if there is one."""
        if point is not None:
            self.radius = min(max(self.radius, self._least_radius(point) if self.nit else 0.0), self._max_radius)
            self._idle_steps, self._least_error = 0, math.inf
            self._move_to(point)
        return point is not None

    def advance(self) -> None:
        """Try the planned step, adjust the radius, and plan the next."""
        program, merit, point, step, fall = self.program, self.merit, self.point, self.step, self.fall
        self.nit += 1
        noise, seen, agreement, reached = merit.noise(point), 0.0, -math.inf, None
        if trial := trial_point(program, self._stepper, merit, point, step, fall):
            x, c = trial
            fun = program.objective.value(x)
            seen = point.fun - fun + merit.penalty * (merit.violation(point.c) - merit.violation(c))
            agreement = (seen + noise) / (max(fall, 0) + noise or math.inf)
            if agreement >= ACCEPTED and (reached := program.linearize(x, fun, c)):
                reached = program.with_hessian(reached, (step.multipliers or self.multipliers).rows, point)
        if reached is None or agreement < POOR:
            self.radius = SHRINK * length(step.d / program.axes)
        elif agreement > GOOD:
            self.radius = min(max(self.radius, GROW * length(step.d / program.axes)), self._max_radius)
        if reached is None:
            self._plan()
        else:
            self._move_to(reached)
        error = self.optimality + merit.penalty * merit.violation(self.point.c)
        is_idle = (seen if reached else fall) <= noise and error > self._least_error / 2
        self._idle_steps = self._idle_steps + 1 if is_idle else 0
        self._least_error = min(self._least_error, error)

    def is_stalled(self, xtol: float) -> bool:
        x = self.point.x
        is_short = (abs(self.step.d) <= np.maximum(xtol * abs(x), self.program.resolution(x))).all()
        is_uphill = not (self.fall > 0 or self.fall > -self.merit.noise(self.point))
        return bool(is_short) or is_uphill or self._idle_steps >= MAX_IDLE_STEPS

    def estimate_multipliers(self) -> None:
        """A step's own are no guide to x if it goes far, as one may to another minimizer of the model."""
        self._consider(self._stepper.estimate(self.point, self._close_by(self.point)))

    def _least_radius(self, point: Point) -> float:
        """Long enough for the slope to show above the noise, or else every step would seem idle."""
        slope, size = length(point.gradient * self.program.axes), self.program.box.size(point.x).max()
        visible = VISIBLE * self.merit.noise(point) / slope if slope else 0.0
        return max(self._close_by(point), min(visible, SHRINK**2 * size))

    def _close_by(self, point: Point) -> float:
        return CLOSE_BY * self.program.box.size(point.x).max()

    def _move_to(self, point: Point) -> None:
        self.point, self.optimality = point, math.inf
        self.program.stretch_ball(point.x)
        self.merit.reweigh(point)
        self.gauge.visit(point)
        self._plan()

    def _plan(self) -> None:
        self.step = self._stepper.plan(self.point, self.radius)
        self.fall = self.merit.fall(self.point, self.step)
        if self.step.multipliers:
            self._consider(self.step.multipliers)

    def _consider(self, multipliers: Multipliers) -> None:
        if (error := self.gauge.optimality(self.point, multipliers)) < self.optimality:
            self.optimality, self.multipliers = error, multipliers
