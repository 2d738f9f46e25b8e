"""The equalities ATy = b: their nearest point to 0, their multipliers, and their nullspace.

Both classes have `nearest`, and `conflict`: how far it provably misses rows that depend on others.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg import lapack

from .._data.arguments import Array, Matrix, as_array, as_matrix
from .._data.compiled import compiled, no_rows
from .._data.norm import superlu
from .._support.floats import length
from .._support.memory import require_memory
from ..kernels.problem.tolerances import DENSE_DEPENDENT
from ..kernels.runtime.lapack import BLOCK
from ..kernels.trs.nullspace import Nullspace, make_nullspace, meet_rows
from .factors import as_factors, no_factors
from .metric import Metric
from .problem import Problem

FEW_ROWS = 16
SMALL = 1 << 18  # entries
REGULARIZATION = 1e-14  # to unit rows: δ, which keeps dependent rows from making a zero pivot
INDEPENDENT = 1e-4  # to a unit row: a part outside the others' span that no scaling can have made
PIVOT_THRESHOLD = 0.01


def _unit_rows(A: Matrix) -> tuple[Matrix, Array]:
    """The rows at unit length, and what each was divided by."""
    sparse = sp.issparse(A)
    sizes = abs(A).max(axis=1).toarray().ravel() if sparse else abs(A).max(axis=1)
    sizes[sizes == 0] = 1
    A = sp.diags_array(1 / sizes) @ sp.csr_array(A) if sparse else A / sizes[:, None]
    lengths = np.sqrt((A * A).sum(axis=1)).clip(min=1)
    return sp.diags_array(1 / lengths) @ A if sparse else A / lengths[:, None], sizes * lengths


class DenseEqualities:
    """A pivoted QR factorization of the rows, with Q left as reflectors."""

    def __init__(self, problem: Problem, metric: Metric) -> None:
        self.n, self.metric, self.rank = problem.n, metric, 0
        self.nearest, self.conflict, self.divisors = np.zeros(self.n), 0.0, np.ones(problem.b.size)
        if problem.b.size:
            require_memory(32 * problem.b.size * self.n, "A dense factorization of A_eq")
            self._factor(metric.rows(as_array("A_eq", problem.A)), problem.b)
        self.is_one_point = self.rank == self.n
        self.are_independent = self.rank == problem.b.size and (not self.rank or abs(self.R[-1, -1]) > INDEPENDENT)

    def _factor(self, A: Array, b: Array) -> None:
        A, self.divisors = _unit_rows(A)
        (reflectors, weights), R, order = scipy.linalg.qr(A.T, mode="raw", pivoting=True, check_finite=False)
        rank = self.rank = int(np.count_nonzero(abs(R.diagonal()) > DENSE_DEPENDENT))
        self.reflectors, self.weights = reflectors[:, :rank], weights[:rank]
        self.R, self.kept = R[:rank, :rank], order[:rank]
        b = b / self.divisors
        if rank:
            self.nearest[:rank] = scipy.linalg.solve_triangular(self.R, b[self.kept], trans="T", check_finite=False)
            self.nearest = self._reflect(self.nearest, "N")
        self.conflict = float(abs(A @ self.nearest - b)[order[rank:]].max(initial=0))

    def _reflect(self, M: Array, transpose: str) -> Array:
        """QM or Q'M."""
        if not self.rank:
            return M
        columns = M.reshape(self.n, -1)
        space = 1 if M.ndim == 1 else BLOCK * (columns.shape[1] + BLOCK + 1)
        return lapack.dormqr("L", transpose, self.reflectors, self.weights, columns, space)[0].reshape(M.shape)

    def to_basis(self, M: Array) -> Array:
        """Z'M, for an orthonormal basis Z of the nullspace."""
        return self._reflect(M, "T")[self.rank :]

    def from_basis(self, z: Array) -> Array:
        return self._reflect(np.concatenate([np.zeros(self.rank), z]), "N")

    def project(self, v: Array) -> Array:
        return self.from_basis(self.to_basis(v)) if self.rank else v

    def multipliers(self, v: Array) -> Array:
        """The λ that makes v + T'A'λ least."""
        lam = np.zeros(self.divisors.size)
        if self.rank:
            coordinates = self._reflect(v, "T")[: self.rank]
            lam[self.kept] = -scipy.linalg.solve_triangular(self.R, coordinates, check_finite=False)
        return lam / self.divisors

    @property
    def nullspace(self) -> Nullspace:
        span = lapack.dorgqr(self.reflectors, self.weights)[0].T if self.rank else np.empty((0, self.n))
        return make_nullspace(span, no_rows(), no_factors(), self.metric.root or no_factors())


class SparseEqualities:
    """A sparse factorization of the saddle-point matrix, which dense columns do not fill as they do AA'."""

    are_independent = False  # for all that it shows

    def __init__(self, problem: Problem, metric: Metric) -> None:
        n, m = problem.n, problem.b.size
        if metric.root is None:
            (A, self.divisors), C, size = _unit_rows(metric.rows(problem.A)), sp.eye_array(n), 1.0
        else:
            (A, self.divisors), C, size = _unit_rows(problem.A), problem.C, np.sqrt(problem.C.diagonal().max())
        A, self.divisors = as_matrix("A_eq", A * size), self.divisors / size
        saddle = sp.block_array([[C / size**2, A.T / size], [A / size, -REGULARIZATION * sp.eye_array(m)]])
        lu = superlu(saddle, PIVOT_THRESHOLD)  # balanced, in a way that leaves its last block's inverse as it was
        factors = as_factors(lu.L, lu.U, lu.perm_r, lu.perm_c)
        self.nullspace = make_nullspace(np.empty((0, n)), compiled(A), factors, metric.root or no_factors())

        b = problem.b / self.divisors
        self.nearest = self._meet(b, np.zeros(n))[0]
        miss = b - A @ (self.nearest if metric.root is None else metric.stretch(self.nearest))
        step, certificate = self._meet(miss, np.zeros(n))
        proven = length(step) <= DENSE_DEPENDENT * length(certificate)
        self.conflict = float(abs(miss).max()) if proven else 0.0
        probe = np.random.default_rng(0).standard_normal(n)
        self.is_one_point = length(self.project(probe)) <= DENSE_DEPENDENT * length(probe)

    def _meet(self, b: Array, y: Array) -> tuple[Array, Array]:
        y, multipliers = y.copy(), np.empty(b.size)
        meet_rows(self.nullspace, b, y, multipliers)
        return y, multipliers

    def project(self, v: Array) -> Array:
        return self._meet(np.zeros(self.divisors.size), v)[0]

    def multipliers(self, v: Array) -> Array:
        """The λ that makes v + T'A'λ least."""
        return -self._meet(np.zeros(self.divisors.size), v)[1] / self.divisors


def make_equalities(problem: Problem, metric: Metric, keep_sparse: bool) -> DenseEqualities | SparseEqualities:
    m, n = problem.A.shape
    if keep_sparse and sp.issparse(problem.A) and m > FEW_ROWS and m * n > max(SMALL, 8 * problem.A.nnz):
        return SparseEqualities(problem, metric)
    return DenseEqualities(problem, metric)
