"""The Bunch-Kaufman factorization M = UDU' of a symmetric matrix, in place in the lower triangle of its rows.

The layout is that of LAPACK's `dsytrf`: row k holds column k of U, and of D, whose blocks have order 1 or 2.
`interchanges[k]` is the row that was exchanged with k, counted from 1, and is negative in both rows of a 2-by-2 block.
LAPACK does the work, except in a standalone library, which has the loops below.
"""

import math

import numpy as np

from ..runtime import Clock, Indices, Matrix, Vector, heed, kernel, signed
from ..runtime.compatibility import is_standalone
from ..runtime.lapack import UPPER, dlasyf, dsytrf, dsytrs
from .blocked import ONE_CALL_ORDER, PANEL
from .vectors import axpy, dot, largest, scale

LEAST_DIAGONAL = (1 + math.sqrt(17)) / 8  # relative to its column: the 1-by-1 pivot that best bounds the growth


@kernel
def _factor_by_lapack(clock: Clock, n: int, M: Matrix, interchanges: Indices, work: Vector) -> None:
    while n > ONE_CALL_ORDER:
        dlasyf(UPPER, n, PANEL, interchanges[:1], M, M.shape[1], interchanges, work, n)
        n -= signed(interchanges[0])  # `dlasyf` returns its count of factored columns in this still unused entry
        heed(clock, n * n * PANEL)
    dsytrf(UPPER, n, M, M.shape[1], interchanges, work, work.size)


@kernel
def _solve_by_lapack(n: int, M: Matrix, interchanges: Indices, y: Vector) -> None:
    dsytrs(UPPER, n, 1, M, M.shape[1], interchanges, y, n)


@kernel
def _choose_pivot(M: Matrix, k: int) -> tuple[int, int]:
    """Return the first row of the block that ends at row k, and the row to put there."""
    diagonal, column, rival = abs(M[k, k]), largest(k, M[k]), 0
    if not diagonal < LEAST_DIAGONAL * column:
        return k, k
    while abs(M[k, rival]) < column:
        rival += 1
    others = largest(rival, M[rival])
    for i in range(rival + 1, k + 1):
        others = max(others, abs(M[i, rival]))
    if diagonal >= LEAST_DIAGONAL * column * (column / others):
        return k, k
    return k if abs(M[rival, rival]) >= LEAST_DIAGONAL * others else k - 1, rival


@kernel
def _exchange(M: Matrix, a: int, b: int, last: int) -> None:
    """Exchange rows and columns a < b of the symmetric block that ends at row `last`."""
    for j in range(a):
        M[a, j], M[b, j] = M[b, j], M[a, j]
    for i in range(a + 1, b):
        M[i, a], M[b, i] = M[b, i], M[i, a]
    for i in range(b + 1, last + 1):
        M[i, a], M[i, b] = M[i, b], M[i, a]
    M[a, a], M[b, b] = M[b, b], M[a, a]


@kernel
def _divide_by_pair(M: Matrix, k: int, u: float, v: float) -> tuple[float, float]:
    """Solve with the block in rows k - 1 and k. Its largest entry is off the diagonal, so all is scaled by that."""
    beside = M[k, k - 1]
    first, second = M[k - 1, k - 1] / beside, M[k, k] / beside
    determinant = beside * (first * second - 1)
    return (second * u - v) / determinant, (first * v - u) / determinant


@kernel
def _eliminate_one(M: Matrix, k: int) -> None:
    if M[k, k] != 0:  # or else the whole column is 0
        inverse = 1 / M[k, k]
        for i in range(k):
            axpy(i + 1, -inverse * M[k, i], M[k], M[i])
        scale(k, inverse, M[k])


@kernel
def _eliminate_pair(M: Matrix, k: int) -> None:
    first, second = M[k - 1], M[k]
    for i in range(k - 2, -1, -1):
        row, (u, v) = M[i], _divide_by_pair(M, k, first[i], second[i])
        for j in range(i + 1):
            row[j] -= u * first[j] + v * second[j]
        first[i], second[i] = u, v


@kernel
def factor_by_loops(clock: Clock, n: int, M: Matrix, interchanges: Indices, work: Vector) -> None:
    k = n - 1
    while k >= 0:
        heed(clock, k * k)
        first, chosen = _choose_pivot(M, k)
        if chosen != first:
            _exchange(M, chosen, first, k)
        if first == k:
            _eliminate_one(M, k)
        else:
            _eliminate_pair(M, k)
        interchanges[first] = interchanges[k] = chosen + 1 if first == k else -(chosen + 1)
        k = first - 1


@kernel
def _read_interchange(interchanges: Indices, k: int) -> tuple[int, int]:
    """Return the order of row k's block, and the row that its first was exchanged with."""
    code = signed(np.int32(interchanges[k]))
    return 1 if code > 0 else 2, abs(code) - 1


@kernel
def solve_by_loops(n: int, M: Matrix, interchanges: Indices, y: Vector) -> None:
    """y ← M⁻¹y."""
    end = n
    while end > 0:
        order, other = _read_interchange(interchanges, end - 1)
        first = end - order
        y[first], y[other] = y[other], y[first]
        for k in range(first, end):
            axpy(first, -y[k], M[k], y)
        if order == 1:
            y[first] /= M[first, first]
        else:
            y[first], y[first + 1] = _divide_by_pair(M, first + 1, y[first], y[first + 1])
        end = first
    while end < n:
        order, other = _read_interchange(interchanges, end)
        for k in range(end, end + order):
            y[k] -= dot(end, M[k], y)
        y[end], y[other] = y[other], y[end]
        end += order


factor_indefinite = factor_by_loops if is_standalone else _factor_by_lapack
solve_indefinite = solve_by_loops if is_standalone else _solve_by_lapack
