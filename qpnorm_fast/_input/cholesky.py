"""The factor of a `norm_matrix`, which also proves it semidefinite."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import lapack

from .._support.memory import TooLargeError, memory_limit, require_memory
from ..kernels.problem.tolerances import INDEFINITE, ROUNDING
from ..kernels.runtime.errors import FillError
from .arguments import LARGEST_ALWAYS_DENSE, Array, Matrix, as_array, as_matrix
from .compiled import DENSEST_SPARSE, compiled, count_nonzeros


class Cholesky(NamedTuple):
    """C[order][:, order] = R'R. R has as many rows as C has rank, and is triangular if that is full."""

    R: Matrix
    order: NDArray[np.intp]

    def unpermuted(self) -> Matrix:
        """An L with L'L = C."""
        return as_matrix("norm_matrix", self.R[:, np.argsort(self.order)])


def _factor_dense(C: Array, roots: Array) -> Cholesky:
    n = len(C)
    R, order, rank, _ = lapack.dpstrf(C / roots / roots[:, None], ROUNDING * n)
    return Cholesky(np.triu(R[:rank]) * roots[order - 1], order - 1)


def _factor_sparse(C: Matrix, roots: Array) -> Cholesky:
    from ..kernels.ldl.semidefinite import factor_semidefinite  # most problems never need it

    n, units = len(roots), sp.diags_array(1 / roots)
    K = as_matrix("norm_matrix", units @ (C - sp.diags_array(C.diagonal())) @ units)
    try:
        order, pivots, starts, rows, values = factor_semidefinite(compiled(K), np.sign(C.diagonal()), memory_limit())
    except FillError:
        raise TooLargeError(
            "The factor of norm_matrix would not fit in memory; if you have one, pass it as norm_map"
        ) from None
    R = sp.csr_array((values, rows, starts), shape=(n, n)) + sp.eye_array(n)
    R = sp.csr_array(sp.diags_array(np.sqrt(pivots)) @ R @ sp.diags_array(roots[order]))
    return Cholesky(R[pivots > 0], order.astype(np.intp))


def factor_norm_matrix(C: Matrix) -> Cholesky:
    """For a symmetric C whose diagonal is not negative. That is scaled to 1, so that units do not change the rank."""
    n, diagonal = C.shape[0], C.diagonal()
    roots = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    if n > LARGEST_ALWAYS_DENSE and count_nonzeros(C) <= DENSEST_SPARSE * n * n:
        factor = _factor_sparse(sp.csr_array(C), roots)
    else:
        require_memory(48 * n * n, "A norm_matrix that is not sparse")
        factor = _factor_dense(as_array("norm_matrix", C), roots)
    if factor.R.shape[0] < n:  # what was left out must be rounding
        v = np.random.default_rng(0).standard_normal((n, 2)) / roots[:, None]
        missed = abs((C @ v)[factor.order] - factor.R.T @ (factor.R @ v[factor.order]))
        if not (missed <= INDEFINITE * np.sqrt(n * diagonal[factor.order, None])).all():
            raise ValueError(
                "norm_matrix is not positive semidefinite. If it should be, as a covariance is, then rounding has "
                "spoilt it: pass the matrix that it is the square of as norm_map"
            )
    return factor
