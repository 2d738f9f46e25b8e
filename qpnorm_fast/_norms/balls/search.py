"""A run of the compiled method, and if that is in doubt, the search for its cause."""

from typing import Any

import numpy as np

from ..._data.result import Status
from ..._input.arguments import Array
from ...kernels.problem.tolerances import EXTREME
from ..lowering import SOLVED
from .answer import Ending
from .feasibility import meet, pinned, reach_shells, unpinned, widened
from .problem import BallProblem, Point
from .rays import find_ray
from .runner import Resumable, Run, Runner, Watcher

FAR = 1e3  # relative to ‖Lx - g‖: a longer g is far from the origin
FIRM = 100.0  # a factor on the first penalties, which keeps the iterates nearer to a feasible start


class Search:
    """`best` is the lowest feasible point of `problem` that it has seen."""

    def __init__(self, problem: BallProblem, runner: Runner, factor: Any, watch: Watcher | None) -> None:
        self.problem, self.runner, self.factor, self.watch = problem, runner, factor, watch
        self.best: Point | None = None

    def note(self, x: Any) -> bool:
        """Returns whether x is the best so far."""
        if not abs(x[: self.problem.n]).max() < EXTREME:  # a failed run may have diverged
            return False
        problem, point = self.problem, self.problem.at(x[: self.problem.n])
        if not problem.is_feasible(point) or (self.best and problem.objective(point) >= problem.objective(self.best)):
            return False
        self.best = point
        return True

    def minimize(
        self, problem: BallProblem, start: Point | None, firmness: float = 1.0, may_widen: bool = True
    ) -> Resumable[Ending]:
        """`problem` is its own, or has nearly the same feasible points."""
        run = Run(problem, start, self.runner.options.tol, self.factor, firmness)
        self.factor = run.factor
        status, point = yield from self.runner.finish(run, False, self.watch)
        if status is Status.OPTIMAL:
            return Ending(status, point)
        far = np.nan_to_num(point.values[: problem.n], posinf=0, neginf=0).clip(-EXTREME, EXTREME)
        if answer := (yield from self._minimize_near(problem, far)):
            return Ending(Status.OPTIMAL, answer)
        meeting = yield from meet(self.runner, problem)
        if meeting.status is Status.INFEASIBLE:
            return Ending(meeting.status, meeting.point, has_proof=meeting.has_proof)
        if meeting.status is Status.NUMERICAL_ERROR:
            return (yield from self._carry_on(run))
        if may_widen and (wider := widened(problem, meeting.point)) is not problem:
            return (yield from self.minimize(wider, start, firmness, may_widen=False))
        if meeting.status is Status.DEGENERATE:
            return (yield from self._minimize_at_contact(problem, meeting.point))
        inside = yield from reach_shells(self.runner, problem, self.best or meeting.point)
        if inside is None:
            return Ending(Status.NO_FEASIBLE_POINT, None)
        self.note(inside.values)
        if found := (yield from find_ray(self.runner, problem, inside, far, run.method.is_convex)):
            return Ending(Status.UNBOUNDED, *found)
        if problem.shapes[0].any():  # the run may be caught at a local minimizer of the violations
            run = Run(problem, inside, self.runner.options.tol, None, firmness * FIRM)
        ending = yield from self._carry_on(run)
        if ending.status is Status.NUMERICAL_ERROR and meeting.ratio > 1 - self.runner.options.tol:
            return (yield from self._minimize_at_contact(problem, meeting.point))  # the overlap is too thin to resolve
        return ending

    def _minimize_near(self, problem: BallProblem, x: Array) -> Resumable[Point | None]:
        """Balls that are small beside their distance from 0 spoil the scales, unless the origin moves to them."""
        if not (problem.lengths(problem.limits[1]) > FAR * problem.lengths(problem.at(x).values)).any():
            return None
        found = yield from self.runner.solve(problem.seen_from(x), None, is_cleared=False)
        if found is None:
            return None
        start = problem.at(x + found.values[: problem.n])._replace(y=found.y)
        status, point = yield from self.runner.finish(Run(problem, start, self.runner.options.tol), False)
        return point if status is Status.OPTIMAL else None

    def _carry_on(self, run: Run) -> Resumable[Ending]:
        status, point = yield from self.runner.finish(run, True, self.watch)
        if status is Status.OPTIMAL:
            return Ending(status, point)
        self.note(point.values)
        return Ending(Status.NUMERICAL_ERROR, self.best)

    def _minimize_at_contact(self, problem: BallProblem, contact: Point) -> Resumable[Ending]:
        reduced = pinned(problem, contact)
        ending = yield from self.minimize(reduced, reduced.at(contact.values[: problem.n]))
        if ending.status is Status.INFEASIBLE:  # which the point of contact denies
            return Ending(Status.NUMERICAL_ERROR, self.best)
        if ending.status not in SOLVED or ending.point is None:
            return ending
        point, has_multipliers = unpinned(problem, reduced, contact, ending.point)
        return Ending(ending.status if has_multipliers else Status.DEGENERATE, point)
