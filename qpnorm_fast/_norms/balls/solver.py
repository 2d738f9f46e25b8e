"""A solve as the caller sees it: its start, its limits, its callback and its log."""

from time import perf_counter
from typing import Any

import numpy as np

from ..._data.result import Result, Status
from ..._engine.monitor import asks_to_stop, log_end, log_header, log_step
from ..._engine.options import Options
from ..._input.arguments import Array
from ..general import GeneralSolver
from ..problem import NormProblem
from ..request import Request
from .answer import Ending, Translation
from .cubic import Cubic, is_cubic
from .problem import Point
from .runner import Resumable, Runner, load_balls
from .search import FIRM, Search


class BallSolve:
    def __init__(
        self, translation: Translation, runner: Runner, factor: Any, x0: Array, earlier: Result | None
    ) -> None:
        self.translation, self.runner, self.options = translation, runner, runner.options
        is_watched = self.options.callback is not None or self.options.verbose
        self.search = Search(translation.problem, runner, factor, self._watch if is_watched else None)
        start = translation.start_at(x0) if x0.size else translation.start_from(earlier) if earlier else None
        if start and x0.size:
            self.search.note(start.values)
        self.steps = _solve(translation, self.search, start)

    def _result(self, ending: Ending) -> Result:
        result = self.translation.result(ending, self.runner.nit)
        result.solve_time = perf_counter() - self.runner.request.started
        return result

    def _watch(self, point: Point) -> bool:
        """A callback sees only the iterates that are feasible, and lower than all before."""
        if self.options.verbose:
            log_step(self._result(Ending(Status.STOPPED, point)), int(np.count_nonzero(point.y)), None)
        if self.options.callback is None or not self.search.note(point.values):
            return False
        return asks_to_stop(self.options.callback, self._result(Ending(Status.STOPPED, self.search.best)))

    def resume(self, request: Request) -> tuple[Result, bool]:
        """Returns the result, and whether the solve is over."""
        self.runner.request, self.runner.nit, data = request, 0, self.translation.given.data
        if self.options.verbose:
            log_header(data.q.size, data.b.size, data.b_eq.size, True)
        try:
            result, is_over = self._result(Ending(next(self.steps), self.search.best)), False
        except StopIteration as end:
            result, is_over = self._result(end.value), True
        if is_over and self.options.callback is not None:
            asks_to_stop(self.options.callback, result)
        if self.options.verbose:
            log_step(result, int(np.count_nonzero(result._multipliers())), None)
            log_end(result)
        return result, is_over


def _solve(translation: Translation, search: Search, start: Point | None) -> Resumable[Ending]:
    problem, feasible_start, tol = search.problem, search.best, search.runner.options.tol
    if is_cubic(problem):
        (ball,) = translation.given.balls.values()
        is_solved, point = yield from Cubic(problem, translation.data, ball).solve(search.runner, start)
        if is_solved:
            return Ending(Status.OPTIMAL, point, is_global=True)
        start = point or start
    ending = yield from search.minimize(problem, start)
    if feasible_start:  # the iterates are not feasible, and so may have crossed to a higher local minimizer
        level = problem.objective(feasible_start)
        for firmness in (FIRM, FIRM**2, FIRM**3):
            found = ending.point if ending.status is Status.OPTIMAL else None
            if found and problem.objective(found) > level + tol * abs(level):
                ending = yield from search.minimize(problem, feasible_start, firmness)
    return ending


class BallSolver:
    """Through updates it keeps the factor's analysis, and after a limit the unfinished solve."""

    def __init__(self, options: Options) -> None:
        self.options, self.factor = options, None
        self.unfinished: BallSolve | None = None

    def forget(self) -> None:
        self.unfinished = None

    def run(
        self, problem: NormProblem, general: GeneralSolver, x0: Array, earlier: Result | None, request: Request
    ) -> Result:
        """`general` lifts the other norms."""
        solve, self.unfinished = self.unfinished, None
        if solve is None:
            request.leave_out(load_balls)
            solve = BallSolve(Translation(problem, general), Runner(self.options, request), self.factor, x0, earlier)
        result, is_over = solve.resume(request)
        self.unfinished, self.factor = None if is_over else solve, solve.search.factor
        return result
