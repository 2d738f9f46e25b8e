"""`factor_kkt` and `solve_kkt` for the sparse face, in the storage of the operator's factor.

Each row gets -δ on the diagonal, so that any elimination order is stable. Eliminating a row adds a rounding error ε/δ
to its variables, which must be small relative to their smallest diagonal entry. But δ must be small relative to the
inverse of the largest diagonal entry, or the row is only loosely enforced.
"""

import math

from ...ldl.extended import can_extend
from ...ldl.factor import factor
from ...ldl.solve import solve
from ...linalg.vectors import UNLIMITED, copy, largest
from ...model.pieces import count_curved, curved_row
from ...model.prices import quadratic_price
from ...model.rescaling import has_stiff_rows, is_stiff
from ...problem.tolerances import EPS
from ...runtime import Vector, implements
from ..face import factor_kkt, raise_damping, solve_kkt
from .face import SparseFace
from .operator import analyze_hessian, switch_on_curved, switch_on_norm, weigh_hessian
from .projector import switch_to_working_set

WORTH_EXTENDING = 3e7  # operation count up to which twice the precision is used even for a well-scaled Hessian
STABLE = 1e6  # relative to the factor's ε: the cap on a row's δ times the smallest diagonal entry of its variables
MAX_PASSES = 8  # limit on the iterations of the method of multipliers


@implements(factor_kkt, SparseFace)
def _factor_kkt(face: SparseFace, alpha: float, mu: float, damping: Vector) -> int:
    H, model = face.operator, face.model
    analyze_hessian(H, math.inf)
    weigh_hessian(H, alpha)
    ldl, heaviest = H.ldl, 0.0
    ldl.is_extended = (
        can_extend(ldl) or ldl.operations <= WORTH_EXTENDING or is_stiff(model, mu) or has_stiff_rows(model.norm)
    )
    rounding, H.is_guess, ldl.tiny = EPS**2 if ldl.is_extended else EPS, False, 0.0
    raise_damping(model, alpha, mu, rounding, damping)
    switch_to_working_set(ldl, model.n, face.side)
    for j in range(model.n):
        ldl.diagonal[j] = alpha * model.P_diagonal[j] + mu * model.norm.diagonal[j] + damping[j]
        heaviest = max(heaviest, abs(ldl.diagonal[j]), damping[j])
    for k in range(count_curved(model)):
        heaviest = max(heaviest, alpha * quadratic_price(model, curved_row(model, k)))
    for c in range(model.n, model.size):
        lightest = heaviest
        for position in range(model.A.starts[c - model.n], model.A.starts[c - model.n + 1]):
            j = model.A.columns[position]
            lightest = min(lightest, heaviest if face.side[j] else max(abs(ldl.diagonal[j]), damping[j]))
        ldl.diagonal[c] = -rounding / lightest * min(STABLE, math.sqrt(lightest / (rounding * heaviest)))
    rows = face.projector.row_count + switch_on_norm(model, ldl, mu, 0.0) + switch_on_curved(model, ldl, alpha, 0.0)
    return abs(factor(ldl, UNLIMITED) - rows)


@implements(solve_kkt, SparseFace)
def _solve_kkt(face: SparseFace, v: Vector, out: Vector) -> None:
    """Solve with the regularized factor, and remove the effect of δ by the method of multipliers."""
    H, side, n, size = face.operator, face.side, face.model.n, face.model.size
    right_side = H.right_side
    copy(size, v, right_side)
    for _ in range(MAX_PASSES):
        solve(H.ldl, right_side, out)
        miss = 0.0
        for c in range(n, size):
            out[c] = out[c] if side[c] else 0.0
            wanted = v[c] + H.ldl.diagonal[c] * out[c]
            miss, right_side[c] = max(miss, abs(wanted - right_side[c])), wanted
        if miss <= EPS**2 * largest(n, out):
            return
