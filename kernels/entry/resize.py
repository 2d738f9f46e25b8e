"""Changing the number of rows of a dense workspace, up to the number that it was opened with."""

from typing import Any

import numpy as np

from ..active_set.state.working_set import leave_pieces
from ..active_set.workspace.workspace import Workspace
from ..linalg.vectors import fill
from ..model.answer import HEAD
from ..runtime import Matrix, Vector, allocating, generic, implements, kernel, only_for

SAME_ROW = 0.9  # the least cosine between a row and its new version
FARTHEST_MOVE = 3  # places, beyond the change in the number of rows: how far a row is looked for


@generic
def keep_room(A: Any, ws: Workspace) -> None:
    """Remember the arrays at their full length. A sparse workspace has no room, since its analysis needs its rows."""


@implements(keep_room, np.ndarray)
@allocating
def _keep_room(A: Matrix, ws: Workspace) -> None:
    problem, room = ws.model.problem, ws.room
    room.A, room.b, room.A_eq, room.b_eq, room.answer = A, problem.b, problem.A_eq, problem.b_eq, ws.answer
    room.b_lower, room.soft, room.soft_quadratic = problem.b_lower, problem.soft, problem.soft_quadratic


@kernel
def _shift_multipliers(lam: Vector, old_m: int, m: int, kept: int, m_eq: int) -> None:
    """Move the `kept` multipliers of the equalities to follow m rows. New rows of both kinds get 0."""
    for k in range(kept):
        place = k if m < old_m else kept - 1 - k
        lam[m + place] = lam[old_m + place]
    fill(m - old_m, 0.0, lam[old_m:])
    fill(m_eq - kept, 0.0, lam[m + kept :])


@generic
def resize(A: Any, ws: Workspace, m: int, m_eq: int) -> None:
    """Give the problem so many rows, whose data the caller must then write. Rows keep their multipliers by position."""


@implements(resize, np.ndarray)
@allocating
def _resize(A: Matrix, ws: Workspace, m: int, m_eq: int) -> None:
    model, problem, room, n = ws.model, ws.model.problem, ws.room, ws.model.n
    leave_pieces(ws.working_set)
    _shift_multipliers(room.answer[HEAD + 2 * n :], problem.b.size, m, min(problem.b_eq.size, m_eq), m_eq)
    problem.A, problem.b, problem.A_eq, problem.b_eq = room.A[:m], room.b[:m], room.A_eq[:m_eq], room.b_eq[:m_eq]
    problem.b_lower, problem.soft, problem.soft_quadratic = room.b_lower[:m], room.soft[:m], room.soft_quadratic[:m]
    model.size, model.linear, model.norm.first_row = model.size - model.linear + n + m + m_eq, n + m + m_eq, m + m_eq
    ws.answer = room.answer[: HEAD + n + model.linear + problem.soft.size]
    fill(ws.working_set.side.size, 0, ws.working_set.side)
    ws.working_set.is_factored = False


@kernel
def _is_same_row(old: Matrix, i: int, new: Matrix, k: int) -> bool:
    product = old_squares = new_squares = 0.0
    for j in range(old.shape[1]):
        product += old[i, j] * new[k, j]
        old_squares, new_squares = old_squares + old[i, j] ** 2, new_squares + new[k, j] ** 2
    return product > 0 and product**2 >= SAME_ROW**2 * old_squares * new_squares


@only_for(np.ndarray, False)
def trace_rows(old: Matrix, new: Matrix, lam: Vector, moved: Vector) -> bool:
    """Write the old rows' multipliers to `moved`, in the places of the new rows. Returns False if none has moved.

    When a row comes or goes in the middle, the later ones shift. So one that differs from the new row in its place is
    looked for nearby. If it is not there, it has gone.
    """
    m, has_moved = new.shape[0], False
    fill(m, 0.0, moved)
    for i in range(old.shape[0]):
        if lam[i] == 0:
            continue
        for trial in range(2 * (abs(m - old.shape[0]) + FARTHEST_MOVE) + 1):
            k = i + trial // 2 if trial % 2 == 0 else i - 1 - trial // 2
            if 0 <= k < m and moved[k] == 0 and _is_same_row(old, i, new, k):
                moved[k], has_moved = lam[i], has_moved or k != i
                break
    return has_moved
