"""Two-sided rows, as the arguments of `solve`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.result import Result
from .._input.arguments import Array, Matrix
from .constraints import Constraint
from .matrices import take_rows


class Rows:
    """lower ≤ c ≤ upper, for the values c of some constraints in turn."""

    def __init__(self, parts: Sequence[Constraint]) -> None:
        self.lower = np.concatenate([[], *(part.lower for part in parts)])
        self.upper = np.concatenate([[], *(part.upper for part in parts)])
        self.kept = np.concatenate([[], *(part.kept for part in parts)]) != 0
        ends = np.cumsum([0, *(part.lower.size for part in parts)])
        self.places = {part: slice(start, stop) for part, start, stop in zip(parts, ends, ends[1:], strict=False)}
        self.is_equality = (self.lower == self.upper) & np.isfinite(self.upper)
        self._equal = np.flatnonzero(self.is_equality)
        self._limited = np.flatnonzero(~self.is_equality & ((self.upper < np.inf) | (self.lower > -np.inf)))
        self._split: tuple[Matrix, dict[str, Matrix]] = None, {}  # of the last matrix, which is often the next too

    def violations(self, c: Array) -> Array:
        """Positive above the upper limit, and negative below the lower one."""
        return np.where(c > self.upper, c - self.upper, np.minimum(c - self.lower, 0))

    def keywords(self, J: Matrix, low: Array, high: Array) -> dict[str, Any]:
        """For low ≤ Jd ≤ high."""
        if self._split[0] is not J:
            self._split = J, {"A": take_rows(J, self._limited), "A_eq": take_rows(J, self._equal)}
        return {"b": high[self._limited], "b_lower": low[self._limited], "b_eq": high[self._equal], **self._split[1]}

    def limits_through(self, c: Array, change: Any) -> tuple[Array, Array]:
        """Those on a change in c, widened to take in a given one. For an equality they are that change."""
        low, high = np.minimum(self.lower - c, change), np.maximum(self.upper - c, change)
        return np.where(self.is_equality, change, low), np.where(self.is_equality, change, high)

    def multipliers(self, result: Result) -> Array:
        """Positive at upper limits, and negative at lower ones."""
        multipliers = np.zeros(self.lower.size)
        multipliers[self._equal], multipliers[self._limited] = result.lam_eq, result.lam_ineq
        return multipliers
