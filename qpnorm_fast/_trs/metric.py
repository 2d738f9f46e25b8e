"""The change of variables x = Ty that makes the caller's norm Euclidean."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._data.arguments import Array, Matrix, as_array
from .._data.norm import cholesky_factor, sparse_cholesky
from ..kernels.linalg.triangular import Factors, solve_lower, solve_upper
from .factors import as_factors


class Metric:
    """The Euclidean norm itself. `root` is set only where T is best left to be applied in each product."""

    root: Factors | None = None

    def stretch(self, y: Array) -> Array:
        """Ty."""
        return y

    def pull_back(self, v: Array) -> Array:
        """T'v."""
        return v

    def rows(self, M: Matrix) -> Matrix:
        """MT."""
        return M

    def hessian(self, P: Matrix) -> Matrix:
        """T'PT."""
        return self.rows(self.rows(P).T).T


class DiagonalMetric(Metric):
    def __init__(self, diagonal: Array) -> None:
        self.T = 1 / np.sqrt(diagonal)

    def stretch(self, y: Array) -> Array:
        return self.T * y

    def pull_back(self, v: Array) -> Array:
        return self.T * v

    def rows(self, M: Matrix) -> Matrix:
        return M @ sp.diags_array(self.T) if sp.issparse(M) else M * self.T


class DenseMetric(Metric):
    def __init__(self, C: Matrix) -> None:
        self.L = cholesky_factor(C)

    def stretch(self, y: Array) -> Array:
        return scipy.linalg.solve_triangular(self.L, y, trans="T", lower=True, check_finite=False)

    def pull_back(self, v: Array) -> Array:
        return scipy.linalg.solve_triangular(self.L, v, lower=True, check_finite=False)

    def rows(self, M: Matrix) -> Matrix:
        return self.pull_back(as_array("A_eq", M).T).T


class SparseMetric(Metric):
    root: Factors

    def __init__(self, C: Matrix) -> None:
        lu = sparse_cholesky(C)
        L = lu.L @ sp.diags_array(np.sqrt(lu.U.diagonal()))
        self.root = as_factors(L, L.T, lu.perm_c, lu.perm_c)

    def stretch(self, y: Array) -> Array:
        x = np.empty(len(y))
        solve_upper(self.root, y.copy(), x)
        return x

    def pull_back(self, v: Array) -> Array:
        out = np.empty(len(v))
        solve_lower(self.root, v, out)
        return out

    def rows(self, M: Matrix) -> Matrix:
        return np.array([self.pull_back(row) for row in M])


def make_metric(C: Matrix | None, keep_sparse: bool) -> Metric:
    if C is None:
        return Metric()
    if C.ndim == 1:
        return DiagonalMetric(C)
    return SparseMetric(C) if keep_sparse and sp.issparse(C) else DenseMetric(C)
