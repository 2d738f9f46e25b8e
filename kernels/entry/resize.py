"""Changing the number of rows of a dense workspace, up to the number that it was opened with."""

from typing import Any

import numpy as np

from ..active_set.state.working_set import leave_pieces
from ..active_set.workspace.workspace import Workspace
from ..linalg.vectors import fill
from ..model.answer import HEAD
from ..runtime import Matrix, Vector, allocating, generic, implements, kernel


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
    ws.working_set.is_factored, room.has_resized = False, ws.has_started
