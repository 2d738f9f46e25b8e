"""The ℓ1-constrained form of sparse PCA, in split variables: with x = w⁺ - w⁻,

    maximize ½x'Σx   subject to   ‖w‖ ≤ 1,   1'w ≤ γ,   w ≥ 0   and the caller's constraints on x.

Nearly all of w is zero, so the solver sees only the variables that are free or have asked to be.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._api.solve import solve
from .._data.result import Result, Status
from .._input.arguments import Array
from .constraints import SLACK, Constraints
from .covariance import largest
from .samples import Features

LEAST_BATCH = 16  # variables freed at a time
PRICING = 1e-9  # by how much a slope must beat the price of the ℓ1 norm, relative to the largest slope
ZERO = 1e-11  # a loading of a unit vector that is only rounding
SHORTFALL_COST = 1e4  # beside ½‖w‖² ≤ ½, in the search for a feasible point


class Loadings(NamedTuple):
    """A solution, with the multipliers that decide whether another feature would improve it."""

    x: Array
    variance: float
    prices: Array  # of the caller's rows
    threshold: float = 0.0  # the price of the ℓ1 norm
    converged: bool = True


class _Split:
    """Some of the 2n split variables: number j is w⁺ of feature j, and number n + j is its w⁻."""

    def __init__(self, constraints: Constraints, gamma: float, *points: Array) -> None:
        """Begin with the variables that are nonzero at any of the points."""
        self._constraints, self._gamma, self._n = constraints, gamma, len(constraints.lb)
        self._lower = _split(constraints.lb.clip(0) + constraints.ub.clip(max=0))
        self._upper = np.concatenate([constraints.ub, -constraints.lb]).clip(0)
        self._choose(np.flatnonzero((self._lower + sum(map(_split, points)) > 0) & (self._upper > 0)))

    def _choose(self, variables: Features) -> None:
        self.variables, self.features = variables, variables % self._n
        self.signs = np.where(variables < self._n, 1.0, -1.0)

    def keywords(self) -> dict[str, Any]:
        rows = self._constraints.on(self.features)
        return {
            "A": np.vstack([rows.A * self.signs, np.ones(len(self.signs))]),
            "b": np.append(rows.b, self._gamma),
            "A_eq": rows.A_eq * self.signs,
            "b_eq": rows.b_eq,
            "lb": self._lower[self.variables],
            "ub": self._upper[self.variables],
        }

    def from_loadings(self, x: Array) -> Array:
        return _split(x)[self.variables]

    def to_loadings(self, w: Array) -> Array:
        x = np.bincount(self.features, self.signs * w, self._n).astype(float)
        return np.where((abs(x) > ZERO) | self._constraints.forced, x, 0.0)

    def free_violators(self, slope: Array, result: Result) -> bool:
        """Add the absent variables whose multipliers have the wrong sign, if there are any."""
        net = self._constraints.net(slope, self._constraints.prices(result))
        return self.free(_split(net), result.lam_ineq[-1] + PRICING * max(abs(slope).max(), abs(net).max()))

    def free(self, merits: Array, bar: float) -> bool:
        """Add a batch of the absent variables whose merit exceeds the bar, if there are any."""
        merits = np.where(self._upper > 0, merits, -np.inf)
        merits[self.variables] = -np.inf
        batch = largest(merits, max(LEAST_BATCH, len(self.variables) // 2), bar)
        self._choose(np.concatenate([self.variables, batch]))
        return batch.size > 0


def _split(x: Array) -> Array:
    return np.concatenate([x, -x]).clip(0)


def feasible_loadings(constraints: Constraints, gamma: float) -> Array | None:
    """A sparse x in the unit ball that meets the constraints and the ℓ1 bound, or None if there is none.

    It minimizes ½‖w‖² plus a cost on the share s that remains of the violations at w's lower bounds.
    That is convex, always feasible, and gives prices by which to bring in more variables.
    """
    x = np.zeros(len(constraints.lb)).clip(constraints.lb, constraints.ub)
    split = _Split(constraints, gamma)
    feasible = constraints.admit(x) and abs(x).sum() <= gamma
    while not (feasible and x @ x <= 1 + SLACK):
        given = split.keywords()
        size, base = len(given["lb"]), given["lb"]
        result = solve(
            np.eye(size + 1),
            np.append(np.zeros(size), SHORTFALL_COST),
            np.column_stack([given["A"], (given["b"] - given["A"] @ base).clip(max=0)]),
            given["b"],
            np.append(base, 1.0),
            A_eq=np.column_stack([given["A_eq"], given["b_eq"] - given["A_eq"] @ base]),
            b_eq=given["b_eq"],
            lb=np.append(base, 0.0),
            ub=np.append(given["ub"], np.inf),
            backend="dense",
        )
        if result.x is None:
            return None
        x, feasible = split.to_loadings(result.x[:-1]), result.x[-1] <= SLACK
        if not (feasible and x @ x <= 1 + SLACK) and not split.free_violators(np.zeros_like(x), result):
            return None
    return x


def solve_lasso(block: Array, constraints: Constraints, gamma: float, start: Array) -> Loadings | None:
    """A local solution near `start`, or None if the constraints cannot be met. It may lie inside the ball."""
    anchor = feasible_loadings(constraints, gamma)
    if anchor is None:
        return None
    split = _Split(constraints, gamma, start, anchor)
    if not split.variables.size:
        return None
    x = start * (gamma / max(gamma, abs(start).sum()))
    while True:
        result = _maximize(block, split, x, r_min=0.0)
        if result.x is None:
            return None
        x = split.to_loadings(result.x)
        if not x.any() and split.free(np.tile(block.diagonal(), 2), -np.inf):
            continue  # the constraints pin these variables to zero, where no slope points to others
        if not split.free_violators(block @ x, result):
            return _loadings(block, constraints, x, result)


def onto_sphere(block: Array, constraints: Constraints, gamma: float, inside: Loadings) -> Loadings | None:
    """A unit solution, where ties or constraints have left one inside the ball.

    Each feature keeps one split variable, since with both w could be a unit vector while x is not.
    """
    if math.isclose(inside.x @ inside.x, 1, abs_tol=SLACK):
        return inside
    slope = constraints.net(block @ inside.x, inside.prices)
    rising = (constraints.lb >= 0) | ((constraints.ub > 0) & (slope >= 0))
    split = _Split(constraints, gamma, np.where(inside.x != 0, inside.x, np.where(rising, 1.0, -1.0)))
    result = _maximize(block, split, inside.x, r_min=1.0)
    return None if result.x is None else _loadings(block, constraints, split.to_loadings(result.x), result)


def _maximize(block: Array, split: _Split, x: Array, r_min: float) -> Result:
    P = block[np.ix_(split.features, split.features)] * -np.outer(split.signs, split.signs)
    w = split.from_loadings(x)
    return solve(P, np.zeros_like(w), x0=w, r_min=r_min, r_max=1.0, backend="dense", **split.keywords())


def _loadings(block: Array, constraints: Constraints, x: Array, result: Result) -> Loadings:
    return Loadings(x, float(x @ block @ x), constraints.prices(result), result.lam_ineq[-1], has_converged(result))


def has_converged(result: Result) -> bool:
    return result.status in (Status.OPTIMAL, Status.DEGENERATE)
