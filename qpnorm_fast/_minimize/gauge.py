"""Whether a point is feasible and stationary, by tests that do not depend on the scale of any function."""

from collections import deque
from typing import Any

import numpy as np

from .._input.arguments import Array
from ..kernels.problem.tolerances import EPS
from .matrices import absolute, combine_rows, row_lengths
from .program import Point, Program
from .steps import Multipliers

FEASIBLE = 1e-8  # the most violation in a success: absolute, and to the row's size as well
SHRUNK = 1e-4  # to a variable's typical size
REMEMBERED = 200  # iterates
SHARED_ROUNDING = 50 * EPS  # to the largest slope


class Gauge:
    """A variable's slope is measured against the largest that it has had nearby: within the size of x."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._seen: deque[tuple[Array, Array]] = deque(maxlen=REMEMBERED)
        self._row_sizes = np.zeros(program.is_curved.size)

    def visit(self, point: Point) -> None:
        self._seen.append((point.x, abs(point.gradient)))
        if self._program.curved:
            self._row_sizes = np.maximum(self._row_sizes, absolute(point.J) @ self._program.box.size(point.x))

    def has_shrunk(self, point: Point, multipliers: Multipliers) -> bool:
        """Whether a free variable is so far below its typical size that the slopes remembered may be no guide."""
        return bool(
            ((abs(point.x) < SHRUNK * self._program.box.typical) & (point.x != 0) & (multipliers.box == 0)).any()
        )

    def forget(self) -> None:
        self._seen.clear()

    def is_feasible(self, point: Point, row_noise: Array) -> bool:
        allowed = np.maximum(FEASIBLE * np.minimum(self._row_sizes, 1), 4 * row_noise)
        return bool((abs(self._program.rows.violations(point.c)) * self._program.is_curved <= allowed).all())

    def optimality(self, point: Point, multipliers: Multipliers) -> float:
        """The absolute KKT error, apart from the violation."""
        lengths = row_lengths(point.J)
        lengths[lengths == 0] = 1
        row_slack, box_slack = self._slacks(point, multipliers)
        errors = [
            abs(point.gradient + combine_rows(multipliers.rows, point.J) + multipliers.box),
            np.minimum(row_slack / lengths, abs(multipliers.rows) * lengths),
            np.minimum(box_slack, abs(multipliers.box)),
        ]
        return float(np.concatenate(errors).max())

    def slopes(self, point: Point, multipliers: Multipliers) -> Array:
        """The scale of each variable's entry of the Lagrangian's gradient."""
        size = self._program.box.size(point.x)
        nearby = [slopes for x, slopes in self._seen if (abs(x - point.x) <= size).all()]
        return np.max([abs(point.gradient), combine_rows(abs(multipliers.rows), absolute(point.J)), *nearby], axis=0)

    def is_stationary(
        self, point: Point, multipliers: Multipliers, share: float, row_noise: Array, more: Any = 0
    ) -> bool:
        """To this share of the slopes, and `more`. Only constraints within this share of x may bear a multiplier."""
        size, (row_slack, box_slack) = self._program.box.size(point.x), self._slacks(point, multipliers)
        rows = multipliers.rows * (row_slack <= share * (absolute(point.J) @ size) + 4 * row_noise)
        box = multipliers.box * (box_slack <= share * size)
        slopes = self.slopes(point, Multipliers(rows, box))
        allowed = share * slopes + SHARED_ROUNDING * slopes[box == 0].max(initial=0) + more
        return bool((abs(point.gradient + combine_rows(rows, point.J) + box) <= allowed).all())

    def _slacks(self, point: Point, multipliers: Multipliers) -> tuple[Array, Array]:
        """On the side that each multiplier pushes from."""
        rows, box = self._program.rows, self._program.box
        row_slack = np.where(multipliers.rows > 0, rows.upper - point.c, point.c - rows.lower).clip(min=0)
        return row_slack, np.where(multipliers.box > 0, box.ub - point.x, point.x - box.lb)
