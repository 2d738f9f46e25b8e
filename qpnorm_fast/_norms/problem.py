"""A problem with `norms`."""

import math
from typing import Any

import numpy as np

from .._input.arguments import EMPTY, Array, Data, Matrix, as_limits, diagnose
from .._input.compiled import count_nonzeros
from .._input.norm import Distance
from .._input.terms import Term, keyword_ball
from .._support.floats import length
from ..kernels.problem.tolerances import INFINITY


class NormProblem:
    """`distance` is the norm that the keywords of `solve` give. With `is_checked`, the data has passed `diagnose`.

    The general solver takes one limited 2-norm: that of the keywords, or else the term at `ball`. With more, or with a
    price on a length, `balls` has them all, by their places. That of the keywords is then at None.
    """

    def __init__(self, data: Data, distance: Distance, terms: list[Term], is_checked: bool = False) -> None:
        self.n, self.m, self.distance, self.terms = data.q.size, data.b.size, distance, terms
        self.diagonal = _convex_diagonal(data.P)
        self.data = data if is_checked else diagnose(data, Data._fields[self.diagonal is not None :])
        self.balls: dict[Any, Term] = {k: term for k, term in enumerate(terms) if term.is_ball or term.is_length}
        self.ball, self.has_ball = None, data.r_min > 0 or data.r_max < INFINITY
        if len(self.balls) + self.has_ball <= 1 and not any(term.is_length for term in terms):
            self.ball, self.has_ball, self.balls = next(iter(self.balls), None), bool(self.balls) or self.has_ball, {}
        elif self.has_ball:
            self.balls[None], self.has_ball = keyword_ball(distance, data.r_min, data.r_max, self.n), False
        # In full, with ∞ for none. The rows are those of A, and then of A_eq.
        self.lb, self.ub = _limits(data.lb, self.n, -np.inf), _limits(data.ub, self.n, np.inf)
        self.lower = self.upper = data.b_eq
        if self.m:
            self.lower = np.concatenate([_limits(data.b_lower, self.m, -np.inf), data.b_eq])
            self.upper = np.concatenate([as_limits(data.b), data.b_eq])

    @property
    def has_only_balls(self) -> bool:
        """Whether the norms need no lifting, and have one multiplier for each of their rows."""
        is_whole = len(self.balls) == len(self.terms) and None not in self.balls
        return is_whole and not any(term.is_square or term.g.size == 0 for term in self.terms)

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
        data = self.data
        term = (
            keyword_ball(self.distance, data.r_min, data.r_max, self.n) if self.ball is None else self.terms[self.ball]
        )
        return term.r_min <= length(term.residual(x)) <= term.r_max

    def residuals(self, x: Array) -> list[Array]:
        return [term.residual(x) for term in self.terms]

    def objective(self, x: Array, violation: Array, residuals: list[Array]) -> float:
        """A solver sets to 0 those violations and residuals that are rounding error, which a price would magnify."""
        data, Px = self.data, self.data.P.dot(x) if self.diagonal is None else self.diagonal * x
        total = float(x.dot(Px)) / 2 + float(x.dot(data.q)) + sum(map(Term.cost, self.terms, residuals))
        if data.is_priced:
            paid = np.flatnonzero(violation)
            total += float((data.soft[paid] + data.soft_quadratic[paid] * violation[paid] / 2) @ violation[paid])
        return total


def _limits(values: Array, size: int, default: float) -> Array:
    return as_limits(values) if values.size else np.full(size, default)


def _convex_diagonal(P: Matrix) -> Array | None:
    """P's diagonal, if P has nothing else, and is finite and semidefinite."""
    count = count_nonzeros(P) if type(P) is np.ndarray else np.count_nonzero(P.data)
    if count == 0 or count > P.shape[0]:
        return None if count else np.zeros(P.shape[0])
    diagonal = P.diagonal()
    return diagonal if count == np.count_nonzero(diagonal > 0) and diagonal.max() < math.inf else None
