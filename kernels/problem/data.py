"""The caller's data, as given."""

import math
from typing import Any

import numpy as np

from ..linalg.matrices import Csr, element, span
from ..linalg.survey import is_finite_matrix, is_symmetric
from ..linalg.vectors import has_nan, is_finite
from ..runtime.compiler import allocating, control_flow, inlined, kernel
from ..runtime.structs import Struct, Vector
from .tolerances import ASYMMETRY, FAR_LIMIT, INFINITY, INVERSE_ASYMMETRY, ROUNDING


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
    # The norm is ‖L(x - center) - g‖. Each part is empty if it is the default.
    L: Csr
    g: Vector
    center: Vector
    norm_diagonal: Vector  # of C = L'L
    is_coupled: bool  # whether C has other entries


@allocating
def make_problem(
    P: Any, q: Vector, A: Any, b: Vector, A_eq: Any, b_eq: Vector, lb: Vector, ub: Vector, r_min: float, r_max: float
) -> Problem:
    problem = Problem(P, A, A_eq)
    problem.q, problem.b, problem.b_eq, problem.lb, problem.ub = q, b, b_eq, lb, ub
    problem.r_min, problem.r_max, problem.L = r_min, r_max, Csr()
    return problem


@allocating
def set_norm_map(problem: Problem, L: Csr) -> None:
    squares = np.zeros(problem.q.size if L.starts.size > 1 else 0)
    problem.L, problem.norm_diagonal, problem.is_coupled = L, squares, False
    for i in range(L.starts.size - 1):
        count = 0
        for position in range(L.starts[i], L.starts[i + 1]):
            squares[L.columns[position]] += L.values[position] ** 2
            count += L.values[position] != 0
        problem.is_coupled |= count > 1


@kernel
def map_rows(problem: Problem) -> int:
    """The number of rows of L, which is 0 for the plain norm."""
    return max(problem.L.starts.size - 1, 0)


@inlined
def caller_row(problem: Problem, row: int) -> tuple[Any, int]:
    """The matrix that holds a row, counting through A and then A_eq, and the row's place in it."""
    return (problem.A, row) if row < problem.b.size else (problem.A_eq, row - problem.b.size)


@kernel
def as_limit(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= INFINITY else value


@kernel
def caller_limit(problem: Problem, row: int) -> float:
    return as_limit(problem.b[row]) if row < problem.b.size else problem.b_eq[row - problem.b.size]


@kernel
def net_limit(problem: Problem, row: int) -> float:
    """The size of a row's limit, measured from the point of the box that is nearest to 0.

    That is what is left of the row's terms once they have cancelled, and `tol` is relative to it.
    """
    (M, i), lb, ub, limit = caller_row(problem, row), problem.lb, problem.ub, caller_limit(problem, row)
    net = limit
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        net -= value * min(max(0.0, lb[j] if lb.size else 0.0), ub[j] if ub.size else math.inf)
    return min(abs(net), abs(limit))


@kernel
def has_norm_limit(problem: Problem) -> bool:
    return problem.r_min > 0 or problem.r_max < INFINITY


@kernel
def informative_limit(limit: float) -> float:
    """A limit's size, or 0 if it is so far that it says nothing about the size of x."""
    return abs(limit) if abs(limit) < FAR_LIMIT else 0.0


@kernel
def informative_radius(problem: Problem) -> float:
    return problem.r_max if informative_limit(problem.r_max) else problem.r_min


@kernel
def norm_diagonal(problem: Problem, j: int) -> float:
    return problem.norm_diagonal[j] if problem.norm_diagonal.size else 1.0


@control_flow
def is_asymmetry_rounding(normwise: float, entrywise: float, is_triangular: bool) -> bool:
    """Given the largest |Pᵢⱼ - Pⱼᵢ| relative to P's largest entry, and the largest relative to √|PᵢᵢPⱼⱼ|."""
    if is_triangular:  # probably half of a matrix, however small its entries
        return normwise <= ROUNDING or entrywise <= ASYMMETRY
    return normwise <= ASYMMETRY or entrywise <= INVERSE_ASYMMETRY


@kernel
def is_nearly_symmetric(P: Any) -> bool:
    """Of a finite array, of any real type."""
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


@kernel
def is_well_formed(problem: Problem) -> bool:
    """Whether the values can be used as they are. Finding out what is wrong is left to Python."""
    matrices = is_finite_matrix(problem.P) and is_finite_matrix(problem.A) and is_finite_matrix(problem.A_eq)
    limits = not (has_nan(problem.b) or has_nan(problem.lb) or has_nan(problem.ub))
    vectors = is_finite(problem.q) and is_finite(problem.b_eq)
    return matrices and limits and vectors and is_symmetric(problem.P, problem.q.size)
