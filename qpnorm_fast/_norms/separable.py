"""Factor models and sparse fits, put in the form of `kernels/separable/`."""

import copy
import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._data.result import STATUSES, Result, Status
from .._input.arguments import EMPTY, Array, Matrix
from .._input.compiled import as_dense, by_columns
from .._input.norm_value import Norm
from .._input.terms import Term
from .._support.memory import memory_limit
from ..kernels.entry.separable import open_separable, run_separable
from .answer import Point, convex_optimum, earlier_multipliers, unfinished
from .problem import NormProblem

MOST_FILL = 32  # how many times larger sparse data may become as an array
FEW_ROWS = 16  # so many rows are never too many. Otherwise there may be one for every two variables.
MOST_NORMS = 16  # of single variables. A step's work grows with the square of their number.
LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)


class Kinds(NamedTuple):
    """The places of the terms, by what they become."""

    squares: list[int]
    soft_rows: list[int]  # 1-norms with a general map
    ridges: list[int]  # squares of single variables, which join d and q
    kinks: list[int]  # 1-norms of single variables


@functools.cache
def load_separable() -> None:
    """Compile, or read the cache."""
    vectors = np.ones((5, 1)), np.empty(0), np.ones((4, 1)), np.zeros((2, 1)), np.zeros((2, 1))
    run_separable(open_separable(by_columns(np.ones((1, 1))), np.empty((1, 0)), *vectors, 0), 0, 0.0)


def sort_terms(terms: list[Term]) -> Kinds:
    kinds = Kinds([], [], [], [])
    for place, term in enumerate(terms):
        if term.is_square:
            (kinds.ridges if term.L is None else kinds.squares).append(place)
        elif term.is_kinked:
            (kinds.kinks if term.L is None else kinds.soft_rows).append(place)
    return kinds


def has_few_rows(problem: NormProblem, kinds: Kinds) -> bool:
    """Whether the terms and the rows suit the method, whatever P is."""
    data, terms, n = problem.data, problem.terms, problem.n
    rows = problem.lower.size + sum(terms[k].g.size for k in kinds.soft_rows)
    if rows > max(FEW_ROWS, n // 2) or len(kinds.kinks) > MOST_NORMS:
        return False
    if any(terms[k].is_limited for k in kinds.soft_rows):
        return False
    size = n * (rows + sum(terms[k].g.size for k in kinds.squares))
    matrices = data.A, data.A_eq, *(terms[k].map(n) for k in kinds.squares + kinds.soft_rows)
    return size <= MOST_FILL * (n + sum(M.size for M in matrices)) and 32 * size <= memory_limit()


def has_curvature(problem: NormProblem, kinds: Kinds) -> bool:
    return problem.diagonal is not None and bool(kinds.squares or kinds.ridges or problem.diagonal.any())


def with_root(problem: NormProblem, root: Array) -> NormProblem:
    """With ½‖root x‖² as a last term, in the place of P."""
    other, zeros = copy.copy(problem), np.zeros(problem.n)
    square = Term(Norm(), root, None, EMPTY, zeros, 2, 1.0, 0.0, math.inf, 2)
    other.diagonal, other.terms = zeros, [*problem.terms, square]
    return other


def _side_by_side(matrices: list[Matrix], n: int) -> Array:
    """Their transposes."""
    out, end = np.zeros((n, sum(M.shape[0] for M in matrices))), 0
    for M in matrices:
        if sp.issparse(M):
            out[M.indices[: M.nnz], np.arange(end, end + M.shape[0]).repeat(np.diff(M.indptr))] = M.data[: M.nnz]
        elif M.size:
            out[:, end : end + M.shape[0]] = as_dense(M).T
        end += M.shape[0]
    return out


def _can_hold(lower: Array, upper: Array) -> bool:
    return bool(((lower <= upper) & (lower < math.inf) & (upper > -math.inf)).all())


class SeparableSolve:
    """One solve, which can be resumed after a limit."""

    def __init__(self, problem: NormProblem, earlier: Result | None, most_free: int) -> None:
        data, terms, n = problem.data, problem.terms, problem.n
        self.problem, self.kinds = problem, (kinds := sort_terms(terms))
        self.spans, end = {}, 0  # where the multipliers of each term are. None stands for the data's own rows.
        for k in (*kinds.squares, None, *kinds.soft_rows):
            self.spans[k] = slice(end, end := end + (problem.lower.size if k is None else terms[k].g.size))
        variables, self.rows = self._describe_variables(), self._describe_rows(end)
        self.work: Any = None
        if not (_can_hold(problem.lb, problem.ub) and _can_hold(*self.rows[:2])):
            return
        self.primal, self.dual = np.zeros((2 + len(kinds.kinks), n)), np.zeros((2, self.rows.shape[1]))
        if earlier is not None:
            self._start_from(earlier)
        maps, prices = [terms[k].L for k in kinds.squares], np.array([terms[k].weight for k in kinds.kinks], float)
        F = by_columns(maps[0] if len(maps) == 1 else _side_by_side(maps, n).T)
        A = _side_by_side([data.A, data.A_eq, *(terms[k].L for k in kinds.soft_rows)], n)
        self.work = open_separable(F, A, variables, prices, self.rows, self.primal, self.dual, most_free)

    def _describe_variables(self) -> Array:
        """d, q, lb, ub, the kinks and the sizes."""
        problem, count = self.problem, len(self.kinds.kinks)
        out = np.zeros((5 + 2 * count, problem.n))
        out[0], out[1], out[2], out[3] = problem.diagonal, problem.data.q, problem.lb, problem.ub
        kinks, sizes, out[4 + count] = out[4:], out[5 + count :], math.inf
        for term in (problem.terms[k] for k in self.kinds.ridges):
            out[0, term.places] += term.weight * term.entries**2
            out[1, term.places] -= term.weight * term.entries * term.g
        for k, term in enumerate(problem.terms[k] for k in self.kinds.kinks):
            kinks[k, term.places], sizes[k, term.places] = term.kinks(), abs(term.entries)
        return out

    def _describe_rows(self, first_norm: int) -> Array:
        """For each multiplier: the two limits, the linear price and the compliance."""
        problem, kinds, spans = self.problem, self.kinds, self.spans
        data, terms, out = problem.data, problem.terms, np.full((4, first_norm + len(kinds.kinks)), math.inf)
        lower, upper, linear, compliance = out
        lower[spans[None]], upper[spans[None]] = problem.lower, problem.upper
        if data.is_priced:
            rows, is_soft = slice(spans[None].start, spans[None].start + problem.m), problem.is_soft
            linear[rows][is_soft] = data.soft[is_soft]
            np.divide(1, data.soft_quadratic, compliance[rows], where=is_soft & (data.soft_quadratic > 0))
        for k in kinds.squares:
            out[:2, spans[k]], linear[spans[k]], compliance[spans[k]] = terms[k].g, 0, 1 / terms[k].weight
        for k in kinds.soft_rows:
            out[:2, spans[k]], linear[spans[k]] = terms[k].g, terms[k].weight
        for place, term in enumerate((terms[k] for k in kinds.kinks), first_norm):
            lower[place], upper[place] = -math.inf, term.r_max - abs(term.g[term.entries == 0]).sum()
        return out

    def _start_from(self, earlier: Result) -> None:
        terms, kinds, x, y = self.problem.terms, self.kinds, self.primal[0], self.dual[0]
        x[:], y[self.spans[None]] = earlier.x, earlier._multipliers()[x.size :]
        for k in kinds.squares + kinds.soft_rows:
            y[self.spans[k]] = earlier_multipliers(earlier, k, terms[k], x)[0]
        for place, k in enumerate(kinds.kinks, y.size - len(kinds.kinks)):
            y[place] = earlier_multipliers(earlier, k, terms[k], x)[1]
        lower, upper, linear, compliance = self.rows
        most = np.where(compliance < math.inf, math.inf, linear)
        y.clip(np.where(lower > -math.inf, -most, 0), np.where(upper < math.inf, most, 0), y)

    def run(self, max_iter: int, seconds: float, tol: float) -> Result | None:
        """None if the method gives up."""
        if self.work is None:
            return None
        code, nit, kkt_error = run_separable(self.work, max_iter, seconds)
        problem, status = self.problem, STATUSES[code]
        if status is Status.OPTIMAL and kkt_error <= tol:
            return convex_optimum(problem, self._read_answer(), nit, kkt_error)
        if status not in LIMITS:
            return None
        has_hard_rows = ((self.rows[2] == math.inf) & np.isfinite(self.rows[:2])).any()  # which only the answer meets
        return unfinished(problem, status, None if has_hard_rows else self.primal[0].clip(problem.lb, problem.ub), nit)

    def _read_answer(self) -> Point:
        (x, lam_box, *forces), (y, misses), kinks = self.primal, self.dual, self.kinds.kinks
        residuals, multipliers = [], []
        for k, term in enumerate(self.problem.terms):
            residuals.append(misses[self.spans[k]] if k in self.spans else term.residual(x))
            if k in self.spans:
                multipliers.append(y[self.spans[k]].copy())
            elif k in kinks:
                force, price = forces[kinks.index(k)][term.places], term.weight + y[kinks.index(k) - len(kinks)]
                multipliers.append(np.divide(force, term.entries, -price * np.sign(term.g), where=term.entries != 0))
            else:
                multipliers.append(term.weight * residuals[k])
        rows = self.spans[None]
        return Point(x, lam_box, y[rows], misses[rows][: self.problem.m], residuals, multipliers)
