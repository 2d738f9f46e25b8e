"""One problem on one workspace: running the state machine, and reading its answer."""

import math
from time import perf_counter
from typing import Any

import numpy as np

from .._data.arguments import EMPTY, Array, Data, read_problem
from .._data.norm import Norm
from .._data.result import STATUSES, Result
from .._support.memory import require_memory
from ..kernels.entry.control import STEPS_PER_UNKNOWN, position, start_from_answer
from ..kernels.model.answer import HAS_X, HEAD, NIT
from ..kernels.problem.status import StatusCode
from ..kernels.runtime.errors import FillError
from .backend import dense_bytes, is_sparse, open_workspace
from .machine import advance
from .monitor import asks_to_stop, log_end, log_header, log_step
from .options import Options

ITERATION_LIMIT, STOPPED = StatusCode.ITERATION_LIMIT.value, StatusCode.STOPPED.value
NUMERICAL_ERROR = StatusCode.NUMERICAL_ERROR.value
LARGEST_FALLBACK = 1 << 30  # bytes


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
    __slots__ = ("answer", "code", "data", "loading", "max_iter", "norm", "options", "sparse", "watched", "ws")

    def __init__(self, data: Data, norm: Norm, options: Options, x0: Array) -> None:
        self.data, self.norm, self.options = data, norm, options
        self.sparse = is_sparse(data, norm, options.backend)
        self.loading = 0.0 if self.sparse in _loaded else _load(self.sparse)
        self.ws, self.answer = open_workspace(data, self.sparse, x0, options.tol, options.guess, norm)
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
            self.answer[:] = answer
            start_from_answer(self.ws)

    def run(self, started: float) -> Result:
        """Solve, with the time limit counted from `started`."""
        if not self.watched:
            return self.result(self._advance(self.max_iter, started), started)
        result = self._run_watched(started)
        if self.options.verbose:
            log_end(result)
        return result

    def run_once(self, started: float) -> Result:
        """`run`, for a session that then ends. The result takes over the answer."""
        if self.watched:
            return self.run(started)
        status = STATUSES[self._advance(self.max_iter, started)]
        return Result(status, self.answer, len(self.data.q), len(self.data.b), perf_counter() - started)

    def _advance(self, max_iter: int, started: float) -> int:
        time_left = self.options.time_limit
        if time_left < math.inf:
            time_left -= perf_counter() - started
        try:
            if self.options.subproblem == "arnoldi":
                from .arnoldi_hook import advance_with_arnoldi  # only those who ask for it load it

                code = advance_with_arnoldi(self.ws, max_iter, time_left)
            else:
                code = advance(self.ws, max_iter, time_left, True)
        except FillError:
            parts = self.ws.working_set.face.projector, self.ws.working_set.face.operator
            require_memory(max(part.ldl.bytes_needed for part in parts), "The sparse factorization")
            raise
        if code == NUMERICAL_ERROR and self._can_turn_dense():
            steps = int(self.answer[NIT])
            x0 = self.answer[HEAD : HEAD + self.data.q.size] if self.answer[HAS_X] else EMPTY
            self.sparse = False
            self.ws, self.answer = open_workspace(self.data, False, x0, self.options.tol, False, self.norm)
            code = self._advance(max_iter - steps, started)
            self.answer[NIT] += steps
        return code

    def _can_turn_dense(self) -> bool:
        """Orthogonal factors resolve what the sparse back end's normal equations cannot."""
        return self.sparse and self.options.backend == "auto" and dense_bytes(self.data, self.norm) <= LARGEST_FALLBACK

    def _run_watched(self, started: float) -> Result:
        callback, verbose, n = self.options.callback, self.options.verbose, self.data.q.size
        if verbose:
            log_header(n, self.data.b.size, self.data.b_eq.size, self.sparse)
        nit = 0
        while True:
            code = self._advance(min(1, self.max_iter - nit), started)
            steps = int(self.answer[NIT])
            nit = self.answer[NIT] = nit + steps
            result = self.result(code, started)
            if verbose and steps:
                log_step(result, *position(self.ws))
            if steps and callback is not None and asks_to_stop(callback, result) and code == ITERATION_LIMIT:
                result = self.result(STOPPED, started)
                break
            if code != ITERATION_LIMIT or nit >= self.max_iter:
                break
        return result

    def result(self, code: int, started: float) -> Result:
        data, self.code = self.data, code
        return Result(STATUSES[code], self.answer.copy(), len(data.q), len(data.b), perf_counter() - started)
