"""The search and the proof, in turns."""

import math
from time import perf_counter

import numpy as np

from .._data.result import CERTIFIED_GAP, Result, Status
from ..kernels.model.answer import FUN, HEAD, KKT_ERROR, MU
from ..kernels.problem.tolerances import ROUNDING, TANGENT
from .budget import Budget
from .problem import Problem, as_limits, first_bound
from .report import Reporter
from .root import find_root
from .search import Search
from .separable import separate
from .tree import Tree

LARGEST_TREE, MOST_ENTRIES = 500, 1 << 22  # variables, and entries of the rows once they are dense
SLOW_MACHINE = 5e9  # operations in a second, to judge work that the clock cannot cut short
FIRST_STARTS = 6
STARTS_PER_VARIABLE, PATIENCE = 10, 3  # the search is eager for so many starts, or times as many as found the best
EAGER, IDLE = 0.5, 0.02  # starts for each box
WIDE_GAP, WIDE_SHARE = 0.2, 10.0  # while a proof is so far off, the search gets so many times more
INSIDE = 0.9  # the share of the allowed gap that is used


class Driver:
    """`search.best` and `bound` are valid at every moment, so that Ctrl-C may come at any."""

    def __init__(self, problem: Problem, search: Search, gap_tol: float, budget: Budget) -> None:
        self.problem, self.search, self.gap_tol, self.budget = problem, search, gap_tol, budget
        self.bound, self.is_certified = -math.inf, False
        self.tree: Tree | None = None
        self.owed = 0.0  # starts
        self.planted_at = math.inf  # the objective at the last try for a tree

    @property
    def nodes(self) -> int:
        return self.tree.nodes if self.tree else 0

    def run(self, reporter: Reporter) -> Status:
        """Returns the status for the case that there is no point."""
        search, n = self.search, self.problem.units.size
        self.bound, checked = first_bound(self.problem), None
        while True:
            if search.best is not checked and self.budget.time_left() > 0:
                checked = search.best
                self._take_certificate(checked)
            result = self.result(Status.NO_FEASIBLE_POINT)
            is_stopped = reporter.asks_to_stop(result, self.nodes)
            if (
                self.is_certified
                or result.gap <= self.gap_tol
                or result.status in (Status.INFEASIBLE, Status.UNBOUNDED)
            ):
                return result.status
            if is_stopped or self.budget.time_left() <= 0:
                return Status.STOPPED if is_stopped else Status.TIME_LIMIT
            is_eager = search.starts < max(STARTS_PER_VARIABLE * min(n + 5, LARGEST_TREE), PATIENCE * search.last_gain)
            if self.tree is None and search.starts >= FIRST_STARTS + min(n // 2, 30):
                self._plant()
            if self.tree and self.tree.queue.size and self.nodes < self.budget.nodes and self.owed < FIRST_STARTS:
                self._grow(self.tree, (EAGER if is_eager else IDLE) * (WIDE_SHARE if result.gap > WIDE_GAP else 1))
            elif is_eager or self.owed >= FIRST_STARTS:
                search.run(int(max(FIRST_STARTS, self.owed, 0 if self.tree else min(search.starts, 32))))
                self.owed = 0.0
            else:
                return Status.NO_FEASIBLE_POINT

    def _take_certificate(self, best: Result) -> None:
        if best.x is not None and best._bound(max(self.budget.time_left() * SLOW_MACHINE, 1e8))[1] < math.inf:
            share = ROUNDING * math.sqrt(best.x.size + 16) if best.success else TANGENT
            left_open = CERTIFIED_GAP * self.problem.size_of(best.x, best.fun) + share * self.problem.terms(best.x)
            self.bound, self.is_certified = max(self.bound, best.fun - left_open), best.success

    def _plant(self) -> None:
        """Try again only with a better point, which may bound what the constraints do not."""
        problem, best, data = self.problem, self.search.best, self.problem.data
        n, rows = data.q.size, data.b.size + data.b_eq.size + problem.g.size
        ceiling = math.nextafter(math.inf, 0) if best.x is None else best.fun
        if n > LARGEST_TREE or n * rows > MOST_ENTRIES or not ceiling < self.planted_at:
            return
        if self.budget.time_left() * SLOW_MACHINE < n * n * (20 * n + 5 * rows):
            return
        self.planted_at = ceiling
        form = separate(problem, self.search.middle if best.x is None else best.x)
        ceiling = math.inf if best.x is None else best.fun + problem.size_of(best.x, best.fun) / 1000
        is_box = rows == n and problem.norm.map is None and problem.r_max == math.inf and not data.r_min
        root = find_root(form, ceiling, is_box, self.budget)
        if root is not None:
            self.tree = Tree(form, root, self.bound, self.budget)
            self._grow(self.tree, EAGER)

    def _grow(self, tree: Tree, starts_per_node: float) -> None:
        best, before = self.search.best, tree.nodes
        cutoff = (
            math.inf if best.x is None else best.fun - INSIDE * self.gap_tol * self.problem.size_of(best.x, best.fun)
        )
        point = tree.grow(cutoff) if tree.nodes < self.budget.nodes else None
        self.bound = max(self.bound, tree.lower_bound())
        self.owed += starts_per_node * (tree.nodes - before)
        if point is not None:
            self.search.descend_from(point)

    def result(self, without_point: Status) -> Result:
        best, seconds = self.search.best, perf_counter() - self.budget.started
        if best.status is Status.UNBOUNDED:
            return best._with_bound(-math.inf, math.inf, seconds)
        if best.x is not None:
            bound = min(self.bound, best.fun)
            return best._with_bound(bound, (best.fun - bound) / self.problem.size_of(best.x, best.fun), seconds)
        n, m, answer = best._n, best._m, np.zeros_like(best._answer)
        answer[FUN], answer[KKT_ERROR] = math.nan, math.inf
        if self.bound < math.inf:
            status = best.status if without_point is Status.NO_FEASIBLE_POINT else without_point
            return Result(status, answer, n, m, seconds, (self.bound, math.inf))
        problem = self.problem  # the proof may have used any constraint
        has_bound, has_limit = np.isfinite([problem.lb, problem.ub]).any(axis=0), as_limits(problem.data.b) < np.inf
        answer[HEAD + n :], answer[MU] = (
            np.r_[has_bound, has_limit, np.ones(problem.data.b_eq.size)],
            -(problem.data.r_min > 0),
        )
        return Result(Status.INFEASIBLE, answer, n, m, seconds, (math.inf, math.inf))
