"""The Cholesky factor L of a small dense matrix, in place in its lower triangle. The diagonal holds 1/Lᵢᵢ."""

import math

from ..runtime import Matrix, Vector, kernel
from .matrices import multiply
from .vectors import axpy, copy, dot

DEFINITE = 1e-10  # relative to the matrix's diagonal entry: a smaller pivot counts as zero


@kernel
def factor_columns(L: Matrix, n: int, least: float, work: Vector) -> bool:
    """Factor in place. Return False at the first pivot that is not above `least` times its diagonal entry."""
    for j in range(n):
        multiply(L[j:], n - j, j, L[j], work)
        pivot = L[j, j] - work[0]
        if not pivot > least * abs(L[j, j]):
            return False
        inverse = L[j, j] = 1 / math.sqrt(pivot)
        for i in range(j + 1, n):
            L[i, j] = (L[i, j] - work[i - j]) * inverse
    return True


@kernel
def solve_lower(L: Matrix, first: int, n: int, y: Vector) -> None:
    """y ← L⁻¹y, given that the entries before `first` are already solved for."""
    for i in range(first, n):
        y[i] = (y[i] - dot(i, L[i], y)) * L[i, i]


@kernel
def remove_row(L: Matrix, k: int, n: int, lost: Vector) -> None:
    """Delete row and column k, leaving order n. Givens rotations fold L's column k into the trailing block."""
    for i in range(k, n):
        lost[i] = L[i + 1, k]
        copy(k, L[i + 1], L[i])
        copy(i + 1 - k, L[i + 1][k + 1 :], L[i][k:])
    for j in range(k, n):
        diagonal = 1 / L[j, j]
        inverse = L[j, j] = 1 / math.sqrt(diagonal**2 + lost[j] ** 2)
        cosine, sine = diagonal * inverse, lost[j] * inverse
        for i in range(j + 1, n):
            L[i, j], lost[i] = cosine * L[i, j] + sine * lost[i], cosine * lost[i] - sine * L[i, j]


@kernel
def solve_upper(L: Matrix, n: int, y: Vector) -> None:
    """y ← L'⁻¹y."""
    for i in range(n - 1, -1, -1):
        y[i] *= L[i, i]
        axpy(i, -y[i], L[i], y)
