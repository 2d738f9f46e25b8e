"""The caller's data, as given."""

import math
from typing import Any

import numpy as np

from ..linalg.matrices import Csr, element, span
from ..linalg.vectors import fill
from ..runtime import Struct, Vector, allocating, inlined, kernel
from .tolerances import FAR_LIMIT, INFINITY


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
    b_lower: Vector  # empty if absent
    soft: Vector  # for each row of A: a violation v costs soft v + ½ soft_quadratic v². Both are empty if all are hard.
    soft_quadratic: Vector
    # The norm is ‖L(x - center) - g‖. Each part is empty if it is the default.
    L: Csr
    g: Vector
    center: Vector
    norm_diagonal: Vector  # of C = L'L
    is_coupled: bool  # whether a row of L has several nonzeros, so that C need not be diagonal


@allocating
def set_norm_map(problem: Problem, L: Csr) -> None:
    size = problem.q.size if L.starts.size > 1 else 0
    if problem.norm_diagonal.size != size:
        problem.norm_diagonal = np.empty(size)
    squares, problem.L, problem.is_coupled = problem.norm_diagonal, L, False
    fill(size, 0.0, squares)
    for i in range(L.starts.size - 1):
        count = 0
        for position in range(L.starts[i], L.starts[i + 1]):
            squares[L.columns[position]] += L.values[position] ** 2
            count += L.values[position] != 0
        problem.is_coupled |= count > 1


@kernel
def map_rows(problem: Problem) -> int:
    """Return the number of rows of L, or 0 if L is the default, I."""
    return max(problem.L.starts.size - 1, 0)


@inlined
def caller_row(problem: Problem, row: int) -> tuple[Any, int]:
    """Return the matrix that holds a row, counting through A and then A_eq, and the row's index in that matrix."""
    return (problem.A, row) if row < problem.b.size else (problem.A_eq, row - problem.b.size)


@kernel
def as_limit(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= INFINITY else value


@kernel
def caller_limits(problem: Problem, row: int) -> tuple[float, float]:
    """Return the lower and the upper limit of a row, counting through A and then A_eq."""
    if row >= problem.b.size:
        return problem.b_eq[row - problem.b.size], problem.b_eq[row - problem.b.size]
    return as_limit(problem.b_lower[row]) if problem.b_lower.size else -math.inf, as_limit(problem.b[row])


@kernel
def caller_limit(problem: Problem, row: int, sign: float) -> float:
    """Return the limit of a row that a multiplier of this sign belongs to."""
    low, high = caller_limits(problem, row)
    return high if sign > 0 else low


@kernel
def is_soft(problem: Problem, row: int) -> bool:
    return row < problem.soft.size and max(problem.soft[row], problem.soft_quadratic[row]) < INFINITY


@kernel
def net_limit(problem: Problem, row: int, limit: float) -> float:
    """Return min(|b|, |b - a'z|) for a row a'x and its limit b, where z is the point in the bounds nearest to 0.

    This estimates the size of the row after cancellation. Its feasibility tolerance is `tol` times this value.
    """
    (M, i), lb, ub, net = caller_row(problem, row), problem.lb, problem.ub, limit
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
    """Return |limit|, or 0 if the limit is so large that it gives no estimate of the size of x."""
    return abs(limit) if abs(limit) < FAR_LIMIT else 0.0


@kernel
def informative_radius(problem: Problem) -> float:
    """Return r_max, or r_min if that gives no estimate of the size of x."""
    return problem.r_max if informative_limit(problem.r_max) else problem.r_min


@kernel
def norm_diagonal(problem: Problem, j: int) -> float:
    return problem.norm_diagonal[j] if problem.norm_diagonal.size else 1.0
