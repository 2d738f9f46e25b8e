"""Entry points that build a workspace with the dense back end."""

from typing import Any

import numpy as np

from ..active_set.state.states import State
from ..active_set.workspace.workspace import Workspace, make_workspace
from ..backends.dense.dual import MOST_CONSTRAINTS as MOST_CONSTRAINTS
from ..backends.dense.dual import Dual
from ..backends.dense.face import make_dense_face
from ..backends.dense.gradient import SHARED_ENTRIES, help_with_gradients
from ..backends.dense.guess import make_penalty
from ..backends.dense.shortcut import MOST_VARIABLES as MOST_VARIABLES
from ..backends.dense.shortcut import ConvexShortcut
from ..backends.guess import SMALLEST_ORDER
from ..linalg.symmetric import symmetrize
from ..model.model import make_model
from ..problem.data import Problem
from ..problem.validation import check_soft_limits, check_symmetry, check_values
from ..runtime import Matrix, Vector, allocating, sealed
from .control import start_afresh


def has_work_to_share(n: int, rows: int) -> bool:
    """Whether the problem is large enough for a second thread to speed up the guess of the active set."""
    return n >= SMALLEST_ORDER and n * (n + rows) >= SHARED_ENTRIES


@allocating
def _checked_hessian(data: Any) -> Matrix:
    """Validate the data. Return P, or its symmetric part if it is only nearly symmetric, like a computed A'WA."""
    P, _, _, b, _, _, _, _, _, _, b_lower, soft, soft_quadratic = data
    check_values(data)
    check_soft_limits(b, b_lower, soft, soft_quadratic)
    if check_symmetry(P):
        return P
    symmetric = np.empty(P.shape)
    symmetrize(P, symmetric)
    return symmetric


@allocating
def reopen_dense(ws: Workspace, data: Any, x0: Vector, tol: float, may_guess: bool, answer: Vector) -> None:
    """Reuse a workspace for a new problem. It must have the same n and number of rows, and no norm map."""
    problem, (_, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max, b_lower, soft, soft_quadratic) = ws.model.problem, data
    problem.P, problem.q, problem.A, problem.b, problem.A_eq, problem.b_eq = _checked_hessian(data), q, A, b, A_eq, b_eq
    problem.lb, problem.ub, problem.r_min, problem.r_max, ws.model.tol = lb, ub, r_min, r_max, tol
    problem.b_lower, problem.soft, problem.soft_quadratic = b_lower, soft, soft_quadratic
    start_afresh(ws, x0, may_guess, answer)


@sealed
def open_dense(
    data: Any, norm_rows: int, x0: Vector, tol: float, may_guess: bool, answer: Vector, priced: Any
) -> Workspace:
    """Return a workspace that starts from x0 and refers to the arrays in `data`. `make_model` explains `priced`."""
    _, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max, b_lower, soft, soft_quadratic = data
    problem = Problem(_checked_hessian(data), A, A_eq, q, b, b_eq, lb, ub, r_min, r_max, b_lower, soft, soft_quadratic)
    model = make_model(problem, norm_rows, tol, priced)
    ws = make_workspace(model, make_dense_face(model), make_penalty(model), ConvexShortcut(Dual(model)))
    start_afresh(ws, x0, may_guess, answer)
    return ws


@sealed
def help_with_guess(ws: Workspace) -> None:
    """On a second thread, help with the guess's gradients while the first runs the state machine. Return once idle."""
    if ws.state == State.GUESS:
        help_with_gradients(ws.guessing.guesser.gradient)
