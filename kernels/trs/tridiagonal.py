"""A symmetric tridiagonal operator T, from Householder reduction or Lanczos. Shifts are factored as LDL'."""

from ..problem.tolerances import EPS
from ..runtime import Part, PerVariable, Struct, Vector, implements, kernel
from .operator import Minimizer, factor_shifted, solve_shifted
from .secular import Secular, solve_secular


class Tridiagonal(Struct):
    size: int
    diagonal: PerVariable[Vector]
    beside: PerVariable[Vector]  # the off-diagonal: entry i is T[i, i + 1]
    g: PerVariable[Vector]  # the subproblem's linear term
    found: Part[Minimizer]
    bound: float  # Gershgorin's bound on ‖T‖
    inverse_pivots: PerVariable[Vector]
    ratios: PerVariable[Vector]  # the subdiagonal of L
    secular: Part[Secular]


@implements(factor_shifted, Tridiagonal)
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
