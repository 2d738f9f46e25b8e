"""Cheap tests of whether an answer is a global minimizer. The verdict is stored as its STANDING."""

from ...model.answer import GLOBAL, HEAD, MU, STANDING, STATIONARY, mu_unit
from ...model.model import Model, least_eigenvalue
from ...problem.status import StatusCode
from ...runtime import Vector, kernel

CLEARLY = 1e-6  # relative to the terms added to P's diagonal: the margin by which an entry must be negative


@kernel
def _has_negative_diagonal(model: Model, mu: float, lam_box: Vector) -> bool:
    """Whether P + mu C + diag(2|lam_box| / (ub - lb)), the global certificate's matrix, has a diagonal entry < 0."""
    lb, ub, cost = model.problem.lb, model.problem.ub, model.scaling.cost
    if mu > 0 and model.norm.count:  # the diagonal of C is not stored
        return False
    for j in range(model.n):
        lent = 2 * abs(lam_box[j]) / (ub[j] - lb[j]) * model.weight[j] ** 2 * cost if lb.size and ub.size else 0.0
        if model.P_diagonal[j] + (mu + CLEARLY * abs(mu)) * model.norm.diagonal[j] + (1 + CLEARLY) * lent < 0:
            return True
    return False


@kernel
def write_standing(model: Model, status: StatusCode, is_convex: bool, answer: Vector) -> None:
    """Mark the answer GLOBAL if the Lagrangian is convex, or STATIONARY if a later test may still prove it global."""
    if status == StatusCode.OPTIMAL or (status == StatusCode.DEGENERATE and model.problem.r_min == 0):
        mu = answer[MU] / mu_unit(model) if status == StatusCode.OPTIMAL else 0.0
        if is_convex or least_eigenvalue(model, mu) >= 0:
            answer[STANDING] = GLOBAL
        elif model.problem.b_eq.size or not _has_negative_diagonal(model, mu, answer[HEAD + model.n :]):
            answer[STANDING] = STATIONARY
