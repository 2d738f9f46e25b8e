"""Generalized conjugate residuals (GCR) on the unregularized matrix, preconditioned by the regularized factor.

Iterative refinement stalls on the few eigenvalues that are smaller than the regularization. Each GCR step removes
the error along about one of their eigenvectors.
"""

import numpy as np

from ..linalg.matrices import row_dot
from ..linalg.vectors import axpy, fill, norm, normalize, orthogonalize, scale
from ..runtime import Matrix, Struct, Vector, allocating, kernel
from .solve import solve
from .storage import Ldl

MAX_KRYLOV_STEPS = 16  # the limit on the steps of one solve, and so on the directions stored
NO_GAIN = 0.98  # relative to the residual three steps earlier: a larger one suggests an inconsistent system


class Accelerator(Struct):
    directions: Matrix
    images: Matrix  # the row-weighted matrix times each direction. They are orthonormal.
    proximal: float  # the primal regularization, which was added to the variables' diagonal
    softness: float  # the dual regularization, which was subtracted from the rows' diagonal
    row_weight: float  # the weight of the rows' residuals, relative to the variables'


@allocating
def _allocate(krylov: Accelerator, size: int) -> None:
    krylov.directions, krylov.images = np.empty((MAX_KRYLOV_STEPS, size)), np.empty((MAX_KRYLOV_STEPS, size))


@kernel
def _multiply(ldl: Ldl, krylov: Accelerator, v: Vector, out: Vector) -> None:
    for i in range(ldl.size):
        own = (ldl.diagonal[i] - krylov.proximal if i < ldl.n else ldl.diagonal[i] + krylov.softness) * v[i]
        out[i] = own + row_dot(ldl.K, i, v) if ldl.on[i] else 0.0
    scale(ldl.size - ldl.n, krylov.row_weight, out[ldl.n :])


@kernel
def solve_accelerated(ldl: Ldl, krylov: Accelerator, reduction: float, residual: Vector, out: Vector) -> None:
    """Solve for the right side `residual`, which is overwritten. Stops once its norm has shrunk by `reduction`."""
    n, size = ldl.n, ldl.size
    if krylov.images.size == 0:
        _allocate(krylov, size)
    fill(size, 0.0, out)
    scale(size - n, krylov.row_weight, residual[n:])
    error = earlier = norm(size, residual)
    enough = reduction * error
    for k in range(MAX_KRYLOV_STEPS):
        direction, image = krylov.directions[k], krylov.images[k]
        for i in range(size):
            direction[i] = residual[i] if i < n else residual[i] / krylov.row_weight
        solve(ldl, direction, direction)
        _multiply(ldl, krylov, direction, image)
        for j in range(k):
            axpy(size, -orthogonalize(size, krylov.images[j], image), krylov.directions[j], direction)
        length = normalize(size, image)
        if not length > 0:
            return
        scale(size, 1 / length, direction)
        axpy(size, orthogonalize(size, image, residual), direction, out)
        error = norm(size, residual)
        if error <= enough or (k % 3 == 2 and error > NO_GAIN * earlier):
            return
        earlier = error if k % 3 == 2 else earlier
