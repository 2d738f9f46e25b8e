"""Rows lower ≤ x'Qx + a'x ≤ upper, as limits on norms."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._conic.squares import complete_square
from .._input.arguments import Array, Matrix
from .._input.norm_value import Norm
from ..kernels.problem.tolerances import CANCELLATION_ERROR, EPS

FILE_TOLERANCE = 1e-6  # the violation of a row that solvers for these files commonly allow


@dataclass
class Shell:
    """least ≤ ‖Lx - g‖² ≤ most."""

    L: Matrix
    g: Array
    least: float
    most: float

    @property
    def is_empty(self) -> bool:
        return self.most < max(self.least, 0) or self.least == math.inf

    def key(self) -> tuple[bytes, ...]:
        return tuple(part.tobytes() for part in (self.L.data, self.L.indices, self.L.indptr, self.g + 0.0))

    def radii(self) -> dict[str, float]:
        return {"r_min": math.sqrt(max(self.least, 0)), "r_max": math.sqrt(self.most)}


def as_shell(Q: Matrix, a: Array, lower: float, upper: float, variables: np.ndarray, n: int) -> Shell:
    """Q and a have only these of the n variables, so that many small rows stay small."""
    if (square := complete_square(Q / 2 + Q.T / 2, a)) is None:
        raise ValueError("this row is no limit on a norm: it is a saddle or a paraboloid")
    sign, L, g = square
    L, shift = sp.csr_array((L.data, variables[L.indices], L.indptr), (g.size, n)), float(g @ g)
    if EPS * shift > FILE_TOLERANCE * max(1.0, min(abs(lower), abs(upper))):
        raise ValueError("this row is too nearly linear: as a ball, its centre is so far off that its limit is lost")
    least, most = (limit + shift for limit in ((lower, upper) if sign > 0 else (-upper, -lower)))
    return Shell(L, g, least, 0.0 if -CANCELLATION_ERROR * shift <= most < 0 else most)


def merged(shells: list[Shell]) -> list[Shell]:
    """A file gives a shell as two rows on one norm."""
    by_norm: dict[tuple[bytes, ...], Shell] = {}
    for shell in shells:
        first = by_norm.setdefault(shell.key(), shell)
        first.least, first.most = max(first.least, shell.least), min(first.most, shell.most)
    return list(by_norm.values())


def norm_keywords(shells: list[Shell]) -> dict[str, Any]:
    """Those of `solve`."""
    if len(shells) != 1:
        return {"norms": [Norm(shell.L, shell.g, **shell.radii()) for shell in shells]} if shells else {}  # type: ignore[arg-type]
    L, g, n = shells[0].L, shells[0].g, shells[0].L.shape[1]
    if L.shape[0] == n and not (L != sp.eye_array(n)).nnz:
        return shells[0].radii() | ({"center": g} if g.any() else {})
    return shells[0].radii() | {"norm_map": L} | ({"norm_offset": g} if np.any(g) else {})
