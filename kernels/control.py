"""What a caller can tell a workspace between runs of the state machine."""

import math
from typing import Any

from .check import HAS_X
from .codes import AGAIN, FROM_ANSWER, FROM_POINT
from .face import forget_hessian
from .matrices import gershgorin
from .model import load_limits, load_rows
from .problem import MalformedError, has_nan, is_finite, is_finite_matrix, is_symmetric
from .runtime.compiler import entry, kernel
from .runtime.structs import Vector
from .shortcut import forget_shortcut
from .vectors import copy, fill
from .workspace import Workspace

# For each entry of the answer, by default: far more than a solve takes unless it goes in circles.
STEPS_PER_UNKNOWN = 100


@kernel
def start_from_point(ws: Workspace, x0: Vector) -> None:
    """Start cold from x0, or from 0 if that is empty."""
    if not is_finite(x0):
        raise MalformedError
    fill(ws.model.n, 0.0, ws.hint.x)
    copy(x0.size, x0, ws.hint.x)
    ws.state = FROM_POINT


@entry
def start_from_answer(ws: Workspace) -> None:
    """Start from the point and multipliers in `ws.answer`."""
    ws.state = FROM_ANSWER


@entry
def recover(ws: Workspace) -> None:
    """An exception cut an operation short, so trust nothing but the best point."""
    if ws.state > AGAIN:
        start_from_point(ws, ws.incumbent.x if ws.incumbent.exists else ws.x[: ws.model.n])


@kernel
def _note_change(ws: Workspace) -> None:
    if ws.state != FROM_POINT and ws.state != FROM_ANSWER:
        ws.state = AGAIN


@entry
def replace_vectors(
    ws: Workspace, q: Vector, b: Vector, b_eq: Vector, lb: Vector, ub: Vector, r_min: float, r_max: float
) -> None:
    """Copy new data over the old. An empty vector or a NaN radius stays as it was."""
    problem = ws.model.problem
    r_min = problem.r_min if math.isnan(r_min) else r_min
    r_max = problem.r_max if math.isnan(r_max) else r_max
    if not (is_finite(q) and is_finite(b_eq) and 0 <= r_min <= r_max) or has_nan(b) or has_nan(lb) or has_nan(ub):
        raise MalformedError
    copy(q.size, q, problem.q)
    copy(b.size, b, problem.b)
    copy(b_eq.size, b_eq, problem.b_eq)
    copy(lb.size, lb, problem.lb)
    copy(ub.size, ub, problem.ub)
    problem.r_min, problem.r_max = r_min, r_max
    load_limits(ws.model)
    _note_change(ws)


@entry
def replace_hessian(ws: Workspace, P: Any) -> None:
    """Take over a new P. The factors of the working set stay."""
    model = ws.model
    if not (is_finite_matrix(P) and is_symmetric(P, model.n)):
        raise MalformedError
    model.problem.P = P
    model.P_lowest, model.P_norm = gershgorin(P, model.n)
    forget_hessian(ws.face)
    forget_shortcut(ws.shortcut)
    _note_change(ws)


@entry
def replace_dense_rows(ws: Workspace, A: Any, A_eq: Any) -> None:
    """Take over new finite rows. The last answer is the next start, as no factor survives."""
    model = ws.model
    model.problem.A, model.problem.A_eq = A, A_eq
    load_rows(model)
    load_limits(model)
    forget_shortcut(ws.shortcut)
    if ws.state != FROM_POINT:
        start_from_point(ws, ws.x[: model.n])
        ws.state = FROM_ANSWER if ws.answer[HAS_X] else FROM_POINT


@entry
def position(ws: Workspace) -> tuple[int, int]:
    """The size of the working set, and the sphere that x is on."""
    return ws.model.n - ws.face.dimension, ws.sphere
