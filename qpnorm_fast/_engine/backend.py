"""Choosing a back end, and handing it the data in its own form."""

from typing import Any

import numpy as np

from .._input.arguments import EMPTY, LARGEST_ALWAYS_DENSE, ROW_VECTORS, Array, Data, diagnose, require_finite
from .._input.compiled import as_dense, count_nonzeros, kernel_matrix
from .._input.norm import PLAIN, Distance
from .._support.memory import TooLargeError, memory_limit, require_memory, too_large
from ..kernels.entry.control import replace_norm
from ..kernels.entry.dense import open_dense
from ..kernels.model.answer import HEAD
from ..kernels.runtime.errors import MalformedError

# The work of a cold solve, to that for an entry of a dense P. Fitted on problems of 65 to 600 variables.
NONZERO_WORK = 5.0  # on the sparse back end
CONVEX_ROW_WORK = 0.125  # for an entry of a dense row, if the working set can be guessed from products alone
BYTES_PER_NODE, BYTES_PER_NONZERO = 500, 60  # roughly, for the sparse back end before any fill


def dense_bytes(data: Data, norm: Distance) -> int:
    """P twice, the basis, the reduced Hessian and norm, two factorizations, R, and the rows twice."""
    n, rows = data.q.size, data.b.size + data.b_eq.size + norm.long_rows
    return 8 * (7 * n * n + min(n, rows) ** 2 + 2 * rows * n)


def out_of_memory(error: MemoryError, data: Data, norm: Distance, sparse: bool) -> TooLargeError:
    """For an allocation that failed although the estimate fitted."""
    if isinstance(error, TooLargeError):
        return error
    n, rows = data.q.size, data.b.size + data.b_eq.size + norm.long_rows
    nonzeros = _nonzeros(data, norm)
    size = BYTES_PER_NODE * (n + rows) + BYTES_PER_NONZERO * nonzeros if sparse else dense_bytes(data, norm)
    return too_large(f"A problem with {n:,} variables, {rows:,} rows and {nonzeros:,} nonzeros", size)


def _nonzeros(data: Data, norm: Distance) -> int:
    return int(count_nonzeros(data.P) + count_nonzeros(data.A) + count_nonzeros(data.A_eq) + norm.long_entries)


def _dense_work(data: Data, norm: Distance) -> float:
    """With a strictly convex P most rows are only multiplied by. Otherwise up to about 2n pass through the factors."""
    n, rows = len(data.q), len(data.b) + len(data.b_eq) + norm.long_rows
    if rows and not norm.long_rows and (data.P.diagonal() > 0).all():
        return n * (n + min(CONVEX_ROW_WORK * rows, 2 * n))
    return n * (n + min(rows, 2 * n))


def is_dense_for_any_rows(P: Any) -> bool:
    """Whether P alone rules out the sparse back end, as `_dense_work` is at most 3n²."""
    return type(P) is np.ndarray and P.ndim == 2 and NONZERO_WORK * count_nonzeros(P) > 3 * P.size


def is_sparse(data: Data, norm: Distance, backend: str) -> bool:
    if backend != "auto":
        return backend == "sparse"
    n, rows = len(data.q), len(data.b) + len(data.b_eq)
    if n <= LARGEST_ALWAYS_DENSE and rows < 1 << 20:
        return False
    work = NONZERO_WORK * _nonzeros(data, norm)
    if work <= n * n:  # the least that the dense work can be, which spares a look at P's diagonal
        return True
    return work <= _dense_work(data, norm) or dense_bytes(data, norm) > memory_limit()


def dense_data(data: Data, norm: Distance) -> Data:
    """With arrays for its matrices, if the dense back end has room."""
    if len(data.q) > LARGEST_ALWAYS_DENSE:
        require_memory(dense_bytes(data, norm), f"The dense back end, with {len(data.q):,} variables,")
    if type(data.P) is type(data.A) is type(data.A_eq) is np.ndarray:
        return data
    return data._replace(P=as_dense(data.P), A=as_dense(data.A), A_eq=as_dense(data.A_eq))


def with_room(data: Data, rows: int, equalities: int) -> Data:
    """Dense data, with rows of zeros added to make so many."""
    parts = data._asdict()
    for name, size in (dict.fromkeys(("A", *ROW_VECTORS), rows) | {"A_eq": equalities, "b_eq": equalities}).items():
        part = parts[name]
        if len(part) < size and (part is not EMPTY or name in ("b", "b_eq")):
            parts[name] = np.zeros((size, *part.shape[1:]))
            parts[name][: len(part)] = part
    return Data(**parts)


def _kernel_data(data: Data, sparse: bool) -> tuple[Any, ...]:
    if not sparse:
        return (tuple(data),)
    P, q, A, b, A_eq, *rest = data
    return kernel_matrix(P, True), kernel_matrix(A, True), kernel_matrix(A_eq, True), (q, b, *rest)


def open_workspace(
    data: Data, sparse: bool, x0: Array, tol: float, guess: bool, norm: Distance = PLAIN
) -> tuple[Any, Array]:
    """A workspace that reads the data's own arrays, and the vector for its answers. A dense one needs `dense_data`."""
    n = len(data.q)
    if sparse:
        from ..kernels.entry.sparse import open_sparse  # dense users never load it

        opener: Any = open_sparse
        extra: tuple[int, ...] = (memory_limit(),)
    else:
        opener, extra = open_dense, ()
    answer = np.zeros(HEAD + 2 * n + len(data.b) + len(data.b_eq) + len(data.soft))
    priced = True if data.is_priced else None
    norm_rows = 0 if norm is PLAIN else norm.long_rows
    try:
        ws = opener(*_kernel_data(data, sparse), norm_rows, x0, tol, guess, answer, priced, *extra)
    except MalformedError:
        require_finite("x0", x0)
        ws = opener(*_kernel_data(diagnose(data), sparse), norm_rows, x0, tol, guess, answer, priced, *extra)
    if norm is not PLAIN:
        replace_norm(ws, norm.L, *norm.offsets())
    return ws, answer
