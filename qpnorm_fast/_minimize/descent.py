"""The trust-region iteration."""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._data.arguments import Array
from .._support.floats import length
from ..kernels.problem.tolerances import EPS, INFINITY
from .merit import Merit
from .noise import Probe
from .program import Point, Program
from .steps import Multipliers, Stepper
from .stopping import Gauge
from .trial import escape, trial_point

# Shares of the predicted fall in the merit.
ACCEPTED, POOR, GOOD = 1e-4, 0.25, 0.75
SHRINK, GROW = 0.25, 2.0  # to the length of the step: the next radius

MAX_IDLE_STEPS = 3  # in a row, that lower neither the merit visibly nor the KKT error
NEARLY_STATIONARY = EPS ** (1 / 3)  # to the slopes nearby: the KKT error that is accepted at a stall
NUDGE = 1e-7  # to x: a KKT error that so small a move explains is accepted too
HIDDEN = 4.0  # and one that promises a fall of no more than about this, squared, times the noise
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


class Settings(NamedTuple):
    radius: float
    max_radius: float
    gtol: float  # absolute
    share: float  # the same, relative to the slopes nearby
    xtol: float


class Descent:
    def __init__(self, program: Program, settings: Settings) -> None:
        self.program, self.settings, self.radius = program, settings, min(settings.radius, settings.max_radius)
        self._stepper, self._merit, self._gauge = Stepper(program), Merit(program), Gauge(program)
        self.nit = self._idle_steps = 0
        self.multipliers = Multipliers(np.zeros(program.is_curved.size), np.zeros(program.box.lb.size))
        self._least_error, self._escaped_at = math.inf, -1
        self._refined_at: Point | None = None
        self._surveyed_at: Point | None = None

    def start(self, x: Array, fun: float, c: Array) -> bool:
        """With a fresh model. False if that is not finite."""
        program = self.program
        if (point := program.linearize(x, fun, c, calibrate=False)) is None:
            return False
        self._first_value = fun
        self._take_noise(point)
        if not program.knows_curvature:
            program.secant.restart()
        if program.curved:
            self.multipliers = self._stepper.estimate(point, self.radius)
        return self._resume_at(program.with_hessian(point, self.multipliers.rows))

    def fit_first_radius(self) -> None:
        """A model that curves down runs to the edge of any ball, so trust it only about as far as its slope leads."""
        d, gradient = self._step.d, self.point.gradient
        if (bend := -d @ (self.point.hessian @ d)) > 0 and (lead := length(gradient) * (d @ d) / bend) < self.radius:
            self.radius = max(lead, SHRINK**2 * self.radius)
            self._plan()

    def advance(self) -> None:
        """Try the planned step, adjust the radius, and plan the next."""
        program, merit, point, fall = self.program, self._merit, self.point, self._fall
        self.nit += 1
        noise, step_length, agreement, reached = merit.noise(point), length(self._step.d), -math.inf, None
        seen = 0.0
        if trial := trial_point(program, self._stepper, merit, point, self._step, fall):
            x, c = trial
            fun = program.objective.value(x)
            seen = point.fun - fun + merit.penalty * (merit.violation(point.c) - merit.violation(c))
            agreement = (seen + noise) / (max(fall, 0) + noise or math.inf)
            if agreement >= ACCEPTED and (reached := program.linearize(x, fun, c)):
                reached = program.with_hessian(reached, (self._step.multipliers or self.multipliers).rows, point)
        if reached is None or agreement < POOR:
            self.radius = SHRINK * step_length
        elif agreement > GOOD:
            self.radius = min(max(self.radius, GROW * step_length), self.settings.max_radius)
        if reached is None:
            self._plan()
        else:
            self._move_to(reached)
        error = self.optimality + merit.penalty * merit.violation(self.point.c)
        is_idle = (seen if reached else fall) <= noise and error > self._least_error / 2
        self._idle_steps = self._idle_steps + 1 if is_idle else 0
        self._least_error = min(self._least_error, error)

    def outcome(self) -> Outcome | None:
        """Why to stop here, if at all. A crude model is not trusted with the verdict, but is improved."""
        if (size := abs(self.point.x).max()) > FARTHEST:
            is_close = self._merit.violation(self.point.c) <= NUDGE * size and self.point.fun < self._first_value
            return Outcome.UNBOUNDED if is_close or self._is_feasible() else Outcome.INFEASIBLE
        is_converged = self._is_converged()
        if not (is_converged or self._is_stalled()):
            return None
        if self._refine():
            return self.outcome()
        if not is_converged:
            self._consider(
                self._stepper.estimate(self.point, NEARLY_STATIONARY * self.program.box.size(self.point.x).max())
            )
        seems_solved = is_converged or self._is_acceptable(NEARLY_STATIONARY)
        if seems_solved and not self._gauge.has_shrunk(self.point, self.multipliers):
            return self._success()
        is_new, more = self._has_gained_since(self._surveyed_at), self._survey()
        if seems_solved:
            self._gauge.forget()
            if self._is_acceptable(max(NEARLY_STATIONARY, self.settings.share), more):
                return self._success()
        if is_new and self._resume_at(self.program.with_hessian(self.point, self.multipliers.rows)):
            return self.outcome()
        if not self._is_feasible():
            return self.outcome() if self._escape() else Outcome.INFEASIBLE
        return self._success() if self._is_acceptable(NEARLY_STATIONARY, more) else Outcome.STALLED

    def _success(self) -> Outcome:
        return Outcome.CONVERGED if self.optimality <= self.settings.gtol else Outcome.AT_PRECISION

    def _move_to(self, point: Point) -> None:
        self.point, self.optimality = point, math.inf
        self._merit.reweigh(point)
        self._gauge.visit(point)
        self._plan()

    def _resume_at(self, point: Point | None) -> bool:
        if point is not None:
            least = NEARLY_STATIONARY * self.program.box.size(point.x).max() if self.nit else 0.0
            self.radius = min(max(self.radius, least), self.settings.max_radius)
            self._idle_steps, self._least_error = 0, math.inf
            self._move_to(point)
        return point is not None

    def _plan(self) -> None:
        step = self._step = self._stepper.plan(self.point, self.radius, self._merit.weights)
        self._fall = self._merit.fall(self.point, step)
        if step.multipliers:
            self._consider(step.multipliers)

    def _consider(self, multipliers: Multipliers) -> None:
        """A step's own are no guide to x if it goes far, as one may to another minimizer of the model."""
        if (error := self._gauge.optimality(self.point, multipliers)) < self.optimality:
            self.optimality, self.multipliers = error, multipliers

    def _is_feasible(self) -> bool:
        return not self.program.curved or self._gauge.is_feasible(self.point, self._merit.row_noise(self.point))

    def _is_acceptable(self, share: float, more: Any = 0.0) -> bool:
        noise = self._merit.row_noise(self.point)
        return self._is_feasible() and self._gauge.is_stationary(self.point, self.multipliers, share, noise, more)

    def _is_converged(self) -> bool:
        """The model must promise little too, which it does not at a saddle or in a shallow valley."""
        point, share = self.point, self.settings.share
        if not (self.optimality <= self.settings.gtol and self._is_acceptable(share)):
            return False
        variation = self._gauge.slopes(point, self.multipliers) @ self.program.box.size(point.x)
        promised = -self._step.change - self._merit.penalty * self._merit.violation(point.c)
        return bool(promised <= share**2 * variation + self._merit.noise(point))

    def _is_stalled(self) -> bool:
        x = self.point.x
        is_short = (abs(self._step.d) <= np.maximum(self.settings.xtol * abs(x), self.program.resolution(x))).all()
        return bool(is_short) or not self._fall > -self._merit.noise(self.point) or self._idle_steps >= MAX_IDLE_STEPS

    def _has_gained_since(self, earlier: Point | None) -> bool:
        point, merit = self.point, self._merit
        return earlier is None or merit(point.fun, point.c) < merit(earlier.fun, earlier.c) - merit.noise(point)

    def _refine(self) -> bool:
        """Take central differences, with steps for the noise here, unless that was done close by."""
        point, earlier = self.point, self._refined_at
        is_close = earlier is not None and (abs(point.x - earlier.x) <= 0.01 * self.program.box.size(point.x)).all()
        if not self.program.differenced or is_close or not self._has_gained_since(earlier):
            return False
        self._refined_at = point
        refined = self.program.linearize(point.x, point.fun, point.c, calibrate=True)
        self._take_noise(point)
        return self._resume_at(refined and refined._replace(hessian=point.hessian))

    def _take_noise(self, point: Point) -> None:
        """That which the differences have just measured."""
        program, rows = self.program, np.zeros(point.c.size)
        for part in program.curved:
            rows[program.rows.places[part]] = 0.0 if part.differences is None else part.differences.noise
        differences = program.objective.differences
        self._merit.record_noise(point, 0.0 if differences is None else float(differences.noise), rows)

    def _survey(self) -> Array:
        """Measure the noise, and the curvature along each variable, which restarts the quasi-Newton updates.

        Returns the slopes that these explain.
        """
        program, point, rows = self.program, self.point, self.multipliers.rows * self.program.is_curved
        self._surveyed_at, domain = point, program.domain(point.x, point.c, point.J)
        noise, row_noise = Probe(program.objective.value, point.x, point.fun, domain).noise().item(), 0 * rows
        for part in program.curved:
            place = program.rows.places[part]
            row_noise[place] = Probe(part.value, point.x, point.c[place], domain).noise()
        self._merit.record_noise(point, noise, row_noise)
        noise += abs(rows) @ row_noise

        def lagrangian(x: Array) -> float:
            return program.objective.value(x) + (rows @ program.values(x) if rows.any() else 0.0)

        if program.knows_curvature:
            curvature = abs(point.hessian.diagonal())
        else:
            curvature = Probe(lagrangian, point.x, point.fun + rows @ point.c, domain).profile(noise).curvature
            program.secant.restart(np.maximum(curvature, EPS * curvature.max()))
        move = max(NUDGE, self.settings.xtol, self.settings.share) * program.box.size(point.x)
        return curvature * move + HIDDEN * math.sqrt(noise) * np.sqrt(curvature)

    def _escape(self) -> bool:
        if (found := escape(self.program, self._merit, self.point)) is None or self.nit == self._escaped_at:
            return False
        x, c = found
        self.radius, self._escaped_at = max(self.radius, length(x - self.point.x)), self.nit
        self._refined_at = self._surveyed_at = None
        return self.start(x, self.program.objective.value(x), c)
