"""`solve_ls`, as a problem with one priced `Norm`."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._api.solve import solve
from .._input.arguments import Array, Matrix, as_matrix, as_vector, require_finite
from .._input.labels import LAYOUT, VARIABLES, align, has_labels, layout_for
from .._input.norm import square_root
from .._input.norm_value import Norm
from .._norms.squares import mild_product
from .._support.floats import power_of_two
from ..kernels.problem.tolerances import CANCELLATION_ERROR, FAR_LIMIT

SMALL = 1 << 14  # entries of R
_LAYOUT = {"R": ("residuals", VARIABLES), "s": ("residuals",), "W": ("residuals", "residuals"), **LAYOUT}


def solve_least_squares(**given: Any) -> Array | None:
    """It takes R, s and W in place of the P and q of `solve`."""
    if given.pop("norms", None):
        raise TypeError("solve_ls takes no norms; give them to solve, with Norm(R, s, weight=1, power=2) for the fit")
    if has_labels(*given.values()):
        given = align(given, layout_for(given.get("norm_map"), _LAYOUT))
    R, s = _read_objective(given.pop("R"), given.pop("s"), given.pop("W"))
    earlier = given.pop("warm_start", None)  # which may be of any problem in these variables
    given["x0"] = getattr(earlier, "x", None) if given["x0"] is None else given["x0"]
    if R.size <= SMALL and (P := mild_product(R)) is not None:  # as `solve` would, but a small fit notices its work
        result = solve(P, -(s @ R), **given)
    else:
        result = solve(None, np.zeros(R.shape[1]), **given, norms=[Norm(R, s, weight=1, power=2)])
    return np.array(result.x) if result.success else None


def _read_objective(R: Any, s: Any, W: Any) -> tuple[Matrix, Array]:
    """With the weights taken in, and of a size that can be squared."""
    R = as_matrix("R", R)
    if 0 in R.shape:
        raise ValueError(f"R is empty: it has shape {R.shape}")
    m, s = R.shape[0], as_vector("s", s, R.shape[0], "the number of rows of R is")
    if not math.isfinite(largest := max(R.max(), -R.min())):
        require_finite("R", R)
    require_finite("s", s)
    if W is not None:
        if (W := as_matrix("W", W)).shape not in ((m, m), (1, m), (m, 1)):
            raise ValueError(f"W has shape {W.shape}, but must be {m} by {m}, as R has {m} rows")
        try:
            root = square_root(W / 2 + W.T / 2 if W.shape == (m, m) else W, m)
        except ValueError as error:
            raise ValueError(str(error).partition(". If it should")[0].replace("norm_matrix", "W")) from None
        R, s = _weigh(root, R), root @ s
        largest = max(R.max(), -R.min())
    unit = power_of_two(max(largest, abs(s).max() / FAR_LIMIT))
    R = R / unit
    if type(R) is np.ndarray:
        R.flags.writeable = False  # so that `Norm` need not copy it again
    return R, s / unit


def _weigh(root: Matrix, R: Matrix) -> Matrix:
    """Where W is singular, a column may cancel. What rounding leaves of it would look like data in small units."""
    product = root @ R
    is_real = abs(product).sum(axis=0) > CANCELLATION_ERROR * (abs(root).sum(axis=0) @ abs(R))
    return product if is_real.all() else product @ sp.diags_array(np.ravel(is_real) * 1.0, format="csr")
