"""Choosing a back end, and handing it the data in its own form."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.arguments import Array, Data, Matrix, diagnose, require_finite
from .._data.compiled import kernel_matrix
from .._data.norm import PLAIN, Ellipsoid
from .._support.memory import memory_limit, require_memory
from ..kernels.entry.control import set_norm
from ..kernels.entry.dense import open_dense
from ..kernels.model.answer import HEAD
from ..kernels.runtime.errors import MalformedError

LARGEST_ALWAYS_DENSE = 64  # variables
DENSEST_SPARSE = 0.12  # share of nonzeros


def dense_bytes(data: Data) -> int:
    """P twice, the basis, the reduced Hessian and norm, two factorizations, R, and the rows twice."""
    n, rows = data.q.size, data.b.size + data.b_eq.size
    return 8 * (7 * n * n + min(n, rows) ** 2 + 2 * rows * n)


def _nonzeros(M: Matrix) -> float:
    if type(M) is not np.ndarray:
        return M.nnz
    if M.size == 0:
        return 0
    stride = 1 + M.shape[0] // 16  # a sample settles it for a full matrix
    sample = M[::stride]
    return M.size if np.count_nonzero(sample) == sample.size else int(np.count_nonzero(M))


def is_sparse(data: Data, norm: Ellipsoid, backend: str) -> bool:
    if backend != "auto":
        return backend == "sparse"
    n, rows = data.q.size, data.b.size + data.b_eq.size
    if n <= LARGEST_ALWAYS_DENSE and rows < 1 << 20:
        return False
    nonzeros = _nonzeros(data.P) + _nonzeros(data.A) + _nonzeros(data.A_eq)
    nonzeros += 0 if norm.coupling is None else norm.coupling.nnz
    return nonzeros <= DENSEST_SPARSE * n * (n + min(rows, 2 * n)) or dense_bytes(data) > memory_limit()


def kernel_hessian(P: Matrix, norm: Ellipsoid, sparse: bool) -> Any:
    """The sparse back end factors P + mu C in P's pattern, so that gains explicit zeros where only C has entries."""
    if sparse and norm.coupling is not None:
        P, C = sp.coo_array(P), sp.coo_array(norm.coupling)
        P = sp.csr_array((np.r_[P.data, 0 * C.data], (np.r_[P.row, C.row], np.r_[P.col, C.col])), shape=P.shape)
    return kernel_matrix(P, sparse)


def _kernel_data(data: Data, norm: Ellipsoid, sparse: bool) -> tuple[Any, ...]:
    if not sparse and type(data.P) is type(data.A) is type(data.A_eq) is np.ndarray:
        return data
    P, q, A, b, A_eq, *rest = data
    return kernel_hessian(P, norm, sparse), q, kernel_matrix(A, sparse), b, kernel_matrix(A_eq, sparse), *rest


def open_workspace(
    data: Data, sparse: bool, x0: Array, tol: float, guess: bool, norm: Ellipsoid = PLAIN
) -> tuple[Any, Array]:
    """A workspace that reads the data's own arrays, and the vector to which it writes answers."""
    n = len(data.q)
    if sparse:
        from ..kernels.entry.sparse import open_sparse  # dense users never load it

        opener: Any = open_sparse
        extra: tuple[int, ...] = (memory_limit(),)
    else:
        opener, extra = open_dense, ()
        if n > LARGEST_ALWAYS_DENSE:
            require_memory(dense_bytes(data), f"The dense back end, with {n:,} variables,")
    answer = np.zeros(HEAD + 2 * n + len(data.b) + len(data.b_eq))
    try:
        ws = opener(*_kernel_data(data, norm, sparse), x0, tol, guess, answer, *extra)
    except MalformedError:
        require_finite("x0", x0)
        ws = opener(*_kernel_data(diagnose(data), norm, sparse), x0, tol, guess, answer, *extra)
    if norm is not PLAIN:
        set_norm(ws, norm.diagonal, norm.compiled_coupling(), norm.center)
    return ws, answer
