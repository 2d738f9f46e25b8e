"""The general path: settle the problems that need no method, then try methods until an answer passes."""

import math
from functools import partial
from itertools import starmap
from typing import NamedTuple

import numpy as np

from .._data.result import Status
from .._input.arguments import Array
from .._krylov.method import Method, NotConverged, Point
from .._support.floats import length
from ..kernels.problem.tolerances import FEASIBLE, FLAT, TANGENT
from ..kernels.runtime.callback import CallbackError
from .plan import Plan
from .problem import Problem
from .reduction import Reduction
from .result import TrsResult
from .scaled import has_doubtful_rank, has_stiff_variables, solve_scaled

FAILURES = (Status.ITERATION_LIMIT, Status.NUMERICAL_ERROR)


def solve_problem(problem: Problem, local: bool, method: str, tol: float) -> TrsResult:
    result = _solve_round(problem, local, method, tol) or solve_scaled(problem, local, tol)
    result.n_matvec = int(problem.products[0])
    _remove_weight(result, problem.weight)
    return result


def _solve_round(problem: Problem, local: bool, method: str, tol: float) -> TrsResult | None:
    """None if the norm's own units will not do. That depends on the multiplier, so it is asked before and after."""
    if not problem.has_metric or has_stiff_variables(problem):
        return None
    plan = Plan(problem, method, local)
    reduction = plan.first_reduction
    if has_doubtful_rank(reduction):
        return None
    try:
        result = _settle(reduction, tol) or _follow(plan, tol)
    except CallbackError:
        raise reduction.callback.error from None
    if not result.success and reduction.equalities.conflict > tol * reduction.offset:
        return TrsResult(Status.INFEASIBLE)
    if result.status in (Status.INFEASIBLE, Status.DEGENERATE):
        return result
    return None if has_stiff_variables(problem, 0.0 if math.isnan(result.mu) else result.mu) else result


def _remove_weight(result: TrsResult, weight: float) -> None:
    result.fun, result.mu, result._lam_eq = result.fun / weight, result.mu / weight, result.lam_eq / weight
    if result.mu_local is not None:
        result.mu_local /= weight


def _settle(reduction: Reduction, tol: float) -> TrsResult | None:
    """The result where the feasible set is empty or one point."""
    problem, offset, equalities = reduction.problem, reduction.offset, reduction.equalities
    r = problem.r
    if offset > r * (1 + FEASIBLE) or equalities.conflict > tol * r:
        return TrsResult(Status.INFEASIBLE)
    if not (equalities.is_one_point or (r < math.inf and reduction.radius <= TANGENT * offset)):
        return None
    if problem.boundary and offset < r * (1 - tol):
        return TrsResult(Status.INFEASIBLE)
    result = _report(reduction, Point(np.zeros(problem.n), 0.0), None, tol)
    if not result.success and result.x is not None and not equalities.is_one_point:
        result.status = Status.DEGENERATE
    return result


class Findings(NamedTuple):
    """What a method found. If it did not converge, `best` is its last estimate."""

    reduction: Reduction
    method: str
    converged: bool
    best: Point
    second: Point | None = None


def _follow(plan: Plan, tol: float) -> TrsResult:
    """The first conclusive result, or else the one with the lowest feasible point."""
    failures = []
    # No method outlives its search, so that its memory is free again for the check.
    for findings in starmap(partial(_search, plan.local), plan):
        result = _conclude(findings, tol)
        result.method = findings.method
        if result.status not in FAILURES:
            return result
        failures.append(result)
    return min(reversed(failures), key=lambda failure: math.inf if failure.x is None else failure.fun)


def _search(local: bool, reduction: Reduction, method: Method) -> Findings:
    problem, best, second = reduction.problem, None, None
    try:
        best = method.find_global(problem.boundary)
        if local and problem.r < math.inf and best.mirror is None and (problem.boundary or best.mu > 0):
            second = method.find_local()
    except NotConverged as failure:
        estimate = best or Point(np.zeros(problem.n) if failure.y is None else failure.y, 0.0)
        return Findings(reduction, method.name, False, estimate)
    return Findings(
        reduction, method.name, True, best, second if second and (problem.boundary or second.mu > 0) else None
    )


def _conclude(findings: Findings, tol: float) -> TrsResult:
    reduction, y = findings.reduction, findings.best.y
    if not findings.converged:
        return _salvage(reduction, y, tol)
    if reduction.problem.r == math.inf and _runs_away(reduction, y, tol):
        start, ray = reduction.judge(0 * y, 0.0), reduction.metric.push_forward(y)
        return TrsResult(Status.UNBOUNDED, start.x, start.fun, ray=ray / length(ray))
    return _report(reduction, findings.best, findings.second, tol)


def _runs_away(reduction: Reduction, y: Array, tol: float) -> bool:
    """Whether the objective curves down along y, or slopes down with no curvature to stop it."""
    problem, step = reduction.problem, reduction.metric.push_forward(y)
    curvature, flat = problem.multiply(step)[0] @ step, FLAT * problem.bound * (step @ step)
    slopes_down = reduction.g @ y < -tol * length(reduction.g) * length(y)
    return bool(curvature < -flat or (curvature <= flat and slopes_down))


def _report(reduction: Reduction, best: Point, second: Point | None, tol: float) -> TrsResult:
    """Optimal only if every point passes the check on the caller's data."""
    verdict = other = reduction.judge(best.y, best.mu)
    if not verdict.infeasibility <= max(tol, FEASIBLE):
        return TrsResult(Status.NUMERICAL_ERROR)
    result = TrsResult(Status.OPTIMAL, verdict.x, verdict.fun, best.mu, _lam_eq=verdict.lam_eq)
    if best.mirror is not None:
        other = reduction.judge(best.mirror, best.mu)
        result.x_other = other.x
    elif second is not None:
        other = reduction.judge(second.y, second.mu)
        result.x_local, result.mu_local = other.x, second.mu
    result.kkt_error = max(verdict.error, other.error)
    if not result.kkt_error <= tol:
        result.status = Status.NUMERICAL_ERROR
    return result


def _salvage(reduction: Reduction, y: Array, tol: float) -> TrsResult:
    """A feasible point from a method that did not converge."""
    verdict = reduction.judge(y, 0.0)
    if not verdict.infeasibility <= max(tol, FEASIBLE):
        return TrsResult(Status.ITERATION_LIMIT)
    return TrsResult(Status.ITERATION_LIMIT, verdict.x, verdict.fun)
