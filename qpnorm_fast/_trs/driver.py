"""The general path: settle the problems that need no method, then try methods until an answer passes."""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._input import Array
from .._memory import memory_limit
from .._result import Status
from ..kernels.tolerances import FEASIBLE, FLAT, PINCHED
from ..kernels.trs.dense import SMALLEST_KRYLOV_ORDER
from ..kernels.trs.entries import open_lanczos
from .arnoldi import ArnoldiMethod
from .direct import DenseMethod
from .equalities import DenseEqualities
from .krylov import LanczosMethod, NotConverged, Point, product_budget
from .problem import Operator, Problem, length
from .reduction import Reduction, dense_bytes
from .result import TrsResult

LARGEST_DENSE_FALLBACK = 5000  # variables, where P is not dense already


def solve_problem(problem: Problem, local: bool, method: str, tol: float) -> TrsResult:
    driver = Driver(problem, local, tol)
    result = None
    for step in _plan(problem, method):
        result = _better(result, driver.attempt(step))
        if result.status not in (Status.ITERATION_LIMIT, Status.NUMERICAL_ERROR):
            break
    assert result is not None
    result.n_matvec = problem.P.calls if isinstance(problem.P, Operator) else int(driver.products[0])
    return result


def _plan(problem: Problem, method: str) -> Iterator[str]:
    """The method to try first, and its fallbacks. "auto" here is the dense method's own choice."""
    dense, n = type(problem.P) is np.ndarray, problem.n
    if method == "direct" or (method == "auto" and n < SMALLEST_KRYLOV_ORDER):
        yield "direct"
        return
    if method == "arnoldi":
        yield "arnoldi"
    yield "auto" if method == "auto" and dense else "lanczos"
    if (dense or n <= LARGEST_DENSE_FALLBACK) and dense_bytes(n) <= memory_limit():
        yield "direct"


def _better(old: TrsResult | None, new: TrsResult) -> TrsResult:
    failed = new.status in (Status.ITERATION_LIMIT, Status.NUMERICAL_ERROR)
    return old if failed and old is not None and old.x is not None and not new.fun <= old.fun else new


class Driver:
    def __init__(self, problem: Problem, local: bool, tol: float) -> None:
        self.problem, self.local, self.tol = problem, local, tol
        self.products = np.zeros(1, np.int64)
        self.reduce = functools.cache(functools.partial(Reduction, problem))

    def attempt(self, method: str) -> TrsResult:
        reduction = self.reduce(method in ("lanczos", "arnoldi"))
        result = self._settle(reduction) or self._run(reduction, method)
        if not result.success and reduction.equalities.conflict > self.tol * reduction.offset:
            return TrsResult(Status.INFEASIBLE)
        return result

    def _settle(self, reduction: Reduction) -> TrsResult | None:
        """The result where the feasible set is empty or one point."""
        r, offset, equalities = self.problem.r, reduction.offset, reduction.equalities
        if offset > r * (1 + FEASIBLE) or equalities.conflict > self.tol * max(offset, r if r < math.inf else 0):
            return TrsResult(Status.INFEASIBLE)
        if not (equalities.is_one_point or reduction.radius <= PINCHED * offset):
            return None
        if self.problem.boundary and offset < r * (1 - self.tol):
            return TrsResult(Status.INFEASIBLE)
        result = self._report(reduction, Point(np.zeros(self.problem.n), 0.0), None)
        if not result.success and result.x is not None and not equalities.is_one_point:
            result.status = Status.DEGENERATE
        return result

    def _run(self, reduction: Reduction, name: str) -> TrsResult:
        problem = self.problem
        radius = reduction.radius if problem.r < math.inf else self._beyond_any_minimizer(reduction)
        with self._open(reduction, name, radius) as method:
            best = None
            try:
                best = method.find_global(problem.boundary)
                if problem.r == math.inf and self._runs_away(reduction, best):
                    return TrsResult(Status.UNBOUNDED, method=method.name)
                may_exist = self.local and best.mirror is None and (problem.boundary or best.mu > 0)
                second = method.find_local() if may_exist else None
                result = self._report(
                    reduction, best, second if second and (problem.boundary or second.mu > 0) else None
                )
            except NotConverged as failure:
                result = self._salvage(reduction, best.y if best else failure.y)
            result.method = method.name
        return result

    @contextlib.contextmanager
    def _open(self, reduction: Reduction, name: str, radius: float) -> Iterator[Any]:
        if name in ("direct", "auto"):
            equalities = reduction.equalities
            assert isinstance(equalities, DenseEqualities)
            dense = DenseMethod(reduction.dense_matrix(), equalities, reduction.g, radius, self.local, name == "auto")
            yield dense
            self.products += dense.products
            return
        n = self.problem.n
        H, floor, callback = reduction.operator(self.products)
        budget = product_budget(n)
        lanczos = LanczosMethod(H, open_lanczos(n, budget, floor, True), reduction.g, radius, budget)
        with callback or contextlib.nullcontext():
            yield ArnoldiMethod(lanczos) if name == "arnoldi" else lanczos

    def _beyond_any_minimizer(self, reduction: Reduction) -> float:
        """A radius to stand in for an infinite one. Only curvature that counts as none lets y reach it."""
        ones = np.ones(self.problem.n)
        size = self.problem.bound * (length(reduction.metric.stretch(ones)) / length(ones)) ** 2
        return length(reduction.g) / (FLAT * size) if size and reduction.g.any() else 1.0

    def _runs_away(self, reduction: Reduction, point: Point) -> bool:
        """Whether the objective falls along y with no curvature to stop it."""
        if not point.y.any():
            return False
        step = reduction.metric.stretch(point.y)
        gradient, terms = self.problem.gradient(step)
        curvature = (gradient - self.problem.q) @ step
        return point.mu > 0 or (curvature <= FLAT * terms * length(step) and reduction.g @ point.y < 0)

    def _report(self, reduction: Reduction, best: Point, second: Point | None) -> TrsResult:
        """Optimal only if every point passes the check on the caller's data."""
        verdict = reduction.judge(best.y, best.mu)
        if not verdict.infeasibility <= max(self.tol, FEASIBLE):
            return TrsResult(Status.NUMERICAL_ERROR)
        result = TrsResult(Status.OPTIMAL, verdict.x, verdict.fun, best.mu, verdict.error, _lam_eq=verdict.lam_eq)
        other = verdict
        if best.mirror is not None:
            other = reduction.judge(best.mirror, best.mu)
            result.x_other = other.x
        elif second is not None:
            other = reduction.judge(second.y, second.mu)
            result.x_local, result.mu_local = other.x, second.mu
        result.kkt_error = max(verdict.error, other.error)
        if not result.kkt_error <= self.tol:
            result.status = Status.NUMERICAL_ERROR
        return result

    def _salvage(self, reduction: Reduction, y: Array | None) -> TrsResult:
        """A feasible point from an iteration that did not converge."""
        verdict = reduction.judge(np.zeros(self.problem.n) if y is None else y, 0.0)
        if not verdict.infeasibility <= self.tol:
            return TrsResult(Status.ITERATION_LIMIT)
        return TrsResult(Status.ITERATION_LIMIT, verdict.x, verdict.fun)
