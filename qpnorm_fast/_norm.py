"""`center` and `norm_matrix`, as a change of variables to the Euclidean norm about 0."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ._input import EMPTY, Array, Data, Matrix, as_array, as_matrix, as_vector, read_point, require_finite, symmetrize
from ._memory import require_memory
from .kernels.check import HEAD
from .kernels.tolerances import EPS, INFINITY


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


def _limits(values: Array) -> Array:
    return np.where(abs(values) >= INFINITY, np.copysign(np.inf, values), values)


class Ellipsoid:
    """x = center + Ty, with ‖y‖ the caller's norm of x - center.

    A diagonal T keeps sparsity and bounds. Any other makes the problem dense, and turns the bounds
    into 2n rows after those of A.
    """

    def __init__(self, center: Any, norm_matrix: Any, n: int) -> None:
        self.center = np.zeros(n) if center is None else read_point("center", center, n).copy()
        self.C = np.ones(n) if norm_matrix is None else read_norm_matrix(norm_matrix, n)
        self.is_diagonal = self.C.ndim == 1
        if self.is_diagonal:
            self.root = np.sqrt(self.C)
            self.T = 1 / self.root
        else:
            self.root = cholesky_factor(self.C).T
            self.T = scipy.linalg.solve_triangular(self.root, np.eye(n), check_finite=False)
        self.least_stretch = 1 / abs(self.root).max()
        self.distortion = abs(self.T).max() / self.least_stretch  # about the condition number of T

    def to_sphere(self, x: Array) -> Array:
        return self.root * (x - self.center) if self.is_diagonal else self.root @ (x - self.center)

    def stretch(self, y: Array) -> Array:
        return self.T * y if self.is_diagonal else self.T @ y

    def transform_columns(self, M: Matrix) -> Matrix:
        """MT."""
        if not self.is_diagonal:
            return np.ascontiguousarray(M @ self.T)
        if sp.issparse(M):
            return sp.csr_array((M.data * self.T[M.indices], M.indices, M.indptr), shape=M.shape)
        return M * self.T

    def transform_hessian(self, P: Matrix) -> Matrix:
        """T'PT, exactly symmetric."""
        product = self.transform_columns(as_matrix("P", self.transform_columns(P).T))
        return as_matrix("P", product / 2 + product.T / 2)

    def _bounds_are_rows(self, data: Data) -> bool:
        return not self.is_diagonal and data.lb.size + data.ub.size > 0

    def transform(self, data: Data, same_matrices_as: Data | None = None) -> Data:
        """The problem in y. Its matrices are taken from an earlier result if one is given."""
        c, n = self.center, self.center.size
        gradient = data.P @ c + data.q
        b = _limits(data.b) - data.A @ c
        lb = _limits(data.lb) - c if data.lb.size else np.full(n, -np.inf)
        ub = _limits(data.ub) - c if data.ub.size else np.full(n, np.inf)
        if self._bounds_are_rows(data):
            b = np.r_[b, ub, -lb]
        lb, ub = (lb * self.root, ub * self.root) if self.is_diagonal else (EMPTY, EMPTY)
        if same_matrices_as is None:
            P, A, A_eq = (
                self.transform_hessian(data.P),
                self.transform_columns(data.A),
                self.transform_columns(data.A_eq),
            )
            A = np.vstack([A, self.T, -self.T]) if self._bounds_are_rows(data) else A
        else:
            P, A, A_eq = same_matrices_as.P, same_matrices_as.A, same_matrices_as.A_eq
        q = gradient * self.T if self.is_diagonal else gradient @ self.T
        return Data(P, q, A, b, A_eq, data.b_eq - data.A_eq @ c, lb, ub, data.r_min, data.r_max)

    def transform_answer(self, data: Data, answer: Array) -> Array:
        """An answer in x, as one in y."""
        n = self.center.size
        head, x, box, rows, equalities = np.split(answer, np.cumsum([HEAD, n, n, data.b.size]))
        if self._bounds_are_rows(data):
            rows = np.r_[rows, box.clip(min=0), (-box).clip(min=0)]
        return np.r_[head, self.to_sphere(x), box * self.T if self.is_diagonal else 0 * box, rows, equalities]

    def restore_answer(self, data: Data, answer: Array, has_ray: bool) -> Array:
        """An answer in y, as one in x. Its objective and error are still to be set."""
        n, extra = self.center.size, self.center.size * self._bounds_are_rows(data)
        head, y, box, rows, upper, lower, equalities = np.split(
            answer, np.cumsum([HEAD, n, n, data.b.size, extra, extra])
        )
        x = self.center + self.stretch(y)
        if has_ray:
            box = self.stretch(box) / np.linalg.norm(self.stretch(box))
        else:
            box = box * self.root if self.is_diagonal else upper - lower if extra else box
            for bound, held in ((data.lb, box < 0), (data.ub, box > 0)):
                x = np.where(held, bound, x) if bound.size else x
        x = np.maximum(x, data.lb) if data.lb.size else x
        x = np.minimum(x, data.ub) if data.ub.size else x
        return np.r_[head, x, box, rows, equalities]

    def normal_and_distance(self, x: Array) -> tuple[Array, float]:
        offset = x - self.center
        return self.C * offset if self.is_diagonal else self.C @ offset, float(np.linalg.norm(self.to_sphere(x)))


def read_ellipsoid(center: Any, norm_matrix: Any, n: int) -> Ellipsoid | None:
    return None if center is None and norm_matrix is None else Ellipsoid(center, norm_matrix, n)
