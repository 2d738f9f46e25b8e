"""Dense least squares under linear constraints."""

import numpy as np

from ..least_squares.descent import Descent, descend
from ..least_squares.tableau import make_tableau
from ..linalg.vectors import dot
from ..runtime import Clock, Matrix, Signs, Vector, allocate, sealed, start_clock


@sealed
def fit(R: Matrix, s: Vector, A: Matrix, lower: Vector, upper: Vector, x: Vector, side: Signs, seconds: float) -> bool:
    """Minimize ‖Rx - s‖ subject to lower ≤ [I; A]x ≤ upper, with any equalities last. Return False if time runs out.

    x must be feasible. `side` is the starting working set: -1 at a lower limit, 1 at an upper. Both are overwritten.
    """
    n, start, clock = x.size, np.empty(side.size), Clock()
    start_clock(clock, seconds, True, False)
    for c in range(side.size):
        start[c] = x[c] if c < n else dot(n, A[c - n], x)
        side[c] = 1 if lower[c] == upper[c] else side[c]
    descent = allocate(Descent(make_tableau(R, s, A, x), lower, upper, side, start), n, side.size)
    descent.residual = np.empty(s.size)
    is_minimizer = descend(descent, clock)
    for j in range(n):
        x[j] = upper[j] if side[j] > 0 else lower[j] if side[j] else min(max(descent.values[j], lower[j]), upper[j])
    return is_minimizer
