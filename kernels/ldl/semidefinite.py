"""LDL' of a sparse semidefinite matrix, without pivoting."""

import math

import numpy as np

from ..linalg.matrices import Csr
from ..linalg.vectors import axpy, dot, fill, fill_random
from ..problem.tolerances import NOISE
from ..runtime import Clock, Indices, Integers, Vector, entry, signed
from .analysis import analyze
from .rows import compute_row, find_slot, trace_row
from .storage import Ldl

PROBES = 4


@entry
def factor_semidefinite(K: Csr, diagonal: Vector, memory: int) -> tuple[Indices, Vector, Integers, Indices, Vector]:
    """For K + diag(diagonal), with entries of order 1. Returns the order, the pivots, and L - I by columns.

    A pivot that is only rounding, or less, becomes 0 together with its column. L⁻¹ is applied to random vectors as
    it grows, which tells how much rounding there is.
    """
    n, ldl = diagonal.size, Ldl(Clock(), memory, diagonal.size)
    analyze(ldl, K, False, math.inf)
    ldl.diagonal = diagonal
    fill(n, 1, ldl.on)
    fill(ldl.values.size, 0.0, ldl.values)
    pivots, probes = np.zeros(n), np.empty(n * PROBES)
    fill_random(probes.size, 0, probes)
    for k in range(n):
        top, probe = trace_row(ldl, k), probes[k * PROBES :]
        pivot = compute_row(ldl, k, top, False)
        for i in range(top, n):
            j = signed(ldl.path[i])
            axpy(PROBES, -ldl.values[find_slot(ldl, k, j)], probes[j * PROBES :], probe)
        if pivot > NOISE * max(1.0, dot(PROBES, probe, probe)):
            pivots[k], ldl.inverse_pivots[k] = pivot, 1 / pivot
    return ldl.order, pivots, ldl.starts, ldl.rows, ldl.values
