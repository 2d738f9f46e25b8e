"""The best loadings on a given support, with no ℓ1 bound to shrink them."""

import numpy as np

from .._api.solve import solve
from .._input.arguments import EMPTY, Array
from .constraints import Constraints
from .lasso import ZERO, Loadings, has_converged
from .samples import Features

TIE = 1e-12  # the relative difference below which two variances are the same


def polish(block: Array, constraints: Constraints, support: Features, near: Array) -> Loadings | None:
    """A unit vector on the support, or None if none was found that meets the constraints."""
    S, local, x = block[np.ix_(support, support)], constraints.on(support), np.zeros(len(block))
    vector, prices, converged = _leading_near(S, near[support]), EMPTY, True
    if not (local.plain and local.admit(vector)):
        start = near[support] / (np.linalg.norm(near[support]) or 1.0)
        result = solve(-S, np.zeros(len(S)), x0=start, r_min=1.0, r_max=1.0, backend="dense", **local.keywords())
        if result.x is None:
            return None
        vector, prices, converged = result.x, local.prices(result), has_converged(result)
    x[support] = np.where((abs(vector) > ZERO) | local.forced, vector, 0.0)
    return Loadings(x, float(x[support] @ S @ x[support]), prices, converged=converged)


def _leading_near(S: Array, near: Array) -> Array:
    """The leading eigenvector; if it is not unique, the nearest one, which keeps the entries of `near`."""
    values, vectors = np.linalg.eigh(S)
    leading = vectors[:, values >= values[-1] - TIE * abs(values[-1])]
    weights = near @ leading
    length = np.linalg.norm(weights)
    return leading @ (weights / length) if length > 0 else leading[:, -1]
