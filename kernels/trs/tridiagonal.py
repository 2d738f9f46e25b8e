"""A symmetric tridiagonal operator, to which Householder reduction and Lanczos both lead."""

import numpy as np

from ..problem.tolerances import EPS
from ..runtime.compiler import allocating, implements, kernel
from ..runtime.structs import Struct, Vector
from .operator import Minimizer, factor_shifted, solve_shifted
from .secular import Secular, solve_secular


class Tridiagonal(Struct):
    size: int
    diagonal: Vector
    beside: Vector  # entry i joins i and i + 1
    g: Vector  # the subproblem's linear term
    found: Minimizer
    bound: float
    inverse_pivots: Vector
    ratios: Vector
    secular: Secular


@allocating
def make_tridiagonal(capacity: int) -> Tridiagonal:
    T, found, work, vectors = Tridiagonal(), Minimizer(), Secular(), np.empty((10, capacity))
    T.diagonal, T.beside, T.g, T.inverse_pivots, T.ratios = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    found.x, found.mirror, work.y, work.w, work.z = vectors[5], vectors[6], vectors[7], vectors[8], vectors[9]
    T.found, T.secular = found, work
    return T


@implements(factor_shifted, Tridiagonal)
@kernel
def _factor(T: Tridiagonal, shift: float) -> int:
    diagonal, beside, inverse_pivots, ratios = T.diagonal, T.beside, T.inverse_pivots, T.ratios
    tiny = EPS**3 * (T.bound + abs(shift)) + 1e-300
    count, carried = 0, 0.0
    for i in range(T.size):
        pivot = diagonal[i] + shift - carried
        if pivot < tiny:
            count += 1
            pivot = min(pivot, -tiny)
        inverse_pivots[i] = 1 / pivot
        ratios[i] = beside[i] * inverse_pivots[i]
        carried = ratios[i] * beside[i]
    return count


@implements(solve_shifted, Tridiagonal)
@kernel
def _solve(T: Tridiagonal, v: Vector, out: Vector) -> None:
    inverse_pivots, ratios = T.inverse_pivots, T.ratios
    carried = 0.0
    for i in range(T.size):
        value = v[i] - carried
        out[i], carried = value * inverse_pivots[i], value * ratios[i]
    value = out[T.size - 1] if T.size else 0.0
    for i in range(T.size - 2, -1, -1):
        value = out[i] = out[i] - ratios[i] * value


@kernel
def solve_tridiagonal(T: Tridiagonal, radius: float, kind: int, hint: float) -> bool:
    """Solve the subproblem with T and `T.g` into `T.found`."""
    bound = previous = 0.0
    for i in range(T.size):
        following = abs(T.beside[i]) if i + 1 < T.size else 0.0
        bound, previous = max(bound, previous + abs(T.diagonal[i]) + following), following
    T.bound = bound
    return solve_secular(T, T.secular, T.size, bound, T.g, radius, kind, hint, T.found)
