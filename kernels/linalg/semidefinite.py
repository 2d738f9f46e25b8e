"""LDL' of a sparse semidefinite matrix, without pivoting."""

import numpy as np

from ..runtime.compiler import entry
from ..runtime.structs import Indices, Integers, Vector
from .matrices import Csr
from .sparse_ldl import Ldl, analyze, compute_row
from .vectors import axpy, dot, fill, fill_random

PROBES = 4
NOISE = 32 * 2.0**-52  # to the squared length of its row of L⁻¹: the rounding in a pivot


@entry
def factor_semidefinite(K: Csr, diagonal: Vector, memory: int) -> tuple[Indices, Vector, Integers, Indices, Vector]:
    """For K + diag(diagonal), with entries of order 1. Returns the order, the pivots, and L - I by columns.

    A pivot that is only rounding, or less, becomes 0 together with its column. L⁻¹ is applied to random vectors as
    it grows, which tells how much rounding there is.
    """
    n, ldl = diagonal.size, Ldl()
    analyze(ldl, K, n, False, memory)
    ldl.diagonal = diagonal
    fill(n, 1, ldl.on)
    pivots, probes = np.zeros(n), np.empty(n * PROBES)
    fill_random(probes.size, 0, probes)
    for k in range(n):
        pivot, probe = compute_row(ldl, k, False), probes[k * PROBES :]
        for position in range(ldl.row_starts[k], ldl.row_starts[k + 1]):
            axpy(PROBES, -ldl.values[ldl.row_slots[position]], probes[ldl.row_columns[position] * PROBES :], probe)
        if pivot > NOISE * max(1.0, dot(PROBES, probe, probe)):
            pivots[k], ldl.inverse_pivots[k] = pivot, 1 / pivot
    return ldl.order, pivots, ldl.starts, ldl.rows, ldl.values
