"""Matrices in the forms that kernels take."""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..kernels.entry.densify import densify
from ..kernels.linalg.matrices import make_csr
from ..kernels.runtime.borrowing import directly
from ..kernels.runtime.errors import MalformedError
from .arguments import LARGEST_ALWAYS_DENSE, Matrix

QUICKLY_DENSIFIED = 1 << 20  # entries, for which the GIL is held
DENSEST_SPARSE = 0.12  # share of nonzeros


def count_nonzeros(M: Matrix) -> float:
    if type(M) is not np.ndarray:
        return M.nnz
    if M.size <= LARGEST_ALWAYS_DENSE**2:
        return int(np.count_nonzero(M))
    stride = 1 + M.shape[0] // 16  # a sample settles it for a full matrix
    sample = M[::stride]
    return M.size if np.count_nonzero(sample) == sample.size else int(np.count_nonzero(M))


def as_dense(M: Matrix) -> Matrix:
    """Of an array, or of a CSR or CSC matrix."""
    if type(M) is np.ndarray:
        return M
    rows, columns = shape = M.shape
    array = np.zeros(shape)
    if rows and array.size <= QUICKLY_DENSIFIED:
        try:
            directly(densify)(M.indptr, M.indices, M.data, array, rows, columns, M.format == "csr", None)
            return array
        except MalformedError:
            pass  # it has other types
    return M.toarray(order="C") if rows else array


def by_columns(M: Matrix) -> Matrix:
    """M' in the one form that kernels are compiled for: C-ordered and read-only. A `Norm`'s map needs no copy."""
    columns = np.ascontiguousarray(as_dense(M).T).view()
    columns.flags.writeable = False
    return columns


def widen(M: Matrix, columns: int) -> Matrix:
    """As CSR, with columns of zeros added to make so many."""
    M = sp.csr_array(M)
    return sp.csr_array((M.data, M.indices, M.indptr), (M.shape[0], columns))


def kernel_matrix(M: Matrix, sparse: bool) -> Any:
    """A matrix as the back end's kernels take it. It may share memory with M."""
    if not sparse:
        return as_dense(M)
    if M.shape[0] == 0:
        return no_rows()
    M = sp.csr_array(M) if type(M) is np.ndarray else M
    count = M.indptr.item(-1)
    values = M.data[:count]
    values = values if values.flags.carray else values.copy()
    return make_csr(M.indptr.astype(np.int64), M.indices[:count].astype(np.uint32), values)


@functools.cache
def no_rows() -> Any:
    return make_csr(np.zeros(1, np.int64), np.empty(0, np.uint32), np.empty(0))


def compiled(M: Matrix) -> Any:
    return kernel_matrix(M, sp.issparse(M))
