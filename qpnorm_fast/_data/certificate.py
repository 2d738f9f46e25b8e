"""A KKT point is a global minimizer if P + Σ μₖLₖ'Lₖ + D is positive semidefinite on the null space of the equalities.

D is what the bounds lend: to move a distance t from one costs λt, which is at least λt² / (ub - lb).
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._input.arguments import Array, Matrix, as_limits
from .._input.compiled import widen
from ..kernels.model.answer import HEAD, MU
from ..kernels.problem.tolerances import ROUNDING
from .evidence import Evidence, take_back
from .semidefinite import in_best_form, is_semidefinite_on, short_rows

MOST_WORK = 5e10  # operations in one factorization, which is a few seconds
LARGEST_FILLED = 2000  # variables, up to which a long row of L may make a sparse matrix full
MU_ERROR = 1e-9  # to μ. In the hard case the matrix is singular, and this costs the objective at most 2e-9 μr².


def _add_norm(P: Matrix, sizes: Matrix, L: Matrix, mu: float) -> tuple[Matrix, Matrix] | None:
    """At most P + μL'L, and the terms of its entries. `sizes` has those of P's.

    Along a null vector of L only P counts, however large μ is. So the rounding that long rows bring is taken off.
    """
    n = P.shape[0]
    kept = short_rows(L) if n > LARGEST_FILLED and sp.issparse(P) else L
    if mu < 0 and kept.shape != L.shape:  # otherwise, to leave out rows only asks more
        return None
    lengths = np.diff(kept.indptr)
    rounding = 4 * ROUNDING * (n + 4) * abs(mu) * (kept.power(2).T @ (lengths * (lengths > 1)))
    kept = in_best_form(kept, n)
    return P + mu * (kept.T @ kept) - sp.diags_array(rounding), sizes + abs(mu) * (abs(kept).T @ abs(kept))


def _holds(parts: list[Matrix], norms: list[tuple[Matrix, float]], lam_box: Array, work: float) -> bool:
    (P, A, lb, ub), n = parts, lam_box.size
    H = in_best_form(P, n)
    sizes = abs(H)
    for L, mu in norms:
        if (pair := _add_norm(H, sizes, L, mu + MU_ERROR * abs(mu))) is None:
            return False
        H, sizes = pair
    if lb.size and ub.size:
        free, widths = np.flatnonzero(lb < ub), as_limits(ub) - as_limits(lb)
        lent = 2 * abs(lam_box[free]) / widths[free]
        D = sp.diags_array(lent) if sp.issparse(H) and free.size else np.diag(lent)
        H, sizes, A = H[free][:, free] + D, sizes[free][:, free] + D, A[:, free]
    return H.shape[0] == 0 or is_semidefinite_on(H, sizes, A, min(work, MOST_WORK))


def _curved_norms(source: Any, answer: Array, n: int) -> list[tuple[Matrix, float]]:
    """Each L with its μ ≠ 0. Several balls are stacked, into one L for each sign."""
    if not callable(source):
        mu = answer[MU]
        return [(sp.eye_array(n, format="csr") if source.map is None else source.map.matrix(n), mu)] if mu else []
    stacks: dict[float, list[Matrix]] = {}
    for L, mu in source():
        stacks.setdefault(np.sign(mu), []).append(np.sqrt(abs(mu)) * widen(L, n))
    return [(sp.vstack(maps, format="csr"), sign) for sign, maps in stacks.items() if sign]


def certifies(evidence: Evidence, n: int, has_multipliers: bool, work: float) -> bool:
    saved, _, distance, stored = evidence
    parts = list(take_back(saved, n, ("P", "A_eq", "lb", "ub")).values())
    answer = np.where(has_multipliers, np.frombuffer(stored), 0.0)
    if any(part is None for part in parts):
        return False
    norms, lam_box = _curved_norms(distance, answer, n), answer[HEAD + n : HEAD + 2 * n]
    needed = [(L, mu) for L, mu in norms if mu < 0 or np.diff(L.indptr).max() <= 1]
    attempts = [needed, norms] if len(needed) < len(norms) else [norms]
    with np.errstate(all="ignore"):  # a convex problem needs no μ, whose rounding might hide that
        return any(_holds(parts, some, lam_box, work) for some in attempts)
