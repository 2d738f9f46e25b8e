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

PROBES = 4  # the number of random vectors that estimate the row norms of L⁻¹


@entry
def factor_semidefinite(K: Csr, diagonal: Vector, memory: int) -> tuple[Indices, Vector, Integers, Indices, Vector]:
    """Factor K + diag(diagonal), whose entries are O(1). Returns the ordering, the pivots, and L - I in CSC form.

    A pivot that does not exceed its rounding error is set to 0, with its column. That error grows with the squared
    norm of row k of L⁻¹, which is estimated by applying L⁻¹ to random vectors during the factorization.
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
