"""Dense least squares without R'R, on the kernels' active-set method."""

from time import perf_counter

import numpy as np
import scipy.linalg

from .._data.arguments import Array, Matrix
from .._data.compiled import as_dense
from ..kernels.entry.least_squares import fit
from .region import Region

SLAB = 1 << 22  # entries of R that are factored at a time
TALL = 4  # rows for each column, from which it pays to compress them


def _compress(R: Matrix, s: Array) -> tuple[Array, Array]:
    """A triangle T and a vector c, such that ‖Tx - c‖ differs from ‖Rx - s‖ by a constant under the root."""
    m, n = R.shape
    top, height = np.empty((0, n + 1)), max(SLAB // n, 2 * n)
    for first in range(0, m, height):
        slab = np.c_[as_dense(R[first : first + height]), s[first : first + height]]
        top = scipy.linalg.qr(np.vstack([top, slab]), mode="raw", check_finite=False)[1]
    return np.ascontiguousarray(top[:n, :n]), top[:n, n].copy()


def minimize_residual(R: Matrix, s: Array, region: Region, start: Array, deadline: float) -> Array | None:
    """From a feasible start, and with no regard to the norm. None if it does not finish."""
    R, s = _compress(R, s) if R.shape[0] > TALL * R.shape[1] else (np.ascontiguousarray(as_dense(R)), s)
    A, x = np.vstack([as_dense(region.A), as_dense(region.A_eq)]), np.array(start)
    lower = np.concatenate([region.lb, np.full(region.b.size, -np.inf), region.b_eq])
    upper, side = np.concatenate([region.ub, region.b, region.b_eq]), np.zeros(lower.size, np.int8)
    side[: x.size] = (x == region.ub) * 1 - (x == region.lb)
    # A second pass starts from the data again. It removes the rounding of eliminated rows, and that of a far start.
    for _ in range(2 if A.size or start.any() else 1):
        if not fit(R, s, A, lower, upper, x, side, deadline - perf_counter()):
            return None
    return x
