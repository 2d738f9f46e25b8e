"""New values for a sparse matrix, in the order of its stored entries, without SciPy's slow conversions."""

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arguments import DOUBLE, Array, Matrix

COMPRESSED = frozenset((sp.csr_array, sp.csr_matrix, sp.csc_array, sp.csc_matrix))


def with_values(M: Matrix, values: Array) -> Matrix:
    """A matrix that shares M's pattern."""
    result = copy.copy(M)
    result.data = values
    return result


def _places(M: Matrix) -> np.ndarray:
    """Of the stored entries of a CSR or CSC matrix, as if it were a C-ordered array."""
    lines = np.repeat(np.arange(M.indptr.size - 1), np.diff(M.indptr))
    others = M.indices[: lines.size].astype(np.int64)
    return lines * M.shape[1] + others if M.format == "csr" else others * M.shape[1] + lines


class Pattern:
    """That of a canonical CSR matrix. It remembers how the last matrix that it was given maps to it."""

    def __init__(self, matrix: Matrix) -> None:
        self._shape, self._places = matrix.shape, _places(matrix)
        self._last: tuple[Any, ...] = ()

    def values_of(self, M: Any) -> Array | None:
        """None unless M is CSR or CSC of the same shape, with no duplicates, and is zero outside the pattern."""
        if type(M) not in COMPRESSED or M.data.dtype is not DOUBLE:
            return None
        layout = type(M), M.shape, M.data.size, M.indptr.tobytes(), M.indices.tobytes()
        if layout != self._last and not self._learn(M, layout):
            return None
        if self._is_same:
            return M.data
        if M.data[self._outside].any():
            return None
        values = np.zeros(self._places.size + 1)
        values[self._slots] = M.data
        return values[:-1]

    def _learn(self, M: Matrix, layout: tuple[Any, ...]) -> bool:
        known, places = self._places, _places(M)
        is_same = np.array_equal(places, known)
        if M.shape != self._shape or not (is_same or np.diff(np.sort(places)).all()) or places.size != M.data.size:
            return False
        slots = known.searchsorted(places)
        self._outside = np.flatnonzero(np.append(known, -1)[slots] != places)
        slots[self._outside] = known.size
        self._last, self._is_same, self._slots = layout, is_same, slots
        return True
