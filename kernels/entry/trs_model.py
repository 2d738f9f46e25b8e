"""A trust-region subproblem as a `Model`, so that it shares the scaling, row handling and KKT check of `solve`."""

import math
from typing import Any

import numpy as np

from ..linalg.matrices import Csr, empty_like, scale_symmetric
from ..linalg.vectors import combine, copy
from ..model.answer import FUN, HEAD, KKT_ERROR, MU
from ..model.check import check_normwise
from ..model.load import load_q, load_rows
from ..model.load_norm import load_norm
from ..model.model import Model, make_model
from ..model.residuals import Check
from ..problem.data import Problem, set_norm_map
from ..runtime import Vector, allocate, allocating, entry
from ..scaling.choice import scale_to_radius, take_norm_units


@allocating
def make_round_model(P: Any, q: Vector, A_eq: Any, b_eq: Vector, r: float, boundary: bool, L: Csr) -> Model:
    """Return a model scaled so that C = L'L has a constant diagonal and the radius is about 1.

    P is not loaded, and may be empty. If C is not diagonal, only the KKT check can use the norm.
    """
    none = q[:0]  # with no b, the matrix in the place of A is never read
    problem = Problem(P, A_eq, A_eq, q, none, b_eq, none, none, r if boundary else 0.0, r)
    if L.starts.size > 1:
        set_norm_map(problem, L)
    model = make_model(problem, 0, 0.0, None)
    scaling = model.scaling
    take_norm_units(scaling, problem)
    scale_to_radius(scaling, r if 0 < r < math.inf else 1.0)
    scaling.cost, scaling.is_round = scaling.norm_weight, not problem.is_coupled
    load_rows(model)
    load_q(model)
    if scaling.is_round:
        load_norm(model)
    return model


@entry
def norm_units(model: Model) -> Vector:
    """Return the scale factors d for which x = diag(d) y gives C a unit diagonal in the variables y."""
    units = np.empty(model.n)
    combine(model.n, model.scaling.norm_weight, model.weight, 0.0, model.weight, units)
    return units


@entry
def in_units(P: Any, units: Vector) -> Any:
    scaled = empty_like(P)
    scale_symmetric(P, 1.0, units, scaled)
    return scaled


@allocating
def judge(
    model: Model, x: Vector, mu: float, lam_eq: Vector, Px: Vector, terms: Vector, curvature: float
) -> tuple[float, float, float]:
    """Return the objective, the KKT error and the infeasibility. `curvature` is about ‖P‖ in `norm_units`.

    `terms` is |P||x|. It and Px are overwritten.
    """
    n, check, answer = model.n, allocate(Check(), model.n, model.size), np.zeros(HEAD + model.n + model.size)
    answer[MU], check.residual, check.terms = mu, Px, terms
    copy(n, x, answer[HEAD:])
    copy(lam_eq.size, lam_eq, answer[HEAD + 2 * n :])
    check_normwise(check, model, curvature / model.scaling.norm_weight, answer)
    return answer[FUN], answer[KKT_ERROR], check.infeasibility
