"""Running the compiled method within the limits of a call.

A solve is a generator, which yields a status when it meets a limit. The next call then carries on from there.
"""

import functools
from collections.abc import Callable, Generator
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..._data.result import STATUSES, Result, Status
from ..._engine.options import Options
from ..._input.arguments import EMPTY, Array, Data
from ..._input.norm import PLAIN
from ..._support.memory import memory_limit, require_memory
from ...kernels.entry.balls import make_factor, open_balls, run_balls
from ...kernels.linalg.vectors import UNLIMITED
from ...kernels.runtime.errors import FillError
from ..general import solve_plain
from ..request import Request
from .problem import BallProblem, Point
from .stack import Stack

Value = TypeVar("Value")
Resumable: TypeAlias = Generator[Status, None, Value]
Watcher: TypeAlias = Callable[[Point], bool]  # sees each iterate, and returns whether to stop


@functools.cache
def load_balls() -> None:
    """Compile, or read the cache."""
    one, limits = Stack([np.ones((1, 1))], 1), np.ones((4, 2))
    Run(BallProblem(one, np.ones(1), one, limits, np.array([1, 2]), np.ones((4, 1))), None, 1e-9).advance(0, 0.0, False)


class Run:
    """One workspace of the compiled method."""

    def __init__(
        self, problem: BallProblem, start: Point | None, tol: float, factor: Any = None, firmness: float = 1.0
    ):
        self.out, self.factor = np.zeros((3, problem.limits.shape[1])), factor or make_factor(memory_limit())
        if start is not None:
            self.out[0], self.out[1] = start[:2]
        (P, q, C, limits, starts, shapes), firmness = problem, 0.0 if start is None else firmness
        self.method = open_balls(P.rows, q, C.rows, limits, starts, shapes, tol, self.out, self.factor, firmness)

    def advance(self, steps: int, seconds: float, is_cleared: bool) -> tuple[Status, int, Point]:
        self.out = np.empty_like(self.out)
        try:
            code, taken, error = run_balls(self.method, steps, seconds, is_cleared, self.out)
        except FillError:
            require_memory(self.factor.bytes_needed, "The sparse factorization")
            raise
        status = STATUSES[code]
        values, y, pieces = self.out[0], self.out[1], self.out[2]
        return status, taken, Point(values, y, pieces, error) if status is Status.OPTIMAL else Point(values, y)


class Runner:
    """`request` is that of the present call, and `nit` counts its steps."""

    def __init__(self, options: Options, request: Request) -> None:
        self.options, self.request, self.nit = options, request, 0

    def _steps_left(self) -> int:
        return UNLIMITED if self.request.max_iter is None else self.request.max_iter - self.nit

    def heed_limits(self) -> Resumable[None]:
        if self._steps_left() <= 0:
            yield Status.ITERATION_LIMIT
        elif self.request.time_left <= 0:
            yield Status.TIME_LIMIT

    def finish(self, run: Run, is_cleared: bool, watch: Watcher | None = None) -> Resumable[tuple[Status, Point]]:
        while True:
            steps = self._steps_left() if watch is None else min(self._steps_left(), 1)
            status, taken, point = run.advance(steps, self.request.time_left, is_cleared)
            self.nit += taken
            if status not in (Status.ITERATION_LIMIT, Status.TIME_LIMIT):
                return status, point
            if watch and watch(point):
                yield Status.STOPPED
            elif status is Status.TIME_LIMIT or self._steps_left() <= 0:
                yield status

    def solve(self, problem: BallProblem, x: Array | None, is_cleared: bool = True) -> Resumable[Point | None]:
        """An auxiliary problem, from x if it is given. None if that fails."""
        status, point = yield from self.finish(
            Run(problem, None if x is None else problem.at(x), self.options.tol), is_cleared
        )
        return point if status is Status.OPTIMAL else None

    def solve_plain(self, data: Data, x: Array = EMPTY) -> Resumable[Result]:
        """By the general solver. It is cut short at most once, so that repeated calls make progress."""
        options = self.options._replace(callback=None, verbose=False)
        for time_left in (self.request.time_left, np.inf):
            request = Request.from_now(time_left)
            before, result = request.started, solve_plain(data, PLAIN, options, x, request)
            self.request.started += request.started - before
            if result.status is not Status.TIME_LIMIT:
                break
            yield Status.TIME_LIMIT
        return result
