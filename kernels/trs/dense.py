"""An explicit symmetric matrix as an operator. Its direct method reduces it to tridiagonal form."""

import math

import numpy as np

from ..runtime.compiler import allocating, implements, kernel
from ..runtime.lapack import BLOCK, UPPER, dsytrd, dsytrs
from ..runtime.structs import Indices, Matrix, Struct, Vector
from ..vectors import axpy, combine, copy, dot, norm, scale
from .operator import Minimizer, apply, factor_shifted, krylov_budget, solve_directly, solve_shifted
from .tridiagonal import Tridiagonal, make_tridiagonal, solve_tridiagonal

SMALLEST_KRYLOV_ORDER = 112  # below it, reduction is cheaper than two Lanczos runs
SMALLEST_LAPACK_ORDER = 256


class DenseOperator(Struct):
    size: int  # the leading block of `matrix` that is in use
    matrix: Matrix
    reduced: bool  # whether the fields below match the matrix
    reflectors: Matrix  # row i holds a reflector in its first i entries
    weights: Vector
    tridiagonal: Tridiagonal
    work: Vector
    metric: Matrix  # B, if its owner provides it
    holds_pencil: bool  # whether `reflectors` holds the factors from `factor_pencil` instead
    interchanges: Indices  # LAPACK's, which are signed


@allocating
def make_dense_operator(matrix: Matrix) -> DenseOperator:
    n = matrix.shape[0]
    H = DenseOperator()
    H.size, H.matrix = n, matrix
    H.reflectors, H.weights, H.tridiagonal = np.empty((n, n)), np.empty(n), make_tridiagonal(n)
    H.work = np.empty(n * BLOCK if n >= SMALLEST_LAPACK_ORDER else n)
    return H


@kernel
def multiply_symmetric(M: Matrix, n: int, x: Vector, out: Vector) -> None:
    """out = Mx from the lower triangle alone, since memory sets the pace. Each entry serves twice."""
    for block in range(n // 4):
        i = 4 * block
        xa, xb, xc, xd = x[i], x[i + 1], x[i + 2], x[i + 3]
        a = b = c = d = 0.0
        for j in range(i):
            ma, mb, mc, md, xj = M[i, j], M[i + 1, j], M[i + 2, j], M[i + 3, j], x[j]
            a += ma * xj
            b += mb * xj
            c += mc * xj
            d += md * xj
            out[j] += ma * xa + mb * xb + mc * xc + md * xd
        out[i], out[i + 1], out[i + 2], out[i + 3] = a, b, c, d
        for k in range(i, i + 4):
            out[k] += M[k, i] * xa + M[k, i + 1] * xb + M[k, i + 2] * xc + M[k, i + 3] * xd
    whole = n - n % 4
    for i in range(whole, n):
        out[i] = dot(n, M[i], x)
        axpy(whole, x[i], M[i], out)


@implements(apply, DenseOperator)
@kernel
def _apply(H: DenseOperator, v: Vector, out: Vector) -> None:
    multiply_symmetric(H.matrix, H.size, v, out)


@implements(krylov_budget, DenseOperator)
@kernel
def _krylov_budget(H: DenseOperator) -> int:
    return 0 if H.reduced or H.size < SMALLEST_KRYLOV_ORDER else H.size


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
def _reflect_lower(M: Matrix, n: int, v: Vector, weight: float, p: Vector) -> None:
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


@kernel
def _reduce(H: DenseOperator) -> None:
    n, M, T = H.size, H.reflectors, H.tridiagonal
    for i in range(n):
        copy(min(i + 4, n), H.matrix[i], M[i])
    if n >= SMALLEST_LAPACK_ORDER:
        # Fortran sees our lower triangle as its upper one.
        dsytrd(UPPER, n, M, M.shape[1], T.diagonal, T.beside, H.weights, H.work, H.work.size)
        for i in range(n - 1):
            M[i + 1, i] = 1.0
    else:
        for i in range(n - 1, 0, -1):
            H.weights[i - 1], T.beside[i - 1] = reflect_onto(i, M[i], i - 1)
            _reflect_lower(M, i, M[i], H.weights[i - 1], H.work)
        for i in range(n):
            T.diagonal[i] = M[i, i]
    T.size, T.beside[n - 1], H.reduced, H.holds_pencil = n, 0.0, True, False


@kernel
def _change_basis(H: DenseOperator, v: Vector, out: Vector, to_tridiagonal: bool) -> None:
    n = H.size
    copy(n, v, out)
    for step in range(1, n):
        i = n - step if to_tridiagonal else step
        axpy(i, -H.weights[i - 1] * dot(i, H.reflectors[i], out), H.reflectors[i], out)


@implements(solve_directly, DenseOperator)
@kernel
def _solve_directly(H: DenseOperator, g: Vector, radius: float, kind: int, hint: float, found: Minimizer) -> bool:
    if not H.reduced:
        _reduce(H)
    T = H.tridiagonal
    _change_basis(H, g, T.g, True)
    if not solve_tridiagonal(T, radius, kind, hint):
        return False
    found.mu, found.hard_case = T.found.mu, T.found.hard_case
    _change_basis(H, T.found.x, found.x, False)
    if found.hard_case:
        _change_basis(H, T.found.mirror, found.mirror, False)
    return True


@implements(factor_shifted, DenseOperator)
@kernel
def _factor_shifted(H: DenseOperator, shift: float) -> int:
    if not H.reduced:
        _reduce(H)
    return factor_shifted(H.tridiagonal, shift)


@implements(solve_shifted, DenseOperator)
@kernel
def _solve_shifted(H: DenseOperator, v: Vector, out: Vector) -> None:
    if H.holds_pencil:
        copy(H.size, v, out)
        dsytrs(UPPER, H.size, 1, H.reflectors, H.reflectors.shape[1], H.interchanges, out, H.size)
        return
    T = H.tridiagonal
    _change_basis(H, v, T.g, True)
    solve_shifted(T, T.g, H.work)
    _change_basis(H, H.work, out, False)
