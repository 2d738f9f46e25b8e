"""The change of variables x = Ty that makes a definite norm Euclidean, for the methods of `trs`.

If the norm is diagonal, that is the model's change of units. Otherwise T is the inverse of C's Cholesky factor.
"""

import functools
from typing import Any, Protocol

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._input.arguments import Array, as_array
from .._input.cholesky import Cholesky
from .._input.compiled import compiled, no_rows
from .._support.memory import require_memory
from ..kernels.linalg.cholesky_root import Root, make_root, multiply_root, solve_root, solve_root_transposed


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
    def __init__(self, cholesky: Cholesky) -> None:
        require_memory(40 * cholesky.order.size**2, "A norm_matrix that is not diagonal")
        self.R, self.order, self.places = (
            as_array("norm_matrix", cholesky.R),
            cholesky.order,
            np.argsort(cholesky.order),
        )

    def push_forward(self, y: Array) -> Array:
        return scipy.linalg.solve_triangular(self.R, y, check_finite=False)[self.places]

    def pull_back(self, v: Array) -> Array:
        return scipy.linalg.solve_triangular(self.R, v[self.order], trans="T", check_finite=False)

    def rows(self, M: Array) -> Array:
        """MT."""
        return np.ascontiguousarray(self.pull_back(M.T).T)


class SparseMetric:
    """T would fill a matrix in, so it is applied in each product."""

    def __init__(self, cholesky: Cholesky) -> None:
        self.root = make_root(compiled(sp.csr_array(cholesky.R.T).sorted_indices()), np.argsort(cholesky.order))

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


def make_metric(cholesky: Cholesky, keep_sparse: bool) -> DenseMetric | SparseMetric:
    return SparseMetric(cholesky) if keep_sparse and sp.issparse(cholesky.R) else DenseMetric(cholesky)


@functools.cache
def no_root() -> Root:
    return make_root(no_rows(), np.empty(0, np.int64))
