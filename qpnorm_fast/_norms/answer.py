"""The `Result` of a problem with `norms`, and what a warm start reads from one."""

import math
from typing import NamedTuple

import numpy as np

from .._data.result import Result, Status
from .._input.arguments import EMPTY, Array
from .._input.terms import Term
from ..kernels.model.answer import FEASIBLE_POINT, FUN, GLOBAL, HEAD, KKT_ERROR, NIT, NO_POINT, STANDING
from .problem import NormProblem


class Point(NamedTuple):
    """x, and what goes with it. The lists have a vector for each term, with an entry for each row of its L."""

    x: Array
    lam_box: Array
    lam_rows: Array  # of A, and then of A_eq
    violation: Array  # read only if the data has prices
    residuals: list[Array]
    multipliers: list[Array]


def make_result(problem: NormProblem, status: Status, head: Array, point: Point) -> Result:
    """`head` has the answer's scalars, apart from the objective."""
    violation = point.violation if problem.data.is_priced else EMPTY
    answer = np.concatenate([head, point.x, point.lam_box, point.lam_rows, violation])
    answer[FUN] = math.nan if head[STANDING] == NO_POINT else problem.objective(point.x, violation, point.residuals)
    result = Result(status, answer, problem.n, problem.m, 0.0)
    result._lam_norms = list(map(Term.in_callers_terms, problem.terms, point.multipliers))
    if problem.data.is_priced:
        result._is_priced = True
    return result


def _head(standing: int, nit: int, kkt_error: float) -> Array:
    head = np.zeros(HEAD)
    head[STANDING], head[NIT], head[KKT_ERROR] = standing, nit, kkt_error
    return head


def convex_optimum(problem: NormProblem, point: Point, nit: int, kkt_error: float) -> Result:
    return make_result(problem, Status.OPTIMAL, _head(GLOBAL, nit, kkt_error), point)


def unfinished(problem: NormProblem, status: Status, x: Array | None, nit: int) -> Result:
    """With a feasible x or with none, and with no multipliers."""
    standing, x = (NO_POINT, np.zeros(problem.n)) if x is None else (FEASIBLE_POINT, x)
    zeros = [np.zeros(term.g.size) for term in problem.terms]
    point = Point(x, np.zeros(x.size), np.zeros(problem.lower.size), problem.violation(x), problem.residuals(x), zeros)
    return make_result(problem, status, _head(standing, nit, math.inf), point)


def earlier_multipliers(earlier: Result, place: int, term: Term, x: Array) -> tuple[Array, float]:
    """Those of a term's rows, and what the limit of a 1-norm adds to its price. Where none fit, x gives an estimate."""
    stored = earlier.lam_norms[place] if place < len(earlier.lam_norms) else EMPTY
    if stored.size != term.g.size or term.given.matrix is not None or not np.isfinite(stored).all():
        residual = term.residual(x)
        return term.weight * (np.sign(residual) if term.ord == 1 else residual), 0.0
    is_limited = term.ord == 1 and term.is_limited
    return stored, max(abs(stored).max(initial=0.0) - term.weight, 0.0) if is_limited else 0.0
