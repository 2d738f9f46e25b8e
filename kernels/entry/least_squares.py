"""Dense least squares under linear constraints."""

import numpy as np

from ..least_squares.descent import descend, make_descent
from ..least_squares.tableau import make_tableau
from ..linalg.vectors import dot
from ..runtime.clock import Clock, start_clock
from ..runtime.compiler import sealed
from ..runtime.structs import Matrix, Signs, Vector


@sealed
def fit(R: Matrix, s: Vector, A: Matrix, lower: Vector, upper: Vector, x: Vector, side: Signs, seconds: float) -> bool:
    """Minimize ‖Rx - s‖ subject to lower ≤ [I; A]x ≤ upper, with any equalities last. Returns False if time runs out.

    x must be feasible, and `side` marks the limits that it is to be held at. Both are overwritten.
    """
    n, start, clock = x.size, np.empty(side.size), Clock()
    start_clock(clock, seconds, True, False)
    for c in range(side.size):
        start[c] = x[c] if c < n else dot(n, A[c - n], x)
        side[c] = 1 if lower[c] == upper[c] else side[c]
    descent = make_descent(make_tableau(R, s, A, x), lower, upper, side, start)
    is_minimizer = descend(descent, clock)
    for j in range(n):
        x[j] = upper[j] if side[j] > 0 else lower[j] if side[j] else min(max(descent.values[j], lower[j]), upper[j])
    return is_minimizer
