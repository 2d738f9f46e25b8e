"""Validation of the caller's values, shared by all entry points. On failure, Python code finds the faulty entry."""

import math
from typing import Any

import numpy as np

from ..linalg.survey import is_finite_matrix, is_symmetric
from ..linalg.vectors import has_nan, is_finite
from ..runtime import Matrix, Vector, control_flow, kernel, require
from .tolerances import INFINITY, ROUNDING

ASYMMETRY = 1e-10  # relative to the largest entry of P: the |Pᵢⱼ - Pⱼᵢ| that is accepted as rounding error
INVERSE_ASYMMETRY = 1e-5  # relative to √|PᵢᵢPⱼⱼ|: also accepted, as left by inverting a matrix of condition 1e11


@kernel
def check_values(data: Any) -> None:
    """Raise MalformedError at the first fault in a tuple like Python's `Data`. Any array may be empty."""
    P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max, b_lower, soft, soft_quadratic = data
    require(is_finite_matrix(P), "P contains NaN or an infinite value")
    require(is_finite(q), "q contains NaN or an infinite value")
    require(is_finite_matrix(A), "A contains NaN or an infinite value")
    require(not has_nan(b), "b contains NaN")
    require(is_finite_matrix(A_eq), "A_eq contains NaN or an infinite value")
    require(is_finite(b_eq), "b_eq contains NaN or an infinite value")
    require(not has_nan(lb), "lb contains NaN")
    require(not has_nan(ub), "ub contains NaN")
    require(0 <= r_min <= r_max and r_min < INFINITY, "the radii must satisfy 0 <= r_min <= r_max, with r_min finite")
    require(not has_nan(b_lower), "b_lower contains NaN")
    for i in range(soft.size):
        require(soft[i] >= 0, "soft contains NaN or a negative price")
    for i in range(soft_quadratic.size):
        require(soft_quadratic[i] >= 0, "soft_quadratic contains NaN or a negative price")


@kernel
def check_soft_row(low: float, high: float, linear: float, quadratic: float) -> None:
    """Raise MalformedError if a row is soft, and every x misses it by an infinite amount."""
    is_unreachable = high <= -INFINITY or low >= INFINITY
    require(not is_unreachable or max(linear, quadratic) >= INFINITY, "a soft row has b = -inf or b_lower = inf")


@kernel
def check_soft_limits(b: Vector, b_lower: Vector, soft: Vector, soft_quadratic: Vector) -> None:
    for i in range(soft.size):
        check_soft_row(b_lower[i] if b_lower.size else -math.inf, b[i], soft[i], soft_quadratic[i])


@kernel
def check_symmetry(P: Matrix) -> bool:
    """Raise MalformedError unless a dense P is symmetric to within rounding. Returns whether it is exactly so."""
    is_exact = is_symmetric(P, P.shape[0])
    require(is_exact or is_nearly_symmetric(P), "P is not symmetric")
    return is_exact


@control_flow
def is_asymmetry_rounding(normwise: float, entrywise: float, is_triangular: bool) -> bool:
    """Whether to accept P, given max |Pᵢⱼ - Pⱼᵢ| relative to P's largest entry, and relative to √|PᵢᵢPⱼⱼ|."""
    if is_triangular:  # be stricter: the caller probably passed one triangle of a symmetric matrix
        return normwise <= ROUNDING or entrywise <= ASYMMETRY
    return normwise <= ASYMMETRY or entrywise <= INVERSE_ASYMMETRY


@kernel
def is_nearly_symmetric(P: Any) -> bool:
    """Whether a finite dense P, of any real type, is symmetric to within rounding error."""
    diagonal = gap = entrywise = below = above = 0.0
    for i in range(P.shape[0]):
        own = abs(np.float64(P[i, i]))
        diagonal, root = max(diagonal, own), math.sqrt(own)
        for j in range(i):
            lower, upper = np.float64(P[i, j]), np.float64(P[j, i])
            below, above = max(below, abs(lower)), max(above, abs(upper))
            if lower != upper:
                gap = max(gap, abs(lower - upper))
                entrywise = max(entrywise, abs(lower - upper) / root / math.sqrt(abs(np.float64(P[j, j]))))
    return gap == 0 or is_asymmetry_rounding(gap / max(diagonal, below, above), entrywise, below == 0 or above == 0)
