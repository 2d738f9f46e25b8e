"""A KKT point is a global minimizer if P + μC + D is positive semidefinite on the null space of the equalities.

D is what the bounds lend: to move a distance t from one costs λt, which is at least λt² / (ub - lb).
"""

import numpy as np
import scipy.sparse as sp

from .arguments import Array, Matrix
from .evidence import Evidence, Lent, take_back
from .norm import Map
from .semidefinite import in_best_form, is_semidefinite_on, short_rows

MOST_WORK = 5e10  # operations in one factorization, which is a few seconds
LARGEST_FILLED = 2000  # variables, up to which a long row of L may make a sparse matrix full
MU_ERROR = 1e-9  # to μ. In the hard case the matrix is singular, and this costs the objective at most 2e-9 μr².


def _holds(parts: list[Matrix], norm_map: Map | None, mu: float, lam_box: Array, work: float) -> bool:
    (P, A, lb, ub), n = parts, lam_box.size
    H = in_best_form(P, n)
    sizes = abs(H)
    if mu:
        L = sp.eye_array(n, format="csr") if norm_map is None else norm_map.matrix(n)
        is_huge = n > LARGEST_FILLED and sp.issparse(H)
        kept = short_rows(L) if is_huge else in_best_form(L, n)
        if mu < 0 and kept.shape != L.shape:  # otherwise, to leave out rows only asks more
            return False
        H, sizes = H + mu * (kept.T @ kept), sizes + abs(mu) * (abs(kept).T @ abs(kept))
    if lb.size and ub.size:
        free = np.flatnonzero(lb < ub)
        lent = 2 * abs(lam_box[free]) / (ub - lb)[0, free]
        D = sp.diags_array(lent, shape=(free.size, free.size)) if sp.issparse(H) and free.size else np.diag(lent)
        H, sizes, A = H[free][:, free] + D, sizes[free][:, free] + D, A[:, free]
    return H.shape[0] == 0 or is_semidefinite_on(H, sizes, A, work)


def certifies(evidence: Evidence, mu: float, lam_box: Array, work: float) -> bool:
    *kept, norm_map = evidence
    parts = [take_back(part, lam_box.size) for part in kept]
    if any(part is None for part in parts):
        return False
    with np.errstate(all="ignore"):
        verdict = _holds(parts, norm_map, mu + MU_ERROR * abs(mu), lam_box, min(work, MOST_WORK))
    # Another thread may have updated the solver meanwhile, which leaves a copy behind.
    is_stale = any(isinstance(part, Lent) and part.matrix is not used for part, used in zip(kept, parts, strict=True))
    return certifies(evidence, mu, lam_box, work) if is_stale else verdict
