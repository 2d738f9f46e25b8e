"""Householder reflections."""

import math

from ..runtime import Matrix, Vector, kernel
from .symmetric import multiply_symmetric, subtract_symmetric
from .vectors import axpy, combine, dot, norm, scale


@kernel
def reflect_onto(n: int, v: Vector, axis: int) -> tuple[float, float]:
    """Overwrite v with the Householder vector u, u[axis] = 1, for which (I - weight uu')v = image e_axis.

    Return (weight, image).
    """
    image = -math.copysign(norm(n, v), v[axis])
    if image == 0:
        return 0.0, 0.0
    pivot = v[axis] - image
    scale(n, 1 / pivot, v)
    v[axis] = 1.0
    return -pivot / image, image


@kernel
def reflect_symmetric(M: Matrix, first: int, n: int, v: Vector, weight: float, p: Vector) -> None:
    """B ← HBH = B - vp' - pv', for the n × n block B at (first, first) and H = I - weight vv'. Sets p."""
    for i in range(n):
        p[i] = weight * dot(n, M[first + i][first:], v)
    axpy(n, -weight * dot(n, p, v) / 2, v, p)
    for i in range(n):
        row, a, b = M[first + i][first:], v[i], p[i]
        for j in range(n):
            row[j] -= a * p[j] + b * v[j]


@kernel
def reflect_lower(M: Matrix, n: int, v: Vector, weight: float, p: Vector) -> None:
    """M ← HMH for H = I - weight vv', updating only the lower part that `multiply_symmetric` reads."""
    multiply_symmetric(M, n, v, p)
    combine(n, weight, p, -weight * weight * dot(n, p, v) / 2, v, p)
    subtract_symmetric(M, n, v, p)
