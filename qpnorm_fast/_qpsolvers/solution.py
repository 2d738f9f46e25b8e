"""`Solution`, and its residuals."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._input.arguments import Array, Data, as_limits, read_problem
from .problem import aligned_parts


@dataclass
class Solution:
    """An answer with its multipliers, for which Px + q + A'y + G'z + z_box = 0.

    If `found` is False, the point and the multipliers are None. `extras` has the `status` and the whole `result` of
    `solve`. The residuals are absolute, and take no account of a limit on the norm.
    """

    problem: Any
    extras: dict[str, Any] = field(default_factory=dict)
    found: bool | None = None
    obj: float | None = None
    x: Array | None = None
    y: Array | None = None
    z: Array | None = None
    z_box: Array | None = None
    build_time: float | None = None
    solve_time: float | None = None

    def is_optimal(self, eps_abs: float) -> bool:
        return all(error() < eps_abs for error in (self.primal_residual, self.dual_residual, self.duality_gap))

    def primal_residual(self) -> float:
        """The largest violation of a constraint."""
        if not self.found or (x := self.x) is None:
            return math.inf
        data = self._data()
        return float(np.r_[data.A @ x - data.b, abs(data.A_eq @ x - data.b_eq), data.lb - x, x - data.ub, 0].max())

    def dual_residual(self) -> float:
        """The largest entry of Px + q + A'y + G'z + z_box."""
        data = self._data()
        if (point := self._primal_and_dual(data)) is None:
            return math.inf
        x, y, z, z_box = point
        return float(abs(data.P @ x + data.q + y @ data.A_eq + z @ data.A + z_box).max())

    def duality_gap(self) -> float:
        """The distance between the objective and that of the dual problem."""
        data = self._data()
        if (point := self._primal_and_dual(data)) is None:
            return math.inf
        x, y, z, z_box = point
        limits, prices = np.r_[data.b_eq, data.b, np.where(z_box < 0, data.lb, data.ub)], np.r_[y, z, z_box]
        finite = np.isfinite(as_limits(limits))
        return float(abs(x @ (data.P @ x + data.q) + limits[finite] @ prices[finite]))

    def _data(self) -> Data:
        P, q, G, h, A, b, lb, ub = aligned_parts(self.problem)
        return read_problem(P, q, G, h, A, b, -np.inf if lb is None else lb, np.inf if ub is None else ub, 0.0, np.inf)

    def _primal_and_dual(self, data: Data) -> tuple[Array, ...] | None:
        """None if a multiplier is missing that the problem needs."""
        if not self.found or self.x is None:
            return None
        point = [self.x]
        for multipliers, limits in ((self.y, data.b_eq), (self.z, data.b), (self.z_box, np.fmin(-data.lb, data.ub))):
            if multipliers is None and np.isfinite(limits).any():
                return None
            point.append(np.zeros(limits.size) if multipliers is None or not len(multipliers) else multipliers)
        return tuple(point)
