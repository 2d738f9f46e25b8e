"""The diagonal that makes a problem in a box convex at the least cost to its bound.

Adding ½d(z - low)(z - high) for each variable can only lower the objective in the box. The d ≥ 0 with the highest
minimum solves the dual of Shor's semidefinite relaxation. Any other gives a valid bound too, so a rough one will do.
"""

import numpy as np

from .._input.arguments import Array
from .._support.floats import length
from .scaled import Scaled

LAST_BARRIER, FALL = 1e-3, 0.2  # to the first weight of the barrier, and to the one before
MAX_STEPS = 60


def convexifying_shifts(z: Scaled) -> Array:
    """By Newton's method on a logarithmic barrier, with the damped steps that cannot leave its domain."""
    middle, half = z.sides.mean(axis=0), (z.sides[1] - z.sides[0]) / 2
    Z = z.space / half[:, None]  # from here on, the box is [-1, 1]ⁿ
    Z, P = np.linalg.qr(Z)[0], half * z.P * half[:, None]
    middle, slope = middle / half, z.slope * half
    values = np.linalg.eigvalsh(Z.T @ P @ Z)
    if not values.min(initial=0.0) < -z.rounding * length(P):
        return np.zeros(half.size)
    P, slope, d, barrier = P / -values[0], slope / -values[0], np.full(half.size, 1.5), 0.1
    for _ in range(MAX_STEPS):
        W = Z @ np.linalg.solve(Z.T @ (P + np.diag(d)) @ Z, Z.T)
        offset = W @ (d * middle - slope) - middle
        ascent = (offset**2 - 1) / 2 + barrier * (W.diagonal() + 1 / d)
        bend = np.outer(offset, offset) * W + barrier * (W * W + np.diag(d**-2))
        step = np.linalg.solve(bend, ascent)
        decrement = np.sqrt(abs(step @ ascent) / barrier)
        d = d + step / (1 + decrement)
        if decrement < 1 and (barrier := barrier * FALL) < 0.1 * LAST_BARRIER:
            break
    return d * -values[0] / half**2
