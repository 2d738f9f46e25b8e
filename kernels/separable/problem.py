"""The problem, in the caller's units:

    minimize    Σⱼ (½ dⱼxⱼ² + qⱼxⱼ)  +  Σₖ pₖ Nₖ(x)  +  ½ Σᵢ (fᵢ'x - gᵢ)² / compliance(i)  +  the prices of soft rows
    subject to  lb ≤ x ≤ ub,  the limits of the rows a'x,  and  Nₖ(x) = Σⱼ sizesₖⱼ |xⱼ - kinksₖⱼ| ≤ its limit

There is one multiplier in y for each *term*: first the squares, then the rows, and then the 1-norms Nₖ.
"""

import math
from typing import Any

from ..linalg.matrices import multiply
from ..linalg.vectors import axpy, fill, largest
from ..problem.tolerances import EXTREME
from ..runtime import Clock, Matrix, PerConstraint, PerVariable, Struct, Vector, Zeros, kernel


class Separable(Struct):
    squares: Any  # row j holds variable j's entry in each fᵢ
    rows: Matrix  # the same for the rows
    d: Vector
    q: Vector
    lb: Vector
    ub: Vector
    kinks: Matrix  # with one more row, of ∞
    sizes: Matrix
    prices: Vector  # pₖ
    # Per term. A square is a row with equal limits and only a quadratic price.
    lower: Vector
    upper: Vector
    linear: Vector  # the linear price, which is ∞ for a hard row
    compliance: Vector  # 1 / the quadratic price
    clock: Clock
    n: int
    first_row: int
    first_norm: int
    # The scales that make the method independent of units.
    stiffness: PerVariable[Vector]  # the Hessian's diagonal, or a substitute where that is 0
    flexibility: Zeros[PerConstraint[Vector]]  # Σⱼ aⱼ² / stiffnessⱼ for a row or a 1-norm, and a square's compliance
    counts: PerConstraint[Vector]  # of the nonzeros in each row or 1-norm
    _part: PerVariable[Vector]
    _weights: PerConstraint[Vector]


@kernel
def _measure_flexibility(problem: Separable) -> None:
    of_rows, of_norms = problem.flexibility[problem.first_row :], problem.flexibility[problem.first_norm :]
    counts = problem.counts[problem.first_row :]
    fill(of_rows.size, 0.0, of_rows)
    fill(problem.counts.size, 0.0, problem.counts)
    fill(of_norms.size, float(problem.n), problem.counts[problem.first_norm :])
    for j in range(problem.n):
        inverse, column = 1 / problem.stiffness[j] if problem.stiffness[j] else 0.0, problem.rows[j]
        for i in range(column.size):
            of_rows[i] += inverse * column[i] ** 2
            counts[i] += 1.0 if column[i] != 0 else 0.0
        for k in range(of_norms.size):
            of_norms[k] += inverse * problem.sizes[k, j] ** 2


@kernel
def choose_scales(problem: Separable) -> bool:
    """A variable with no curvature, such as cash, takes its stiffness from its rows. False if a scale is extreme."""
    n, stiffness, weights, total = problem.n, problem.stiffness, problem._weights, 0.0
    for i in range(problem.first_row):
        weights[i], problem.flexibility[i] = 1 / problem.compliance[i], problem.compliance[i]
    for j in range(n):
        column, curvature = problem.squares[j], problem.d[j]
        for i in range(column.size):
            curvature += weights[i] * column[i] ** 2
        stiffness[j], total = curvature, total + curvature
    _measure_flexibility(problem)
    of_rows, has_changed = problem.flexibility[problem.first_row :], False
    for j in range(n):
        if stiffness[j] == 0:
            for i in range(problem.rows.shape[1]):
                stiffness[j] += problem.rows[j, i] ** 2 / of_rows[i] if of_rows[i] else 0.0
            stiffness[j], has_changed = stiffness[j] if stiffness[j] else total / n, True
    if has_changed:
        _measure_flexibility(problem)
    return 1 / EXTREME**2 < total < EXTREME**2 and largest(of_rows.size, of_rows) < EXTREME**2


@kernel
def find_forces(problem: Separable, y: Vector, out: Vector) -> None:
    """out = Σ yᵢfᵢ + Σ yᵢaᵢ: the gradient that the multipliers of the squares and the rows give."""
    n, first_row = problem.n, problem.first_row
    multiply(problem.squares, n, first_row, y, out)
    if problem.first_norm > first_row:
        multiply(problem.rows, n, problem.first_norm - first_row, y[first_row:], problem._part)
        axpy(n, 1.0, problem._part, out)


@kernel
def add_column(problem: Separable, j: int, change: float, values: Vector) -> None:
    """Update the values of the squares and the rows for a change in xⱼ."""
    axpy(problem.first_row, change, problem.squares[j], values)
    axpy(problem.rows.shape[1], change, problem.rows[j], values[problem.first_row :])


@kernel
def one_norm(problem: Separable, k: int, x: Vector) -> float:
    kinks, sizes, total = problem.kinks[k], problem.sizes[k], 0.0
    for j in range(problem.n):
        total += sizes[j] * abs(x[j] - kinks[j])
    return total


@kernel
def norm_slope(problem: Separable, k: int, j: int, x: float) -> float:
    """Return the derivative of Nₖ by xⱼ, or 0 at the kink."""
    return problem.sizes[k, j] * ((x > problem.kinks[k, j]) - (x < problem.kinks[k, j]))


@kernel
def piece_beside(problem: Separable, i: int, y: float, sign: float) -> tuple[float, float, float, float]:
    """Return (least, most, limit, compliance) for the piece just above y if `sign` is 1, or just below it if -1.

    While term i's multiplier is between `least` and `most`, its value should be limit + compliance × the multiplier.
    """
    low, high, price = problem.lower[i], problem.upper[i], problem.linear[i]
    if sign * y >= price or abs(y) > price:
        side, compliance = sign if y == 0 else math.copysign(1.0, y), problem.compliance[i]
        least, most = (price, math.inf) if side > 0 else (-math.inf, -price)
        if compliance == math.inf:  # the multiplier cannot pass a price that has no quadratic part
            return least, most, side * math.inf, 0.0
        return least, most, (high if side > 0 else low) - side * price * compliance, compliance
    if low == high:
        return -price, price, low, 0.0
    return (0.0, price, high, 0.0) if y > 0 or (y == 0 and sign > 0) else (-price, 0.0, low, 0.0)


@kernel
def excess(problem: Separable, i: int, y: float, value: float, sign: float) -> float:
    """Return by how much term i's value is above what it should be in the `piece_beside` y."""
    _, _, limit, compliance = piece_beside(problem, i, y, sign)
    return value - limit - compliance * y
