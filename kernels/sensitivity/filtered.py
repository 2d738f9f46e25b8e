"""The sparse method, for an equilibrated K: a factor of K + Δ, where a small diagonal Δ makes any order stable.

Along a null vector of K, (K + Δ)⁻¹ is huge. The filter I - (K + Δ)⁻¹Δ removes such a part and barely changes the
others, so it is applied on both sides. Iterative refinement then undoes what Δ and the filter did to those others.
"""

import math

import numpy as np

from ..ldl.factor import factor
from ..ldl.solve import solve
from ..ldl.storage import Ldl
from ..linalg.matrices import row_dot_and_size
from ..linalg.vectors import UNLIMITED, axpy, copy, fill, largest
from ..problem.tolerances import DENSE_DEPENDENT, EPS, INSIGNIFICANT, PROXIMAL, REFINEMENTS
from ..runtime import Vector, allocating, kernel


@kernel
def _apply_inverse(ldl: Ldl, shift: Vector, v: Vector, work: Vector) -> None:
    size = v.size
    for _ in range(REFINEMENTS):
        solve(ldl, v, work)
        for i in range(size):
            v[i] -= shift[i] * work[i]
    solve(ldl, v, v)
    for _ in range(REFINEMENTS):
        for i in range(size):
            work[i] = shift[i] * v[i]
        solve(ldl, work, work)
        axpy(size, -1.0, work, v)


@kernel
def _find_residual(ldl: Ldl, diagonal: Vector, right_side: Vector, z: Vector, residual: Vector) -> float:
    """Return its largest entry relative to that equation's terms, beyond the rounding error of z."""
    worst, noise = 0.0, INSIGNIFICANT * largest(z.size, z)
    for i in range(z.size):
        total, terms = row_dot_and_size(ldl.K, i, z)
        residual[i] = right_side[i] - diagonal[i] * z[i] - total
        if not abs(residual[i]) <= noise:
            share = abs(residual[i]) / (terms + abs(diagonal[i] * z[i]) + abs(right_side[i]))
            worst = max(worst, share if share < math.inf else math.inf)
    return worst


@kernel
def factor_shifted(ldl: Ldl, diagonal: Vector, shift: Vector) -> None:
    """Factor the analyzed `ldl.K` with this diagonal, in the precision that `ldl` has, and write Δ to `shift`.

    The product of the two parts of Δ must exceed that precision. The rows' is compared with squared singular values.
    """
    of_variables, of_rows = (10 * INSIGNIFICANT, EPS / 100) if ldl.is_extended else (PROXIMAL, PROXIMAL)
    for i in range(shift.size):
        shift[i] = of_variables if i < ldl.n else -of_rows
        ldl.diagonal[i], ldl.on[i] = diagonal[i] + shift[i], 1
    factor(ldl, UNLIMITED)


@allocating
def solve_filtered(ldl: Ldl, diagonal: Vector, shift: Vector, right_side: Vector, z: Vector) -> float:
    """Return the larger of the relative residual and the relative size of the last correction to u."""
    size = z.size
    residual, work, error = np.empty(size), np.empty(size), math.inf
    fill(size, 0.0, z)
    copy(size, right_side, residual)
    for _ in range(3 * REFINEMENTS):
        _apply_inverse(ldl, shift, residual, work)
        axpy(size, 1.0, residual, z)
        step, length = largest(ldl.n, residual), max(largest(ldl.n, z), largest(size, right_side))
        error = max(_find_residual(ldl, diagonal, right_side, z, residual), step / length if step else 0.0)
        if error <= DENSE_DEPENDENT:
            break
    return error
