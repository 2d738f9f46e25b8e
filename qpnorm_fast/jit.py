"""The dense solver, callable from inside `@numba.njit` functions.

`solve` is for one problem. For a sequence, make a `workspace` once, then `update` and `run` it and
read `x`, `fun`, `nit`, `kkt_error` and `multipliers`. Status codes are the constants below.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from ._engine.machine import ONLY_PREPARE, advance
from .kernels.entry import jit_arguments, jit_norm
from .kernels.entry.control import STEPS_PER_UNKNOWN, reserve
from .kernels.entry.dense import open_dense
from .kernels.model.answer import FUN, HAS_X, HEAD, KKT_ERROR, MU, NIT
from .kernels.problem.status import StatusCode
from .kernels.runtime.addresses import by_address

__all__ = [
    "DEGENERATE",
    "INFEASIBLE",
    "ITERATION_LIMIT",
    "NO_FEASIBLE_POINT",
    "NUMERICAL_ERROR",
    "OPTIMAL",
    "TIME_LIMIT",
    "UNBOUNDED",
    "fun",
    "kkt_error",
    "multipliers",
    "nit",
    "run",
    "solve",
    "update",
    "workspace",
    "x",
]

OPTIMAL = StatusCode.OPTIMAL.value
DEGENERATE = StatusCode.DEGENERATE.value
INFEASIBLE = StatusCode.INFEASIBLE.value
NO_FEASIBLE_POINT = StatusCode.NO_FEASIBLE_POINT.value
UNBOUNDED = StatusCode.UNBOUNDED.value
ITERATION_LIMIT = StatusCode.ITERATION_LIMIT.value
TIME_LIMIT = StatusCode.TIME_LIMIT.value
NUMERICAL_ERROR = StatusCode.NUMERICAL_ERROR.value

_open, _advance = by_address(open_dense), by_address(advance)
_read_data, _read_changes = by_address(jit_arguments.read_data), by_address(jit_arguments.apply_changes)
_check_norm, _take_norm = by_address(jit_norm.check_norm), by_address(jit_norm.take_norm)
_restart, _reserve = by_address(jit_arguments.restart), by_address(reserve)


@njit(nogil=True)
def workspace(
    P: Any,
    q: Any,
    A: Any = None,
    b: Any = None,
    r_min: float = 0.0,
    r_max: float = math.inf,
    A_eq: Any = None,
    b_eq: Any = None,
    lb: Any = None,
    ub: Any = None,
    tol: float = 1e-9,
    norm_map: Any = None,
    norm_offset: Any = None,
) -> Any:
    """A reusable workspace with its own copy of the data, which are arrays of any real type."""
    ws = _open_checked(P, q, A, b, r_min, r_max, A_eq, b_eq, lb, ub, tol, norm_map, norm_offset)
    _reserve(ws)
    _advance(ws, ONLY_PREPARE, math.inf, False)
    return ws


@njit(nogil=True)
def _open_checked(
    P: Any,
    q: Any,
    A: Any,
    b: Any,
    r_min: float,
    r_max: float,
    A_eq: Any,
    b_eq: Any,
    lb: Any,
    ub: Any,
    tol: float,
    norm_map: Any,
    norm_offset: Any,
) -> Any:
    data = _read_data(P, q, A, b, A_eq, b_eq, lb, ub, float(r_min), float(r_max), float(tol))
    answer = np.zeros(HEAD + 2 * data[1].size + data[3].size + data[5].size)
    norm_rows = 0 if norm_map is None else norm_map.shape[0]
    ws = _open(*data, float(r_min), float(r_max), norm_rows, answer[:0], float(tol), True, answer)
    if norm_map is not None or norm_offset is not None:
        _check_norm(ws, norm_map, norm_offset)
        _take_norm(ws, norm_map, norm_offset)
    return ws


@njit(nogil=True)
def update(
    ws: Any,
    q: Any = None,
    b: Any = None,
    r_min: Any = None,
    r_max: Any = None,
    b_eq: Any = None,
    lb: Any = None,
    ub: Any = None,
    P: Any = None,
    A: Any = None,
    A_eq: Any = None,
    norm_map: Any = None,
    norm_offset: Any = None,
) -> None:
    """Replace any of the data, in the same shapes. If it is rejected, nothing changes."""
    if norm_map is not None or norm_offset is not None:
        _check_norm(ws, norm_map, norm_offset)
    _read_changes(ws, P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max)
    if norm_map is not None or norm_offset is not None:
        _take_norm(ws, norm_map, norm_offset)


@njit(nogil=True)
def run(ws: Any, x0: Any = None, time_limit: float = math.inf, max_iter: int = -1) -> int:
    """Solve from `x0`, or else from where the last run ended, and return the status code."""
    if not time_limit >= 0:
        raise ValueError("time_limit is negative or NaN")
    if x0 is not None:
        _restart(ws, x0)
    steps = int(max_iter) if max_iter >= 0 else STEPS_PER_UNKNOWN * ws.answer.size
    return _advance(ws, steps, float(time_limit), False)


@njit(nogil=True)
def x(ws: Any) -> Any:
    """The last run's point, or NaNs if it found none. Like `multipliers`, it is overwritten by the next."""
    return ws.answer[HEAD : HEAD + ws.model.n] if ws.answer[HAS_X] else np.full(ws.model.n, np.nan)


@njit(nogil=True)
def multipliers(ws: Any) -> Any:
    """`lam_ineq`, `lam_eq`, `lam_box` and `mu` of an optimal run, as in `Result`."""
    box, rows = HEAD + ws.model.n, HEAD + 2 * ws.model.n
    equalities = rows + ws.model.problem.b.size
    return ws.answer[rows:equalities], ws.answer[equalities:], ws.answer[box:rows], ws.answer[MU]


@njit(nogil=True)
def fun(ws: Any) -> float:
    return ws.answer[FUN]


@njit(nogil=True)
def nit(ws: Any) -> int:
    return int(ws.answer[NIT])


@njit(nogil=True)
def kkt_error(ws: Any) -> float:
    return ws.answer[KKT_ERROR]


@njit(nogil=True)
def solve(
    P: Any, q: Any, A: Any, b: Any, x0: Any, r_min: float, r_max: float, norm_map: Any = None, norm_offset: Any = None
) -> Any:
    """Returns x and the status code. `x0` may be None or empty, and `A` and `b` None."""
    ws = _open_checked(P, q, A, b, r_min, r_max, None, None, None, None, 1e-9, norm_map, norm_offset)
    code = run(ws, x0)
    return x(ws), code
