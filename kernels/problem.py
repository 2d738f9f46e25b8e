"""The caller's data, as given."""

import math
from typing import Any

import numpy as np

from .matrices import Csr, element, span
from .runtime.compiler import allocating, control_flow, generic, implements, inlined, kernel
from .runtime.structs import Struct, Vector
from .tolerances import ASYMMETRY, FAR_LIMIT, INFINITY, INVERSE_ASYMMETRY, ROUNDING
from .vectors import largest

TILE = 32  # a square of this side stays in cache while it is compared with its transpose


class MalformedError(ValueError):
    """The data has a value that cannot be used."""


class FillError(MemoryError):
    """A sparse factor would not fit in memory."""


class Problem(Struct):
    P: Any  # the three matrices are all dense or all `Csr`
    A: Any
    A_eq: Any
    q: Vector
    b: Vector
    b_eq: Vector
    lb: Vector  # empty if absent, as is ub
    ub: Vector
    r_min: float
    r_max: float
    norm_diagonal: Vector  # of the norm's matrix, or empty for ones
    norm_coupling: Csr  # the rest of it, with no values if it is diagonal
    center: Vector  # or empty


@allocating
def make_problem(
    P: Any, q: Vector, A: Any, b: Vector, A_eq: Any, b_eq: Vector, lb: Vector, ub: Vector, r_min: float, r_max: float
) -> Problem:
    problem = Problem(P, A, A_eq)
    problem.q, problem.b, problem.b_eq, problem.lb, problem.ub = q, b, b_eq, lb, ub
    problem.r_min, problem.r_max, problem.norm_coupling = r_min, r_max, Csr()
    return problem


@inlined
def caller_row(problem: Problem, row: int) -> tuple[Any, int]:
    """The matrix that holds a row, counting through A and then A_eq, and the row's place in it."""
    return (problem.A, row) if row < problem.b.size else (problem.A_eq, row - problem.b.size)


@kernel
def as_limit(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= INFINITY else value


@kernel
def telling_limit(limit: float) -> float:
    """A limit's size, or 0 if it is so far that it says nothing about the size of x."""
    return abs(limit) if abs(limit) < FAR_LIMIT else 0.0


@kernel
def telling_radius(problem: Problem) -> float:
    return problem.r_max if telling_limit(problem.r_max) else problem.r_min


@kernel
def norm_diagonal(problem: Problem, j: int) -> float:
    return problem.norm_diagonal[j] if problem.norm_diagonal.size else 1.0


@kernel
def is_finite(v: Vector) -> bool:
    return largest(v.size, v) < math.inf


@kernel
def has_nan(v: Vector) -> bool:
    return math.isnan(largest(v.size, v))


@generic
def is_finite_matrix(M: Any) -> bool:
    finite = True
    for i in range(M.shape[0]):
        finite &= is_finite(M[i])
    return finite


@implements(is_finite_matrix, Csr)
@kernel
def _is_finite_sparse(M: Csr) -> bool:
    return is_finite(M.values)


@generic
def is_symmetric(M: Any, n: int) -> bool:
    differences = 0
    for top in range(0, n, TILE):
        for left in range(0, top + 1, TILE):
            for i in range(np.uint64(top), np.uint64(min(top + TILE, n))):
                for j in range(np.uint64(left), np.uint64(min(left + TILE, n))):
                    differences += M[i, j] != M[j, i]
    return differences == 0


@implements(is_symmetric, Csr)
@allocating
def _is_symmetric_sparse(M: Csr, n: int) -> bool:
    """Rows are read in order, so each entry's mirror is the next unread entry of its column's row."""
    unread = M.starts.copy()
    for i in range(n):
        start, stop = span(M, i)
        for position in range(start, stop):
            j, value = element(M, i, position)
            mirror = unread[j]
            if mirror == M.starts[np.int64(j) + 1] or M.columns[mirror] != i or M.values[mirror] != value:
                return False
            unread[j] = mirror + 1
    return True


@control_flow
def is_asymmetry_rounding(normwise: float, entrywise: float, is_triangular: bool) -> bool:
    """Given the largest |Pᵢⱼ - Pⱼᵢ| relative to P's largest entry, and the largest relative to √|PᵢᵢPⱼⱼ|."""
    if is_triangular:  # probably half of a matrix, however small its entries
        return normwise <= ROUNDING or entrywise <= ASYMMETRY
    return normwise <= ASYMMETRY or entrywise <= INVERSE_ASYMMETRY


@kernel
def is_well_formed(problem: Problem) -> bool:
    """Whether the values can be used as they are. Finding out what is wrong is left to Python."""
    matrices = is_finite_matrix(problem.P) and is_finite_matrix(problem.A) and is_finite_matrix(problem.A_eq)
    limits = not (has_nan(problem.b) or has_nan(problem.lb) or has_nan(problem.ub))
    vectors = is_finite(problem.q) and is_finite(problem.b_eq)
    return matrices and limits and vectors and is_symmetric(problem.P, problem.q.size)
