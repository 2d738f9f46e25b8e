"""The search and the proof, in turns."""

import math
from time import perf_counter

import numpy as np

from .._data.result import CERTIFIED_GAP, Result, Status
from .._input.arguments import as_limits
from ..kernels.model.answer import FUN, HEAD, KKT_ERROR, MU
from ..kernels.problem.tolerances import ROUNDING, TANGENT
from .budget import SLOW_MACHINE, Budget
from .problem import Problem, first_bound, limits_of, soft_rows
from .proof import Proof
from .report import Reporter
from .search import Search

FIRST_STARTS, MOST_STARTS = 6, 64  # in a round
STARTS_PER_VARIABLE, MOST_VARIABLES = 10, 500  # the search is eager for so many starts
PATIENCE = 3  # or for so many times those that it took to find the best point
EAGER, IDLE = 0.7, 0.03  # the search's work, to the proof's
WIDE_GAP, WIDE_SHARE = 0.03, 5.0  # while a proof is so far off, the search gets so many times more
LEAST_WORK = 1e8  # operations for a certificate, however late it is
CEILING = 1e-3  # the gap above the best point, up to which the first box holds every feasible one
INSIDE = 0.9  # the share of the allowed gap that is used


class Driver:
    """`search.best` and `bound` are valid at every moment, so that Ctrl-C may come at any."""

    def __init__(self, problem: Problem, search: Search, gap_tol: float, budget: Budget) -> None:
        self.problem, self.search, self.gap_tol, self.budget = problem, search, gap_tol, budget
        self.proof, self.bound = Proof(problem, budget), -math.inf
        self.owed = 0.0  # starts
        self.asked_of: Result | None = None  # the last best point that was asked for a certificate
        self.planted_at: Result | None = None  # and that was tried for trees, since a better one may bound more

    def run(self, reporter: Reporter) -> Status:
        """Returns the status for the case that there is no point."""
        self.bound = first_bound(self.problem)
        while True:
            is_certified, result = self._is_certified(), self.result(Status.NO_FEASIBLE_POINT)
            is_stopped = reporter.asks_to_stop(result, self.proof.nodes)
            if is_certified or result.gap <= self.gap_tol or result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return result.status
            if is_stopped or self.budget.time_left() <= 0:
                return Status.STOPPED if is_stopped else Status.TIME_LIMIT
            if not self._take_turn(result.gap):
                return Status.NO_FEASIBLE_POINT

    def _take_turn(self, gap: float) -> bool:
        """Returns whether there was anything left to do."""
        search, proof, n = self.search, self.proof, self.problem.units.size
        is_eager = search.starts < max(STARTS_PER_VARIABLE * min(n + 5, MOST_VARIABLES), PATIENCE * search.last_gain)
        if not proof.trees and search.best is not self.planted_at and search.starts >= FIRST_STARTS + min(n // 2, 30):
            self.planted_at = best = search.best
            proof.plant(search.middle if best.x is None else best.x, self._level(CEILING))
        elif proof.can_grow() and self.owed < FIRST_STARTS:
            before, point = proof.work, proof.grow(self._level(0.0), self._level(-INSIDE * self.gap_tol))
            share = (EAGER if is_eager else IDLE) * (WIDE_SHARE if gap > WIDE_GAP else 1)
            self.owed += share * (proof.work - before) / search.work
            if point is not None:
                search.descend_from(point)
        elif is_eager or self.owed >= FIRST_STARTS:
            count = int(min(max(FIRST_STARTS, self.owed if proof.trees else search.starts), MOST_STARTS))
            search.run(count)
            self.owed = max(self.owed - count, 0.0)
        else:
            return False
        self.bound = max(self.bound, proof.lower_bound())
        return True

    def _level(self, gap: float) -> float:
        """The objective that is so far above the best."""
        best = self.search.best
        return math.inf if best.x is None else best.fun + gap * self.problem.size_of(best.x, best.fun)

    def _is_certified(self) -> bool:
        best, time_left = self.search.best, self.budget.time_left()
        is_new, self.asked_of = best is not self.asked_of, best
        if not is_new or best.x is None or best._bound(max(time_left * SLOW_MACHINE, LEAST_WORK))[1] == math.inf:
            return False
        if best.success:
            rounding = ROUNDING * math.sqrt(best.x.size + 16) * self.problem.terms(best.x)
        else:  # a point of contact has half its digits
            rounding = TANGENT * self.problem.terms(abs(best.x) + self.problem.units)
        self.bound = max(self.bound, self._level(-CERTIFIED_GAP) - rounding)
        return best.success

    def result(self, without_point: Status) -> Result:
        best, seconds = self.search.best, perf_counter() - self.budget.started
        if best.status is Status.UNBOUNDED:
            return best._with_bound(-math.inf, math.inf, seconds)
        if best.x is not None:
            bound = min(self.bound, best.fun)
            return best._with_bound(bound, (best.fun - bound) / self.problem.size_of(best.x, best.fun), seconds)
        n, m, answer = best._n, best._m, np.zeros(best._end())
        answer[FUN], answer[KKT_ERROR] = math.nan, math.inf
        if self.bound < math.inf:
            status = best.status if without_point is Status.NO_FEASIBLE_POINT else without_point
            return Result(status, answer, n, m, seconds, (self.bound, math.inf))
        problem = self.problem  # the proof may have used any constraint
        has_bound, has_limit = (
            np.zeros(n, bool),
            np.isfinite(limits_of(problem.data)).any(axis=0) & ~soft_rows(problem.data),
        )
        for bounds in filter(len, (problem.data.lb, problem.data.ub)):
            has_bound |= np.isfinite(as_limits(bounds))
        answer[HEAD + n :] = np.r_[has_bound, has_limit, np.ones(problem.data.b_eq.size)]
        answer[MU] = -1.0 if problem.data.r_min else problem.r_max < math.inf
        result = Result(Status.INFEASIBLE, answer, n, m, seconds, (math.inf, math.inf))
        result._certificate = np.zeros(n)
        return result
