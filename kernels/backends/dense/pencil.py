"""The reduced norm matrix B = ZCZ' of a dense face, and the factorization of the pencil αH + σB + shift I."""

import numpy as np

from ...linalg.indefinite import factor_indefinite
from ...linalg.matrices import multiply
from ...linalg.vectors import dot, fill
from ...model.norm import add_weighed
from ...runtime import Vector, heed, implements
from ...trs.dense import DenseOperator
from ...trs.operator import add_metric, factor_pencil
from ..face import prepare_metric
from .face import DenseFace, pack, unpack


@implements(prepare_metric, DenseFace)
def _prepare_metric(face: DenseFace) -> None:
    B = face.operator.metric
    if face.has_metric:
        return
    for i in range(face.dimension):
        heed(face.model.clock, face.model.n**2)
        unpack(face, face.Q[i], face.work)
        fill(face.model.n, 0.0, face.spare)
        add_weighed(face.model.norm, 1.0, face.work, face.spare)
        pack(face, face.spare, face.work)
        multiply(face.Q, i + 1, face.free_count, face.work, B[i])
        for j in range(i):
            B[j, i] = B[i, j]
    face.has_metric = True


@implements(add_metric, DenseOperator)
def _add_metric(H: DenseOperator, sigma: float, v: Vector, out: Vector) -> None:
    for i in range(H.size):
        out[i] += sigma * dot(H.size, H.metric[i], v)


@implements(factor_pencil, DenseOperator)
def _factor_pencil(H: DenseOperator, alpha: float, sigma: float, shift: float) -> int:
    """Factor by Bunch-Kaufman, and count the nonpositive eigenvalues. Each 2-by-2 pivot has exactly one."""
    n, M = H.size, H.reflectors
    for i in range(n):
        for j in range(i + 1):
            M[i, j] = alpha * H.matrix[i, j] + sigma * H.metric[i, j]
        M[i, i] += shift
    H.reduced, H.holds_pencil = False, True
    factor_indefinite(H.clock, n, M, H.interchanges, H.work)
    paired = count = 0
    for i in range(n):
        in_block = bool(np.int32(H.interchanges[i]) < 0)
        paired += in_block
        count += not (in_block or M[i, i] > 0)
    return count + paired // 2
