"""The linear system of one large, sparse member."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._input.arguments import Array, Matrix
from .._input.compiled import kernel_matrix
from .._support.memory import memory_limit
from .blocks import Rows
from .dense import solve_dense
from .maps import symmetric_part

ALWAYS_DENSE, LARGEST_DENSE = 200, 2000  # free variables
ACCURACY = 1e-8  # relative to the terms of each equation
SCALING_PASSES = 4


def _as_csr(M: Matrix) -> Matrix:
    return sp.diags_array(np.array(M), format="csr") if M.ndim == 1 else sp.csr_array(M)


def _equilibrate(K: Matrix, n: int) -> Array:
    """Ruiz's method, from units in which H has a unit diagonal and the rows have unit lengths."""
    sizes, curvatures = abs(K), abs(K.diagonal())
    curved = curvatures[:n][curvatures[:n] > 0]
    scales = np.zeros(len(curvatures))
    scales[:n] = (
        np.where(curvatures[:n] > 0, curvatures[:n], np.exp(np.log(curved).mean()) if curved.size else 1.0) ** -0.5
    )
    lengths = np.sqrt(sizes.power(2) @ scales**2 + curvatures)[n:]
    scales[n:] = 1 / np.where(lengths > 0, lengths, 1.0)
    for _ in range(SCALING_PASSES):
        largest = scales * (sizes * scales).max(axis=1).toarray().ravel()
        scales /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return np.ldexp(1.0, np.frexp(scales)[1])


def _by_factor(H: Matrix, C: Matrix, compliance: Array, f: Array, s: Array) -> tuple[Array, bool, bool]:
    """u and then ν, whether the system is regular, and whether they solve it."""
    from ..kernels.entry.sensitivity_sparse import solve_sparse_face  # dense users never load it

    K = sp.csr_array(sp.block_array([[H, C.T], [C, sp.diags_array(-compliance)]]) if s.size else H)
    scales = _equilibrate(K, f.size)
    K = sp.diags_array(scales) @ K @ sp.diags_array(scales)
    upper, z = sp.triu(K, 1), np.empty(scales.size)
    (others := sp.csr_array(upper + upper.T)).sum_duplicates()
    right_side = scales * np.concatenate([f, s])
    verdicts = solve_sparse_face(
        kernel_matrix(others, True), K.diagonal(), f.size, memory_limit(), ACCURACY, right_side, z
    )
    return scales * z, *verdicts


def _solve_free(H: Matrix, C: Matrix, compliance: Array, f: Array, s: Array) -> tuple[Array, Array]:
    """The sparse factor cannot tell a singular system from a very ill-conditioned one, which elimination can."""
    if f.size == 0:
        return f, np.where(compliance == 0, 0.0, -s / np.where(compliance == 0, 1.0, compliance))
    fits = f.size * s.size <= 4 * LARGEST_DENSE**2
    if f.size > ALWAYS_DENSE or not fits:
        z, is_regular, is_solved = _by_factor(H, C, compliance, f, s)
        if is_regular or f.size > LARGEST_DENSE or not fits:
            if not (is_solved or is_regular):
                message = "x is not differentiable here, or is too ill-conditioned: what is nearly flat is held fixed"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
            return z[: f.size], z[f.size :]
    u, (nu,) = solve_dense(H, [], [Rows(C, compliance[None])], f[None], [s], 1)
    return u[0], nu[0]


def _solve_one(H: Matrix, C: Matrix, compliance: Array, f: Array, s: Array) -> tuple[Array, Array]:
    """A rigid row with one entry fixes its variable, which takes both out of the system."""
    C.eliminate_zeros()
    singles = np.flatnonzero((np.diff(C.indptr) == 1) & (compliance == 0))
    fixed, firsts = np.unique(C.indices[C.indptr[singles]], return_index=True)
    fixing, others = singles[firsts], np.setdiff1d(np.arange(s.size), singles, True)
    entries, free = C.data[C.indptr[fixing]], np.setdiff1d(np.arange(f.size), fixed, True)
    u, nu, C = np.zeros(f.size), np.zeros(s.size), C[others]
    u[fixed] = s[fixing] / entries
    sides = (f - H @ u)[free], s[others] - C @ u
    u[free], nu[others] = _solve_free(H[free][:, free], C[:, free], compliance[others], *sides)
    nu[fixing] = (f - H @ u - nu[others] @ C)[fixed] / entries
    return u, nu


def solve_sparse(
    P: Matrix, curvatures: list[tuple[Array, Matrix]], rows: list[Rows], f: Array, sides: list[Any], workers: int | None
) -> tuple[Array, list[Array]]:
    """As `solve_dense`, but for one member after another."""

    def of_member(M: Matrix, k: int, which: Any = slice(None)) -> Matrix:
        M = M[k] if M.ndim == 3 else M
        return _as_csr(M)[which] if M.ndim == 1 else _as_csr(M[which])

    u, nus = np.empty(f.shape), [np.zeros(compliance.shape) for _, compliance in rows]
    for k in range(len(f)):
        H = sum((sigma[k, 0] * of_member(C, k) for sigma, C in curvatures), of_member(P, k))
        present = [np.flatnonzero(np.isfinite(compliance[k])) for _, compliance in rows]
        C, compliance, s = [sp.csr_array((0, f.shape[1]))], [np.empty(0)], [np.empty(0)]
        for own, side, which in zip(rows, sides, present, strict=True):
            C.append(of_member(own.M, k, which))
            compliance.append(own.compliance[k, which])
            s.append(np.broadcast_to(side, own.compliance.shape)[k, which])
        stacked = sp.csr_array(sp.vstack(C, format="csr"), copy=True)
        u[k], nu = _solve_one(
            sp.csr_array(symmetric_part(H)), stacked, np.concatenate(compliance), f[k], np.concatenate(s)
        )
        for whole, which in zip(nus, present, strict=True):
            whole[k, which], nu = nu[: which.size], nu[which.size :]
    return u, nus
