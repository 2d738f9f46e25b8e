"""One problem on one workspace: running the state machine, and reading its answer."""

import math
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from . import _monitor
from ._backend import BACKENDS, dense_bytes, is_sparse, kernel_data, open_workspace
from ._input import (
    EMPTY,
    Array,
    Data,
    as_choice,
    as_count,
    as_number,
    diagnose,
    read_problem,
    read_tolerance,
    require_finite,
)
from ._machine import advance
from ._memory import require_memory
from ._norm import Ellipsoid
from ._result import STATUSES, Result
from ._second_opinion import is_doubtful, reconcile
from .kernels.check import FUN, HAS_X, HEAD, KKT_ERROR, LENGTH, NIT, check_on_data
from .kernels.codes import DEGENERATE, ITERATION_LIMIT, NUMERICAL_ERROR, OPTIMAL, STOPPED, UNBOUNDED
from .kernels.control import STEPS_PER_UNKNOWN, position, start_from_answer
from .kernels.problem import FillError
from .kernels.tolerances import FEASIBLE_ANSWER

LARGEST_FALLBACK = 1 << 30  # bytes
SUBPROBLEMS = ("auto", "arnoldi")


class Options(NamedTuple):
    tol: float
    max_iter: int | None
    time_limit: float
    callback: _monitor.Callback | None
    verbose: bool
    backend: str
    guess: bool
    subproblem: str


def read_options(
    tol: Any, max_iter: Any, time_limit: Any, callback: Any, verbose: Any, backend: Any, guess: Any, subproblem: Any
) -> Options:
    time_limit = math.inf if time_limit is None else as_number("time_limit", time_limit)
    if time_limit < 0:
        raise ValueError(f"time_limit is negative ({time_limit})")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    return Options(
        read_tolerance(tol),
        None if max_iter is None else min(as_count("max_iter", max_iter), 1 << 62),
        time_limit,
        callback,
        bool(verbose),
        as_choice("backend", backend, BACKENDS),
        bool(guess),
        as_choice("subproblem", subproblem, SUBPROBLEMS),
    )


_loaded: set[bool] = set()


def _load(sparse: bool) -> float:
    """Compile a back end, or read it from the cache. Returns the time, which no limit counts."""
    started, one = perf_counter(), np.ones(1)
    ws, _ = open_workspace(
        read_problem(one, one, None, None, None, None, None, None, 0.0, 1.0), sparse, EMPTY, 1e-9, False
    )
    advance(ws, 1, math.inf, False)
    _loaded.add(sparse)
    return perf_counter() - started


class Session:
    """`data` is the caller's problem. The workspace holds `inner`, the same in the Euclidean norm."""

    __slots__ = ("answer", "code", "data", "inner", "loading", "max_iter", "norm", "options", "sparse", "watched", "ws")

    def __init__(self, data: Data, norm: Ellipsoid | None, options: Options, x0: Array) -> None:
        inner = data
        if norm is not None:
            data = diagnose(data)
            inner = norm.transform(data)
            require_finite("x0", x0)
            x0 = norm.to_sphere(x0) if x0.size else EMPTY
        self.data, self.inner, self.norm, self.options = data, inner, norm, options
        self.sparse = is_sparse(inner, options.backend)
        self.loading = 0.0 if self.sparse in _loaded else _load(self.sparse)
        self.ws, self.answer = open_workspace(inner, self.sparse, x0, options.tol, options.guess)
        self.max_iter = STEPS_PER_UNKNOWN * self.answer.size if options.max_iter is None else options.max_iter
        self.code = STOPPED  # of the last run
        self.watched = options.callback is not None or options.verbose

    def start_from(self, earlier: Any) -> None:
        if not isinstance(earlier, Result):
            raise TypeError(f"warm_start must be an earlier Result, not {type(earlier).__name__}")
        shapes = earlier._n, earlier._m, earlier.lam_eq.size
        needed = self.data.q.size, self.data.b.size, self.data.b_eq.size
        if shapes != needed:
            raise ValueError(
                f"warm_start has (variables, inequalities, equalities) = {shapes}, but this problem has {needed}"
            )
        if earlier.x is not None:
            answer = np.concatenate([earlier._answer[: HEAD + earlier._n], earlier._multipliers()])
            if not np.isfinite(answer[HEAD:]).all():
                raise ValueError("warm_start contains NaN or an infinite value")
            self.answer[:] = answer if self.norm is None else self.norm.transform_answer(self.data, answer)
            start_from_answer(self.ws)

    def run(self, started: float) -> Result:
        """Solve, with the time limit counted from `started`."""
        if self.watched:
            result = self._run_watched(started)
        else:
            result = self.result(self._advance(self.max_iter, started), started)
        if self.norm is not None and is_doubtful(result, self.data, self.norm):
            result = reconcile(result, self._solve_without_norm(result, started), self.data, self.norm)
        if self.options.verbose:
            _monitor.log_end(result)
        return result

    def _solve_without_norm(self, first: Result, started: float) -> Result:
        """To confirm an optimum is the last part of its check, which no deadline cuts short."""
        time_limit = math.inf if first.success else self.options.time_limit
        options = self.options._replace(callback=None, verbose=False, time_limit=time_limit)
        session = Session(self.data._replace(r_min=0.0, r_max=math.inf), None, options, EMPTY)
        session.start_from(first)
        return session.run(started)

    def _advance(self, max_iter: int, started: float) -> int:
        time_left = self.options.time_limit - (perf_counter() - started)
        try:
            if self.options.subproblem == "arnoldi":
                from ._arnoldi_hook import advance_with_arnoldi  # only those who ask for it load it

                code = advance_with_arnoldi(self.ws, max_iter, time_left)
            else:
                code = advance(self.ws, max_iter, time_left, True)
        except FillError:
            parts = self.ws.face.projector, self.ws.face.operator
            require_memory(max(part.ldl.bytes_needed for part in parts), "The sparse factorization")
            raise
        if code == NUMERICAL_ERROR and self._can_turn_dense():
            steps = int(self.answer[NIT])
            x0 = self.answer[HEAD : HEAD + self.inner.q.size] if self.answer[HAS_X] else EMPTY
            self.sparse = False
            self.ws, self.answer = open_workspace(self.inner, False, x0, self.options.tol, False)
            code = self._advance(max_iter - steps, started)
            self.answer[NIT] += steps
        return code

    def _can_turn_dense(self) -> bool:
        """Orthogonal factors resolve what the sparse back end's normal equations cannot."""
        return self.sparse and self.options.backend == "auto" and dense_bytes(self.inner) <= LARGEST_FALLBACK

    def _run_watched(self, started: float) -> Result:
        callback, verbose, n = self.options.callback, self.options.verbose, self.data.q.size
        if verbose:
            _monitor.log_header(n, self.data.b.size, self.data.b_eq.size, self.sparse)
        nit = 0
        while True:
            code = self._advance(min(1, self.max_iter - nit), started)
            steps = int(self.answer[NIT])
            nit = self.answer[NIT] = nit + steps
            result = self.result(code, started)
            if verbose and steps:
                _monitor.log_step(result, *position(self.ws))
            if steps and callback is not None and _monitor.asks_to_stop(callback, result) and code == ITERATION_LIMIT:
                result = self.result(STOPPED, started)
                break
            if code != ITERATION_LIMIT or nit >= self.max_iter:
                break
        return result

    def result(self, code: int, started: float) -> Result:
        data, self.code = self.data, code
        if self.norm is None:
            answer = self.answer.copy()
        else:
            answer = self._restored_answer(self.norm, code == UNBOUNDED)
            lost = code in (DEGENERATE, UNBOUNDED) and not answer[HAS_X]
            if lost or (code == OPTIMAL and not answer[KKT_ERROR] <= self.options.tol):
                code = NUMERICAL_ERROR
        return Result(STATUSES[code], answer, len(data.q), len(data.b), perf_counter() - started)

    def _restored_answer(self, norm: Ellipsoid, has_ray: bool) -> Array:
        """The answer in the caller's variables, checked again on the caller's data."""
        answer, n = norm.restore_answer(self.data, self.answer, has_ray), self.data.q.size
        if answer[HAS_X]:
            x = answer[HEAD : HEAD + n]
            length = max(abs(x).max(), abs(norm.center).max(), self.answer[LENGTH] * norm.least_stretch)
            checked = np.r_[answer[: HEAD + n], np.zeros(answer.size - HEAD - n)] if has_ray else answer
            arguments: Any = (*kernel_data(self.data, self.sparse), checked, *norm.normal_and_distance(x), length)
            if not check_on_data(*arguments) <= max(self.options.tol, FEASIBLE_ANSWER):
                checked[HAS_X], checked[FUN], checked[KKT_ERROR] = 0.0, math.nan, math.inf
            answer[:HEAD] = checked[:HEAD]
        return answer
