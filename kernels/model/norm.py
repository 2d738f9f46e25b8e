"""The norm, as a weighted sum of squares: one for each variable, and one for each of its own rows in the model's A.

    ‖x‖² = Σ diagonal[j] (x[j] - center[j])² + Σ weights[k] (row k times x - targets[k])²

A row of L with one entry goes into the first sum, and any constant is taken off the squared radii. The Hessian of
½‖x‖² is C = L'L, which is never formed. *Round* means C = I, for which projections and subproblems have faster methods.
If C is singular, a sphere is a cylinder, and *axial* means in the nullspace of C.
"""

from typing import Any

from ..linalg.long_rows import long_axpy, long_dot, long_dot_and_size
from ..linalg.matrices import row_axpy_size
from ..linalg.vectors import dot
from ..problem.tolerances import FEASIBLE
from ..runtime import PerVariable, Struct, Vector, kernel


class Norm(Struct):
    A: Any  # the model's A. The norm has `count` of its rows from `first_row` on, each of length 1.
    first_row: int
    count: int
    diagonal: PerVariable[Vector]
    center: PerVariable[Vector]
    weights: Vector
    targets: Vector
    constant: float  # the part of ‖L(x - center) - g‖² that no x changes
    is_round: bool
    is_definite: bool  # whether all of `diagonal` is positive, which suffices for C to be definite
    is_centered: bool  # whether the sum of squares is 0 at `center`
    is_fixed: bool  # whether equalities have replaced it, because no feasible point is inside the ball
    row_sums: Vector  # upper bounds on the absolute row sums of the second sum's part of C
    bound: float  # an upper bound on ‖C‖
    trace: float
    lightest: float  # the smallest positive entry on C's diagonal, or 1 if that is less
    offset: float  # an estimate of ‖x‖∞ where the norm is least


@kernel
def add_weighed(norm: Norm, alpha: float, v: Vector, out: Vector) -> None:
    """out += alpha Cv."""
    diagonal = norm.diagonal
    for j in range(diagonal.size):
        out[j] += alpha * diagonal[j] * v[j]
    for k in range(norm.count):
        row = norm.first_row + k
        long_axpy(norm.A, row, alpha * norm.weights[k] * long_dot(norm.A, row, v), out)


@kernel
def inner(norm: Norm, u: Vector, v: Vector) -> float:
    """u'Cv."""
    diagonal, total = norm.diagonal, 0.0
    if norm.is_round:
        return dot(diagonal.size, u, v)
    for j in range(diagonal.size):
        total += u[j] * diagonal[j] * v[j]
    for k in range(norm.count):
        total += norm.weights[k] * long_dot(norm.A, norm.first_row + k, u) * long_dot(norm.A, norm.first_row + k, v)
    return total


@kernel
def energy(norm: Norm, u: Vector) -> float:
    """u'Cu."""
    if norm.count == 0:
        return inner(norm, u, u)
    diagonal, total = norm.diagonal, 0.0
    for j in range(diagonal.size):
        total += u[j] * diagonal[j] * u[j]
    for k in range(norm.count):
        total += norm.weights[k] * long_dot(norm.A, norm.first_row + k, u) ** 2
    return total


@kernel
def is_axial(norm: Norm, u: Vector) -> bool:
    """Whether u is in the nullspace of C, to a relative FEASIBLE in each of the norm's variables and rows."""
    n = norm.diagonal.size
    allowed = FEASIBLE**2 * dot(n, u, u)
    for j in range(n):
        if norm.diagonal[j] and u[j] * u[j] > allowed:
            return False
    for k in range(norm.count):
        if long_dot(norm.A, norm.first_row + k, u) ** 2 > allowed:
            return False
    return True


@kernel
def normal_at(norm: Norm, x: Vector, normal: Vector) -> tuple[float, float]:
    """Set `normal` to the gradient of ½‖x‖². Return ‖x‖², and the magnitude that its rounding error is relative to."""
    diagonal, center = norm.diagonal, norm.center
    squared = terms = 0.0
    for j in range(diagonal.size):
        offset = x[j] - center[j]
        normal[j] = diagonal[j] * offset
        squared += normal[j] * offset
        terms += abs(normal[j]) * max(abs(offset), abs(x[j]))
    for k in range(norm.count):
        value, size = long_dot_and_size(norm.A, norm.first_row + k, x)
        offset = value - norm.targets[k]
        weighed = norm.weights[k] * offset
        long_axpy(norm.A, norm.first_row + k, weighed, normal)
        squared += weighed * offset
        terms += abs(weighed) * max(abs(offset), size)
    return squared, terms


@kernel
def add_normal_terms(norm: Norm, weight: float, x: Vector, terms: Vector) -> None:
    """Add `weight` times the normal's magnitude (its formula in absolute values) to `terms`."""
    diagonal, center = norm.diagonal, norm.center
    for j in range(diagonal.size):
        terms[j] += weight * diagonal[j] * (abs(x[j]) + abs(center[j]))
    for k in range(norm.count):
        size = long_dot_and_size(norm.A, norm.first_row + k, x)[1] + abs(norm.targets[k])
        row_axpy_size(norm.A, norm.first_row + k, weight * norm.weights[k] * size, terms)
