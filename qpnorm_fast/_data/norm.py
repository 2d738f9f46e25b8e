"""Reading `center` and `norm_matrix`."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .arguments import EMPTY, Array, Matrix, as_matrix, as_vector, read_point, require_finite, symmetrize
from .compiled import kernel_matrix, no_rows
from .metric import make_metric


def read_norm_matrix(value: Any, n: int) -> Matrix:
    """A positive vector if the matrix is diagonal, and else the symmetric matrix. The identity is empty."""
    if value is None:
        return EMPTY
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

    def compiled_coupling(self) -> Any:
        return no_rows() if self.coupling is None else kernel_matrix(self.coupling, True)

    def with_center(self, center: Any, n: int) -> "Ellipsoid":
        return self._replace(center=EMPTY if center is None else read_point("center", center, n).copy())

    def with_matrix(self, norm_matrix: Any, n: int) -> "Ellipsoid":
        C = read_norm_matrix(norm_matrix, n)
        if C.ndim == 2:
            make_metric(C, True)  # which proves it definite
        return self.with_checked_matrix(C)

    def with_checked_matrix(self, C: Matrix) -> "Ellipsoid":
        if C.ndim == 1:
            return self._replace(diagonal=C, coupling=None)
        return self._replace(diagonal=np.array(C.diagonal()), coupling=_off_diagonal(C))


PLAIN = Ellipsoid()


def read_ellipsoid(center: Any, norm_matrix: Any, n: int) -> Ellipsoid:
    return PLAIN if center is None and norm_matrix is None else PLAIN.with_center(center, n).with_matrix(norm_matrix, n)
