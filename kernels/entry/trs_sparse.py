"""What `trs` uses of the sparse back end: a face for many equalities, and the direct method for a sparse P."""

import math

from ..backends.sparse.face import SparseFace, make_sparse_face
from ..backends.sparse.operator import SparseOperator, analyze_hessian
from ..backends.sparse.weighted import WeightedFace, make_weighted_face
from ..linalg.cholesky_root import Root
from ..model.load import load_hessian
from ..model.model import Model
from ..runtime import Matrix, Vector, entry
from ..trs.operator import Minimizer, krylov_budget, solve_directly


@entry
def open_sparse_face(model: Model, memory: int) -> SparseFace:
    """Return a sparse face whose factors may each take up to `memory` bytes."""
    return make_sparse_face(model, memory)


@entry
def open_factored(face: SparseFace) -> tuple[SparseOperator, int]:
    """Load P and run its symbolic analysis. Return the face's operator, and the direct method's cost in products."""
    load_hessian(face.model)
    analyze_hessian(face.operator, math.inf)
    return face.operator, krylov_budget(face.operator)


@entry
def solve_factored(
    H: SparseOperator, g: Vector, radius: float, kind: int, hint: float, points: Matrix
) -> tuple[bool, float, bool]:
    """Run `solve_directly` into the two rows of `points`. Return (whether found, μ, whether it is the hard case)."""
    found = Minimizer()
    found.x, found.mirror = points[0], points[1]
    exists = solve_directly(H, g, radius, kind, hint, found)
    return exists, found.mu, found.hard_case


@entry
def weigh_face(face: SparseFace, root: Root) -> WeightedFace:
    return make_weighted_face(face, root)
