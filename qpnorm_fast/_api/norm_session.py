"""A problem with `norms`, through its updates: which method solves it, and from where.

Several balls, or a price on a length, have their own solver. Otherwise the separable method and least squares by QR are
tried where the problem has their form. The general solver takes the rest, and whatever they give up on.
"""

from time import perf_counter
from typing import Any

import numpy as np

from .._data.evidence import SAVED, save
from .._data.result import Result, Status
from .._data.warm_start import read_warm_start
from .._engine.options import Options
from .._input.arguments import EMPTY, Array, Data, Matrix
from .._input.labels import Orders, labels_of
from .._input.norm import Distance
from .._input.terms import Term
from .._norms.balls.solver import BallSolver
from .._norms.general import GeneralSolver
from .._norms.least_squares import FitSolve, count_squares, is_dense_fit, load_least_squares, nearest_point
from .._norms.problem import NormProblem
from .._norms.request import Request
from .._norms.separable import (
    LIMITS,
    SeparableSolve,
    has_curvature,
    has_few_rows,
    load_separable,
    sort_terms,
    with_root,
)
from .._norms.squares import TALL, mild_root

NARROW_FIT = 128  # variables, up to which L'L costs less than a few steps of the separable method
FIT_STEPS = 20  # a fit that takes the separable method more is ill-conditioned, and left to QR


class NormSession:
    """It stands in for a `Session`. With `is_repeated`, updates may follow."""

    is_plain, loading = False, 0.0

    def __init__(self, problem: NormProblem, options: Options, x0: Array, is_repeated: bool) -> None:
        self.problem, self.options, self.x0, self.is_repeated = problem, options, x0, is_repeated
        self.n, self.time_limit, self.max_iter = problem.n, options.time_limit, options.max_iter
        self.earlier: Result | None = None  # the last point, or the caller's warm start
        self._general = GeneralSolver(options, is_repeated)
        self._balls = BallSolver(options)
        self._is_with_general = False  # whether the specialists have passed on the present problem
        self._separable: SeparableSolve | None = None  # if it has met a limit
        self._fit: FitSolve | None = None  # likewise
        self._root: tuple[Matrix, Array | None] = None, None  # P, and its `mild_root`

    @property
    def data(self) -> Data:
        return self.problem.data

    @property
    def norm(self) -> Distance:
        return self.problem.distance

    @property
    def terms(self) -> list[Term]:
        return self.problem.terms

    @property
    def has_point(self) -> bool:
        return self.earlier is not None

    def last_point(self) -> Any:
        return self.earlier and self.earlier._copy_point()

    def start_at(self, x0: Array) -> None:
        self.x0, self.earlier = x0.copy(), None
        self._separable, self._fit, self._general.has_last_point = None, None, False
        self._balls.forget()

    def start_from(self, earlier: Any, orders: Orders | None = None, may_resize: bool = False) -> None:
        answer = read_warm_start(earlier, self.data, labels_of(orders or {}), may_resize)
        if answer is not None:
            self.start_at(EMPTY)
            self.earlier = Result(earlier.status, answer, self.n, self.problem.m, 0.0)
            self.earlier._lam_norms = [y.copy() for y in earlier.lam_norms]

    def replace(self, problem: NormProblem) -> None:
        """If the rows change in number or order, `start_from` must follow."""
        self.problem, self._separable, self._fit, self._is_with_general = problem, None, None, False
        self._balls.forget()

    def recover(self) -> None:
        """After an exception in a run."""
        self._separable, self._fit, self._general = None, None, GeneralSolver(self.options, self.is_repeated)
        self._balls = BallSolver(self.options)

    def run(self, started: float) -> Result:
        request = Request(started, self.time_limit, self.max_iter)
        if self.problem.balls:
            self._general.has_last_point = False
            result = self._balls.run(self.problem, self._general, self.x0, self.earlier, request)
        elif not self._is_with_general and (found := self._run_specialists(request)) and self._heeds_ball(found):
            self._general.has_last_point, result = False, found
        else:
            self._separable = self._fit = None
            self._is_with_general, result = True, self._run_general(request)
        if self.is_repeated and result.x is not None:
            self.x0, self.earlier = EMPTY, result._copy_point()
        saved = [getattr(self.data, name) for name in SAVED] if self.is_repeated else save(self.data)
        result._evidence = [saved, (self.data.r_min, self.data.r_max), self.norm, result._answer.tobytes()]
        result.solve_time = perf_counter() - request.started
        return result

    def _heeds_ball(self, result: Result) -> bool:
        """The specialists know nothing of a ball, which often does not bind. What they find without it may still do."""
        return not self.problem.has_ball or (result.x is not None and self.problem.is_in_ball(result.x))

    def _run_general(self, request: Request) -> Result:
        """Under a ball or a callback it also takes fits. One that is too ill-conditioned for it is finished by QR."""
        result = self._general.run(self.problem, self.x0, self.earlier, request)
        has_failed = result.status in (Status.NUMERICAL_ERROR, Status.UNBOUNDED)
        if has_failed and result.x is not None and is_dense_fit(self.problem):
            finished = self._run_qr(request, result.x)
            return finished if finished and self._heeds_ball(finished) else result
        return result

    def _run_specialists(self, request: Request) -> Result | None:
        problem, options = self.problem, self.options
        is_watched = options.callback is not None or options.verbose
        if is_watched or not options.guess or options.subproblem != "auto":
            return None
        if request.max_iter is None and is_dense_fit(problem):
            return self._run_fit(request)
        steps = 1 << 62 if request.max_iter is None else request.max_iter
        result = self._run_separable(request, steps) if self._open_separable(request, self.n) else None
        # Only the general solver keeps the objective below that of a feasible x0.
        return None if result and result.status in LIMITS and self.x0.size else result

    def _run_fit(self, request: Request) -> Result | None:
        problem, earlier = self.problem, self.earlier
        if self._fit:
            return self._run_qr(request, EMPTY)
        is_wide = (rows := count_squares(problem)) < self.n
        # On a wide fit, QR is faster unless the variables are many and the answer is sparse.
        is_worth_trying = self.n > max(NARROW_FIT, TALL * rows * is_wide)
        if is_worth_trying and self._open_separable(request, rows // TALL if is_wide else self.n):
            result = self._run_separable(request, FIT_STEPS)
            if result and result.status is not Status.ITERATION_LIMIT and (result.success or not self.x0.size):
                return result
            self._separable = None
        elif not is_wide and self._general.folds_all(problem):
            return None
        target = self.x0 if self.x0.size else None if earlier is None else earlier.x
        start = nearest_point(problem, np.zeros(self.n) if target is None else target, self.options, request)
        if isinstance(start, Result):
            return start if start.status in (Status.INFEASIBLE, Status.TIME_LIMIT) else None
        return self._run_qr(request, start)

    def _run_qr(self, request: Request, start: Array) -> Result | None:
        request.leave_out(load_least_squares)
        solve, self._fit = FitSolve(self.problem, start) if start.size else self._fit, None
        result = None if solve is None else solve.run(request, self.options.tol)
        self._fit = solve if result and result.status in LIMITS else None
        return result

    def _open_separable(self, request: Request, most_free: int) -> bool:
        """A full P has a separable form too, which pays where the alternative is a row or two variables per kink."""
        if self._separable:
            return True
        problem, kinds = self.problem, sort_terms(self.terms)
        if self.options.backend != "auto" or not has_few_rows(problem, kinds):
            return False
        if problem.diagonal is None and kinds.kinks:
            if self._root[0] is not problem.data.P:
                self._root = problem.data.P, mild_root(problem.data.P)
            if self._root[1] is None:
                return False
            problem = with_root(problem, self._root[1])
        elif not has_curvature(problem, kinds):
            return False
        request.leave_out(load_separable)
        self._separable = SeparableSolve(problem, self.earlier, most_free)
        return True

    def _run_separable(self, request: Request, steps: int) -> Result | None:
        solve, self._separable = self._separable, None
        result = None if solve is None else solve.run(steps, request.time_left, self.options.tol)
        if result:
            del result._lam_norms[len(self.terms) :]  # those of P's root
            self._separable = solve if result.status in LIMITS else None
        return result
