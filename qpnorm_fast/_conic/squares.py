"""A semidefinite quadratic, as a squared norm."""

import math

import numpy as np
import scipy.sparse as sp

from .._api.solve import solve
from .._input.arguments import Array, Matrix
from .._input.norm import square_root


def root_if_semidefinite(C: Matrix) -> Matrix | None:
    try:
        return square_root(C, C.shape[0])
    except ValueError as error:
        if "semidefinite" not in str(error):
            raise
        return None


def complete_square(Q: Matrix, a: Array) -> tuple[float, Matrix, Array] | None:
    """The sign, L and g for which x'Qx + a'x = sign (‖Lx - g‖² - g'g). None for a saddle or a paraboloid."""
    sign = math.copysign(1, Q.trace())
    if (L := root_if_semidefinite(sign * Q)) is None:
        return None
    g, target = np.zeros(L.shape[0]), -sign / 2 * a
    if a[Q.diagonal() == 0].any():
        return None
    if np.diff(L.indptr).max(initial=0) <= 1 and np.unique(L.indices).size == L.nnz and L.data.all():
        g[np.diff(L.indptr) > 0] = target[L.indices] / L.data  # each row picks a variable of its own
        return sign, L, g
    shortest = solve(sp.eye_array(g.size, format="csr"), g, A_eq=L.T, b_eq=target).x if a.any() else g
    return None if shortest is None else (sign, L, shortest)
