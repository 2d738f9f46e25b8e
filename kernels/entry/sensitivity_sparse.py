"""The sparse method of `kernels/sensitivity/`, for Python."""

import math

from ..ldl.analysis import analyze
from ..ldl.extended import can_extend
from ..ldl.storage import Ldl
from ..linalg.matrices import Csr
from ..runtime import Clock, Vector, sealed, start_clock
from ..sensitivity.filtered import solve_filtered


@sealed
def solve_sparse_face(
    K: Csr, diagonal: Vector, n: int, memory: int, accuracy: float, right_side: Vector, z: Vector
) -> bool:
    """K has no diagonal, and its first n nodes are variables. Returns whether the equations hold to this accuracy."""
    ldl = Ldl(Clock(), memory, n)
    start_clock(ldl.clock, math.inf, True, False)
    analyze(ldl, K, False, math.inf)
    if not can_extend(ldl) and solve_filtered(ldl, diagonal, right_side, z) <= accuracy:
        return True
    ldl.is_extended = True
    return solve_filtered(ldl, diagonal, right_side, z) <= accuracy
