"""A local search for the unit x with at most k nonzeros that maximizes x'Sx, for a semidefinite S.

It alternates truncated power steps (Yuan and Zhang, 2013) with the best exchange of one feature
for another. Neither lowers x'Sx.
"""

import math

import numpy as np

from ..linalg.vectors import axpy, copy, dot, fill, normalize, scale
from ..runtime import Matrix, Vector, entry, kernel

SETTLED_STEP = 1e-6  # distance between successive unit iterates: the power iteration stops below this
POWER_STEPS = 500  # the most power steps between two exchanges
LEAST_GAIN = 1e-10  # relative to x'Sx: the least increase for which an exchange is made
LEAST_REST = 1e-8  # relative to ‖x‖² = 1: if 1 - xᵢ² is smaller, x without entry i counts as zero


@kernel
def _multiply(S: Matrix, x: Vector, out: Vector) -> None:
    fill(len(x), 0.0, out)
    for i in range(len(x)):
        if x[i] != 0:
            axpy(len(x), x[i], S[i], out)


@kernel
def _kth_largest(values: Vector, k: int) -> float:
    """Return the kth largest value by quickselect (Hoare), which reorders `values`."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, i, j = values[k - 1], low, high
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < k - 1:
            low = i
        if i > k - 1:
            high = j
    return values[k - 1]


@kernel
def _truncate(y: Vector, k: int, nonnegative: bool, out: Vector) -> None:
    """out = the unit vector nearest to y with at most k nonzeros, ≥ 0 if asked. Ties go to the lower index."""
    n = len(y)
    for i in range(n):
        out[i] = max(y[i], 0.0) if nonnegative else abs(y[i])
    cut = _kth_largest(out, k)
    room = k
    for i in range(k):
        room -= int(out[i] > cut)
    for i in range(n):
        size = max(y[i], 0.0) if nonnegative else abs(y[i])
        tied = size == cut and size > 0 and room > 0
        room -= int(tied)
        out[i] = y[i] if size > cut or tied else 0.0
    normalize(n, out)


@kernel
def _power_steps(S: Matrix, k: int, nonnegative: bool, x: Vector, slope: Vector, trial: Vector) -> None:
    """Move x towards a fixed point of the truncated power method, and leave Sx in `slope`."""
    _multiply(S, x, slope)
    for _ in range(POWER_STEPS):
        _truncate(slope, k, nonnegative, trial)
        step = 0.0
        for i in range(len(x)):
            step += (trial[i] - x[i]) ** 2
        copy(len(x), trial, x)
        _multiply(S, x, slope)
        if step <= SETTLED_STEP**2:
            break


@kernel
def _exchange(S: Matrix, diagonal: Vector, nonnegative: bool, x: Vector, slope: Vector) -> bool:
    """Swap the pair (i out, j in) that most increases x'Sx, and return whether any does.

    Each pair is scored by the largest eigenvalue of S on the span of eⱼ and x with entry i set to 0.
    """
    n = len(x)
    variance = dot(n, x, slope)
    best, leaving, entering, angle = variance * (1 + LEAST_GAIN), -1, -1, 0.0
    for i in range(n):
        if x[i] == 0:
            continue
        rest = 1 - x[i] ** 2
        inverse = 1 / math.sqrt(rest) if rest > LEAST_REST else 0.0
        kept = (variance - x[i] * (2 * slope[i] - x[i] * diagonal[i])) * inverse**2
        for j in range(n):
            coupling = (slope[j] - x[i] * S[i, j]) * inverse
            if nonnegative:
                coupling = max(coupling, 0.0)
            # Has [[kept, coupling], [coupling, diagonal[j]]] an eigenvalue above the best?
            if (coupling**2 > (best - kept) * (best - diagonal[j]) or diagonal[j] > best) and x[j] == 0:
                half_gap = (kept - diagonal[j]) / 2
                best = kept - half_gap + math.hypot(half_gap, coupling)
                leaving, entering, angle = i, j, math.atan2(coupling, half_gap) / 2
    if leaving < 0:
        return False
    x[leaving] = 0.0
    normalize(n, x)
    scale(n, math.cos(angle), x)
    x[entering] = math.sin(angle)
    return True


@entry
def climb(S: Matrix, start: Vector, k: int, nonnegative: bool, exchanges: int, x: Vector) -> float:
    """Search from the truncation of `start`, with at most `exchanges` exchanges. Set x, and return x'Sx."""
    n = len(x)
    diagonal, slope, trial = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        diagonal[i] = S[i, i]
    _truncate(start, k, nonnegative, x)
    for done in range(exchanges + 1):
        _power_steps(S, k, nonnegative, x, slope, trial)
        if done == exchanges or not _exchange(S, diagonal, nonnegative, x, slope):
            break
    return dot(n, x, slope)
