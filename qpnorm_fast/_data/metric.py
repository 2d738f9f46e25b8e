"""The change of variables x = Ty that makes the caller's norm Euclidean.

If the norm is diagonal, that is the model's change of units. Otherwise T is the inverse of C's Cholesky factor. Only
Krylov methods need that; `solve` keeps C as it is, and makes the factor just to prove it definite.
"""

import functools
from typing import Any, Protocol

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._support.memory import require_memory
from ..kernels.linalg.cholesky_root import Root, make_root, multiply_root, solve_root, solve_root_transposed
from ..kernels.problem.tolerances import EPS
from .arguments import Array, Matrix, as_array
from .compiled import compiled, no_rows


class Metric(Protocol):
    def push_forward(self, y: Array) -> Array:
        """Ty."""

    def pull_back(self, v: Array) -> Array:
        """T'v."""


class DiagonalMetric:
    def __init__(self, units: Array) -> None:
        self.units = units

    def push_forward(self, y: Array) -> Array:
        return self.units * y

    pull_back = push_forward


class DenseMetric:
    def __init__(self, C: Matrix) -> None:
        require_memory(40 * C.shape[0] ** 2, "A norm_matrix that is not diagonal")
        C = as_array("norm_matrix", C)
        try:
            self.L = scipy.linalg.cholesky(C, lower=True, check_finite=False)
        except scipy.linalg.LinAlgError:
            raise ValueError("norm_matrix is not positive definite") from None
        if (self.L.diagonal() ** 2 <= 4 * EPS * C.diagonal()).any():
            raise ValueError("norm_matrix is not positive definite: it is singular to working precision")

    def push_forward(self, y: Array) -> Array:
        return scipy.linalg.solve_triangular(self.L, y, trans="T", lower=True, check_finite=False)

    def pull_back(self, v: Array) -> Array:
        return scipy.linalg.solve_triangular(self.L, v, lower=True, check_finite=False)

    def rows(self, M: Array) -> Array:
        """MT."""
        return np.ascontiguousarray(self.pull_back(M.T).T)


class SparseMetric:
    """T would fill a matrix in, so it is applied in each product."""

    def __init__(self, C: Matrix) -> None:
        from scipy.sparse.linalg import splu  # slow to import

        try:  # COLAMD sets dense rows aside, where SuperLU's minimum degree order takes quadratic time
            lu = splu(sp.csc_array(C), "COLAMD", 0.0, options={"SymmetricMode": True, "Equil": False})
        except RuntimeError:
            raise ValueError("norm_matrix is not positive definite: it is singular") from None
        self.lu, self.pivots = lu, lu.U.diagonal()
        if (lu.perm_r != lu.perm_c).any() or (self.pivots[lu.perm_c] <= 4 * EPS * C.diagonal()).any():
            raise ValueError("norm_matrix is not positive definite")

    @functools.cached_property
    def root(self) -> Root:
        L = sp.csr_array(self.lu.L @ sp.diags_array(np.sqrt(self.pivots))).sorted_indices()
        return make_root(compiled(L), self.lu.perm_c.astype(np.int64))

    def _apply(self, operation: Any, v: Array) -> Array:
        out = np.empty(len(v))
        operation(self.root, v, out)
        return out

    def push_forward(self, y: Array) -> Array:
        return self._apply(solve_root, y)

    def pull_back(self, v: Array) -> Array:
        return self._apply(solve_root_transposed, v)

    def shrink(self, x: Array) -> Array:
        """T⁻¹x."""
        return self._apply(multiply_root, x)

    def rows(self, M: Array) -> Array:
        """MT."""
        return np.array([self.pull_back(row) for row in M])


def make_metric(C: Matrix, keep_sparse: bool) -> DenseMetric | SparseMetric:
    """For a C that is not diagonal."""
    return SparseMetric(C) if keep_sparse and sp.issparse(C) else DenseMetric(C)


@functools.cache
def no_root() -> Root:
    return make_root(no_rows(), np.empty(0, np.int64))
