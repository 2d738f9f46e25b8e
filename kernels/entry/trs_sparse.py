"""The direct method for a sparse P, on the face that the sparse back end builds from the equalities."""

import math

import numpy as np

from ..backends.face import rebuild
from ..backends.sparse.face import make_sparse_face
from ..backends.sparse.operator import SparseOperator, analyze_hessian
from ..linalg.matrices import Csr
from ..model.model import NONE, load_hessian, load_norm, load_rows, make_model
from ..problem.data import make_problem
from ..runtime.compiler import entry
from ..runtime.structs import Matrix, Vector
from ..trs.operator import Minimizer, krylov_budget, solve_directly


@entry
def open_factored(P: Csr, g: Vector, no_rows: Csr, A: Csr, memory: int) -> tuple[SparseOperator, int]:
    """P on the nullspace of A, laid out within `memory` bytes, and the cost of a solve in products."""
    nothing = np.empty(0)
    zeros = np.zeros(A.starts.size - 1)
    model = make_model(make_problem(P, g, no_rows, nothing, A, zeros, nothing, nothing, 0.0, math.inf), 0.0)
    load_rows(model)
    load_hessian(model)
    load_norm(model)
    face = make_sparse_face(model, memory)
    for row in range(zeros.size):
        if model.weight[model.n + row] != 0:
            face.side[model.n + row if model.column[row] == NONE else model.column[row]] = 1
    rebuild(face)
    analyze_hessian(face.operator)
    return face.operator, krylov_budget(face.operator)


@entry
def solve_factored(H: SparseOperator, g: Vector, radius: float, kind: int, points: Matrix) -> tuple[bool, float, bool]:
    """`solve_directly`, into the two rows of `points`. Returns whether it was found, μ, and whether it is hard."""
    found = Minimizer()
    found.x, found.mirror = points[0], points[1]
    exists = solve_directly(H, g, radius, kind, math.nan, found)
    return exists, found.mu, found.hard_case
