"""The dense back end, assembled."""

from typing import Any

import numpy as np

from ..active_set.workspace.workspace import NEW_ROWS, Workspace, make_workspace
from ..backends.dense.face import make_dense_face
from ..backends.dense.gradient import SHARED_ENTRIES
from ..backends.dense.guess import SMALLEST_ORDER, make_penalty
from ..backends.dense.shortcut import make_convex_shortcut
from ..linalg.symmetric import symmetrize
from ..linalg.vectors import is_finite
from ..model.model import make_model
from ..problem.data import Problem, is_nearly_symmetric, is_well_formed, make_problem
from ..problem.status import StatusCode
from ..runtime.compiler import allocating, sealed
from ..runtime.errors import MalformedError
from ..runtime.structs import Matrix, Vector
from .control import start_from_point


def has_work_to_share(n: int, rows: int) -> bool:
    """Whether a second thread could help with the guess."""
    return n >= SMALLEST_ORDER and n * (n + rows) >= SHARED_ENTRIES


@allocating
def _accepts(problem: Problem) -> bool:
    """Products such as A'WA are seldom symmetric to the last bit, so P may be replaced by its symmetric part."""
    given = problem.P
    if is_well_formed(problem):
        return True
    problem.P = np.empty(given.shape)
    symmetrize(given, problem.P)
    return is_well_formed(problem) and is_nearly_symmetric(given)


@allocating
def reopen_dense(ws: Workspace, data: Any, x0: Vector, tol: float, may_guess: bool, answer: Vector) -> bool:
    """Make a workspace as `open_dense` would for this data, if that is well formed and has the same shape.

    It must have no norm, and have been used by nothing but the shortcut, which starts afresh after new rows.
    """
    model, problem, (P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max) = ws.model, ws.model.problem, data
    if q.size != model.n or b.size + b_eq.size != model.size - model.n:
        return False
    problem.P, problem.q, problem.A, problem.b, problem.A_eq, problem.b_eq = P, q, A, b, A_eq, b_eq
    problem.lb, problem.ub, problem.r_min, problem.r_max = lb, ub, r_min, r_max
    if not (_accepts(problem) and is_finite(x0)):
        return False
    model.tol, ws.guessing.is_allowed, ws.answer, ws.answer_is_newer = tol, may_guess, answer, False
    ws.request.changes, ws.status = NEW_ROWS, StatusCode.STOPPED
    start_from_point(ws, x0)
    return True


@sealed
def open_dense(
    P: Matrix,
    q: Vector,
    A: Matrix,
    b: Vector,
    A_eq: Matrix,
    b_eq: Vector,
    lb: Vector,
    ub: Vector,
    r_min: float,
    r_max: float,
    norm_rows: int,
    x0: Vector,
    tol: float,
    may_guess: bool,
    answer: Vector,
) -> Workspace:
    """A workspace on these arrays, ready to start from x0."""
    problem = make_problem(P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max)
    if not _accepts(problem):
        raise MalformedError
    model = make_model(problem, norm_rows, tol)
    ws = make_workspace(
        model, make_dense_face(model), make_penalty(model), make_convex_shortcut(model), may_guess, answer
    )
    start_from_point(ws, x0)
    return ws
