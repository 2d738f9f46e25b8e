"""Linear constraints on the loadings."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.result import Result
from .._input.arguments import Array, Matrix, read_bound, read_rows, require_finite
from .._input.labels import VARIABLES, align, has_labels, order_of
from ..kernels.problem.tolerances import INFINITY
from .samples import Features

SLACK = 1e-9  # by which a unit vector may miss a row of unit length


@dataclass(frozen=True)
class Constraints:
    """Ax ≤ b, A_eq x = b_eq and lb ≤ x ≤ ub, with rows of unit length.

    `plain` says that there are none, or only x ≥ 0.
    """

    A: Matrix
    b: Array
    A_eq: Matrix
    b_eq: Array
    lb: Array
    ub: Array
    plain: bool
    nonnegative: bool

    @property
    def forced(self) -> np.ndarray:
        """Which loadings their bounds keep from zero."""
        return (self.lb > 0) | (self.ub < 0)

    def on(self, features: Features) -> "Constraints":
        """The constraints on some features, with the others at zero."""
        A, A_eq = (M[:, features].toarray() if sp.issparse(M) else M[:, features] for M in (self.A, self.A_eq))
        return replace(self, A=A, A_eq=A_eq, lb=self.lb[features], ub=self.ub[features])

    def keywords(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("A", "b", "A_eq", "b_eq", "lb", "ub")}

    def admit(self, x: Array) -> bool:
        rows_hold = (self.A @ x <= self.b + SLACK).all() and (abs(self.A_eq @ x - self.b_eq) <= SLACK).all()
        return bool(rows_hold and (self.lb <= x).all() and (x <= self.ub).all())

    def prices(self, result: Result) -> Array:
        """The multipliers of the rows, from a solve whose inequalities began with ours."""
        return np.concatenate([result.lam_ineq[: len(self.b)], result.lam_eq])

    def net(self, slope: Array, prices: Array) -> Array:
        """What is left of a slope once the rows have been paid for."""
        return slope - self.A.T @ prices[: len(self.b)] - self.A_eq.T @ prices[len(self.b) :]

    def usable(self, slope: Array) -> Array:
        """The size of each slope, or zero where a bound keeps the loading from following it away from zero."""
        return np.maximum(slope * (self.ub > 0), -slope * (self.lb < 0)).clip(0)


def align_with_features(D: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """Labelled constraints, in the order of a table's columns."""
    columns = getattr(D, "columns", None)
    if has_labels(*arguments.values()) and columns is not None:
        return align(arguments, orders={VARIABLES: order_of(columns, ("D",))})
    return align(arguments)


def read_constraints(n: int, nonnegative: bool, A: Any, b: Any, A_eq: Any, b_eq: Any, lb: Any, ub: Any) -> Constraints:
    A, b = _unit_rows("A", A, "b", b, n)
    A_eq, b_eq = _unit_rows("A_eq", A_eq, "b_eq", b_eq, n)
    lb = np.maximum(_bound("lb", lb, n, -np.inf), 0.0 if nonnegative else -np.inf)
    ub = _bound("ub", ub, n, np.inf)
    crossed = np.flatnonzero((lb > ub) | (lb > 1) | (ub < -1))
    if crossed.size:
        j = crossed[0]
        raise ValueError(f"lb and ub leave feature {j} no loading in a unit vector: they are {lb[j]} and {ub[j]}")
    if (b < -1 - SLACK).any() or (abs(b_eq) > 1 + SLACK).any():
        raise ValueError("the constraints cannot be met: a row of A or A_eq is out of reach of every unit vector")
    binding = np.flatnonzero(b < 1)
    A, b = A[binding], b[binding]
    lb, ub = np.where(lb <= -1, -np.inf, lb), np.where(ub >= 1, np.inf, ub)
    nonnegative = not lb.any()
    plain = not b.size and not b_eq.size and np.isinf(ub).all() and (nonnegative or np.isinf(lb).all())
    return Constraints(A, b, A_eq, b_eq, lb, ub, bool(plain), nonnegative)


def _unit_rows(name: str, A: Any, side_name: str, b: Any, n: int) -> tuple[Matrix, Array]:
    A, b = read_rows(name, A, side_name, b, n)
    require_finite(name, A)
    require_finite(side_name, b, allow_infinite=True)
    if not b.size:
        return np.empty((0, n)), b
    A = sp.csc_array(A)
    lengths = np.sqrt(A.multiply(A).sum(axis=1))
    factors = 1 / np.where(lengths > 0, lengths, 1)
    return sp.csc_array(A.multiply(factors[:, None])), np.where(abs(b) >= INFINITY, b, b * factors)


def _bound(name: str, value: Any, n: int, default: float) -> Array:
    bound = read_bound(name, default if value is None else value, n)
    require_finite(name, bound, allow_infinite=True)
    return bound
