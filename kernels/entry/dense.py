"""The dense back end, assembled."""

import numpy as np

from ..active_set.workspace.workspace import Workspace, make_workspace
from ..backends.dense.face import make_dense_face
from ..backends.dense.gradient import SHARED_ENTRIES
from ..backends.dense.guess import SMALLEST_ORDER, make_penalty
from ..backends.dense.shortcut import make_convex_shortcut
from ..linalg.symmetric import symmetrize
from ..model.model import make_model
from ..problem.data import is_nearly_symmetric, is_well_formed, make_problem
from ..runtime.compiler import sealed
from ..runtime.errors import MalformedError
from ..runtime.structs import Matrix, Vector
from .control import start_from_point


def has_work_to_share(n: int, rows: int) -> bool:
    """Whether a second thread could help with the guess."""
    return n >= SMALLEST_ORDER and n * (n + rows) >= SHARED_ENTRIES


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
    if not is_well_formed(problem):
        problem.P = np.empty(P.shape)  # products such as A'WA are seldom symmetric to the last bit
        symmetrize(P, problem.P)
        if not (is_well_formed(problem) and is_nearly_symmetric(P)):
            raise MalformedError
    model = make_model(problem, norm_rows, tol)
    ws = make_workspace(
        model, make_dense_face(model), make_penalty(model), make_convex_shortcut(model), may_guess, answer
    )
    start_from_point(ws, x0)
    return ws
