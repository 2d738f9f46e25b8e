"""What a result keeps of its problem, in case it is asked `is_global`. By then the arrays may hold another problem."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from .._input.arguments import Matrix, as_array
from ..kernels.entry.fingerprint import fingerprint

# P, A_eq, lb and ub, each as `set_aside` leaves it or `Lent`, the norm's map, and the bytes of the answer, whose
# multipliers the caller may change. With several balls, the map is a function that gives each L and its μ.
# A class would slow a small solve.
Evidence: TypeAlias = list[Any]
LARGEST_COPIED = 64 * 64  # entries of a dense matrix


class Lent:
    """A `Solver`'s own matrix, which its results share until it changes."""

    __slots__ = ("matrix",)

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix


def set_aside(M: Matrix) -> Any:
    """A copy. But many results may share a large array, so that is only watched."""
    if type(M) is not np.ndarray:
        return (M.data.copy(), M.indices.copy(), M.indptr.copy()), M.shape
    return M.tobytes() if M.size <= LARGEST_COPIED else (M, fingerprint(M))


def take_back(kept: Any, n: int) -> Matrix | None:
    """As a matrix of n columns, or None if the caller has changed it."""
    if kept is None or isinstance(kept, bytes):
        return np.frombuffer(kept or b"").reshape(-1, n)
    if isinstance(kept, Lent):
        return kept.matrix
    if isinstance(kept[0], tuple):
        return sp.csr_array(*kept)
    M, stamp = kept
    return M if M.shape[1:] == (n,) and fingerprint(as_array("P", M)) == stamp else None
