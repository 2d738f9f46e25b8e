"""The problem, in the caller's units:

    minimize    ½ x'Px + q'x  +  the prices of soft rows  +  Σₖ (priceₖ tₖ + cubicₖ tₖ³ / 3),  where tₖ = ‖Lₖx - gₖ‖
    subject to  the bounds,  the limits of hard rows,  and  r_minₖ ≤ tₖ ≤ r_maxₖ

Constraints are numbered: the n bounds, the rows, and then the rows of each Lₖ. C holds all but the bounds.
"""

import math

from ..linalg.matrices import Csr, element, multiply, row_axpy, span
from ..linalg.vectors import combine
from ..runtime import Clock, Integers, PerConstraint, PerVariable, Struct, Vector, Zeros, kernel


class Balls(Struct):
    P: Csr
    q: Vector
    C: Csr
    # Per constraint. A row of a ball has its entry of g for both limits.
    lower: Vector
    upper: Vector
    linear: Vector  # the price of a violation, which is ∞ for a hard limit
    quadratic: Vector
    # Per ball.
    starts: Integers  # its first constraint, and at last the number of constraints
    r_min: Vector
    r_max: Vector
    price: Vector
    cubic: Vector
    tol: float
    clock: Clock
    n: int
    size: int
    count: int  # of balls
    # The scales that make the method independent of units.
    curvature: PerVariable[Vector]  # the length of each row of P
    stiffness: Zeros[PerVariable[Vector]]  # that, plus a typical gradient over a typical length
    flexibility: Zeros[PerConstraint[Vector]]  # Σⱼ Cᵢⱼ² / stiffnessⱼ. The rows of a ball share their mean.
    energy: float  # a typical stiffnessⱼ xⱼ²


@kernel
def extend(problem: Balls, v: Vector) -> None:
    """Follow the n entries of a direction d with Cd."""
    multiply(problem.C, problem.size - problem.n, problem.n, v, v[problem.n :])


@kernel
def find_values(problem: Balls, v: Vector) -> None:
    """Follow the n entries of x with the values of the rows, and with each Lx - g."""
    first = problem.starts[0]
    extend(problem, v)
    combine(problem.size - first, 1.0, v[first:], -1.0, problem.upper[first:], v[first:])


@kernel
def add_forces(problem: Balls, y: Vector, out: Vector) -> None:
    """out += [I; C]'y."""
    n = problem.n
    combine(n, 1.0, out, 1.0, y, out)
    for c in range(n, problem.size):
        if y[c] != 0:
            row_axpy(problem.C, c - n, y[c], out)


@kernel
def add_squares(problem: Balls, c: int, weight: float, out: Vector) -> None:
    """Add the diagonal of the weight times a'a, for the row a of constraint c."""
    start, stop = span(problem.C, c - problem.n)
    for position in range(start, stop):
        j, value = element(problem.C, c - problem.n, position)
        out[j] += weight * value**2


@kernel
def rows_of(problem: Balls, k: int) -> tuple[int, int]:
    """Return ball k's first constraint, and its number of rows."""
    return problem.starts[k], problem.starts[k + 1] - problem.starts[k]


@kernel
def is_equation(problem: Balls, c: int) -> bool:
    """Whether a bound or a row is an equality or a square, and so has no kink."""
    return problem.lower[c] == problem.upper[c] and not 0 < problem.linear[c] < math.inf


@kernel
def marginal_price(problem: Balls, k: int, t: float) -> float:
    return problem.price[k] + problem.cubic[k] * t * t


@kernel
def primal_energy(problem: Balls, x: Vector) -> float:
    """Return the squared length of x, or of a step, in the problem's scales."""
    stiffness, total = problem.stiffness, 0.0
    for j in range(problem.n):
        total += stiffness[j] * x[j] ** 2
    return total


@kernel
def dual_energy(problem: Balls, gradient: Vector) -> float:
    """The same for a gradient."""
    stiffness, total = problem.stiffness, 0.0
    for j in range(problem.n):
        total += gradient[j] ** 2 / stiffness[j]
    return total


@kernel
def largest_energy(count: int, v: Vector, weights: Vector) -> float:
    """Return that of a single entry: of x with `stiffness`, or of y with `flexibility`."""
    energy = 0.0
    for i in range(count):
        energy = max(energy, weights[i] * v[i] ** 2)
    return energy
