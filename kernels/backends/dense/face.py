"""The dense face: a QR factorization of the working rows, restricted to the free variables.

With F the free variables, the working rows are A[:, F] = R'Y with R upper triangular, and the rows
of Z span their nullspace. Both bases are rows of Q, so that rotations run along contiguous memory:
Z is its first `dimension` rows, and the rows of Y run backwards from its last.
"""

from typing import Any, TypeAlias

import numpy as np

from ...linalg.blocked import QR_WORK
from ...linalg.matrices import multiply, multiply_transposed
from ...linalg.vectors import fill
from ...model.model import Model
from ...problem.tolerances import DENSE_DEPENDENT
from ...runtime import (
    Integers,
    Matrix,
    PerConstraint,
    PerVariable,
    Signs,
    Square,
    Struct,
    Vector,
    Zeros,
    allocate,
    allocating,
    implements,
    kernel,
)
from ...runtime.lapack import WORTHWHILE_ORDER
from ...trs.dense import DenseOperator, make_dense_operator
from ..face import from_face, to_face


class DenseFace(Struct):
    model: Any
    operator: DenseOperator  # ZPZ', when `hessian_updates_left` is positive
    side: Zeros[PerConstraint[Signs]]
    dimension: int
    dependence: float
    hessian_updates_left: int  # updates allowed before ZPZ' is next used. At 0 it is stale, and will be recomputed.
    has_metric: bool  # whether `operator.metric` = ZCZ' is up to date
    free: PerVariable[Integers]  # the variable of each of Q's first `free_count` columns
    free_count: int
    rows: PerConstraint[Integers]  # the row of A behind each of R's first `row_count` columns
    row_count: int
    keeps_nullspace: bool
    Q: Square
    R: Matrix
    U: Square  # the leading block of order `definite` of ZPZ' is U' diag(pivots) U
    pivots: PerVariable[Vector]
    weak_pivot: float  # a smaller pivot is exchanged for the largest. It is 0 until H proves singular.
    definite: int
    packed: PerVariable[Vector]  # scratch: the entries of a vector at the free variables
    coordinates: PerVariable[Vector]
    work: PerVariable[Vector]
    spare: PerVariable[Vector]
    lapack_work: Vector
    kkt: Matrix  # the factor of `factor_kkt`, allocated on first use


class ThinFace(Struct):
    """Y and R only, without Z or a Hessian, in O(mn) memory for m rows. Rows can be added but not dropped."""

    model: Any
    side: Zeros[PerConstraint[Signs]]
    dimension: int
    dependence: float
    free: PerVariable[Integers]
    free_count: int
    rows: PerConstraint[Integers]
    row_count: int
    keeps_nullspace: bool
    Q: Matrix
    R: Matrix
    packed: PerVariable[Vector]
    coordinates: PerVariable[Vector]
    work: PerVariable[Vector]


QrFace: TypeAlias = DenseFace | ThinFace


@allocating
def make_dense_face(model: Model) -> DenseFace:
    n, rank = model.n, min(model.n, model.size - model.n)
    face = allocate(DenseFace(model, make_dense_operator(np.empty((n, n)), model.clock)), n, model.size)
    face.R, face.operator.metric = np.empty((rank, rank)), np.empty((n, n))
    face.dependence, face.keeps_nullspace = DENSE_DEPENDENT, True
    if n >= WORTHWHILE_ORDER:
        face.lapack_work = np.empty(n * QR_WORK)
    return face


@kernel
def pack(face: QrFace, v: Vector, out: Vector) -> None:
    free = face.free
    for k in range(face.free_count):
        out[k] = v[np.uint64(free[k])]


@kernel
def unpack(face: QrFace, packed: Vector, out: Vector) -> None:
    fill(face.model.n, 0.0, out)
    free = face.free
    for k in range(face.free_count):
        out[np.uint64(free[k])] = packed[k]


@implements(to_face, DenseFace)
def _to_face(face: DenseFace, v: Vector, out: Vector) -> None:
    pack(face, v, face.packed)
    multiply(face.Q, face.dimension, face.free_count, face.packed, out)


@implements(from_face, DenseFace)
def _from_face(face: DenseFace, y: Vector, out: Vector) -> None:
    multiply_transposed(face.Q, face.dimension, face.free_count, y, face.packed)
    unpack(face, face.packed, out)
