"""Equivalent forms of a dense square ‖Lx - g‖², or of x'Px."""

from collections import deque

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._input.arguments import LARGEST_ALWAYS_DENSE, Array, Matrix
from .._input.compiled import as_dense, count_nonzeros
from .._support.floats import mild_factor
from ..kernels.problem.tolerances import CANCELLATION_ERROR

# Condition numbers with a unit diagonal, up to which the change of form costs digits that nobody misses.
MILD_PRODUCT, MILD_HESSIAN = 1e4, 1e6
SLAB = 1 << 22  # entries that are factored at a time
TALL = 4  # rows for each column, from which it pays to compress them


def mild_product(L: Matrix) -> Array | None:
    """L'L, if that is well conditioned, and not much larger than L."""
    rows, n = L.shape
    if rows < n or (sp.issparse(L) and n * n > max(16 * L.nnz, LARGEST_ALWAYS_DENSE**2)):
        return None
    if n > LARGEST_ALWAYS_DENSE and type(L) is np.ndarray and mild_product(L[:, :8]) is None:
        return None  # which a few columns of a smooth kernel show at once
    product = as_dense(sp.csr_array(L.T @ L)) if sp.issparse(L) else L.T @ L
    return None if mild_factor(product, MILD_PRODUCT) is None else product


class Products:
    """L'L or None for the last few maps, so that neither a choice of method nor an update forms one twice."""

    def __init__(self) -> None:
        self._known: deque[tuple[Matrix, Array | None]] = deque(maxlen=4)

    def of(self, L: Matrix) -> Array | None:
        for known, product in self._known:
            if known is L:
                return product
        self._known.append((L, product := mild_product(L)))
        return product


def mild_root(P: Matrix) -> Array | None:
    """The Cholesky factor U of P = U'U, if P is well conditioned, and not mostly zeros."""
    return mild_factor(as_dense(P), MILD_HESSIAN) if P.shape[0] ** 2 <= 16 * count_nonzeros(P) else None


def compress(L: Matrix, g: Array) -> tuple[Array, Array]:
    """A triangle T and a vector c, such that ‖Tx - c‖ differs from ‖Lx - g‖ by a constant under the root."""
    m, n = L.shape
    top, height = np.empty((0, n + 1)), max(SLAB // n, 2 * n)
    for first in range(0, m, height):
        rows = slice(first, first + height)
        slab = np.empty((len(top) + g[rows].size, n + 1), order="F")
        slab[: len(top)], slab[len(top) :, :n], slab[len(top) :, n] = top, as_dense(L[rows]), g[rows]
        top = scipy.linalg.qr(slab, overwrite_a=True, mode="raw", check_finite=False)[1]
    return np.ascontiguousarray(top[:n, :n]), top[:n, n].copy()


def without_noise(T: Array, c: Array) -> tuple[Array, Array]:
    """The same less the rows that pivoting shows to be rounding error, which would pass for a slight curvature."""
    lengths = np.sqrt(np.einsum("ij,ij->j", T, T))
    lengths[lengths == 0] = 1
    rotated, U, order = scipy.linalg.qr_multiply(T / lengths, c, pivoting=True)
    rank = max(np.count_nonzero(abs(U.diagonal()) > CANCELLATION_ERROR), 1)
    return U[:rank, order.argsort()] * lengths, rotated[:rank]
