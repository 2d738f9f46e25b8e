"""The sparse back end, assembled."""

from ..active_set.workspace.workspace import Workspace, make_workspace
from ..backends.sparse.face import make_sparse_face
from ..backends.sparse.guess import make_guesser
from ..linalg.matrices import Csr
from ..model.model import make_model
from ..problem.data import is_well_formed, make_problem
from ..runtime.compiler import sealed
from ..runtime.errors import MalformedError
from ..runtime.structs import Vector
from .control import start_from_point


@sealed
def open_sparse(
    P: Csr,
    q: Vector,
    A: Csr,
    b: Vector,
    A_eq: Csr,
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
    memory: int,
) -> Workspace:
    """A workspace on these arrays, ready to start from x0. A factor may take `memory` bytes."""
    problem = make_problem(P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max)
    if not is_well_formed(problem):
        raise MalformedError
    model = make_model(problem, norm_rows, tol)
    face = make_sparse_face(model, memory)
    ws = make_workspace(model, face, make_guesser(model, face.operator), False, may_guess, answer)
    start_from_point(ws, x0)
    return ws
