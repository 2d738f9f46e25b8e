"""Matrices, or the maps of terms, one above the other in compressed rows."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._input.arguments import Array, Matrix
from ..._input.compiled import as_dense
from ..._input.terms import Term
from ...kernels.entry.balls import compress_rows

LARGEST_SCATTERED = 1 << 15  # entries of a stack that is quickest to build as an array, whatever its parts are


def _as_array(sources: list[Any], heights: list[int], n: int) -> Array:
    out, end = np.zeros((sum(heights), n)), 0
    for M, height in zip(sources, heights, strict=True):
        first, end = end, end + height
        L: Matrix = M.L if type(M) is Term else M
        if L is not None:
            out[first:end, : L.shape[1]] = as_dense(L)
        elif type(M.places) is slice:
            out.ravel()[first * n : end * n : n + 1] = M.entries
        else:
            out[np.arange(first, end), M.places] = M.entries
    return out


def _compress(M: Matrix | Term) -> tuple[Any, Any, Array]:
    if isinstance(M, Term) and M.L is None:
        return np.arange(M.g.size + 1), np.arange(M.g.size) if type(M.places) is slice else M.places, M.entries
    L: Matrix = M.L if isinstance(M, Term) else M
    if type(L) is np.ndarray:
        return compress_rows(L if L.flags.carray else L.copy())
    return L.indptr, L.indices[: (count := L.indptr.item(-1))], L.data[:count]


class Stack:
    """A part may have fewer columns than n."""

    def __init__(self, sources: list[Any], n: int) -> None:
        self.n, self._matrix = n, None
        if len(sources) == 1 and type(sources[0]) is np.ndarray:
            self.rows = _compress(sources[0])
            return
        heights = [M.g.size if type(M) is Term else M.shape[0] for M in sources]
        if sum(heights) * n <= LARGEST_SCATTERED:
            self.rows = compress_rows(_as_array(sources, heights, n))
            return
        starts, columns, values = zip(*map(_compress, sources), strict=True)
        ends = np.concatenate([[0], *(part[1:] for part in starts)], dtype=np.int64)
        ends[1:] += np.repeat(np.cumsum([0, *map(len, values[:-1])]), heights)
        self.rows = ends, np.concatenate(columns, dtype=np.uint32, casting="unsafe"), np.concatenate(values)

    def matrix(self) -> Matrix:
        if self._matrix is None:
            starts, columns, values = self.rows
            self._matrix = sp.csr_array((values.copy(), columns.astype(np.int64), starts), (starts.size - 1, self.n))
        return self._matrix
