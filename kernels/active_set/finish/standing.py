"""What is known, at next to no cost, of whether an answer is global."""

from ...model.answer import GLOBAL, HEAD, MU, STANDING, STATIONARY, mu_unit
from ...model.model import Model, least_eigenvalue
from ...problem.status import StatusCode
from ...runtime import Vector, kernel

CLEARLY = 1e-6  # to its terms: a diagonal entry so far below zero fails any certificate


@kernel
def _has_negative_diagonal(model: Model, mu: float, lam_box: Vector) -> bool:
    """In the matrix of the certificate, to which bounds lend curvature."""
    lb, ub, cost = model.problem.lb, model.problem.ub, model.scaling.cost
    if mu > 0 and model.norm.count:  # the diagonal of C is not at hand
        return False
    for j in range(model.n):
        lent = 2 * abs(lam_box[j]) / (ub[j] - lb[j]) * model.weight[j] ** 2 * cost if lb.size and ub.size else 0.0
        if model.P_diagonal[j] + (mu + CLEARLY * abs(mu)) * model.norm.diagonal[j] + (1 + CLEARLY) * lent < 0:
            return True
    return False


@kernel
def write_standing(model: Model, status: StatusCode, is_convex: bool, answer: Vector) -> None:
    """Where no feasible direction descends, a convex problem needs no multipliers."""
    if status == StatusCode.OPTIMAL or (status == StatusCode.DEGENERATE and model.problem.r_min == 0):
        mu = answer[MU] / mu_unit(model) if status == StatusCode.OPTIMAL else 0.0
        if is_convex or least_eigenvalue(model, mu) >= 0:
            answer[STANDING] = GLOBAL
        elif model.problem.b_eq.size or not _has_negative_diagonal(model, mu, answer[HEAD + model.n :]):
            answer[STANDING] = STATIONARY
