"""What judges a step: the objective, plus a penalty on the violation of the nonlinear constraints."""

import numpy as np

from .._input.arguments import Array
from .._support.floats import length
from ..kernels.problem.tolerances import EPS
from .matrices import absolute, row_lengths
from .program import Point, Program
from .steps import Step

ROUNDING = 10 * EPS  # to a value: a smaller change cannot be seen
DEVIATIONS = 4  # of measured noise, likewise
RESTORING_PART = 0.3  # of the fall in the penalty, which the objective may not cancel
MARGIN = 1.5  # of the penalty over the multipliers
LEAST_PENALTY = 0.1  # to the gradient
RELIEF = 0.5  # the most that the penalty falls in a step
STALE = 10.0  # the factor by which a row's length may differ from that which it was weighted by
MOST_NOISE = 2e-7  # to a row's terms: that of single precision
TINY = 1e-200  # absolute: a shorter row has no weight to give


class Merit:
    """Rows are weighted to about unit length, so that a violation is a distance whatever their units."""

    def __init__(self, program: Program) -> None:
        self._program, self.penalty = program, 0.0
        self.weights = np.ones(program.is_curved.size)
        self._weighted_at = np.full(program.is_curved.size, np.nan)  # each row's violation at the time
        self._measured = 0.0, 0.0  # the objective's noise, and its size there
        self._row_noise = np.zeros(program.is_curved.size)

    def __call__(self, fun: float, c: Array) -> float:
        return fun + self.penalty * self.violation(c)

    def violation(self, c: Array) -> float:
        program = self._program
        return length(self.weights * program.rows.violations(c) * program.is_curved) if program.curved else 0.0

    def reweigh(self, point: Point) -> None:
        """At a new point. A row whose violation has grown keeps its weight, or it could grow without end."""
        if not self._program.curved:
            return
        violations = abs(self._program.rows.violations(point.c))
        axes = self._program.axes
        reach = STALE * length(self._program.box.size(point.x) / axes)  # a nearly flat row is no farther than this
        sizes = np.maximum(row_lengths(point.J, axes), violations / reach)
        has_grown = violations > np.maximum(self._weighted_at, self._program.box.typical.max() / STALE / self.weights)
        is_stale = (sizes * self.weights < 1 / STALE) | ((sizes * self.weights > STALE) & ~has_grown)
        is_stale = (is_stale | np.isnan(self._weighted_at)) & (sizes > TINY) & (sizes < np.inf)
        self.weights[is_stale], self._weighted_at[is_stale] = 1 / sizes[is_stale], violations[is_stale]
        self.penalty *= RELIEF

    def fall(self, point: Point, step: Step) -> float:
        """That which the model predicts, once the penalty is large enough to make the step a descent."""
        if not self._program.curved:
            return -step.change
        gain = max(self.violation(point.c) - self.violation(step.c), 0.0)
        needs = [self.penalty, LEAST_PENALTY * length(point.gradient * self._program.axes)]
        if step.multipliers is not None:
            needs.append(MARGIN * length(step.multipliers.rows * self._program.is_curved / self.weights))
        if gain > self._violation_noise(point):
            needs.append(step.change / (1 - RESTORING_PART) / gain)
        self.penalty = max(needs) or 1.0
        return self.penalty * gain - step.change

    def record_noise(self, point: Point, objective: float, rows: Array) -> None:
        self._measured, self._row_noise = (objective, abs(point.fun)), rows

    def noise(self, point: Point) -> float:
        """The least change that can be seen. Noise that was measured is taken to fall with the objective."""
        deviation, size = self._measured
        measured = DEVIATIONS * deviation * (abs(point.fun) / size if abs(point.fun) < size else 1.0)
        rounding = ROUNDING * abs(point.fun) + EPS * abs(point.gradient) @ abs(point.x)
        return max(float(rounding), measured) + self.penalty * self._violation_noise(point)

    def row_noise(self, point: Point) -> Array:
        """It excuses a violation, so a jump in a function, or noise from where its terms were large, must not count."""
        terms = abs(point.c) + absolute(point.J) @ abs(point.x)
        return np.clip(DEVIATIONS * self._row_noise, EPS * terms, MOST_NOISE * terms)

    def _violation_noise(self, point: Point) -> float:
        if not self._program.curved:
            return 0.0
        rows, noise = self._program.rows, self.row_noise(point)
        is_near = self._program.is_curved & ((point.c + noise > rows.upper) | (point.c - noise < rows.lower))
        return length(self.weights * noise * is_near)
