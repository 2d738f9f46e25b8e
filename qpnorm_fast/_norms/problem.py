"""A problem with `norms`."""

import math

import numpy as np
import scipy.sparse as sp

from .._data.arguments import EMPTY, Array, Data, Matrix, as_limits, diagnose
from .._data.compiled import count_nonzeros
from .._data.norm import Distance
from .._data.terms import Term, require_one_ball
from .._support.floats import length
from ..kernels.problem.tolerances import INFINITY


class NormProblem:
    """`distance` is the norm that the keywords of `solve` give. With `is_checked`, the data has passed `diagnose`."""

    def __init__(self, data: Data, distance: Distance, terms: list[Term], is_checked: bool = False) -> None:
        require_one_ball(data, terms)
        self.n, self.m, self.distance, self.terms = data.q.size, data.b.size, distance, terms
        self.diagonal = _convex_diagonal(data.P)
        self.data = data if is_checked else diagnose(data, Data._fields[self.diagonal is not None :])
        self.ball = next((place for place, term in enumerate(terms) if term.is_ball), None)
        self.has_ball = self.ball is not None or data.r_min > 0 or data.r_max < INFINITY
        # In full, with ∞ for none. The rows are those of A, and then of A_eq.
        self.lb, self.ub = _limits(data.lb, self.n, -np.inf), _limits(data.ub, self.n, np.inf)
        self.lower = np.concatenate([_limits(data.b_lower, self.m, -np.inf), data.b_eq])
        self.upper = np.concatenate([_limits(data.b, self.m, np.inf), data.b_eq])

    @property
    def is_soft(self) -> np.ndarray:
        """For each row of A, if the data has prices."""
        return np.maximum(self.data.soft, self.data.soft_quadratic) < INFINITY

    def violation(self, x: Array) -> Array:
        """Of the soft rows. It is empty unless the data has prices."""
        if not self.data.is_priced:
            return EMPTY
        values = self.data.A @ x
        return np.maximum(values - self.upper[: self.m], self.lower[: self.m] - values).clip(min=0) * self.is_soft

    def is_in_ball(self, x: Array) -> bool:
        """Whether x is within the radii of the one limited 2-norm, if there is one."""
        if self.ball is not None:
            term = self.terms[self.ball]
            return term.r_min <= length(term.residual(x)) <= term.r_max
        if not self.has_ball:
            return True
        (center, g), own = self.distance.offsets(), self.distance.map
        v = x - center if center.size else x
        v = v if own is None else own.matrix(x.size) @ v
        return self.data.r_min <= length(v - g if g.size else v) <= self.data.r_max

    def residuals(self, x: Array) -> list[Array]:
        return [term.residual(x) for term in self.terms]

    def objective(self, x: Array, violation: Array, residuals: list[Array]) -> float:
        """A solver sets to 0 those violations and residuals that are rounding error, which a price would magnify."""
        data, Px = self.data, self.data.P @ x if self.diagonal is None else self.diagonal * x
        total = float(x @ (Px / 2 + data.q)) + sum(map(Term.cost, self.terms, residuals))
        if data.is_priced:
            paid = np.flatnonzero(violation)
            total += float((data.soft[paid] + data.soft_quadratic[paid] * violation[paid] / 2) @ violation[paid])
        return total


def _limits(values: Array, size: int, default: float) -> Array:
    return as_limits(values) if values.size else np.full(size, default)


def _convex_diagonal(P: Matrix) -> Array | None:
    """P's diagonal, if P has nothing else, and is finite and semidefinite."""
    count = np.count_nonzero(P.data) if sp.issparse(P) else count_nonzeros(P)
    if count == 0 or count > P.shape[0]:
        return None if count else np.zeros(P.shape[0])
    diagonal = P.diagonal()
    return diagonal if count == np.count_nonzero(diagonal > 0) and diagonal.max() < math.inf else None
