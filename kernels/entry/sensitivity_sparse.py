"""The sparse method of `kernels/sensitivity/`, for Python."""

import math

import numpy as np

from ..ldl.analysis import analyze
from ..ldl.extended import can_extend
from ..ldl.storage import Ldl
from ..linalg.matrices import Csr
from ..linalg.vectors import fill_random
from ..runtime import Clock, Vector, sealed, start_clock
from ..sensitivity.filtered import factor_shifted, solve_filtered


@sealed
def solve_sparse_face(
    K: Csr, diagonal: Vector, n: int, memory: int, accuracy: float, right_side: Vector, z: Vector
) -> tuple[bool, bool]:
    """K has no diagonal, and its first n nodes are variables. Returns whether K is regular, and whether z solves it.

    A random right side decides the first, and so the precision. Both modes of differentiation then take the same.
    """
    ldl, shift, probe = Ldl(Clock(), memory, n), np.empty(z.size), np.empty(z.size)
    start_clock(ldl.clock, math.inf, True, False)
    analyze(ldl, K, False, math.inf)
    fill_random(z.size, 0, probe)
    ldl.is_extended = can_extend(ldl)
    while True:
        factor_shifted(ldl, diagonal, shift)
        is_regular = solve_filtered(ldl, diagonal, shift, probe, z) <= accuracy
        if is_regular or ldl.is_extended:
            return is_regular, solve_filtered(ldl, diagonal, shift, right_side, z) <= accuracy
        ldl.is_extended = True
