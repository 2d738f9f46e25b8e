"""The constraints of a least-squares problem."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._data.arguments import Array, Matrix, as_limits, read_bound, read_rows, require_finite
from .._data.norm import NORM_KEYWORDS, read_norm
from ..kernels.problem.tolerances import INSIGNIFICANT


class Region(NamedTuple):
    """The constraints, as keywords of `solve`. The norm is ‖Lx - g‖, and is None if it has no radius."""

    A: Matrix
    b: Array
    A_eq: Matrix
    b_eq: Array
    lb: Array
    ub: Array
    norm_map: Matrix | None
    norm_offset: Array | None

    def has_rows_met(self, x: Array, start: Array) -> bool:
        """To 1e-9 of their terms, or to the rounding of the largest variable. At x = 0, to that of the start."""
        size = np.maximum(abs(x), 1e-4 * max(abs(x).max(), INSIGNIFICANT * abs(start).max()))
        misses = (self.A @ x - self.b, self.A), (abs(self.A_eq @ x - self.b_eq), self.A_eq)
        return all((miss <= 1e-9 * (abs(M) @ size)).all() for miss, M in misses)

    def has_norm_between(self, x: Array, r_min: float, r_max: float) -> bool:
        return self.norm_map is None or r_min <= float(np.linalg.norm(self.norm_map @ x - self.norm_offset)) <= r_max


def take_region(given: dict[str, Any], n: int) -> Region:
    A, b = read_rows("A", given.pop("A"), "b", given.pop("b"), n)
    A_eq, b_eq = read_rows("A_eq", given.pop("A_eq"), "b_eq", given.pop("b_eq"), n)
    lb, ub = given.pop("lb"), given.pop("ub")
    lb, ub = read_bound("lb", -np.inf if lb is None else lb, n), read_bound("ub", np.inf if ub is None else ub, n)
    for name, part in zip(Region._fields, (A, b, A_eq, b_eq, lb, ub), strict=False):
        require_finite(name, part, allow_infinite=name in ("b", "lb", "ub"))
    norm, L, g = read_norm(n=n, **{name: given.pop(name, None) for name in NORM_KEYWORDS}), None, None
    if "r_min" in given or "r_max" in given:
        center, g = norm.offsets()
        L = sp.eye_array(n, format="csr") if norm.map is None else norm.map.matrix(n)
        g = (g if g.size else np.zeros(L.shape[0])) + (L @ center if center.size else 0)
    return Region(A, as_limits(b), A_eq, b_eq, as_limits(lb), as_limits(ub), L, g)
