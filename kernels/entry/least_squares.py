"""Dense least squares under linear constraints: minimize ‖Rx - s‖ subject to lower ≤ [I; A]x ≤ upper."""

import numpy as np

from ..least_squares.descent import Descent, begin_descent, descend, find_multipliers
from ..least_squares.tableau import make_tableau
from ..linalg.vectors import dot
from ..runtime import Clock, Matrix, Vector, allocate, sealed, start_clock


@sealed
def open_fit(images: Matrix, A: Matrix, lower: Vector, upper: Vector, x: Vector) -> Descent:
    """Start from a feasible x. The rows of `images` are the columns of R, and then s - Rx. It is overwritten."""
    n, start, side = x.size, np.empty(lower.size), np.zeros(lower.size, np.int8)
    for c in range(side.size):
        start[c] = x[c] if c < n else dot(n, A[c - n], x)
        if lower[c] == upper[c] or (c < n and (x[c] == lower[c] or x[c] == upper[c])):
            side[c] = -1 if start[c] == lower[c] < upper[c] else 1
    descent = allocate(Descent(make_tableau(images, A), lower, upper, side, start), n, side.size)
    descent.residual = np.empty(images.shape[1])
    begin_descent(descent)
    return descent


@sealed
def run_fit(descent: Descent, x: Vector, lam: Vector, seconds: float) -> int:
    """Set x and the multipliers, and return the status code. After TIME_LIMIT, another call carries on."""
    clock, side, lower, upper = Clock(), descent.side, descent.lower, descent.upper
    start_clock(clock, seconds, True, False)
    status = descend(descent, clock)
    find_multipliers(descent, lam)
    for j in range(x.size):
        x[j] = upper[j] if side[j] > 0 else lower[j] if side[j] else min(max(descent.values[j], lower[j]), upper[j])
    return status.value
