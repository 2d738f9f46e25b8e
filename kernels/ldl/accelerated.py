"""Solving with a matrix whose factor was regularized too much for refinement, by generalized conjugate residuals.

Refinement stalls on the few directions in which the matrix is smaller than its regularization. Each step here
removes about one of them.
"""

import numpy as np

from ..linalg.matrices import row_dot
from ..linalg.vectors import axpy, fill, norm, normalize, orthogonalize, scale
from ..runtime import Matrix, Struct, Vector, allocating, kernel
from .solve import solve
from .storage import Ldl

MAX_KRYLOV_STEPS = 16
NO_GAIN = 0.98  # the share of the residual that three steps leave, if it is out of the matrix's range


class Accelerator(Struct):
    directions: Matrix
    images: Matrix  # orthonormal
    proximal: float  # what was added to the variables' diagonal
    softness: float  # and taken from the rows'
    row_weight: float  # of the rows' residuals, beside the variables'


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
    """Reduce a right side by this factor, if a few steps can. It is overwritten."""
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
