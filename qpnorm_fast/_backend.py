"""Choosing a back end, and handing it the data in its own form."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ._input import Array, Data, Matrix, diagnose, require_finite
from ._memory import memory_limit, require_memory
from .kernels.check import HEAD
from .kernels.dense.backend import open_dense
from .kernels.matrices import make_csr
from .kernels.problem import MalformedError

BACKENDS = ("auto", "dense", "sparse")
LARGEST_ALWAYS_DENSE = 64  # variables
DENSEST_SPARSE = 0.12  # share of nonzeros


def dense_bytes(data: Data) -> int:
    """P, the basis, the reduced Hessian, its two factorizations, R, and the rows twice."""
    n, rows = data.q.size, data.b.size + data.b_eq.size
    return 8 * (5 * n * n + min(n, rows) ** 2 + 2 * rows * n)


def _nonzeros(M: Matrix) -> float:
    if type(M) is not np.ndarray:
        return M.nnz
    stride = 1 + M.shape[0] // 16  # a sample settles it for a full matrix
    sample = M[::stride]
    return M.size if np.count_nonzero(sample) == sample.size else int(np.count_nonzero(M))


def is_sparse(data: Data, backend: str) -> bool:
    if backend != "auto":
        return backend == "sparse"
    n, rows = data.q.size, data.b.size + data.b_eq.size
    if n <= LARGEST_ALWAYS_DENSE and rows < 1 << 20:
        return False
    nonzeros = _nonzeros(data.P) + _nonzeros(data.A) + _nonzeros(data.A_eq)
    return nonzeros <= DENSEST_SPARSE * n * (n + min(rows, 2 * n)) or dense_bytes(data) > memory_limit()


def kernel_matrix(M: Matrix, sparse: bool) -> Any:
    """A matrix as the back end's kernels take it. It may share memory with M."""
    if not sparse:
        return M if type(M) is np.ndarray else M.toarray(order="C")
    if M.shape[0] == 0:
        return make_csr(np.zeros(1, np.int64), np.empty(0, np.uint32), np.empty(0))
    M = sp.csr_array(M) if type(M) is np.ndarray else M
    count = M.indptr[-1]
    return make_csr(
        M.indptr.astype(np.int64),
        M.indices[:count].astype(np.uint32),
        np.require(M.data[:count], requirements=["C", "A", "W"]),
    )


def kernel_data(data: Data, sparse: bool) -> tuple[Any, ...]:
    P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max = data
    return (
        kernel_matrix(P, sparse),
        q,
        kernel_matrix(A, sparse),
        b,
        kernel_matrix(A_eq, sparse),
        b_eq,
        lb,
        ub,
        r_min,
        r_max,
    )


def open_workspace(data: Data, sparse: bool, x0: Array, tol: float, guess: bool) -> tuple[Any, Array]:
    """A workspace that reads the data's own arrays, and the vector to which it writes answers."""
    n = len(data.q)
    if sparse:
        from .kernels.sparse.backend import open_sparse  # dense users never load it

        opener: Any = open_sparse
        extra: tuple[int, ...] = (memory_limit(),)
    else:
        opener, extra = open_dense, ()
        if n > LARGEST_ALWAYS_DENSE:
            require_memory(dense_bytes(data), f"The dense back end, with {n:,} variables,")
    answer = np.zeros(HEAD + 2 * n + len(data.b) + len(data.b_eq))
    try:
        return opener(*kernel_data(data, sparse), x0, tol, guess, answer, *extra), answer
    except MalformedError:
        require_finite("x0", x0)
    return opener(*kernel_data(diagnose(data), sparse), x0, tol, guess, answer, *extra), answer
