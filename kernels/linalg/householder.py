"""Householder reflections."""

import math

from ..runtime.compiler import kernel
from ..runtime.structs import Matrix, Vector
from .matrices import multiply_symmetric
from .vectors import axpy, combine, dot, norm, scale


@kernel
def reflect_onto(n: int, v: Vector, axis: int) -> tuple[float, float]:
    """Turn v into the reflector I - weight vv' that takes it to the axis, with v[axis] = 1.

    Returns the weight, and the coordinate that the old v then has.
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
    """Reflect both sides of the n × n block at (first, first). It changes by -vp' - pv'."""
    for i in range(n):
        p[i] = weight * dot(n, M[first + i][first:], v)
    axpy(n, -weight * dot(n, p, v) / 2, v, p)
    for i in range(n):
        row, a, b = M[first + i][first:], v[i], p[i]
        for j in range(n):
            row[j] -= a * p[j] + b * v[j]


@kernel
def reflect_lower(M: Matrix, n: int, v: Vector, weight: float, p: Vector) -> None:
    """`reflect_symmetric` on just the entries that `multiply_symmetric` reads."""
    multiply_symmetric(M, n, v, p)
    combine(n, weight, p, -weight * weight * dot(n, p, v) / 2, v, p)
    for block in range(n // 4):
        i = 4 * block
        va, vb, vc, vd = v[i], v[i + 1], v[i + 2], v[i + 3]
        pa, pb, pc, pd = p[i], p[i + 1], p[i + 2], p[i + 3]
        a, b, c, d = M[i], M[i + 1], M[i + 2], M[i + 3]
        for j in range(i + 4):
            vj, pj = v[j], p[j]
            a[j] -= va * pj + pa * vj
            b[j] -= vb * pj + pb * vj
            c[j] -= vc * pj + pc * vj
            d[j] -= vd * pj + pd * vj
    for i in range(n - n % 4, n):
        row, vi, pi = M[i], v[i], p[i]
        for j in range(n):
            row[j] -= vi * p[j] + pi * v[j]
