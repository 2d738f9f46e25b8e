"""A small problem in one compiled call, where a `Session` would take longer than the solve.

It takes only clean data, and leaves it to the general path to convert or to reject anything else.
"""

import threading
from collections.abc import Callable
from time import perf_counter
from typing import Any, cast

from numba import int64
from numpy import empty, full, ndarray, zeros

from .._data.evidence import LARGEST_COPIED, set_aside
from .._data.result import STATUSES, WITH_CERTIFICATE, Result
from .._input.arguments import LARGEST_ALWAYS_DENSE
from .._input.compiled import as_dense
from .._input.norm import PLAIN
from .._input.pattern import COMPRESSED
from ..kernels.active_set.workspace.workspace import Workspace
from ..kernels.entry.control import STEPS_PER_UNKNOWN
from ..kernels.entry.dense import MOST_VARIABLES, has_work_to_share, open_dense, reopen_dense
from ..kernels.linalg.vectors import copy
from ..kernels.model.answer import HEAD
from ..kernels.model.model import PricedModel
from ..kernels.problem.status import StatusCode
from ..kernels.runtime import MalformedError, Struct, Vector, only_for, sealed
from ..kernels.runtime.borrowing import Borrowed, borrow, directly
from ..kernels.runtime.compiler import by_address
from .backend import is_dense_for_any_rows
from .machine import advance
from .options import Options
from .session import load_backend, tiny_workspace

MOST_ROWS = 1 << 14
_open, _advance = by_address(open_dense), by_address(advance)


class _PerThread(threading.local):
    plain: Any = None
    priced: Any = None


_thread = _PerThread()


class Spare(Struct):
    """A thread's last workspace that only the dual method has used. To allocate one takes as long as such a solve."""

    workspace: Any
    certificate: Vector  # where Python finds the last run's, as `certificate` would give it
    is_kept: bool


@only_for(PricedModel)
def priced_as(model: PricedModel) -> Any:
    """The `priced` that opens another workspace of this model's type."""
    return model.n > 0


@sealed
def _make_spare(ws: Workspace, certificate: Vector) -> Spare:
    return Spare(ws, certificate)


@sealed
def _open_and_advance(
    spare: Spare,
    none: Borrowed,
    n: int,
    m: int,
    m_eq: int,
    P: Borrowed,
    q: Borrowed,
    A: Borrowed,
    b: Borrowed,
    A_eq: Borrowed,
    b_eq: Borrowed,
    lb: Borrowed,
    ub: Borrowed,
    x0: Borrowed,
    r_min: float,
    r_max: float,
    b_lower: Borrowed,
    soft: Borrowed,
    soft_quadratic: Borrowed,
    tol: float,
    guess: bool,
    max_iter: int,
    time_limit: float,
    answer: Borrowed,
) -> int:
    if (m > 0 and A is none) or (m_eq > 0 and A_eq is none):
        raise MalformedError
    objective = borrow(P, none, (n, n)), borrow(q, none, (n,))
    rows = borrow(A, none, (m, n)), borrow(b, none, (m,)), borrow(A_eq, none, (m_eq, n)), borrow(b_eq, none, (m_eq,))
    limits = borrow(lb, none, (n,)), borrow(ub, none, (n,)), r_min, r_max
    more = borrow(b_lower, none, (m,)), borrow(soft, none, (m,)), borrow(soft_quadratic, none, (m,))
    data, start = objective + rows + limits + more, borrow(x0, none, (n,))
    out = borrow(answer, none, (HEAD + 2 * n + m + m_eq + more[1].size,))
    was_kept, spare.is_kept = spare.is_kept, False  # a signal handler may solve too
    ws = spare.workspace
    if was_kept and ws.model.n == n and ws.model.size == n + m + m_eq:
        reopen_dense(ws, data, start, tol, guess, out)
    else:
        ws = _open(data, int64(0), start, tol, guess, out, priced_as(ws.model))
    code = _advance(ws, max_iter, time_limit, True)
    if code == StatusCode.UNBOUNDED.value or code == StatusCode.INFEASIBLE.value:
        copy(n, ws.check.ray if code == StatusCode.UNBOUNDED.value else ws.check.lam_norm, spare.certificate)
    if ws.answer_is_newer:
        spare.workspace, spare.is_kept = ws, True
    return code


def _load(is_priced: bool) -> tuple[Callable[..., int], Spare, Vector]:
    """What this thread's calls need."""
    load_backend(False, is_priced)
    certificate = empty(MOST_VARIABLES)
    spare = _make_spare(tiny_workspace(False, is_priced), certificate)
    loaded = directly(_open_and_advance, cast(Any, spare)._numba_type_), spare, certificate
    setattr(_thread, "priced" if is_priced else "plain", loaded)
    return loaded


def _is_small_and_dense(P: Any, n: int, rows: int) -> bool:
    return n <= MOST_VARIABLES and not has_work_to_share(n, rows) and is_dense_for_any_rows(P)


def _in_each_row(price: Any, rows: int) -> Any:
    return zeros(rows) if price is None else full(rows, price) if type(price) is float else price


def _as_array(M: Any, rows: int, columns: int) -> Any:
    return as_dense(M) if type(M) in COMPRESSED and M.shape == (rows, columns) else M


def solve_in_one_call(
    P: Any,
    q: Any,
    A: Any,
    b: Any,
    A_eq: Any,
    b_eq: Any,
    lb: Any,
    ub: Any,
    x0: Any,
    r_min: Any,
    r_max: Any,
    b_lower: Any,
    soft: Any,
    soft_quadratic: Any,
    options: Options,
) -> Result | None:
    try:
        n, m, m_eq = len(q), 0 if b is None else len(b), 0 if b_eq is None else len(b_eq)
    except TypeError:
        return None
    if not (type(r_min) is type(r_max) is float and n > 0 and m + m_eq <= MOST_ROWS):
        return None
    if n > LARGEST_ALWAYS_DENSE and not _is_small_and_dense(P, n, m + m_eq):
        return None
    if is_priced := soft is not None or soft_quadratic is not None:
        run, spare, certificate = _thread.priced or _load(True)
        soft, soft_quadratic, size = _in_each_row(soft, m), _in_each_row(soft_quadratic, m), HEAD + 2 * (n + m) + m_eq
    else:
        (run, spare, certificate), size = _thread.plain or _load(False), HEAD + 2 * n + m + m_eq
    started = perf_counter()
    if type(P) is not ndarray or (m and type(A) is not ndarray) or not (A_eq is None or type(A_eq) is ndarray):
        P, A, A_eq = zeros((n, n)) if P is None else _as_array(P, n, n), _as_array(A, m, n), _as_array(A_eq, m_eq, n)
    answer, steps = zeros(size), STEPS_PER_UNKNOWN * size if options.max_iter is None else options.max_iter
    try:
        code = run(
            spare, None, n, m, m_eq, P, q, A, b, A_eq, b_eq, lb, ub, x0, r_min, r_max, b_lower, soft, soft_quadratic,
            options.tol, options.guess, steps, options.time_limit, answer,
        )  # fmt: skip
    except MalformedError:
        return None
    saved = (  # as `save` would, which a small solve notices
        P.tobytes() if n * n <= LARGEST_COPIED else set_aside(P),
        None if not m else A.tobytes() if m * n <= LARGEST_COPIED else set_aside(A),
        None if b_lower is None or not m else b.tobytes(),
        set_aside(A_eq) if m_eq else None,
        None if lb is None else lb.tobytes(),
        None if ub is None else ub.tobytes(),
        None if b_lower is None else b_lower.tobytes(),
        soft.tobytes() if is_priced else None,
        soft_quadratic.tobytes() if is_priced else None,
    )
    evidence = [saved, (r_min, r_max), PLAIN, answer.tobytes()]
    result = Result(STATUSES[code], answer, n, m, perf_counter() - started, evidence)
    if is_priced:
        result._is_priced = True
    if code in WITH_CERTIFICATE:
        result._certificate = certificate[:n].copy()
    return result
