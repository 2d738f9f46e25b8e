"""The check of a subproblem's data and of its answer."""

import math
from typing import Any

from ..check import error_scale
from ..matrices import gershgorin, row_dot_and_size
from ..problem import is_finite_matrix, is_symmetric
from ..runtime.compiler import allocating, kernel
from ..runtime.structs import Vector
from ..tolerances import PULL
from ..vectors import largest

EXTREME = 1e50  # absolute: data beyond it, or below its inverse, is rescaled before it is squared
RESOLVED = 1e-6  # to a normwise scale: tol times this is about what rounding leaves in an eigenvector


@allocating
def survey(P: Any, n: int) -> tuple[bool, float, float]:
    """Whether P is finite and symmetric, a lower bound on its eigenvalues, and an upper bound on its norm."""
    lowest, bound = gershgorin(P, n)
    return is_finite_matrix(P) and is_symmetric(P, n), lowest, bound


@kernel
def gradient_at(P: Any, q: Vector, x: Vector, gradient: Vector) -> float:
    """Set Px + q, and return the largest entry of |P||x| + |q|."""
    terms = 0.0
    for i in range(q.size):
        value, size = row_dot_and_size(P, i, x)
        gradient[i], terms = value + q[i], max(terms, size + abs(q[i]))
    return terms


@kernel
def kkt_error(
    residual: Vector, terms: float, normwise: float, pull: float, mu: float, distance: float, r: float, boundary: bool
) -> float:
    """The scaled error in stationarity and in the norm constraint. `pull` is the size of the equalities' terms."""
    dual = largest(residual.size, residual) / max(error_scale(terms, normwise), RESOLVED * normwise, PULL * pull)
    miss = abs(distance - r) if boundary or mu != 0 else max(distance - r, 0.0)
    primal = miss / max(distance, 1e-300)
    return max(dual, primal) if dual + primal < math.inf and (boundary or mu >= 0) else math.inf
