"""The off-diagonal part of [P A'; A 0], whose nodes are numbered as the model's constraints are."""

import numpy as np

from ...linalg.matrices import Csr, transpose
from ...model.model import Model
from ...runtime import allocating


@allocating
def kkt_matrix(model: Model, with_hessian: bool, rows: int) -> Csr:
    """Only the first `rows` rows of A have their entries."""
    n, P, A = model.n, model.P, model.A
    columns_of_A = transpose(A, rows, n)
    capacity = 2 * columns_of_A.values.size + (P.values.size if with_hessian else 0)
    starts, columns, values = np.zeros(model.size + 1, np.int64), np.empty(capacity, np.uint32), np.empty(capacity)
    count = 0
    for node in range(model.size):
        for part in range(0 if with_hessian and node < n else 1, 2 if node < n + rows else 1):
            M, i, offset = (P, node, 0) if part == 0 else (columns_of_A, node, n) if node < n else (A, node - n, 0)
            for position in range(M.starts[i], M.starts[i + 1]):
                if M.columns[position] + offset != node:
                    columns[count], values[count] = M.columns[position] + offset, M.values[position]
                    count += 1
        starts[node + 1] = count
    return Csr(starts, columns, values)
