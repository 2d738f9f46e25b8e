"""A KKT point is a global minimizer if P + μC + D is positive semidefinite on the null space of the equalities.

D is what the bounds lend: to move a distance t from one costs λt, which is at least λt² / (ub - lb).
"""

import numpy as np
import scipy.sparse as sp

from ..kernels.model.answer import HEAD, MU
from ..kernels.problem.tolerances import ROUNDING
from .arguments import Array, Matrix, as_limits
from .evidence import Evidence, Lent, take_back
from .norm import Map
from .semidefinite import in_best_form, is_semidefinite_on, short_rows

MOST_WORK = 5e10  # operations in one factorization, which is a few seconds
LARGEST_FILLED = 2000  # variables, up to which a long row of L may make a sparse matrix full
MU_ERROR = 1e-9  # to μ. In the hard case the matrix is singular, and this costs the objective at most 2e-9 μr².


def _add_norm(P: Matrix, norm_map: Map | None, mu: float) -> tuple[Matrix, Matrix] | None:
    """At most P + μL'L, and the terms of its entries.

    Along a null vector of L only P counts, however large μ is. So the rounding that long rows bring is taken off.
    """
    n = P.shape[0]
    L = sp.eye_array(n, format="csr") if norm_map is None else norm_map.matrix(n)
    kept = short_rows(L) if n > LARGEST_FILLED and sp.issparse(P) else L
    if mu < 0 and kept.shape != L.shape:  # otherwise, to leave out rows only asks more
        return None
    lengths = np.diff(kept.indptr)
    rounding = 4 * ROUNDING * (n + 4) * abs(mu) * (kept.power(2).T @ (lengths * (lengths > 1)))
    kept = in_best_form(kept, n)
    return P + mu * (kept.T @ kept) - sp.diags_array(rounding), abs(P) + abs(mu) * (abs(kept).T @ abs(kept))


def _holds(parts: list[Matrix], norm_map: Map | None, mu: float, lam_box: Array, work: float) -> bool:
    (P, A, lb, ub), n = parts, lam_box.size
    H = in_best_form(P, n)
    pair = _add_norm(H, norm_map, mu + MU_ERROR * abs(mu)) if mu else (H, abs(H))
    if pair is None:
        return False
    H, sizes = pair
    if lb.size and ub.size:
        free, widths = np.flatnonzero(lb < ub), (as_limits(ub) - as_limits(lb))[0]
        lent = 2 * abs(lam_box[free]) / widths[free]
        D = sp.diags_array(lent) if sp.issparse(H) and free.size else np.diag(lent)
        H, sizes, A = H[free][:, free] + D, sizes[free][:, free] + D, A[:, free]
    return H.shape[0] == 0 or is_semidefinite_on(H, sizes, A, min(work, MOST_WORK))


def certifies(evidence: Evidence, n: int, has_multipliers: bool, work: float) -> bool:
    *kept, norm_map, stored = evidence
    parts, answer = [take_back(part, n) for part in kept], np.where(has_multipliers, np.frombuffer(stored), 0.0)
    if any(part is None for part in parts):
        return False
    mu, lam_box = answer[MU], answer[HEAD + n : HEAD + 2 * n]
    is_coupled = norm_map is not None and norm_map.long_rows > 0
    with np.errstate(all="ignore"):  # a convex problem needs no μ, whose rounding might hide that
        verdict = any(_holds(parts, norm_map, m, lam_box, work) for m in ((0, mu) if mu > 0 and is_coupled else (mu,)))
    # Another thread may have updated the solver meanwhile, which leaves a copy behind.
    is_stale = any(isinstance(part, Lent) and part.matrix is not used for part, used in zip(kept, parts, strict=True))
    return certifies(evidence, n, has_multipliers, work) if is_stale else verdict
