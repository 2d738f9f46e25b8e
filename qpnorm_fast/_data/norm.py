"""Reading `center` and `norm_matrix`."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._support.memory import require_memory
from ..kernels.problem.tolerances import EPS
from .arguments import EMPTY, Array, Matrix, as_array, as_matrix, as_vector, read_point, require_finite, symmetrize


def read_norm_matrix(value: Any, n: int) -> Matrix:
    """A positive vector if the matrix is diagonal, and else the symmetric matrix."""
    C = as_matrix("norm_matrix", value)
    if C.shape != (n, n):
        if min(C.shape) != 1:
            raise ValueError(f"norm_matrix has shape {C.shape}, but must be {n} by {n}, or a vector for its diagonal")
        C = as_vector("norm_matrix", C, n, "the number of variables is")
    require_finite("norm_matrix", C)
    diagonal = np.array(C if C.ndim == 1 else C.diagonal())
    if not (diagonal > 0).all():
        raise ValueError(
            f"norm_matrix is not positive definite: diagonal entry {diagonal.argmin()} is {diagonal.min()}"
        )
    nonzeros = C.count_nonzero() if sp.issparse(C) else np.count_nonzero(C)
    return diagonal if nonzeros == n else symmetrize("norm_matrix", C)


def cholesky_factor(C: Matrix) -> Array:
    """The dense lower triangular L with LL' = C."""
    require_memory(40 * C.shape[0] ** 2, "A norm_matrix that is not diagonal")
    C = as_array("norm_matrix", C)
    try:
        L = scipy.linalg.cholesky(C, lower=True, check_finite=False)
    except scipy.linalg.LinAlgError:
        raise ValueError("norm_matrix is not positive definite") from None
    if (L.diagonal() ** 2 <= 4 * EPS * C.diagonal()).any():
        raise ValueError("norm_matrix is not positive definite: it is singular to working precision")
    return L


def sparse_cholesky(C: Matrix) -> Any:
    """SuperLU's factors of a sparse C, with no pivot off the diagonal."""
    try:
        lu = superlu(C, 0.0)
    except RuntimeError:
        raise ValueError("norm_matrix is not positive definite: it is singular") from None
    if (lu.perm_r != lu.perm_c).any() or (lu.U.diagonal()[lu.perm_c] <= 4 * EPS * C.diagonal()).any():
        raise ValueError("norm_matrix is not positive definite")
    return lu


def superlu(M: Matrix, pivot_threshold: float) -> Any:
    """Factor a symmetric matrix, keeping to pivots on the diagonal that are this share of their column."""
    from scipy.sparse.linalg import splu  # slow to import

    # COLAMD sets dense rows aside, where SuperLU's minimum degree order takes quadratic time.
    return splu(sp.csc_array(M), "COLAMD", pivot_threshold, options={"SymmetricMode": True, "Equil": False})


def _off_diagonal(C: Matrix) -> Matrix:
    if sp.issparse(C):
        return as_matrix("norm_matrix", sp.csr_array(C) - sp.diags_array(C.diagonal()))
    kept = C != 0
    np.fill_diagonal(kept, False)
    starts, columns = np.append(0, kept.sum(axis=1).cumsum()), np.broadcast_to(np.arange(len(C)), C.shape)[kept]
    return sp.csr_array((C[kept], columns, starts), shape=C.shape)


class Ellipsoid(NamedTuple):
    """‖x - center‖² in the norm whose matrix is diag(diagonal) + coupling. Absent parts are empty, or None."""

    center: Array = EMPTY
    diagonal: Array = EMPTY
    coupling: Matrix | None = None

    def with_center(self, center: Any, n: int) -> "Ellipsoid":
        return self._replace(center=EMPTY if center is None else read_point("center", center, n).copy())

    def with_matrix(self, norm_matrix: Any, n: int) -> "Ellipsoid":
        C = EMPTY if norm_matrix is None else read_norm_matrix(norm_matrix, n)
        if C.ndim == 1:
            return self._replace(diagonal=C, coupling=None)
        sparse_cholesky(C) if sp.issparse(C) else cholesky_factor(C)
        return self._replace(diagonal=np.array(C.diagonal()), coupling=_off_diagonal(C))


PLAIN = Ellipsoid()


def read_ellipsoid(center: Any, norm_matrix: Any, n: int) -> Ellipsoid:
    return PLAIN if center is None and norm_matrix is None else PLAIN.with_center(center, n).with_matrix(norm_matrix, n)
