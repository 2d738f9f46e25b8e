"""The entry point that builds a workspace with the sparse back end."""

from typing import Any

from ..active_set.workspace.workspace import Workspace, make_workspace
from ..backends.sparse.face import make_sparse_face
from ..backends.sparse.guess import make_guesser
from ..linalg.matrices import Csr
from ..linalg.survey import is_symmetric
from ..model.model import make_model
from ..problem.data import Problem
from ..problem.validation import check_soft_limits, check_values
from ..runtime import MalformedError, Vector, sealed
from .control import start_afresh


@sealed
def open_sparse(
    P: Csr,
    A: Csr,
    A_eq: Csr,
    rest: Any,
    norm_rows: int,
    x0: Vector,
    tol: float,
    may_guess: bool,
    answer: Vector,
    priced: Any,
    memory: int,
) -> Workspace:
    """Return a workspace as `open_dense` does, but for `Csr` matrices. Each factor may take up to `memory` bytes.

    The matrices are separate arguments, since Numba is slow to infer the type of a tuple of records.
    """
    q, b, b_eq, lb, ub, r_min, r_max, b_lower, soft, soft_quadratic = rest
    check_values((P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max, b_lower, soft, soft_quadratic))
    check_soft_limits(b, b_lower, soft, soft_quadratic)
    if not is_symmetric(P, q.size):  # Python then takes the symmetric part, if the difference is only rounding
        raise MalformedError
    problem = Problem(P, A, A_eq, q, b, b_eq, lb, ub, r_min, r_max, b_lower, soft, soft_quadratic)
    model = make_model(problem, norm_rows, tol, priced)
    face = make_sparse_face(model, memory)
    ws = make_workspace(model, face, make_guesser(model, face.operator), False)
    start_afresh(ws, x0, may_guess, answer)
    return ws
