"""The off-diagonal part of [P A'; A 0], whose nodes are numbered as the model's constraints are."""

import numpy as np

from ...linalg.matrices import Csr, transpose
from ...model.model import Model
from ...runtime import allocating, kernel


@kernel
def _append(K: Csr, node: int, M: Csr, i: int, offset: int) -> None:
    """Append row i of M, with `offset` added to its columns, to K's last row, `node`. The diagonal is skipped."""
    end = K.starts[node + 1]
    for position in range(M.starts[i], M.starts[i + 1]):
        if M.columns[position] + offset != node:
            K.columns[end], K.values[end], end = M.columns[position] + offset, M.values[position], end + 1
    K.starts[node + 1] = end


@allocating
def kkt_matrix(model: Model, with_hessian: bool, rows: int) -> Csr:
    """Build the matrix from the first `rows` rows of A, and from P if `with_hessian`. Later rows are left empty."""
    n, P, A = model.n, model.P, model.A
    columns_of_A = transpose(A, rows, n)
    capacity = 2 * columns_of_A.values.size + (P.values.size if with_hessian else 0)
    starts, columns, values = np.zeros(model.size + 1, np.int64), np.empty(capacity, np.uint32), np.empty(capacity)
    K = Csr(starts, columns, values)
    for node in range(model.size):
        starts[node + 1] = starts[node]
        if node < n and with_hessian:
            _append(K, node, P, node, 0)
        if node < n:
            _append(K, node, columns_of_A, node, n)
        elif node < n + rows:
            _append(K, node, A, node - n, 0)
    return K
