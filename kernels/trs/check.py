"""The check of a subproblem's data and of its answer."""

import math
from typing import Any

import numpy as np

from ..linalg.matrices import multiply_with_sizes
from ..model.check import relative_error
from ..runtime.compiler import entry, kernel
from ..runtime.structs import Vector
from ..scaling.choice import LEAST_REACH, curvature_spread, least_reach

EXTREME = 1e50  # absolute: data beyond it, or below its inverse, is rescaled before it is squared
WIDEST_UNREFINED = 2.0**20  # less than in `solve`, as nothing refines these answers
ITERATED = 0.03  # to `tol`: the share of the largest force that every residual earns, for what Lanczos iteration leaves


@entry
def is_stiff(diagonal: Vector, q: Vector, units: Vector, mu: float) -> bool:
    """Whether a method that is accurate beside ‖P + mu C‖ would lose the curvature of some variables."""
    return curvature_spread(diagonal, q, units, abs(mu)) > WIDEST_UNREFINED


@entry
def has_faint_columns(A: Any, rows: int, units: Vector) -> bool:
    """Whether rows that differ only in some columns would look dependent."""
    return least_reach(A, rows, A, 0, units, np.empty(units.size)) < LEAST_REACH


@entry
def largest_product(v: Vector, weights: Vector) -> float:
    """Of |v| and positive weights, entry by entry, or NaN if there is one."""
    bits: Any = 0  # as in `largest`
    for j in range(v.size):
        bits = max(bits, np.float64(abs(v[j] * weights[j])).view(np.int64))
    return np.int64(bits).view(np.float64)


@kernel
def gradient_at(P: Any, q: Vector, x: Vector, gradient: Vector, terms: Vector) -> None:
    """Set Px + q, and |P||x| + |q|."""
    multiply_with_sizes(P, q.size, x, gradient, terms)
    for i in range(q.size):
        gradient[i], terms[i] = gradient[i] + q[i], terms[i] + abs(q[i])


@kernel
def kkt_error(
    residual: float, terms: float, force: float, mu: float, distance: float, r: float, boundary: bool
) -> float:
    """The error in stationarity and in the norm constraint.

    The first three are the largest entries, in round units, of the residual, of its terms, and of q and mu Cx.
    """
    dual = relative_error(residual, terms, ITERATED * force)
    miss = abs(distance - r) if boundary or mu != 0 else max(distance - r, 0.0)
    primal = miss / max(distance, 1e-300)
    return max(dual, primal) if dual + primal < math.inf and (boundary or mu >= 0) else math.inf
