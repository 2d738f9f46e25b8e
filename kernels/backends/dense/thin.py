"""The operations specific to a `ThinFace`. It has no nullspace basis, so it projects by v - Y'Yv."""

import numpy as np

from ...linalg.blocked import QR_WORK
from ...linalg.matrices import multiply
from ...linalg.vectors import axpy, copy, fill, norm, normalize
from ...model.model import Model
from ...problem.tolerances import DENSE_DEPENDENT
from ...runtime import Vector, allocate, allocating, implements, kernel
from ...trs.operator import confine
from ..face import add, project, rebuild
from .face import ThinFace, pack, unpack
from .qr import factor_in_blocks, list_working_set

CANCELLATION = 10.0  # relative to ‖v - Y'Yv‖: if ‖Yv‖ is larger, the projection is repeated (reorthogonalization)


@allocating
def make_thin_face(model: Model) -> ThinFace:
    face, rank = allocate(ThinFace(model), model.n, model.size), min(model.n, model.size - model.n)
    face.Q, face.R, face.dependence = np.empty((rank, model.n)), np.empty((rank, rank)), DENSE_DEPENDENT
    return face


@implements(rebuild, ThinFace)
@allocating
def _rebuild(face: ThinFace) -> None:
    model, (count, unread) = face.model, list_working_set(face)
    for k in range(unread):
        face.side[model.n + model.live[k]] = 0
    if count:
        factor_in_blocks(face, count, np.empty(face.Q.shape), np.empty(QR_WORK * count))


@kernel
def _subtract_range(face: ThinFace, v: Vector) -> None:
    """v -= Y'Yv, for a packed v. `coordinates` receives Yv in reverse order, as Y is stored in Q."""
    count, width, part = face.row_count, face.free_count, face.work
    Y = face.Q[face.Q.shape[0] - count :]
    fill(count, 0.0, face.coordinates)
    for _ in range(2):
        multiply(Y, count, width, v, part)
        for t in range(count):
            axpy(width, -part[t], Y[t], v)
        axpy(count, 1.0, part, face.coordinates)
        if norm(count, part) <= CANCELLATION * norm(width, v):
            return


@implements(confine, ThinFace)
def _confine(face: ThinFace, v: Vector) -> None:
    if face.free_count == face.model.n:
        _subtract_range(face, v)
        return
    pack(face, v, face.packed)
    _subtract_range(face, face.packed)
    unpack(face, face.packed, v)


@implements(project, ThinFace)
def _project(face: ThinFace, v: Vector, out: Vector) -> None:
    copy(face.model.n, v, out)
    confine(face, out)


@implements(add, ThinFace)
def _add(face: ThinFace, c: int, side: int) -> bool:
    """Add a row of A (not a bound) by Gram-Schmidt orthogonalization."""
    t, row, normal = face.row_count, c - face.model.n, face.packed
    pack(face, face.model.A[row], normal)
    _subtract_range(face, normal)
    length = normalize(face.free_count, normal)
    if face.dimension == 0 or length <= face.dependence:
        return False
    copy(face.free_count, normal, face.Q[face.Q.shape[0] - 1 - t])
    for s in range(t):
        face.R[s, t] = face.coordinates[t - 1 - s]
    face.R[t, t], face.rows[t], face.side[c] = length, row, side
    face.row_count, face.dimension = t + 1, face.dimension - 1
    return True
