"""LAPACK's blocked factorizations, with the loop over panels written out so that the clock is checked between panels.

LAPACK is column-major, so row j of a C-ordered array is column j of the matrix.
"""

from ..runtime import Clock, Matrix, Vector, heed, kernel
from ..runtime.clock import WORK_PER_READING
from ..runtime.lapack import (
    BY_COLUMNS,
    FORWARD,
    LEFT,
    PLAIN,
    TRANSPOSED,
    UPPER,
    dgemm,
    dgeqrf,
    dlarfb,
    dlarft,
    dlatrd,
    dorgqr,
    dpotrf,
    dsyr2k,
    dsyrk,
    dsytrd,
    dtrsm,
)
from .cholesky import factor_columns
from .vectors import fill

PANEL, WIDE_PANEL = 32, 96  # columns in a panel
TALL = 800  # rows: from this height on, QR uses WIDE_PANEL
QR_WORK = 2 * WIDE_PANEL  # entries of `work` that QR needs for each column
ONE_CALL_ORDER = 400  # up to this order, one LAPACK call takes only milliseconds, so it is not split


@kernel
def _reflect(how: int, height: int, first: int, count: int, end: int, M: Matrix, tau: Vector, work: Vector) -> None:
    """Apply the `count` reflectors from column `first` on to the columns after them, up to `end`."""
    stride, rest, V = M.shape[1], end - first - count, M[first][first:]
    if rest > 0:
        dlarft(FORWARD, BY_COLUMNS, height - first, count, V, stride, tau[first:], work, count)
        C, spare = M[first + count][first:], work[count * count :]
        dlarfb(
            LEFT, how, FORWARD, BY_COLUMNS, height - first, rest, count, V, stride, work, count, C, stride, spare, rest
        )


@kernel
def factor_qr(clock: Clock, height: int, width: int, M: Matrix, tau: Vector, work: Vector) -> None:
    """Compute the Householder QR factorization in place, as `dgeqrf` does."""
    panel = WIDE_PANEL if height >= TALL else PANEL
    for first in range(0, width, panel):
        count = min(panel, width - first)
        dgeqrf(height - first, count, M[first][first:], M.shape[1], tau[first:], work, work.size)
        _reflect(TRANSPOSED, height, first, count, width, M, tau, work)
        heed(clock, height * width * panel)


@kernel
def form_q(clock: Clock, height: int, width: int, reflectors: int, M: Matrix, tau: Vector, work: Vector) -> None:
    """Overwrite the reflectors from `factor_qr` with the first `width` columns of Q, as `dorgqr` does."""
    for j in range(reflectors, width):
        fill(height, 0.0, M[j])
        M[j, j] = 1.0
    panel = WIDE_PANEL if height >= TALL else PANEL
    for first in range((reflectors - 1) // panel * panel, -1, -panel):
        count = min(panel, reflectors - first)
        _reflect(PLAIN, height, first, count, width, M, tau, work)
        dorgqr(height - first, count, count, M[first][first:], M.shape[1], tau[first:], work, work.size)
        for j in range(first, first + count):
            fill(first, 0.0, M[j])
        heed(clock, height * width * panel)


@kernel
def multiply_matrices(clock: Clock, how: int, m: int, n: int, k: int, A: Matrix, B: Matrix, out: Matrix) -> None:
    """`dgemm`: out = AB or A'B, which is m by n."""
    stride, block = A.shape[1], max(64 * WORK_PER_READING // (m * k), 4 * PANEL)
    for first in range(0, n, block):
        dgemm(how, PLAIN, m, min(block, n - first), k, 1.0, A, stride, B[first], stride, 0.0, out[first], stride)
        heed(clock, m * k * block)


@kernel
def tridiagonalize(
    clock: Clock, n: int, M: Matrix, diagonal: Vector, beside: Vector, tau: Vector, work: Vector
) -> None:
    """Reduce the upper triangle as `dsytrd` does, except that T's off-diagonal may be left only in `beside`."""
    stride = M.shape[1]
    while n > ONE_CALL_ORDER:
        dlatrd(UPPER, n, PANEL, M, stride, beside, tau, work, n)
        dsyr2k(UPPER, PLAIN, n - PANEL, PANEL, -1.0, M[n - PANEL], stride, work, n, 1.0, M, stride)
        n -= PANEL
        for j in range(n, n + PANEL):
            diagonal[j] = M[j, j]
        heed(clock, n * n * PANEL)
    dsytrd(UPPER, n, M, stride, diagonal, beside, tau, work, work.size)


@kernel
def factor_cholesky(clock: Clock, n: int, L: Matrix, work: Vector) -> bool:
    """Compute the factor of `cholesky.py` in place. Return False at a pivot that is not positive."""
    stride = L.shape[1]
    if n <= 4 * PANEL:
        return factor_columns(L, n, 0.0, work)
    for first in range(0, n, PANEL):
        count = min(PANEL, n - first)
        block, end = L[first][first:], first + count
        dpotrf(UPPER, count, block, stride)
        if end < n:
            dtrsm(LEFT, UPPER, TRANSPOSED, PLAIN, count, n - end, 1.0, block, stride, L[end][first:], stride)
            dsyrk(UPPER, TRANSPOSED, n - end, count, -1.0, L[end][first:], stride, 1.0, L[end][end:], stride)
        for j in range(first, end):
            if not L[j, j] > 0:
                return False
            L[j, j] = 1 / L[j, j]
        heed(clock, n * n * PANEL)
    return True
