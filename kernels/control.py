"""What a caller can tell a workspace between runs of the state machine. New data is loaded when the next begins."""

import math
from typing import Any

from .codes import AGAIN, FROM_ANSWER, FROM_POINT, TO_OTHER
from .matrices import Csr, empty_like
from .problem import MalformedError, has_nan, is_finite, is_finite_matrix, is_symmetric
from .runtime.compiler import entry, kernel
from .runtime.structs import Vector
from .vectors import copy
from .workspace import CENTER, HESSIAN, ROWS, VECTORS, Workspace

# For each entry of the answer, by default: far more than a solve takes unless it goes in circles.
STEPS_PER_UNKNOWN = 100


@kernel
def start_from_point(ws: Workspace, x0: Vector) -> None:
    """Start cold from x0, or from the centre if that is empty."""
    if not is_finite(x0):
        raise MalformedError
    copy(x0.size, x0, ws.start)
    ws.state, ws.has_start = FROM_POINT, x0.size > 0


@entry
def start_from_answer(ws: Workspace) -> None:
    """Start from the point and multipliers in `ws.answer`."""
    ws.state = FROM_ANSWER


@entry
def ask_for_other_minimizer(ws: Workspace, local: bool) -> None:
    """After an optimum on a sphere, go on to the local-nonglobal minimizer of its face, or to a second global one."""
    ws.state, ws.wants_local = TO_OTHER, local


@entry
def recover(ws: Workspace) -> None:
    """An exception cut an operation short, so trust nothing but the best point."""
    if ws.state > AGAIN:
        x = ws.incumbent.x if ws.incumbent.exists else ws.x
        for j in range(ws.model.n):
            ws.start[j] = ws.model.weight[j] * x[j]
        ws.state, ws.has_start = FROM_POINT, is_finite(ws.start)


@kernel
def _note_change(ws: Workspace, what: int) -> None:
    ws.changes |= what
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
    _note_change(ws, VECTORS)


@entry
def replace_hessian(ws: Workspace, P: Any) -> None:
    """Take over a new P. The factors of the working set stay, if the scales do."""
    if not (is_finite_matrix(P) and is_symmetric(P, ws.model.n)):
        raise MalformedError
    ws.model.problem.P, ws.model.P = P, empty_like(P)
    _note_change(ws, HESSIAN)


@entry
def replace_dense_rows(ws: Workspace, A: Any, A_eq: Any) -> None:
    """Take over new finite rows."""
    ws.model.problem.A, ws.model.problem.A_eq = A, A_eq
    _note_change(ws, ROWS)


@entry
def replace_center(ws: Workspace, center: Vector) -> None:
    ws.model.problem.center = center
    _note_change(ws, CENTER)


@entry
def set_norm(ws: Workspace, diagonal: Vector, coupling: Csr, center: Vector) -> None:
    """Give a new workspace its norm. In a sparse one, P must have an entry wherever `coupling` has."""
    problem = ws.model.problem
    problem.norm_diagonal, problem.norm_coupling, ws.model.norm.coupling = diagonal, coupling, empty_like(coupling)
    replace_center(ws, center)


@entry
def position(ws: Workspace) -> tuple[int, int]:
    """The size of the working set, and the sphere that x is on."""
    return ws.model.n - ws.face.dimension, ws.sphere
