"""Good points, from many local solves. Each start depends only on its number and on the best point before its round."""

import math

import numpy as np

from .._data.result import Result, Status
from .._data.semidefinite import in_best_form
from .._engine.options import Options
from .._engine.session import Session
from .._input.arguments import EMPTY, Array, Data
from .._support.threads import in_threads
from .budget import Budget
from .problem import Problem

SAME_VALUE = 1e-9  # to the objective's size
WEAKEST_TILT, STRONGEST_TILT = 0.03, 1.5  # to a variable's typical slope
FARTHEST = 1e3  # to its typical size: how far out a variable with no range may start, where a ray may be
THREADED = 8  # variables, below which Python holds the GIL for most of a solve
_RANKS = {Status.OPTIMAL: 2, Status.DEGENERATE: 1}


class Search:
    def __init__(self, problem: Problem, options: Options, first: Result, seed: int, budget: Budget) -> None:
        self.problem, self.options, self.best, self.seed, self.budget = problem, options, first, seed, budget
        self.starts = self.last_gain = 0
        n, rows = problem.units.size, problem.rows.size + problem.data.b_eq.size
        self.work = 1e6 + n * n * (100.0 + 15 * rows)  # of a start, as `node_work` counts it
        P, units = in_best_form(problem.data.P, n), problem.units
        self.slopes = abs(P) @ units / np.sqrt(np.maximum((P != 0).sum(axis=1), 1)) + abs(problem.data.q)
        self.is_open = (problem.ub - problem.lb == np.inf) & (problem.r_max == math.inf or problem.norm.map is not None)
        middle = problem.center if first.x is None or problem.r_max < math.inf else first.x
        self.middle = middle.clip(problem.lb + units, problem.ub - units)

    def run(self, count: int) -> None:
        """A round of so many starts."""
        first, best = self.starts, self.best
        threads = self.budget.threads if self.middle.size >= THREADED else 1
        results = in_threads(lambda index: self._start(first + index, best), count, threads)
        self.starts += count
        for result in filter(None, results):
            self._offer(result)

    def descend_from(self, x0: Array) -> None:
        if np.isfinite(x0).all():
            self._offer(self._solve(self.problem.data, x0))

    def _solve(self, data: Data, x0: Array = EMPTY, earlier: Result | None = None) -> Result:
        session = Session(data, self.problem.norm, self.options, x0)
        if earlier is not None:
            session.start_from(earlier)
        return session.run(self.budget.started)

    def _start(self, number: int, best: Result) -> Result | None:
        """In turn: from a random point, and from the answer to a tilted objective, found cold or from the best."""
        if self.budget.time_left() <= 0:
            return None
        rng, data, n = np.random.default_rng([self.seed, number]), self.problem.data, self.middle.size
        if number % 3 == 0 or not self.slopes.any():
            spread = 2 ** rng.uniform(-1, 1) * np.where(self.is_open & bool(number % 2), FARTHEST ** rng.random(), 1)
            return self._solve(data, self.middle + self.problem.units * rng.uniform(-1, 1, n) * spread)
        strength = WEAKEST_TILT * (STRONGEST_TILT / WEAKEST_TILT) ** rng.random()
        tilted = data._replace(q=data.q + strength * self.slopes * rng.standard_normal(n))
        return self._solve(data, earlier=self._solve(tilted, earlier=best if number % 3 == 2 else None))

    def _offer(self, result: Result) -> None:
        """A checked point beats one of the same value that is not, and any that the clock cut short."""
        best = self.best
        if result.x is None or best.status is Status.UNBOUNDED:
            return
        if best.x is None or result.status is Status.UNBOUNDED:
            self.best, self.last_gain = result, self.starts
            return
        gain, rank = best.fun - result.fun, _RANKS.get(result.status, 0) - _RANKS.get(best.status, 0)
        if gain <= 0 and rank <= 0 or (result.status is Status.TIME_LIMIT and rank < 0):
            return
        margin = SAME_VALUE * self.problem.size_of(best.x, best.fun)
        if gain > margin:
            self.best, self.last_gain = result, self.starts
        elif rank > 0 and gain >= -margin:
            self.best = result
