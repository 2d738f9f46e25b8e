"""Where a function may be evaluated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._api.solve import solve
from .._input.arguments import Array, Matrix


class Walls(NamedTuple):
    """The inequalities that have `keep_feasible`. To first order, a step d must have Md ≤ slack."""

    M: Matrix
    slack: Array
    admit: Callable[[Array], bool]


class Domain(NamedTuple):
    """About one point. `typical` is the size of each variable where it is near 0."""

    lb: Array
    ub: Array
    typical: Array
    walls: Walls | None = None

    def size(self, x: Array) -> Array:
        return np.maximum(abs(x), self.typical)

    def nodes(self, j: int, here: float, step: float, count: int) -> list[float]:
        """Up to `count` other values of x[j]: one each side if there is room, and else towards the farther bound."""
        low, high = self.lb[j], self.ub[j]
        if count == 2 and low <= here - step and here + step <= high:
            return sorted({here - step, here + step} - {here})
        reach = min(count * step, high - here) if high - here >= here - low else -min(count * step, here - low)
        return sorted({min(max(here + reach * k / count, low), high) for k in range(1, count + 1)} - {here})

    def is_cramped(self, reach: Array) -> bool:
        """Whether some variable cannot move by its `reach` within the walls. At a corner, it may move neither way."""
        return self.walls is not None and bool((_room(self.walls, reach)[1] < 0).any())

    def retreat(self, x: Array, reach: Array) -> Array | None:
        """A short move, after one or two of which it is not cramped. None if there is no need, or no room."""
        if self.walls is None or not self.is_cramped(reach):
            return None
        M, room = _room(self.walls, reach)
        lb, ub = (self.lb - x) / reach / 2, (self.ub - x) / reach / 2
        move = solve(sp.eye_array(x.size), np.zeros(x.size), M, np.minimum(room, room / 2), lb=lb, ub=ub).x
        return None if move is None else move * reach


def _room(walls: Walls, reach: Array) -> tuple[Matrix, Array]:
    """The rows in units of the reach, and the slack that is left to spare."""
    M = sp.csr_array(walls.M) @ sp.diags_array(reach)
    return M, walls.slack - 1.5 * abs(M).max(axis=1).toarray().ravel()


def typical_sizes(x0: Array) -> Array:
    """A start below 1 is taken as a hint of its variable's size."""
    return np.where(abs(x0) > 1e-100, np.minimum(abs(x0), 1.0), 1.0)
