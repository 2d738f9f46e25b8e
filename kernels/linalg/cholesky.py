"""The Cholesky factor L of a small dense matrix, in place in its lower triangle. The diagonal holds 1/Lᵢᵢ."""

import math

from ..runtime import Matrix, Vector, kernel
from .matrices import add_four_rows, multiply, multiply_transposed, next_four
from .vectors import axpy, copy, dot, fill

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
def factor_row(L: Matrix, k: int) -> bool:
    """Extend the factor by row k. Return whether its pivot passes DEFINITE; if not, only `remove_row` may follow."""
    row = L[k]
    solve_lower(L, 0, k, row)
    diagonal, pivot = row[k], row[k] - dot(k, row, row)
    row[k] = 1 / math.sqrt(max(pivot, 0.0))
    return pivot > DEFINITE * abs(diagonal)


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


@kernel
def invert(L: Matrix, n: int, out: Matrix, work: Vector) -> None:
    """out = (LL')⁻¹, in both triangles. L is overwritten by its inverse."""
    for i in range(n):
        fill(i, 0.0, work)
        for first in range(0, i, 4):
            places, weights = next_four(L[i], first, i, 1.0)
            add_four_rows(L, places, weights, min(first + 4, i), work)
        for j in range(i):
            L[i, j] = -L[i, i] * work[j]
        fill(n - i - 1, 0.0, L[i][i + 1 :])
    for i in range(n):
        for k in range(i, n):
            work[k - i] = L[k, i]
        multiply_transposed(L[i:], n - i, i + 1, work, out[i])
        for j in range(i):
            out[j, i] = out[i, j]
