"""The bounds and the linear constraints, which every iterate satisfies."""

import numpy as np
import scipy.sparse as sp

from .._api.solve import solve
from .._data.result import Result
from .._input.arguments import Array
from ..kernels.problem.tolerances import EPS
from .constraints import Constraint, Linear
from .matrices import row_lengths, stack
from .rows import Rows

DRIFT = 1e-11  # to the size of x: how far outside a linear constraint it may wander
CLEARANCE = 4 * EPS  # to its terms: how far inside a kept one it is put back


class Polyhedron:
    """lb ≤ x ≤ ub and lower ≤ Cx ≤ upper."""

    def __init__(self, lb: Array, ub: Array, constraints: list[Constraint]) -> None:
        self.parts = [part for part in constraints if isinstance(part, Linear)]
        self.lb, self.ub, self.rows = lb, ub, Rows(self.parts)
        self.C = stack([part.C for part in self.parts], lb.size)
        self._lengths = row_lengths(self.C)

    def violation(self, x: Array) -> float:
        return float(np.r_[abs(self.rows.violations(self.C @ x)), self.lb - x, x - self.ub, 0].max())

    def nearest(self, x: Array) -> Result:
        limits = self.rows.keywords(self.C, self.rows.lower, self.rows.upper)
        return solve(sp.eye_array(x.size, format="csr"), -x, **limits, lb=self.lb, ub=self.ub)

    def after_step(self, x: Array, step: Array) -> Array:
        """x + step, exactly on the bounds that it reaches, and moved back if forgiven rounding has added up."""
        x = np.where(step >= self.ub - x, self.ub, np.where(step <= self.lb - x, self.lb, x + step))
        x = x.clip(self.lb, self.ub)
        if not self.parts:
            return x
        if (abs(self.rows.violations(self.C @ x)) > DRIFT * max(1.0, abs(x).max()) * self._lengths).any():
            nearest = self.nearest(x).x
            x = x if nearest is None else nearest
        return self._inside_kept_rows(x) if self.rows.kept.any() else x

    def _inside_kept_rows(self, x: Array) -> Array:
        """These must hold despite rounding, wherever they leave room."""
        rows, c = self.rows, self.C @ x
        margin = CLEARANCE * (abs(self.C) @ abs(x)) * rows.kept
        if not (rows.kept & ((c < rows.lower + margin / 4) | (c > rows.upper - margin / 4))).any():
            return x
        low, high = rows.limits_through(c, 0.0)
        low, high = (
            np.where(rows.kept, rows.lower - c + margin, low),
            np.where(rows.kept, rows.upper - c - margin, high),
        )
        limits = rows.keywords(self.C, low, high)
        move = solve(sp.eye_array(x.size, format="csr"), np.zeros(x.size), **limits, lb=self.lb - x, ub=self.ub - x).x
        return x if move is None else (x + move).clip(self.lb, self.ub)
