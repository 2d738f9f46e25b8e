"""A KKT point is a global minimizer if P + μC + D is positive semidefinite on the null space of the equalities.

D is what the bounds lend: to move a distance t from one costs λt, which is at least λt² / (ub - lb). The test is made
only when someone asks, by when the arrays may hold another problem. So a result keeps its `Evidence`.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..kernels.entry.fingerprint import fingerprint
from .arguments import EMPTY, Array, Matrix
from .norm import Map
from .semidefinite import LARGEST_ELIMINATED, in_best_form, is_semidefinite_on, short_rows

LARGEST_COPIED = 1024  # entries of a dense array of the caller's
MU_ERROR = 1e-9  # to μ. In the hard case the matrix is singular, and this costs the objective at most 2e-9 μr².


def _set_aside(M: Matrix) -> Any:
    """A copy, in parts if it is sparse. Many results may share a large array, so that is only watched."""
    if type(M) is np.ndarray:
        return M.copy() if M.size <= LARGEST_COPIED else (M, fingerprint(M))
    return (M.data.copy(), M.indices.copy(), M.indptr.copy()), M.shape


def _take_back(kept: Any) -> Matrix | None:
    """None if the caller has changed it."""
    if not isinstance(kept, tuple):
        return kept
    if isinstance(kept[0], tuple):
        return sp.csr_array(*kept)
    M = kept[0]
    return M if M.ndim == 2 and M.flags.carray and fingerprint(M) == kept[1] else None


class Matrices:
    """P and A_eq, as they were when the problem was solved."""

    __slots__ = ("kept",)

    def __init__(self, P: Matrix, A_eq: Matrix, are_callers: bool) -> None:
        self.kept = (_set_aside(P), _set_aside(A_eq)) if are_callers else (P, A_eq)

    def detach(self) -> None:
        """Before a `Solver` overwrites its own arrays."""
        self.kept = self.kept[0].copy(), self.kept[1].copy()


class Evidence(NamedTuple):
    matrices: Matrices
    map: Map | None
    lb: Array  # empty unless there are both, as is ub
    ub: Array


def gather_evidence(matrices: Matrices, norm_map: Map | None, lb: Array | None, ub: Array | None) -> Evidence:
    if lb is None or ub is None or not (lb.size and ub.size):
        return Evidence(matrices, norm_map, EMPTY, EMPTY)
    return Evidence(matrices, norm_map, lb.copy(), ub.copy())


def _holds(P: Matrix, A_eq: Matrix, evidence: Evidence, mu: float, lam_box: Array) -> bool:
    n = lam_box.size
    H, A = in_best_form(P, n), A_eq if A_eq.shape[0] else np.empty((0, n))
    sizes = abs(H)
    if mu:
        L = sp.eye_array(n, format="csr") if evidence.map is None else evidence.map.matrix(n)
        is_huge = n > LARGEST_ELIMINATED and sp.issparse(H)
        kept = short_rows(L) if is_huge else in_best_form(L, n)
        if mu < 0 and kept.shape != L.shape:  # otherwise, to leave out rows only asks more
            return False
        H, sizes = H + mu * (kept.T @ kept), sizes + abs(mu) * (abs(kept).T @ abs(kept))
    if evidence.lb.size:
        free = np.flatnonzero(evidence.lb < evidence.ub)
        D = sp.diags_array(2 * abs(lam_box) / (evidence.ub - evidence.lb), format="csr")[free][:, free]
        H, sizes, A = H[free][:, free] + D, sizes[free][:, free] + D, A[:, free]
    return H.shape[0] == 0 or is_semidefinite_on(H, sizes, A)


def certifies(evidence: Evidence, mu: float, lam_box: Array) -> bool:
    kept = evidence.matrices.kept
    P, A_eq = map(_take_back, kept)
    with np.errstate(all="ignore"):
        verdict = P is not None and A_eq is not None and _holds(P, A_eq, evidence, mu + MU_ERROR * abs(mu), lam_box)
    # Another thread may have begun to overwrite them meanwhile.
    return verdict if evidence.matrices.kept is kept else certifies(evidence, mu, lam_box)
