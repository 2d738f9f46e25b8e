"""What a global search knows of its problem before any dense algebra."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._input.arguments import Array, Data, Matrix, as_limits
from .._input.norm import Distance
from .._support.floats import length
from ..kernels.problem.tolerances import INFINITY, ROUNDING

WIDEST = 16.0  # to a variable's typical size: a wider box is no guide to it
CANCELLED = 1e-7  # to its terms: an objective so small has no digits to spare for a gap
NEGLIGIBLE = 1e-13  # the same to the least that a variable can add


class Problem(NamedTuple):
    """Its norm is ‖L(x - center) - g‖, with no part absent."""

    data: Data
    hard: Data  # without the soft rows, and with a row for each side of the others
    norm: Distance
    L: Matrix
    center: Array
    g: Array
    r_max: float
    rows: np.ndarray  # those of `hard` that have a limit, and are no bounds
    lb: Array
    ub: Array
    units: Array  # about how far each variable can move, which is 0 if it is fixed
    least_effect: float  # of one variable on the objective, over those distances, and at most 1

    def terms(self, x: Array) -> float:
        return float(abs(x) @ (abs(self.data.P) @ abs(x) / 2 + abs(self.data.q)))

    def size_of(self, x: Array, fun: float) -> float:
        """What a gap is relative to: the objective, unless that is 0 but for rounding."""
        is_zero = abs(fun) <= max(CANCELLED * self.terms(x), NEGLIGIBLE * self.least_effect)
        return max(abs(fun), self.least_effect) if is_zero else abs(fun)


def limits_of(data: Data) -> tuple[Array, Array]:
    return as_limits(data.b_lower) if data.b_lower.size else np.full(data.b.size, -np.inf), as_limits(data.b)


def soft_rows(data: Data) -> np.ndarray:
    return np.maximum(data.soft, data.soft_quadratic) < INFINITY if data.soft.size else np.zeros(data.b.size, bool)


def _hard_part(data: Data) -> Data:
    if not (data.b_lower.size or data.soft.size):
        return data
    (low, high), is_hard, A = limits_of(data), ~soft_rows(data), sp.csr_array(data.A)
    capped, floored = np.flatnonzero(is_hard & (high < np.inf)), np.flatnonzero(is_hard & (low > -np.inf))
    A, b = sp.vstack([A[capped], -A[floored]], format="csr"), np.r_[high[capped], -low[floored]]
    return Data(*data._replace(A=A, b=b)[:-3])


def _find_bounds(data: Data) -> tuple[np.ndarray, Array, Array]:
    """A row with one entry is a bound. Returns the other rows too."""
    n, A, b = data.q.size, sp.csr_array(data.A, copy=True), as_limits(data.b)
    A.eliminate_zeros()
    lb = as_limits(data.lb) if data.lb.size else np.full(n, -np.inf)
    ub = as_limits(data.ub) if data.ub.size else np.full(n, np.inf)
    is_bound = np.diff(A.indptr) == 1
    columns, entries = A.indices[A.indptr[:-1][is_bound]], A.data[A.indptr[:-1][is_bound]]
    np.maximum.at(lb, columns, np.where(entries < 0, b[is_bound] / entries, -np.inf))
    np.minimum.at(ub, columns, np.where(entries > 0, b[is_bound] / entries, np.inf))
    lb, ub = np.minimum(lb, ub), np.maximum(lb, ub)  # they may cross by rounding
    return np.flatnonzero(~is_bound & (b < np.inf)), lb, ub


def describe(data: Data, norm: Distance, typical: Array) -> Problem:
    """`typical` has a size for each variable."""
    n, (center, g) = data.q.size, norm.offsets()
    L = sp.eye_array(n, format="csr") if norm.map is None else norm.map.matrix(n)
    rows, lb, ub = _find_bounds(hard := _hard_part(data))
    r_max, squares = data.r_max if data.r_max < INFINITY else math.inf, np.bincount(L.indices, L.data**2, n)
    in_ball = np.divide(r_max, np.sqrt(squares), out=np.full(n, np.inf), where=(squares > 0) & (r_max > 0))
    in_ball = np.maximum(in_ball, typical) if norm.long_rows else in_ball  # where columns can cancel
    reach = np.minimum((ub - lb) / 2, in_ball)
    units = np.where(reach < np.inf, np.minimum(reach, WIDEST * typical), typical)
    effects = units * (abs(data.P) @ units + abs(data.q))
    center, g = center if center.size else np.zeros(n), g if g.size else np.zeros(L.shape[0])
    return Problem(
        data, hard, norm, L, center, g, r_max, rows, lb, ub, units, float(effects[effects > 0].min(initial=1.0))
    )


def _enclosing_ball(problem: Problem) -> tuple[Array, Array]:
    """The centre and the semi-axes of an ellipsoid around the feasible set, from the rows of L that have one entry."""
    L, center, axes = problem.L, problem.center.copy(), np.full(problem.center.size, np.inf)
    rows = np.flatnonzero(np.diff(L.indptr) == 1)
    columns, first = np.unique(L.indices[L.indptr[rows]], return_index=True)
    entries = L.data[L.indptr[rows[first]]]
    center[columns] += np.where(entries != 0, problem.g[rows[first]] / entries, 0.0)
    axes[columns] = problem.r_max / abs(entries)
    return center, axes


def enclosing_box(problem: Problem) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        center, axes = _enclosing_ball(problem)
        return np.fmax(problem.lb, center - axes), np.fmin(problem.ub, center + axes)


def first_bound(problem: Problem) -> float:
    """A weak lower bound, from a few passes over a problem of any size. It is -∞ without a box or a ball."""
    P, q, bounds = problem.data.P, problem.data.q, [-math.inf]
    with np.errstate(all="ignore"):
        (center, axes), (low, high) = _enclosing_ball(problem), enclosing_box(problem)
        for x, half, is_box in ((low + high) / 2, np.maximum(high - low, 0) / 2, True), (center, axes, False):
            bends = np.maximum(half * (abs(P) @ half) - 2 * np.maximum(P.diagonal(), 0) * half**2, 0)
            slopes = (P @ x + q) * half
            fall = abs(slopes).sum() + bends.sum() / 2 if is_box else length(slopes) + bends.max() / 2
            bounds.append(x @ (P @ x / 2 + q) - fall - ROUNDING * (x.size + 4) * problem.terms(abs(x) + half))
    return float(max(bound for bound in bounds if bound < math.inf))
