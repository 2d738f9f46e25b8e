"""Whether a symmetric matrix is positive semidefinite on a null space.

True means that it is so once each entry moves by its own rounding. No choice of units can therefore make it wrong.
"""

import math

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg import lapack

from .._input.arguments import Array, Matrix, as_matrix
from .._input.compiled import DENSEST_SPARSE, as_dense, compiled, count_nonzeros
from .._support.memory import memory_limit
from ..kernels.problem.tolerances import ROUNDING
from ..kernels.runtime.errors import FillError

SMALL = 300  # variables, up to which dense algebra is the quicker
ELIMINATION = 4.0  # times n³: the operations that it takes
LONGEST_SQUARED = 1000  # entries of a sparse row, up to which its outer product may be
INDEPENDENT = 1e-7  # to a unit row: its least part outside the others' span. To leave one out only asks more.
JUNK = 1e-14  # to the largest entry of a null vector
PENALTIES = (10.0, 1e4, 1e8)  # to the equilibrated matrix


def in_best_form(M: Matrix, n: int) -> Matrix:
    """Dense or sparse, as suits it."""
    if n > SMALL and count_nonzeros(M) <= DENSEST_SPARSE * M.shape[0] * M.shape[1]:
        return sp.csr_array(M)
    return as_dense(M)


def short_rows(M: Matrix) -> Matrix:
    M = sp.csr_array(M)
    return M[np.diff(M.indptr) <= LONGEST_SQUARED]


def _scaled(rows: Array, M: Matrix, columns: Array) -> Matrix:
    return sp.diags_array(rows) @ M @ sp.diags_array(columns) if sp.issparse(M) else rows[:, None] * M * columns


def has_sparse_factor(off_diagonal: Matrix, diagonal: Array, work: float) -> bool:
    from ..kernels.entry.certificate import is_definite  # most problems never need it

    try:
        return is_definite(compiled(as_matrix("P", off_diagonal)), diagonal, memory_limit(), work)
    except FillError:
        return False


def _has_factor(H: Matrix, terms: Array, work: float, leeway: Array | float = 1.0) -> bool:
    """`terms` are those of H's diagonal. Each entry there is raised by `leeway` times the rounding of its row."""
    entries = (H != 0).sum(axis=1)
    if entries[terms == 0].any():
        return False
    units = 1 / np.sqrt(np.where(terms > 0, terms, 1.0))
    H = _scaled(units, H, units)
    diagonal = np.where(terms > 0, H.diagonal() + leeway * ROUNDING * (entries + 4), 1.0)
    if not (diagonal.min(initial=1.0) > 0 and np.isfinite(H.data if sp.issparse(H) else H).all()):
        return False
    if (diagonal + abs(H.diagonal()) >= abs(H).sum(axis=1)).all():  # by Gershgorin's theorem
        return True
    if not sp.issparse(H):
        np.fill_diagonal(H, diagonal)
        return lapack.dpotrf(H.T, overwrite_a=True)[1] == 0
    return has_sparse_factor(H - sp.diags_array(H.diagonal()), diagonal, work)


def _equilibrate(sizes: Matrix, A: Matrix) -> tuple[Array, Matrix]:
    """Units for the variables, by Ruiz's method, and the rows in those units."""
    K = sp.block_array([[sp.csr_array(sizes), sp.csr_array(abs(A)).T], [sp.csr_array(abs(A)), None]], format="csr")
    scales, n = np.ones(K.shape[0]), A.shape[1]
    for _ in range(12):
        totals = scales * (K @ scales)
        scales /= np.sqrt(np.where(totals > 0, totals, 1.0))
    scales = np.ldexp(1.0, np.frexp(scales)[1])
    return scales[:n], _scaled(scales[n:], A, scales[:n])


def _independent_columns(M: Array) -> np.ndarray:
    R, order = scipy.linalg.qr(M, mode="r", pivoting=True)
    return order[: np.count_nonzero(abs(R.diagonal()) > INDEPENDENT * abs(R[0, 0]))]


def _null_basis(A: Array) -> Array | None:
    """By elimination, for the rows that are clearly independent. Each product with a row is zero to its rounding."""
    A = A[_independent_columns(A.T)]
    if not A.size:
        return None
    basic = _independent_columns(A)
    if basic.size < len(A):
        return None
    Z, factors = np.delete(np.eye(A.shape[1]), basic, axis=1), scipy.linalg.lu_factor(A[:, basic])
    for _ in range(2):
        Z[basic] -= scipy.linalg.lu_solve(factors, A @ Z)
    for basis in (np.where(abs(Z) > JUNK * abs(Z).max(axis=0), Z, 0.0), Z):
        if (abs(A @ basis) <= 16 * ROUNDING * (abs(A) @ abs(basis))).all():
            return basis
    return None


def _holds_by_elimination(H: Array, sizes: Array, A: Array) -> bool:
    Z = _null_basis(A)
    if Z is None:
        return False
    reduced, terms = Z.T @ H @ Z, abs(Z).T @ sizes @ abs(Z)
    reduced[abs(reduced) <= 2 * ROUNDING * terms] = 0.0
    return not Z.size or _has_factor(reduced, terms.diagonal(), math.inf)


def _holds_by_penalty(H: Matrix, sizes: Matrix, A: Matrix, work: float) -> bool:
    """H + ρA'A equals H on the null space. Where the penalty adds rounding, that counts against it."""
    squares = A.T @ A
    terms, leeway = squares.diagonal(), np.where(squares.diagonal() > 0, -1.0, 1.0)
    penalties = PENALTIES if A.shape[0] else ()
    return any(_has_factor(H + rho * squares, sizes.diagonal() + rho * terms, work, leeway) for rho in penalties)


def is_semidefinite_on(H: Matrix, sizes: Matrix, A: Matrix, work: float) -> bool:
    """On the null space of A. `sizes` has the terms of each entry of H.

    It is False too if a sparse factor or a null space would take more than `work` operations.
    """
    if _has_factor(H, sizes.diagonal(), work):
        return True
    if A.shape[0] == 0:
        return False
    units, A = _equilibrate(sizes, A)
    H, sizes = _scaled(units, H, units), _scaled(units, sizes, units)
    if units.size > SMALL and _holds_by_penalty(H, sizes, short_rows(A), work):
        return True
    parts = map(as_dense, (H, sizes, A))
    return ELIMINATION * units.size**2 * (units.size + A.shape[0] / 2) <= work and _holds_by_elimination(*parts)
