"""What the functions of `jit` do.

A user's cached code holds these names and their arguments, and nothing else of the solver. So it stays right after
an upgrade, as long as they are kept. To add an argument, add a function.
"""

import math
from types import NoneType
from typing import Any

import numpy as np

from .._engine.machine import advance
from ..kernels.entry import jit_arguments, jit_norm
from ..kernels.entry.control import STEPS_PER_UNKNOWN, ask_to_prepare
from ..kernels.entry.dense import open_dense
from ..kernels.model.answer import FUN, HEAD, KKT_ERROR, MU, NIT, NO_POINT, STANDING
from ..kernels.runtime import allocating, generic, implements
from ..kernels.runtime.compiler import by_address, sealed

_open, _advance = by_address(open_dense), by_address(advance)
_blank_data, _apply_changes = by_address(jit_arguments.blank_data), by_address(jit_arguments.apply_changes)
_restart, _ask_to_prepare = by_address(jit_arguments.restart), by_address(ask_to_prepare)
_check_norm, _take_norm, _root_of = map(by_address, (jit_norm.check_norm, jit_norm.take_norm, jit_norm.root_of))


@generic
def _priced_by(soft: Any, soft_quadratic: Any) -> Any:
    """The `priced` of `open_dense`, whose type is known when this compiles."""
    return np.True_


@implements(_priced_by, NoneType)
def _priced_by_quadratic(soft: None, soft_quadratic: Any) -> Any:
    return _priced_if_given(soft_quadratic)


@generic
def _priced_if_given(price: Any) -> Any:
    return np.True_


@implements(_priced_if_given, NoneType)
def _not_priced(price: None) -> None:
    return None


@allocating
def _in_each_row(price: Any, m: int) -> Any:
    """A number as a vector."""
    return np.full(m, float(price))


@implements(_in_each_row, np.ndarray)
@implements(_in_each_row, NoneType)
@allocating
def _as_given(price: Any, m: int) -> Any:
    return price


@sealed
def open_with_rows(
    P: Any,
    q: Any,
    A: Any,
    b: Any,
    A_eq: Any,
    b_eq: Any,
    lb: Any,
    ub: Any,
    r_min: float,
    r_max: float,
    center: Any,
    norm_matrix: Any,
    norm_map: Any,
    norm_offset: Any,
    tol: float,
    guess: bool,
    b_lower: Any,
    soft: Any,
    soft_quadratic: Any,
) -> Any:
    priced = _priced_by(soft, soft_quadratic)
    data, more = _blank_data(q, A, b, b_lower, A_eq, b_eq, tol, priced is not None)
    answer, norm_rows = np.zeros(HEAD + 2 * q.size + data[3].size + data[5].size + more[1].size), 0
    if norm_map is not None:
        norm_rows = norm_map.shape[0]
    if norm_matrix is not None:
        norm_rows = q.size
    ws = _open(data + (r_min, r_max) + more, norm_rows, answer[:0], tol, guess, answer, priced)
    rows = b_lower, _in_each_row(soft, data[3].size), _in_each_row(soft_quadratic, data[3].size)
    _apply_changes(ws, P, q, A, b, A_eq, b_eq, lb, ub, None, None, *rows)
    if norm_matrix is not None:
        if norm_map is not None or norm_offset is not None:
            raise ValueError("norm_matrix cannot be combined with norm_map or norm_offset")
        _check_norm(ws, None, None, center)
        _take_norm(ws, _root_of(norm_matrix, q.size), None, center)
    elif center is not None or norm_map is not None or norm_offset is not None:
        _check_norm(ws, norm_map, norm_offset, center)
        _take_norm(ws, norm_map, norm_offset, center)
    return ws


@sealed
def prepare(ws: Any) -> None:
    _ask_to_prepare(ws)
    _advance(ws, 0, math.inf, False)


@sealed
def update_with_rows(
    ws: Any,
    P: Any,
    q: Any,
    A: Any,
    b: Any,
    A_eq: Any,
    b_eq: Any,
    lb: Any,
    ub: Any,
    r_min: Any,
    r_max: Any,
    center: Any,
    norm_matrix: Any,
    norm_map: Any,
    norm_offset: Any,
    b_lower: Any,
    soft: Any,
    soft_quadratic: Any,
) -> None:
    m = ws.model.problem.b.size
    rows = b_lower, _in_each_row(soft, m), _in_each_row(soft_quadratic, m)
    if norm_matrix is not None:
        if norm_map is not None or norm_offset is not None or ws.model.problem.g.size > 0:
            raise ValueError("norm_matrix cannot be combined with norm_map or norm_offset")
        root = _root_of(norm_matrix, ws.model.n)
        _check_norm(ws, root, None, center)
        _apply_changes(ws, P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max, *rows)
        _take_norm(ws, root, None, center)
    elif center is not None or norm_map is not None or norm_offset is not None:
        _check_norm(ws, norm_map, norm_offset, center)
        _apply_changes(ws, P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max, *rows)
        _take_norm(ws, norm_map, norm_offset, center)
    else:
        _apply_changes(ws, P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max, *rows)


@sealed
def run(ws: Any, x0: Any, time_limit: float, max_iter: int) -> int:
    if not time_limit >= 0:
        raise ValueError("time_limit is negative or NaN")
    if x0 is not None:
        _restart(ws, x0)
    return _advance(ws, max_iter if max_iter >= 0 else STEPS_PER_UNKNOWN * ws.answer.size, time_limit, False)


@sealed
def point(ws: Any) -> Any:
    return ws.answer[HEAD : HEAD + ws.model.n] if ws.answer[STANDING] != NO_POINT else np.full(ws.model.n, np.nan)


@sealed
def multipliers(ws: Any) -> Any:
    box, rows = HEAD + ws.model.n, HEAD + 2 * ws.model.n
    equalities = rows + ws.model.problem.b.size
    return ws.answer[rows:equalities], ws.answer[equalities : box + ws.model.linear], ws.answer[box:rows], ws.answer[MU]


@sealed
def summary(ws: Any) -> tuple[float, int, float]:
    return ws.answer[FUN], int(ws.answer[NIT]), ws.answer[KKT_ERROR]


@sealed
def violation(ws: Any) -> Any:
    m = ws.model.problem.b.size
    return ws.answer[ws.answer.size - m :] if ws.model.problem.soft.size else np.zeros(m)


_open_with_rows, _update_with_rows = by_address(open_with_rows), by_address(update_with_rows)


@sealed
def open_checked(
    P: Any,
    q: Any,
    A: Any,
    b: Any,
    A_eq: Any,
    b_eq: Any,
    lb: Any,
    ub: Any,
    r_min: float,
    r_max: float,
    center: Any,
    norm_matrix: Any,
    norm_map: Any,
    norm_offset: Any,
    tol: float,
    guess: bool,
) -> Any:
    """For callers that were compiled without `b_lower` and prices, as is `update`."""
    norm = r_min, r_max, center, norm_matrix, norm_map, norm_offset
    return _open_with_rows(P, q, A, b, A_eq, b_eq, lb, ub, *norm, tol, guess, None, None, None)


@sealed
def update(
    ws: Any,
    P: Any,
    q: Any,
    A: Any,
    b: Any,
    A_eq: Any,
    b_eq: Any,
    lb: Any,
    ub: Any,
    r_min: Any,
    r_max: Any,
    center: Any,
    norm_matrix: Any,
    norm_map: Any,
    norm_offset: Any,
) -> None:
    norm = r_min, r_max, center, norm_matrix, norm_map, norm_offset
    _update_with_rows(ws, P, q, A, b, A_eq, b_eq, lb, ub, *norm, None, None, None)
