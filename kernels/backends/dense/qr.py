"""The QR factorization of the working set: solves with it, and O(n²) updates."""

import math

from ...linalg.blocked import factor_qr, form_q
from ...linalg.householder import reflect_onto
from ...linalg.matrices import multiply, multiply_transposed
from ...linalg.vectors import axpy, copy, dot, fill, norm, rotate
from ...runtime import Matrix, Vector, heed, implements, kernel
from ...runtime.lapack import WORTHWHILE_ORDER
from ..face import add, decompose, drop, from_face, project, range_space_step, rebuild, to_face
from .face import DenseFace, QrFace, ThinFace, pack
from .ldl import grow_hessian, shrink_hessian

BULK_DEPENDENT = 1e-6  # relative to a row's length: the rank tolerance of `rebuild`. `add` has a finer one.


@implements(project, DenseFace)
def _project(face: DenseFace, v: Vector, out: Vector) -> None:
    to_face(face, v, face.coordinates)
    from_face(face, face.coordinates, out)


@implements(decompose, DenseFace)
@implements(decompose, ThinFace)
def _decompose(face: QrFace, v: Vector, coefficients: Vector) -> None:
    model, R, count, y = face.model, face.R, face.row_count, face.coordinates
    n, side, last = model.n, face.side, face.Q.shape[0] - 1
    pack(face, v, face.packed)
    for t in range(count - 1, -1, -1):
        known = dot(count - t - 1, R[t][t + 1 :], y[t + 1 :])
        y[t] = (dot(face.free_count, face.Q[last - t], face.packed) - known) / R[t, t]
    fill(model.size, 0.0, coefficients)
    for t in range(count):
        coefficients[n + face.rows[t]] = y[t]
    if face.free_count < n:
        for t in range(count):
            axpy(n, -y[t], model.A[face.rows[t]], coefficients)
        for j in range(n):
            coefficients[j] = coefficients[j] + v[j] if side[j] else 0.0


@implements(range_space_step, DenseFace)
@implements(range_space_step, ThinFace)
def _range_space_step(face: QrFace, shortfall: Vector, x: Vector) -> None:
    n, R, count, y, step = face.model.n, face.R, face.row_count, face.coordinates, face.packed
    last = face.Q.shape[0] - 1
    for t in range(count):
        y[t] = shortfall[n + face.rows[t]]
    fill(face.free_count, 0.0, step)
    for t in range(count):
        height = y[t] / R[t, t]
        axpy(count - t - 1, -height, R[t][t + 1 :], y[t + 1 :])
        axpy(face.free_count, height, face.Q[last - t], step)
    for k in range(face.free_count):
        x[face.free[k]] += step[k]


@kernel
def _givens(a: float, b: float) -> tuple[float, float]:
    """Return the cosine and sine that rotate (a, b) onto the first axis. Entries are O(1), so cannot overflow."""
    length = math.sqrt(a * a + b * b)
    return (a / length, b / length) if length > 0 else (1.0, 0.0)


@kernel
def _split_off(face: DenseFace, v: Vector) -> float:
    """Reflect Z so that the normal with face coordinates v is orthogonal to all but its last row, and drop that row.

    Returns the normal's component along the dropped row, which stays in Q[dimension].
    """
    k, width, Q, mixed = face.dimension, face.free_count, face.Q, face.work
    weight, coordinate = reflect_onto(k, v, k - 1)
    multiply_transposed(Q, k, width, v, mixed)
    for i in range(k):
        axpy(width, -weight * v[i], mixed, Q[i])
    shrink_hessian(face, v, weight)
    face.dimension = k - 1
    return coordinate


@kernel
def _insert_row(face: DenseFace, row: int, dependent: float) -> bool:
    n, Q, t, normal = face.model.n, face.Q, face.row_count, face.packed
    pack(face, face.model.A[row], normal)
    multiply(Q, face.dimension, face.free_count, normal, face.coordinates)
    if norm(face.dimension, face.coordinates) <= dependent:
        return False
    face.R[t, t] = _split_off(face, face.coordinates)
    copy(face.free_count, Q[face.dimension], Q[n - 1 - t])
    multiply(Q[n - t :], t, face.free_count, normal, face.work)
    for s in range(t):
        face.R[s, t] = face.work[t - 1 - s]
    face.rows[t], face.row_count = row, t + 1
    return True


@kernel
def _fix_variable(face: DenseFace, j: int) -> bool:
    n, Q, R, count, width = face.model.n, face.Q, face.R, face.row_count, face.free_count
    column = 0
    while face.free[column] != j:
        column += 1
    for i in range(face.dimension):
        face.coordinates[i] = Q[i, column]
    if norm(face.dimension, face.coordinates) <= face.dependence:
        return False
    _split_off(face, face.coordinates)
    # Rotate the row that left Z into the unit vector eⱼ. Going from R's last row upwards keeps R triangular.
    axis, beside = Q[face.dimension], face.work
    fill(count, 0.0, beside)
    for t in range(count - 1, -1, -1):
        cosine, sine = _givens(axis[column], Q[n - 1 - t, column])
        if sine != 0:
            rotate(width, cosine, sine, axis, Q[n - 1 - t])
            rotate(count - t, cosine, sine, beside[t:], R[t][t:])
    for i in range(face.dimension):
        Q[i, column] = Q[i, width - 1]
    for i in range(n - count, n):
        Q[i, column] = Q[i, width - 1]
    face.free[column], face.free_count = face.free[width - 1], width - 1
    return True


@kernel
def _delete_row(face: QrFace, position: int) -> None:
    last, Q, R, count = face.Q.shape[0] - 1, face.Q, face.R, face.row_count - 1
    for t in range(count + 1):
        tail = R[t][max(position, t - 1) :]
        for i in range(count - max(position, t - 1)):
            tail[i] = tail[i + 1]
    for t in range(position, count):
        face.rows[t] = face.rows[t + 1]
        cosine, sine = _givens(R[t, t], R[t + 1, t])
        rotate(count - t, cosine, sine, R[t][t:], R[t + 1][t:])
        rotate(face.free_count, cosine, sine, Q[last - t], Q[last - t - 1])
    if face.keeps_nullspace:
        copy(face.free_count, Q[last - count], Q[face.dimension])
    face.row_count = count
    face.dimension += 1


@kernel
def _free_variable(face: DenseFace, j: int) -> None:
    n, Q, R, count, column = face.model.n, face.Q, face.R, face.row_count, face.free_count
    for i in range(face.dimension):
        Q[i, column] = 0.0
    axis, beside = Q[face.dimension], face.work
    fill(column, 0.0, axis)
    axis[column] = 1.0
    for t in range(count):
        Q[n - 1 - t, column], beside[t] = 0.0, face.model.A[face.rows[t], j]
    for t in range(count):
        if beside[t] != 0:
            cosine, sine = _givens(R[t, t], beside[t])
            rotate(count - t, cosine, sine, R[t][t:], beside[t:])
            rotate(column + 1, cosine, sine, Q[n - 1 - t], axis)
    face.free[column], face.free_count = j, column + 1
    face.dimension += 1


@implements(add, DenseFace)
def _add(face: DenseFace, c: int, side: int) -> bool:
    n = face.model.n
    added = _fix_variable(face, c) if c < n else _insert_row(face, c - n, face.dependence)
    face.side[c] = side if added else 0
    return added


@implements(drop, DenseFace)
def _drop(face: DenseFace, c: int) -> None:
    n, position = face.model.n, 0
    face.side[c] = 0
    if c < n:
        _free_variable(face, c)
    else:
        while face.rows[position] != c - n:
            position += 1
        _delete_row(face, position)
    grow_hessian(face)


@kernel
def factor_in_blocks(face: QrFace, count: int, M: Matrix, work: Vector) -> None:
    """Factor the first `count` of `face.rows` by blocked QR, and drop dependent ones. M (shaped as Q) is scratch."""
    n, Q, width = face.model.n, face.Q, face.free_count
    last, formed = Q.shape[0] - 1, width if face.keeps_nullspace else count
    for t in range(count):
        pack(face, face.model.A[face.rows[t]], M[t])
    factor_qr(face.model.clock, width, count, M, face.work, work)
    for t in range(count):
        for s in range(t + 1):
            face.R[s, t] = M[t, s]
    form_q(face.model.clock, width, formed, count, M, face.work, work)
    for t in range(formed):
        copy(width, M[t], Q[last - t if t < count else t - count])
    face.row_count, face.dimension = count, width - count
    t = 0
    while t < face.row_count:
        if abs(face.R[t, t]) <= BULK_DEPENDENT:
            face.side[n + face.rows[t]] = 0
            _delete_row(face, t)
            heed(face.model.clock, width**2)
        else:
            t += 1


@kernel
def list_working_set(face: QrFace) -> tuple[int, int]:
    """Empty the factors, and list the free variables and as many working rows as could be independent.

    The rows are listed in reverse, so that the equalities, which come last in A, have priority among dependent rows.
    Returns the number of rows listed, and the number of live rows not examined.
    """
    model, side = face.model, face.side
    n, width, count, unread = model.n, 0, 0, model.live_count
    for j in range(n):
        if not side[j]:
            face.free[width] = j
            width += 1
    face.free_count, face.dimension, face.row_count = width, width, 0
    while unread > 0 and count < width:
        unread -= 1
        face.rows[count] = model.live[unread]
        count += side[n + model.live[unread]] != 0
    return count, unread


@implements(rebuild, DenseFace)
def _rebuild(face: DenseFace) -> None:
    model, side = face.model, face.side
    (count, unread), face.hessian_updates_left, face.definite = list_working_set(face), 0, 0
    n, width = model.n, face.free_count
    if width >= WORTHWHILE_ORDER and count >= 8:
        factor_in_blocks(face, count, face.U, face.lapack_work)  # U is free as scratch: H is not factored
    else:
        unread = model.live_count
        for i in range(width):
            fill(width, 0.0, face.Q[i])
            face.Q[i, i] = 1.0
    for k in range(unread - 1, -1, -1):
        if side[n + model.live[k]]:
            side[n + model.live[k]] *= _insert_row(face, model.live[k], BULK_DEPENDENT)
            heed(model.clock, width**2)
