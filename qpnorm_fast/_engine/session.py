"""One problem on one workspace: running the state machine, and reading its answer."""

import math
from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np

from .._data.evidence import save, set_aside
from .._data.result import STATUSES, WITH_CERTIFICATE, Result
from .._data.warm_start import read_warm_start
from .._input.arguments import EMPTY, ROW_VECTORS, Array, Data, read_problem
from .._input.labels import Orders, labels_of
from .._input.norm import Distance
from .._input.pattern import Pattern
from .._support.memory import require_memory
from ..kernels.entry.control import (
    STEPS_PER_UNKNOWN,
    ask_to_prepare,
    certificate,
    position,
    recover,
    start_from_answer,
    start_from_point,
)
from ..kernels.entry.densify import densify
from ..kernels.entry.fingerprint import fingerprint
from ..kernels.entry.updates import update_in_place
from ..kernels.model.answer import HEAD, NIT, NO_POINT, STANDING
from ..kernels.problem.status import StatusCode
from ..kernels.runtime.borrowing import directly
from ..kernels.runtime.errors import FillError
from .backend import dense_bytes, dense_data, is_sparse, open_workspace, out_of_memory, with_room
from .helper import can_use_helper, helper, load_helper
from .machine import advance
from .monitor import asks_to_stop, log_end, log_header, log_step
from .options import Options

ITERATION_LIMIT, STOPPED = StatusCode.ITERATION_LIMIT.value, StatusCode.STOPPED.value
INFEASIBLE, NUMERICAL_ERROR = StatusCode.INFEASIBLE.value, StatusCode.NUMERICAL_ERROR.value
LARGEST_FALLBACK = 1 << 30  # bytes
SAME: Any = object()  # for a part that an update leaves as it is


_loaded: set[tuple[bool, bool]] = set()


def tiny_workspace(sparse: bool, is_priced: bool = False) -> Any:
    """One that serves only for its type."""
    data = read_problem(
        np.ones(1), np.ones(1), None, None, None, None, None, None, 0.0, 1.0, soft=0.0 if is_priced else None
    )
    return open_workspace(data, sparse, EMPTY, 1e-9, False)[0]


def load_backend(sparse: bool, is_priced: bool = False) -> float:
    """Compile a back end, or read it from the cache. Returns the time, which no limit counts."""
    if (sparse, is_priced) in _loaded:
        return 0.0
    started = perf_counter()
    directly(densify)
    fingerprint(np.eye(1))
    advance(ws := tiny_workspace(sparse, is_priced), 1, math.inf, False)
    certificate(ws, INFEASIBLE)
    _loaded.add((sparse, is_priced))
    return perf_counter() - started


class Session:
    def __init__(
        self, data: Data, norm: Distance, options: Options, x0: Array, room: tuple[int, int] | None = None
    ) -> None:
        """On the dense back end, `room` is the most rows and equalities that updates may bring. It needs `prepare`."""
        self.norm, self.options, self.is_priced = norm, options, data.soft is not EMPTY
        self.n, self.m, self.m_eq, self.time_limit = len(data.q), len(data.b), len(data.b_eq), options.time_limit
        self.terms = ()  # it takes no `norms`
        self._data: Data | None = None
        self.overwrite: Any = None  # `update_in_place`, once the session is prepared
        self.saved: Sequence[Any] = ()  # what results keep of the data, from the first of them on
        self.watched = options.callback is not None or options.verbose
        sparse = is_sparse(data, norm, options.backend)
        self.loading = load_backend(sparse, self.is_priced)
        self._open(data, sparse, x0, options.guess, room)
        self.max_iter = STEPS_PER_UNKNOWN * self.answer.size if options.max_iter is None else options.max_iter
        self.code = STOPPED  # of the last run
        self.patterns: dict[str, Pattern | None] = {}  # of sparse matrices that have been updated

    def _open(self, data: Data, sparse: bool, x0: Array, guess: bool, room: tuple[int, int] | None = None) -> None:
        try:
            data = data if sparse else dense_data(data, self.norm)
            stored = data if sparse or room is None else with_room(data, *room)
            ws, answer = open_workspace(stored, sparse, x0, self.options.tol, guess, self.norm)
        except MemoryError as error:
            raise out_of_memory(error, data, self.norm, sparse) from None
        wants_helper = guess and not (sparse or self.watched) and can_use_helper(self.n, self.m + len(data.b_eq))
        if wants_helper:
            self.loading += load_helper(ws)
        calls = directly(advance, ws._numba_type_), self.overwrite and directly(update_in_place, ws._numba_type_)
        # These trust the workspace's type, so Ctrl-C in the compilations above must leave all as it was.
        self.ws, (self.advance, self.overwrite) = ws, calls
        self.sparse, self.stored, self.wants_helper = sparse, stored, wants_helper
        self._data, self.answer, self._whole_answer, self.radii = stored, answer, answer, (data.r_min, data.r_max)
        self.can_resize = room is not None and not sparse
        self.is_plain = not (sparse or self.watched or wants_helper) and self.options.subproblem == "auto"

    @property
    def data(self) -> Data:
        """The rows of `stored` that are in use."""
        if self._data is None:
            parts = self.stored._asdict()
            rows = {name: parts[name][: self.m] for name in ("A", *ROW_VECTORS) if parts[name] is not EMPTY}
            self._data = self.stored._replace(A_eq=parts["A_eq"][: self.m_eq], b_eq=parts["b_eq"][: self.m_eq], **rows)
        return self._data

    def replace(self, **parts: Any) -> None:
        """Note parts that the kernels have been given, and did not copy into `stored`."""
        self.stored, self._data = self.stored._replace(**parts), self._data and self._data._replace(**parts)
        self.radii = self.stored.r_min, self.stored.r_max

    def note_rows(self, m: int, m_eq: int) -> None:
        """After `overwrite` has changed the number of rows."""
        self.m, self.m_eq, self._data = m, m_eq, None
        self.answer = self._whole_answer[: HEAD + 2 * self.n + m + m_eq + (m if self.is_priced else 0)]

    def prepare(self) -> None:
        """For repeated solves: load, allocate and compute now what they would otherwise stop for."""
        self.overwrite = directly(update_in_place, self.ws._numba_type_)
        if not self.sparse:
            try:
                ask_to_prepare(self.ws)
                self.note_rows(self.m, self.m_eq)
                self.overwrite(self.ws, SAME, self.m, self.m_eq, SAME, SAME, *self.data[2:])
                self.advance(self.ws, 0, math.inf, False)
            except MemoryError as error:
                raise out_of_memory(error, self.data, self.norm, False) from None
        self.saved = save(self.data, True)

    @property
    def has_point(self) -> bool:
        return bool(self.answer[STANDING] != NO_POINT)

    def start_at(self, x0: Array) -> None:
        start_from_point(self.ws, x0)

    def recover(self) -> None:
        """After an exception in a run."""
        recover(self.ws)

    def start_from(self, earlier: Any, orders: Orders | None = None, may_resize: bool = False) -> None:
        answer = read_warm_start(earlier, self.data, labels_of(orders or {}), may_resize)
        if answer is not None:
            self.answer[: answer.size] = answer
            start_from_answer(self.ws)

    def run(self, started: float) -> Result:
        """Solve, with the time limit counted from `started`."""
        if self.is_plain:  # `_advance` without its branches, which a small solve notices
            time_left = self.time_limit
            if time_left < math.inf:
                time_left -= perf_counter() - started
            return self.result(self.advance(self.ws, self.max_iter, time_left, True), started)
        if not self.watched:
            return self.result(self._advance(self.max_iter, started), started)
        result = self._run_watched(started)
        if self.options.verbose:
            log_end(result)
        return result

    def _advance(self, max_iter: int, started: float) -> int:
        time_left = self.time_limit
        if time_left < math.inf:
            time_left -= perf_counter() - started
        try:
            if self.options.subproblem == "arnoldi":
                from .arnoldi_hook import advance_with_arnoldi  # only those who ask for it load it

                code = advance_with_arnoldi(self.ws, max_iter, time_left)
            elif self.wants_helper and self.code == STOPPED:  # a warm solve seldom guesses
                with helper(self.ws):
                    code = self.advance(self.ws, max_iter, time_left, True)
            else:
                code = self.advance(self.ws, max_iter, time_left, True)
        except FillError:
            parts = self.ws.working_set.face.projector, self.ws.working_set.face.operator
            require_memory(max(part.ldl.bytes_needed for part in parts), "The sparse factorization")
            raise
        except MemoryError as error:
            raise out_of_memory(error, self.data, self.norm, self.sparse) from None
        if code == NUMERICAL_ERROR and self._can_turn_dense():
            steps = int(self.answer[NIT])
            x0 = self.answer[HEAD : HEAD + self.data.q.size] if self.has_point else EMPTY
            self._open(self.data, False, x0, False)
            self.saved = save(self.data, True)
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
        self.code = code
        if not self.saved:
            self.saved = save(self.data)
        evidence = [self.saved, self.radii, self.norm, self.answer.tobytes()]
        result = Result(STATUSES[code], self.answer.copy(), self.n, self.m, perf_counter() - started, evidence)
        if self.is_priced:
            result._is_priced = True
        if code in WITH_CERTIFICATE:
            result._certificate = certificate(self.ws, code)
            if code == INFEASIBLE and self.norm.map is not None:
                result._certificate = self.norm.map.in_callers_terms(result._certificate, self.n)
        return result

    def last_point(self) -> Result:
        """The last answer, as a warm start: with no violations, certificate or evidence."""
        answer = self.answer[: HEAD + 2 * self.n + self.m + self.m_eq].copy()
        return Result(STATUSES[self.code], answer, self.n, self.m, 0.0)

    def save_again(
        self, P: Any, A: Any, b: Any, A_eq: Any, lb: Any, ub: Any, b_lower: Any, soft: Any, soft_quadratic: Any
    ) -> None:
        """After `overwrite` has taken these. Earlier results keep what they have. A small solve would notice a loop."""
        old = self.saved
        self.saved = (
            old[0] if P is SAME else set_aside(self.stored.P) if self.sparse else P.tobytes(),
            old[1] if A is SAME else set_aside(self.stored.A) if self.sparse else A.tobytes(),
            old[2] if b is SAME else b.tobytes(),
            old[3] if A_eq is SAME else set_aside(self.stored.A_eq) if self.sparse else A_eq.tobytes(),
            old[4] if lb is SAME else lb.tobytes(),
            old[5] if ub is SAME else ub.tobytes(),
            old[6] if b_lower is SAME else b_lower.tobytes(),
            old[7] if soft is SAME else soft.tobytes(),
            old[8] if soft_quadratic is SAME else soft_quadratic.tobytes(),
        )
