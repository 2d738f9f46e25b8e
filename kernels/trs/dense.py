"""An explicit symmetric matrix as an operator. Its direct method reduces it to tridiagonal form."""

import numpy as np

from ..linalg.blocked import tridiagonalize
from ..linalg.cholesky import DEFINITE, factor_columns, solve_lower, solve_upper
from ..linalg.householder import reflect_lower, reflect_onto
from ..linalg.indefinite import solve_indefinite
from ..linalg.symmetric import multiply_both, multiply_symmetric
from ..linalg.vectors import axpy, combine, copy, dot, norm
from ..runtime import (
    Clock,
    Indices,
    Matrix,
    Part,
    PerVariable,
    Square,
    Struct,
    Vector,
    allocate,
    allocating,
    heed,
    implements,
    kernel,
)
from ..runtime.lapack import BLOCK, WORTHWHILE_ORDER
from .operator import Minimizer, apply, apply_to_both, factor_shifted, krylov_budget, solve_directly, solve_shifted
from .tridiagonal import Tridiagonal, solve_tridiagonal

SMALLEST_KRYLOV_ORDER = 112  # order of H: below it, tridiagonalization is cheaper than two Lanczos runs
SMALLEST_LAPACK_ORDER = 2 * WORTHWHILE_ORDER  # order of H: from here on, LAPACK's blocked tridiagonalization is used


class DenseOperator(Struct):
    size: int  # the order of the leading block of `matrix` that is in use
    matrix: Matrix
    clock: Clock
    is_factored: bool  # whether any factorization has been computed; only reported
    reduced: bool  # whether `reflectors`, `weights` and `tridiagonal` hold H = QTQ' for the current matrix
    reflectors: Square  # row i holds a Householder vector in its first i entries
    weights: PerVariable[Vector]
    tridiagonal: Part[Tridiagonal]
    work: Vector
    metric: Matrix  # B in the pencil H + σB, if the face provides it
    holds_pencil: bool  # whether `reflectors` holds the factors from `factor_pencil` instead
    interchanges: PerVariable[Indices]  # from `factor_indefinite`, to be read as signed


@allocating
def make_dense_operator(matrix: Matrix, clock: Clock) -> DenseOperator:
    n = matrix.shape[0]
    H = allocate(DenseOperator(n, matrix, clock), n, 0)
    H.work = np.empty(n * BLOCK if n >= SMALLEST_LAPACK_ORDER else n)
    return H


@implements(apply, DenseOperator)
def _apply(H: DenseOperator, v: Vector, out: Vector) -> None:
    multiply_symmetric(H.matrix, H.size, v, out)


@implements(apply_to_both, DenseOperator)
def _apply_to_both(H: DenseOperator, u: Vector, Hu: Vector, v: Vector, Hv: Vector) -> None:
    multiply_both(H.matrix, H.size, u, Hu, v, Hv)


@implements(krylov_budget, DenseOperator)
def _krylov_budget(H: DenseOperator) -> int:
    return 0 if H.reduced or H.size < SMALLEST_KRYLOV_ORDER else H.size


@kernel
def _reduce(H: DenseOperator) -> None:
    n, M, T = H.size, H.reflectors, H.tridiagonal
    for i in range(n):
        copy(min(i + 4, n), H.matrix[i], M[i])
    if n >= SMALLEST_LAPACK_ORDER:
        # Fortran sees our lower triangle as its upper one.
        tridiagonalize(H.clock, n, M, T.diagonal, T.beside, H.weights, H.work)
        for i in range(n - 1):
            M[i + 1, i] = 1.0
    else:
        for i in range(n - 1, 0, -1):
            heed(H.clock, i * i)
            H.weights[i - 1], T.beside[i - 1] = reflect_onto(i, M[i], i - 1)
            reflect_lower(M, i, M[i], H.weights[i - 1], H.work)
        for i in range(n):
            T.diagonal[i] = M[i, i]
    T.size, T.beside[n - 1], H.reduced, H.is_factored, H.holds_pencil = n, 0.0, True, True, False


@kernel
def _change_basis(H: DenseOperator, v: Vector, out: Vector, to_tridiagonal: bool) -> None:
    """out = Q'v if `to_tridiagonal`, else Qv, where H = QTQ'."""
    n = H.size
    copy(n, v, out)
    for step in range(1, n):
        i = n - step if to_tridiagonal else step
        axpy(i, -H.weights[i - 1] * dot(i, H.reflectors[i], out), H.reflectors[i], out)


@implements(solve_directly, DenseOperator)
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


@kernel
def solve_inside(H: DenseOperator, g: Vector, radius: float, found: Minimizer) -> bool:
    """Set x = -H⁻¹g by Cholesky, at a quarter of the cost of `_reduce`. Return whether H ≻ 0 and ‖x‖ ≤ radius."""
    n, L, x = H.size, H.reflectors, found.x
    for i in range(n):
        copy(i + 1, H.matrix[i], L[i])
    H.reduced, H.is_factored, found.mu, found.hard_case = False, True, 0.0, False
    if not factor_columns(L, n, DEFINITE, x):
        return False
    combine(n, -1.0, g, 0.0, g, x)
    solve_lower(L, 0, n, x)
    solve_upper(L, n, x)
    return norm(n, x) <= radius


@implements(factor_shifted, DenseOperator)
def _factor_shifted(H: DenseOperator, shift: float) -> int:
    if not H.reduced:
        _reduce(H)
    return factor_shifted(H.tridiagonal, shift)


@implements(solve_shifted, DenseOperator)
def _solve_shifted(H: DenseOperator, v: Vector, out: Vector) -> None:
    if H.holds_pencil:
        copy(H.size, v, out)
        solve_indefinite(H.size, H.reflectors, H.interchanges, out)
        return
    T = H.tridiagonal
    _change_basis(H, v, T.g, True)
    solve_shifted(T, T.g, H.work)
    _change_basis(H, H.work, out, False)
