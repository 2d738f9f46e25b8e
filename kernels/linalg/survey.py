"""Cheap tests of a matrix: finiteness, symmetry and Gershgorin's bounds on its eigenvalues."""

from typing import Any

import numpy as np

from ..runtime import ONE, allocating, generic, implements, kernel
from ..runtime.addressing import as_one_row
from .matrices import Csr, element, span
from .vectors import is_finite

CACHED_SIDE = 32  # the order of a tile that stays in cache while it is compared with its transpose


@generic
def is_finite_matrix(M: Any) -> bool:
    """Whether all entries are finite. M may also be a vector, such as a sparse matrix's stored values."""
    if M.ndim == 1:
        return is_finite(M)
    faults, entries = 0, as_one_row(M, M)
    for i in range(entries.shape[0]):
        for j in range(entries.shape[1]):
            faults += not abs(entries[i, j]) < np.inf
    return faults == 0


@implements(is_finite_matrix, Csr)
def _is_finite_sparse(M: Csr) -> bool:
    return is_finite(M.values)


@generic
def is_symmetric(M: Any, n: int) -> bool:
    differences = 0
    for top in range(0, n, CACHED_SIDE):
        for left in range(0, top + 1, CACHED_SIDE):
            for i in range(top, min(top + CACHED_SIDE, n)):
                for j in range(left, min(left + CACHED_SIDE, i)):
                    differences += M[i, j] != M[j, i]
    return differences == 0


@implements(is_symmetric, Csr)
@allocating
def _is_symmetric_sparse(M: Csr, n: int) -> bool:
    """Rows are read in order, so the transpose of entry (i, j) must be the next unread entry of row j."""
    unread = M.starts.copy()
    for i in range(n):
        start, stop = span(M, i)
        for position in range(start, stop):
            j, value = element(M, i, position)
            mirror = unread[j]
            if mirror == M.starts[np.int64(j) + 1] or M.columns[mirror] != i or M.values[mirror] != value:
                return False
            unread[j] = mirror + 1
    return True


@generic
def diagonal_and_size(M: Any, i: int) -> tuple[float, float]:
    """Return Mᵢᵢ and Σⱼ|Mᵢⱼ|."""
    total = 0.0
    for j in range(M.shape[1]):
        total += abs(M[i, j])
    return M[i, i], total


@implements(diagonal_and_size, Csr)
def _sparse_diagonal_and_size(M: Csr, i: int) -> tuple[float, float]:
    position, stop = span(M, i)
    total = diagonal = 0.0
    while position < stop:
        total += abs(M.values[position])
        diagonal = M.values[position] if M.columns[position] == i else diagonal
        position += ONE
    return diagonal, total


@kernel
def gershgorin(M: Any, n: int) -> tuple[float, float]:
    """A lower bound on the eigenvalues of a symmetric matrix, and an upper bound on its norm."""
    lowest, bound = np.inf, 0.0
    for i in range(n):
        diagonal, total = diagonal_and_size(M, i)
        lowest, bound = min(lowest, diagonal + abs(diagonal) - total), max(bound, total)
    return lowest, bound


@allocating
def survey(P: Any, n: int) -> tuple[bool, float, float]:
    """Whether P is finite and symmetric, a lower bound on its eigenvalues, and an upper bound on its norm."""
    lowest, bound = gershgorin(P, n)
    return is_finite_matrix(P) and is_symmetric(P, n), lowest, bound
