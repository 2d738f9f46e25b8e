"""A *fit*, whose objective is squares alone, by the active-set method on orthogonal factors."""

import functools
import math

import numpy as np
import scipy.sparse as sp

from .._data.result import STATUSES, Result, Status
from .._engine.options import Options
from .._input.arguments import EMPTY, LARGEST_ALWAYS_DENSE, Array, Matrix
from .._input.compiled import as_dense
from .._input.norm import PLAIN
from .._support.floats import length
from .._support.memory import naming_size
from ..kernels.entry.least_squares import open_fit, run_fit
from ..kernels.problem.tolerances import INSIGNIFICANT
from .answer import Point, convex_optimum, unfinished
from .general import solve_plain
from .problem import NormProblem
from .request import Request
from .squares import TALL, compress

MOST_DENSE_WORK = 1e10  # operations, for sparse data


@functools.cache
def load_least_squares() -> None:
    """Compile, or read the cache."""
    x, lam, one = np.zeros(1), np.zeros(1), np.ones(1)
    run_fit(open_fit(np.ones((2, 1)), np.empty((0, 1)), -one, one, x), x, lam, 0.0)


def count_squares(problem: NormProblem) -> int:
    return sum(term.g.size for term in problem.terms if term.is_square)


def is_dense_fit(problem: NormProblem) -> bool:
    """Whether it is a fit, with a general map, that is dense or small."""
    data, n, maps = problem.data, problem.n, [term.L for term in problem.terms if term.is_square and term.g.size]
    if problem.diagonal is None or data.is_priced or any(term.is_kinked for term in problem.terms):
        return False
    if all(L is None for L in maps) or problem.diagonal.any() or data.q.any():
        return False
    is_dense = all(type(L) is np.ndarray for L in maps)
    return is_dense or (count_squares(problem) + n + problem.lower.size) * n * n <= MOST_DENSE_WORK


def _stack_squares(problem: NormProblem) -> tuple[Matrix, Array]:
    """R and s, for which the objective is ½‖Rx - s‖²."""
    n, squares = problem.n, [term for term in problem.terms if term.is_square]
    maps = [term.map(n) if term.weight == 1 else math.sqrt(term.weight) * term.map(n) for term in squares]
    s = np.concatenate([math.sqrt(term.weight) * term.g for term in squares])
    return maps[0] if len(maps) == 1 else np.vstack([as_dense(L) for L in maps]), s


def _relative(errors: Array, terms: Array) -> float:
    with np.errstate(all="ignore"):
        return float(np.where(errors <= 0, 0, errors / terms).max(initial=0.0))


def _kkt_error(problem: NormProblem, R: Array, s: Array, A: Array, x: Array, lam: Array, start: Array) -> float:
    """Householder's QR is stable column by column, so the gradient's terms are measured by the columns' lengths."""
    lengths = np.sqrt(np.einsum("ij,ij->j", R, R))
    gradient, terms = (R @ x - s) @ R + lam[: x.size], lengths * (lengths @ abs(x) + length(s))
    if not A.size:
        return _relative(abs(gradient), terms)
    # A variable that R ignores has only multipliers for terms. So each counts as at least what any other would notice.
    with np.errstate(all="ignore"):
        noticed = np.where(terms * A != 0, terms / abs(A), np.inf).min(axis=1)
    of_rows = np.maximum(abs(lam[x.size :]), np.where(noticed < np.inf, noticed, 0)) @ abs(A)
    dual = _relative(abs(gradient + lam[x.size :] @ A), terms + of_rows)
    # A row is allowed the rounding of the largest variable, and at x = 0 that of the start.
    values, sizes = A @ x, np.maximum(abs(x), 1e-4 * max(abs(x).max(), INSIGNIFICANT * abs(start).max()))
    return max(dual, _relative(np.maximum(values - problem.upper, problem.lower - values), abs(A) @ sizes))


class FitSolve:
    """One solve from a feasible start, with no regard to a ball. It can be resumed after the time limit."""

    def __init__(self, problem: NormProblem, start: Array) -> None:
        data, n = problem.data, problem.n
        self.problem, self.start, self.x = problem, start, start.copy()
        self.limits = np.concatenate([problem.lb, problem.lower]), np.concatenate([problem.ub, problem.upper])
        with naming_size(8 * n * (3 * n + problem.lower.size), f"Least squares with {n:,} variables"):
            (R, s), self.A = _stack_squares(problem), np.concatenate([as_dense(data.A), as_dense(data.A_eq)])
            R, s = compress(R, s) if s.size > TALL * n else (as_dense(R), s)
            self.R: Array = R
            self.s, self.images = s, np.empty((n + 1, s.size))
            self._begin_pass()
        # A second pass starts from the data again. It removes the rounding of eliminated rows, and that of a far start.
        self.needs_second_pass = bool(self.A.size or start.any())

    def _begin_pass(self) -> None:
        self.images[:-1], self.images[-1] = self.R.T, self.s - self.R @ self.x
        self.descent = open_fit(self.images, self.A, *self.limits, self.x)

    def run(self, request: Request, tol: float) -> Result | None:
        """None if it fails."""
        problem, x, lam = self.problem, self.x, np.zeros(self.limits[0].size)
        status = STATUSES[run_fit(self.descent, x, lam, request.time_left)]
        if status is Status.TIME_LIMIT:
            return unfinished(problem, status, x, 0)
        if self.needs_second_pass:
            self.needs_second_pass = False
            self._begin_pass()
            return self.run(request, tol)
        error = _kkt_error(problem, self.R, self.s, self.A, x, lam, self.start)
        if not (status is Status.OPTIMAL and error <= tol):
            return None
        residuals = problem.residuals(x)
        multipliers = [term.weight * residual for term, residual in zip(problem.terms, residuals, strict=True)]
        return convex_optimum(problem, Point(x, lam[: x.size], lam[x.size :], EMPTY, residuals, multipliers), 0, error)


def nearest_point(problem: NormProblem, target: Array, options: Options, request: Request) -> Array | Result:
    """The feasible point that is nearest to the target, with no regard to a ball, or the result that found none."""
    n, start = problem.n, target.clip(problem.lb, problem.ub)
    if not problem.lower.size and np.isfinite(start).all() and (start >= problem.lb).all():
        return start
    identity = np.eye(n) if n <= LARGEST_ALWAYS_DENSE else sp.eye_array(n, format="csr")
    projection = problem.data._replace(P=identity, q=-target, r_min=0.0, r_max=math.inf)
    nearest = solve_plain(projection, PLAIN, options, EMPTY, request)
    nearest._lam_norms = [term.in_callers_terms(0 * term.g) for term in problem.terms]
    return nearest if nearest.x is None else nearest.x
