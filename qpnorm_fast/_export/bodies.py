"""What the functions of `c/qpnorm.c` call. `c/kernels.h` declares the same, in the order of `compile_bodies`.

An array comes as a pointer, which is null if it is absent. The C code has checked that each one has a place here.
"""

import math
from typing import Any

import numpy as np
from numba import types

from .._engine.machine import advance
from ..kernels.active_set.workspace.workspace import Workspace
from ..kernels.entry.control import STEPS_PER_UNKNOWN, ask_to_prepare, start_afresh, start_from_answer, start_from_point
from ..kernels.entry.dense import open_dense
from ..kernels.entry.jit_arguments import blank_of_sizes
from ..kernels.entry.jit_norm import check_norm, take_norm
from ..kernels.entry.updates import overwrite
from ..kernels.linalg.vectors import copy, fill, is_finite
from ..kernels.model.answer import FEASIBLE_POINT, HEAD, MU, NO_POINT, STANDING
from ..kernels.runtime import allocating, kernel, require
from ..kernels.runtime.addressing import doubles_at


@allocating
def _open(priced: Any, n: int, m: int, m_eq: int, norm_rows: int, has_floors: int, tol: float) -> Workspace:
    data, more = blank_of_sizes(n, m, m_eq, has_floors != 0, priced is not None)
    answer = np.zeros(HEAD + 2 * n + m + m_eq + more[1].size)
    return open_dense(data + (0.0, math.inf) + more, norm_rows, answer[:0], tol, True, answer, priced)


@allocating
def open_plain(n: int, m: int, m_eq: int, norm_rows: int, has_floors: int, tol: float) -> Workspace:
    return _open(None, n, m, m_eq, norm_rows, has_floors, tol)


@allocating
def open_priced(n: int, m: int, m_eq: int, norm_rows: int, has_floors: int, tol: float) -> Workspace:
    return _open(np.True_, n, m, m_eq, norm_rows, has_floors, tol)


@kernel
def _update(ws: Workspace, arrays: Any, r_min: float, r_max: float) -> None:
    P, q, A, b, A_eq, b_eq, lb, ub, b_lower, soft, soft_quadratic, norm_map, norm_offset, center = arrays
    n, m, m_eq, k = ws.model.n, ws.model.problem.b.size, ws.model.problem.b_eq.size, ws.model.size - ws.model.linear
    objective = doubles_at(P, (n, n)), doubles_at(q, (n,))
    rows = doubles_at(A, (m, n)), doubles_at(b, (m,)), doubles_at(A_eq, (m_eq, n)), doubles_at(b_eq, (m_eq,))
    limits = doubles_at(lb, (n,)), doubles_at(ub, (n,)), r_min, r_max
    more = doubles_at(b_lower, (m,)), doubles_at(soft, (m,)), doubles_at(soft_quadratic, (m,))
    L, g, origin = doubles_at(norm_map, (k, n)), doubles_at(norm_offset, (k if k else n,)), doubles_at(center, (n,))
    is_new = r_min != ws.model.problem.r_min or r_max != ws.model.problem.r_max
    for pointer in arrays:
        is_new |= doubles_at(pointer, (1,)).size > 0
    if not is_new:  # an update of `max_iter` or `time_limit` alone must not disturb a solve that is to be resumed
        return
    # The norm's functions know an absent part by its type, None, so each part that is present has its own call.
    if L.size:
        check_norm(ws, L, None, None)
    if g.size:
        check_norm(ws, None, g, None)
    if origin.size:
        check_norm(ws, None, None, origin)
    overwrite(ws, objective + rows + limits + more, m, m_eq)
    if L.size:
        take_norm(ws, L, None, None)
    if g.size:
        take_norm(ws, None, g, None)
    if origin.size:
        take_norm(ws, None, None, origin)


@kernel
def _run(ws: Workspace, max_iter: int, time_limit: float, report: Any) -> int:
    """Solve, and copy the answer to `report`, with NaNs for an x that it lacks."""
    answer, copied = ws.answer, doubles_at(report, ws.answer.shape)
    code = advance(ws, max_iter if max_iter >= 0 else STEPS_PER_UNKNOWN * answer.size, time_limit, False)
    copy(answer.size, answer, copied)
    if answer[STANDING] == NO_POINT:
        fill(ws.model.n, math.nan, copied[HEAD:])
    return code


@kernel
def _restart(ws: Workspace, x0: Any) -> None:
    """Without a point, the scaling and the factors go too, since they may be why the last solve failed."""
    point = doubles_at(x0, (ws.model.n,))
    if point.size:
        start_from_point(ws, point)
    else:
        start_afresh(ws, point, True, ws.answer)


@kernel
def _warm_start(ws: Workspace, x: Any, lam_ineq: Any, lam_eq: Any, lam_box: Any, mu: float) -> None:
    n, m, m_eq, answer = ws.model.n, ws.model.problem.b.size, ws.model.problem.b_eq.size, ws.answer
    parts = doubles_at(x, (n,)), doubles_at(lam_box, (n,)), doubles_at(lam_ineq, (m,)), doubles_at(lam_eq, (m_eq,))
    for part in parts:
        require(is_finite(part) and abs(mu) < math.inf, "the warm start contains NaN or an infinite value")
    fill(answer.size, 0.0, answer)
    answer[MU], answer[STANDING], starts = mu, FEASIBLE_POINT, (0, n, 2 * n, 2 * n + m)
    for k in range(4):
        copy(parts[k].size, parts[k], answer[HEAD + starts[k] :])
    start_from_answer(ws)


def compile_bodies(opener: Any) -> list[Any]:
    """Compile `open_plain` or `open_priced`, and the other functions for the workspace that it returns."""
    whole, real, pointer = types.int64, types.float64, types.voidptr
    opened = opener.compiled_for((whole, whole, whole, whole, whole, real))
    signatures: dict[Any, tuple[Any, ...]] = {
        _update: (types.UniTuple(pointer, 14), real, real),
        ask_to_prepare: (),
        _run: (whole, real, pointer),
        _restart: (pointer,),
        _warm_start: (pointer, pointer, pointer, pointer, real),
    }
    return [opened, *(body.compiled_for((opened.signature.return_type, *rest)) for body, rest in signatures.items())]
