"""When to stop, and what to call it. A crude model is not trusted with that, but is improved first."""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._input.arguments import Array
from .._support.floats import length
from ..kernels.problem.tolerances import EPS, INFINITY
from .descent import Descent
from .gauge import FEASIBLE
from .noise import Probe
from .program import Point
from .trial import escape

NEARLY_STATIONARY = EPS ** (1 / 3)  # to the slopes nearby: the KKT error that is accepted at a stall
NUDGE = 100 * EPS  # to x: a KKT error that so small a move explains is accepted too
HIDDEN = 4.0  # to the least visible change: and so is one that promises no greater fall
SHARED = 1e-8  # to a variable's slope: the error that it may lend the others, beside that of its differences
MOST_PROFILED = 1000  # variables: beyond this, a Hessian that is given is believed
SAME_NOISE = 0.01  # to x: the distance within which it is not measured again
PATIENCE = 100  # steps, once the point is nearly good enough, to make it so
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


class Limits(NamedTuple):
    gtol: float  # absolute
    share: float  # the same, relative to the slopes nearby
    xtol: float
    maxiter: float


class Stopping:
    def __init__(self, descent: Descent, limits: Limits) -> None:
        self._descent, self._program, self._limits = descent, descent.program, limits
        self._first_value, self._nearly_done_at, self._escaped_at = descent.point.fun, math.inf, -1
        self._refined_at: Point | None = None
        self._surveyed_at: Point | None = None

    def outcome(self) -> Outcome | None:
        descent = self._descent
        if (size := abs(descent.point.x).max()) > FARTHEST:
            is_close = descent.merit.violation(descent.point.c) <= FEASIBLE * size
            has_fallen = is_close and descent.point.fun < self._first_value
            return Outcome.UNBOUNDED if has_fallen or self._is_feasible() else Outcome.INFEASIBLE
        if self._is_good_enough():
            return Outcome.CONVERGED
        is_converged = self._is_converged()
        if is_converged or descent.is_stalled(self._limits.xtol):
            return self.outcome() if self._refine() else self._verdict(is_converged)
        return Outcome.ITERATION_LIMIT if descent.nit >= self._limits.maxiter else None

    def _verdict(self, is_converged: bool) -> Outcome | None:
        descent, program = self._descent, self._program
        if not is_converged:
            descent.estimate_multipliers()
        is_within_gtol = descent.optimality <= self._limits.gtol
        seems_solved = is_converged or (is_within_gtol and self._is_acceptable(NEARLY_STATIONARY))
        if seems_solved and not descent.gauge.has_shrunk(descent.point, descent.multipliers):
            return Outcome.CONVERGED
        is_new, (curvature, explained) = self._has_gained_since(self._surveyed_at), self._survey()
        share = max(NEARLY_STATIONARY, self._limits.share)
        if seems_solved and self._is_acceptable(
            share, explained + share * curvature * program.box.size(descent.point.x)
        ):
            return Outcome.CONVERGED
        if is_new and descent.resume_at(program.with_hessian(descent.point, descent.multipliers.rows)):
            return self.outcome()
        if not self._is_feasible():
            return self.outcome() if self._escape() else Outcome.INFEASIBLE
        if not self._is_acceptable(NEARLY_STATIONARY, explained):
            return Outcome.STALLED
        return Outcome.CONVERGED if is_within_gtol else Outcome.AT_PRECISION

    def _is_feasible(self) -> bool:
        descent = self._descent
        return not self._program.curved or descent.gauge.is_feasible(
            descent.point, descent.merit.row_noise(descent.point)
        )

    def _is_acceptable(self, share: float, more: Any = 0.0) -> bool:
        descent, point = self._descent, self._descent.point
        noise = descent.merit.row_noise(point)
        return self._is_feasible() and descent.gauge.is_stationary(point, descent.multipliers, share, noise, more)

    def _is_converged(self) -> bool:
        """The model must promise little too, which it does not at a saddle or in a shallow valley."""
        descent, point, share = self._descent, self._descent.point, self._limits.share
        if not (descent.optimality <= self._limits.gtol and self._is_acceptable(share)):
            return False
        variation = descent.gauge.slopes(point, descent.multipliers) @ self._program.box.size(point.x)
        promised = -descent.step.change - descent.merit.penalty * descent.merit.violation(point.c)
        return bool(promised <= share**2 * variation + descent.merit.noise(point))

    def _is_good_enough(self) -> bool:
        """Towards a singular minimizer there is always more to gain, so the last digits get only so many steps."""
        nit = self._descent.nit
        if not (nit and self._descent.optimality <= self._limits.gtol):
            return False
        if self._nearly_done_at == math.inf and self._is_acceptable(NEARLY_STATIONARY):
            self._nearly_done_at = nit
        is_time = nit >= self._nearly_done_at + (0 if nit >= self._limits.maxiter else PATIENCE)
        return is_time and self._is_feasible()

    def _has_gained_since(self, earlier: Point | None) -> bool:
        point, merit = self._descent.point, self._descent.merit
        return earlier is None or merit(point.fun, point.c) < merit(earlier.fun, earlier.c) - merit.noise(point)

    def _refine(self) -> bool:
        """Take central differences, with steps for the noise here, unless that was done close by."""
        program, point, earlier = self._program, self._descent.point, self._refined_at
        if not (program.is_differenced and self._has_gained_since(earlier)):
            return False
        if earlier is not None and (abs(point.x - earlier.x) <= SAME_NOISE * program.box.size(point.x)).all():
            return False
        self._refined_at, refined = point, program.linearize(point.x, point.fun, point.c, calibrate=True)
        self._descent.merit.record_noise(point, *program.noise_of_differences())
        return self._descent.resume_at(refined and refined._replace(hessian=point.hessian))

    def _survey(self) -> tuple[Array, Array]:
        """Measure the noise, and the curvature along each variable, which restarts the quasi-Newton updates.

        These replace the slopes that were remembered. Returns the curvature, and the slopes that they explain.
        """
        descent, program, point = self._descent, self._program, self._descent.point
        descent.gauge.forget()
        self._surveyed_at, domain = point, program.domain(point.x, point.c, point.J)
        rows, row_noise = descent.multipliers.rows * program.is_curved, np.zeros(point.c.size)
        noise = Probe(program.objective.value, point.x, point.fun, domain).noise().item()
        for part in program.curved:
            place = program.rows.places[part]
            row_noise[place] = Probe(part.value, point.x, point.c[place], domain).noise()
        descent.merit.record_noise(point, noise, row_noise)
        noise += abs(rows) @ row_noise

        def lagrangian(x: Array) -> float:
            return program.objective.value(x) + (rows @ program.values(x) if rows.any() else 0.0)

        if program.knows_curvature and point.x.size > MOST_PROFILED:
            curvature = abs(point.hessian.diagonal())
        else:
            curvature = Probe(lagrangian, point.x, point.fun + rows @ point.c, domain).profile(noise).curvature
        if not program.knows_curvature:
            program.secant.restart(np.maximum(curvature, EPS * curvature.max()))
        move = max(NUDGE, self._limits.xtol) * np.maximum(abs(point.x), EPS**0.5 * program.box.typical)
        blur = program.error_of_differences(point, rows)
        lent = ((SHARED * descent.gauge.slopes(point, descent.multipliers) + blur) * abs(point.x)).max()
        hidden = math.sqrt(2 * HIDDEN * descent.merit.noise(point)) * np.sqrt(curvature)
        return curvature, curvature * move + blur + hidden + lent / program.box.size(point.x)

    def _escape(self) -> bool:
        descent = self._descent
        if descent.nit == self._escaped_at or (found := escape(self._program, descent.merit, descent.point)) is None:
            return False
        x, c = found
        descent.radius, self._escaped_at = (
            max(descent.radius, length((x - descent.point.x) / self._program.axes)),
            descent.nit,
        )
        self._refined_at = self._surveyed_at = None
        return descent.start(x, self._program.objective.value(x), c)
