"""Operations on an array or a CSR matrix. SciPy's general ones would take longer than the steps that they pose."""

import numpy as np
import scipy.sparse as sp

from .._input.arguments import Array, Matrix, equals_transpose
from .._input.pattern import with_values


def _for_each_entry(M: Matrix, of_rows: Array) -> Array:
    return of_rows.repeat(M.indptr[1:] - M.indptr[:-1])


def scaled(M: Matrix, rows: Array, columns: Array) -> Matrix:
    if type(M) is np.ndarray:
        return M * columns * rows[:, None]
    return with_values(M, M.data * columns[M.indices] * _for_each_entry(M, rows))


def absolute(M: Matrix) -> Matrix:
    return abs(M) if type(M) is np.ndarray else with_values(M, abs(M.data))


def combine_rows(weights: Array, M: Matrix) -> Array:
    """weights @ M."""
    if type(M) is np.ndarray:
        return weights @ M
    return np.bincount(M.indices, M.data * _for_each_entry(M, weights), M.shape[1]).astype(float, copy=False)


def row_lengths(M: Matrix, units: Array | None = None) -> Array:
    """With each column times its unit."""
    if type(M) is np.ndarray:
        return np.hypot.reduce(M if units is None else M * units, axis=1)
    return np.sqrt(with_values(M, M.data**2) @ (np.ones(M.shape[1]) if units is None else units**2))


def take_rows(M: Matrix, rows: np.ndarray) -> Matrix:
    """Their numbers must increase."""
    return M if rows.size == M.shape[0] else M[rows] if rows.size else np.empty((0, M.shape[1]))


def stack(matrices: list[Matrix], n: int) -> Matrix:
    matrices = [M for M in matrices if M.shape[0]]
    if all(type(M) is np.ndarray for M in matrices):
        return np.vstack([np.empty((0, n)), *matrices])
    if len(matrices) == 1 and type(matrices[0]) is sp.csr_array:
        return matrices[0]
    return sp.csr_array(sp.vstack([sp.csr_array(M) for M in matrices]))


def symmetric_sum(terms: list[Matrix]) -> Matrix:
    """The symmetric part of their sum, as a new matrix."""
    total: Matrix = sum(terms[1:], start=terms[0])
    if type(total) is np.ndarray or not equals_transpose(total):
        return (total + total.T) / 2
    return total if len(terms) > 1 else total.copy()
