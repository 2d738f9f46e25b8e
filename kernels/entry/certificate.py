"""The sparse test of positive definiteness for the certificate of global optimality."""

from ..ldl.analysis import analyze
from ..ldl.factor import factor
from ..ldl.storage import Ldl
from ..linalg.matrices import Csr
from ..linalg.vectors import fill
from ..runtime import Clock, Vector, entry


@entry
def is_definite(K: Csr, diagonal: Vector, memory: int, work: float) -> bool:
    """Whether K + diag(diagonal) is positive definite. False if its factor exceeds `memory` bytes or `work` flops."""
    ldl = Ldl(Clock(), memory, diagonal.size)
    analyze(ldl, K, False, work)
    if ldl.size == 0:
        return False
    ldl.diagonal = diagonal
    fill(diagonal.size, 1, ldl.on)
    return factor(ldl, 0) == 0
