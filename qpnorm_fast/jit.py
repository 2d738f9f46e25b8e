"""The dense solver, callable from inside `@numba.njit` functions.

`solve` is for one problem. For a sequence, make a `workspace` once, then `update` and `run` it and
read `x`, `fun`, `nit`, `kkt_error`, `multipliers` and `violation`. Status codes are the constants below.

Bad data raises ValueError, which Numba can lose inside `prange`. With `raises=False` it is reported instead.
"""

import functools
import math
from typing import Any

import numpy as np

from ._api import jit_bodies
from ._batch.answers import NO_STATUS
from .kernels.problem.status import StatusCode
from .kernels.runtime.compiler import by_address, njit

__all__ = [
    "BAD_DATA",
    "DEGENERATE",
    "INFEASIBLE",
    "ITERATION_LIMIT",
    "NO_FEASIBLE_POINT",
    "NUMERICAL_ERROR",
    "OPTIMAL",
    "STOPPED",
    "TIME_LIMIT",
    "UNBOUNDED",
    "fun",
    "kkt_error",
    "multipliers",
    "nit",
    "run",
    "solve",
    "update",
    "violation",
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
STOPPED = StatusCode.STOPPED.value
NUMERICAL_ERROR = StatusCode.NUMERICAL_ERROR.value
BAD_DATA = NO_STATUS

_compiled = functools.partial(njit, nogil=True)
_open, _update = by_address(jit_bodies.open_with_rows), by_address(jit_bodies.update_with_rows)
_prepare, _violation = by_address(jit_bodies.prepare), by_address(jit_bodies.violation)
_run, _point = by_address(jit_bodies.run), by_address(jit_bodies.point)
_multipliers, _summary = by_address(jit_bodies.multipliers), by_address(jit_bodies.summary)


@_compiled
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
    center: Any = None,
    norm_matrix: Any = None,
    guess: bool = True,
    b_lower: Any = None,
    soft: Any = None,
    soft_quadratic: Any = None,
) -> Any:
    """A reusable workspace with its own copy of the data, which are arrays of any real type."""
    norm = float(r_min), float(r_max), center, norm_matrix, norm_map, norm_offset
    ws = _open(P, q, A, b, A_eq, b_eq, lb, ub, *norm, float(tol), bool(guess), b_lower, soft, soft_quadratic)
    _prepare(ws)
    return ws


@_compiled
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
    center: Any = None,
    norm_matrix: Any = None,
    b_lower: Any = None,
    soft: Any = None,
    soft_quadratic: Any = None,
    raises: bool = True,
) -> bool:
    """Replace any of the data, in the same shapes, and return True. If it is rejected, nothing changes."""
    norm = r_min, r_max, center, norm_matrix, norm_map, norm_offset
    data = (P, q, A, b, A_eq, b_eq, lb, ub) + norm + (b_lower, soft, soft_quadratic)
    if not raises:
        return _try_to_update(ws, data)
    _update_all(ws, data)
    return True


@_compiled
def _update_all(ws: Any, data: Any) -> None:
    _update(ws, *data)


@_compiled
def _try_to_update(ws: Any, data: Any) -> bool:
    try:
        _update_all(ws, data)
    except Exception:
        return False
    return True


@_compiled
def run(ws: Any, x0: Any = None, time_limit: Any = None, max_iter: Any = None, raises: bool = True) -> int:
    """Solve from `x0`, or else from where the last run ended, and return the status code."""
    seconds, steps = math.inf if time_limit is None else float(time_limit), -1 if max_iter is None else int(max_iter)
    if not raises:
        return _try_to_run(ws, x0, seconds, steps)
    return _run(ws, x0, seconds, steps)


@_compiled
def _try_to_run(ws: Any, x0: Any, time_limit: float, max_iter: int) -> int:
    try:
        return _run(ws, x0, time_limit, max_iter)
    except Exception:
        return BAD_DATA


@_compiled
def x(ws: Any) -> Any:
    """The last run's point, or NaNs if it found none. Like `multipliers`, it is overwritten by the next."""
    return _point(ws)


@_compiled
def multipliers(ws: Any) -> Any:
    """`lam_ineq`, `lam_eq`, `lam_box` and `mu` of an optimal run, as in `Result`."""
    return _multipliers(ws)


@_compiled
def violation(ws: Any) -> Any:
    """How far each soft row misses its limits."""
    return _violation(ws)


@_compiled
def fun(ws: Any) -> float:
    return _summary(ws)[0]


@_compiled
def nit(ws: Any) -> int:
    return _summary(ws)[1]


@_compiled
def kkt_error(ws: Any) -> float:
    return _summary(ws)[2]


@_compiled
def solve(
    P: Any,
    q: Any,
    A: Any = None,
    b: Any = None,
    x0: Any = None,
    r_min: float = 0.0,
    r_max: float = math.inf,
    norm_map: Any = None,
    norm_offset: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    lb: Any = None,
    ub: Any = None,
    center: Any = None,
    norm_matrix: Any = None,
    tol: float = 1e-9,
    max_iter: Any = None,
    time_limit: Any = None,
    guess: bool = True,
    b_lower: Any = None,
    soft: Any = None,
    soft_quadratic: Any = None,
    raises: bool = True,
) -> Any:
    """Returns x and the status code. `x0` may be empty too."""
    norm = float(r_min), float(r_max), center, norm_matrix, norm_map, norm_offset
    data = (P, q, A, b, A_eq, b_eq, lb, ub) + norm + (float(tol), bool(guess), b_lower, soft, soft_quadratic)
    if not raises:
        return _try_to_solve(data, x0, time_limit, max_iter)
    ws = _open(*data)
    code = run(ws, x0, time_limit, max_iter)
    return _point(ws), code


@_compiled
def _try_to_solve(data: Any, x0: Any, time_limit: Any, max_iter: Any) -> Any:
    try:
        ws = _open(*data)
        code = run(ws, x0, time_limit, max_iter)
        return _point(ws), code
    except Exception:
        return np.full(data[1].size, np.nan), BAD_DATA
