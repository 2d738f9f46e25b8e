"""The dense back end, assembled."""

from typing import Any

import numpy as np

from ..active_set.state.states import State
from ..active_set.workspace.workspace import Workspace, make_workspace
from ..backends.dense.dual import Dual
from ..backends.dense.face import make_dense_face
from ..backends.dense.gradient import SHARED_ENTRIES, help_with_gradients
from ..backends.dense.guess import SMALLEST_ORDER, make_penalty
from ..backends.dense.shortcut import ConvexShortcut
from ..linalg.symmetric import symmetrize
from ..model.model import make_model
from ..problem.data import Problem
from ..problem.validation import check_symmetry, check_values
from ..runtime import Matrix, Vector, allocating, sealed
from .control import start_afresh


def has_work_to_share(n: int, rows: int) -> bool:
    """Whether a second thread could help with the guess."""
    return n >= SMALLEST_ORDER and n * (n + rows) >= SHARED_ENTRIES


@allocating
def _checked_hessian(data: Any) -> Matrix:
    """Products such as A'WA are seldom symmetric to the last bit, so P may be replaced by its symmetric part."""
    P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max = data
    check_values(P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max)
    if check_symmetry(P):
        return P
    symmetric = np.empty(P.shape)
    symmetrize(P, symmetric)
    return symmetric


@allocating
def reopen_dense(ws: Workspace, data: Any, x0: Vector, tol: float, may_guess: bool, answer: Vector) -> None:
    """`open_dense`, on a workspace of the same n and number of rows that has no norm map."""
    problem, (_, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max) = ws.model.problem, data
    problem.P, problem.q, problem.A, problem.b, problem.A_eq, problem.b_eq = _checked_hessian(data), q, A, b, A_eq, b_eq
    problem.lb, problem.ub, problem.r_min, problem.r_max, ws.model.tol = lb, ub, r_min, r_max, tol
    start_afresh(ws, x0, may_guess, answer)


@sealed
def open_dense(data: Any, norm_rows: int, x0: Vector, tol: float, may_guess: bool, answer: Vector) -> Workspace:
    """A workspace that reads the arrays in `data`, which is the arguments of `check_values`, and starts from x0."""
    _, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max = data
    model = make_model(Problem(_checked_hessian(data), A, A_eq, q, b, b_eq, lb, ub, r_min, r_max), norm_rows, tol)
    ws = make_workspace(model, make_dense_face(model), make_penalty(model), ConvexShortcut(Dual(model)))
    start_afresh(ws, x0, may_guess, answer)
    return ws


@sealed
def help_with_guess(ws: Workspace) -> None:
    """For a second thread, while the first runs the state machine. It returns once there is a pause in the work."""
    if ws.state == State.GUESS:
        help_with_gradients(ws.guessing.guesser.gradient)
