"""What the certificate of a global answer needs compiled."""

from ..ldl.analysis import analyze
from ..ldl.factor import factor
from ..ldl.storage import make_ldl
from ..linalg.matrices import Csr
from ..linalg.vectors import fill
from ..runtime.clock import Clock
from ..runtime.compiler import entry
from ..runtime.structs import Vector


@entry
def is_definite(K: Csr, diagonal: Vector, memory: int, work: float) -> bool:
    """Whether K + diag(diagonal) has a Cholesky factor, within so many bytes and operations."""
    ldl = make_ldl(diagonal.size, memory, Clock())
    analyze(ldl, K, False, work)
    if ldl.size == 0:
        return False
    ldl.diagonal = diagonal
    fill(diagonal.size, 1, ldl.on)
    return factor(ldl, 0) == 0
