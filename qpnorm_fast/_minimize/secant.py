"""A quasi-Newton Hessian."""

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from .._data.arguments import Array

LEAST_COSINE = 1e-8  # between a step and the error that it reveals: below this, a rank-one update blows up
LEAST_CURVATURE = 0.2  # to the model's along the step: Powell's damping keeps this much


class SecantHessian:
    """The caller's strategy, or else `updated`."""

    def __init__(self, n: int, strategy: HessianUpdateStrategy | None) -> None:
        self._n, self._strategy = n, strategy

    def restart(self) -> Array:
        if self._strategy is not None:
            self._strategy.initialize(self._n, "hess")
            return self._strategy.get_matrix()
        self._matrix = np.zeros((self._n, self._n))
        return self._matrix

    def update(self, step: Array, change: Array) -> Array:
        """Learn from the change in the gradient over a step."""
        if self._strategy is not None:
            if change.any():  # SciPy warns otherwise
                self._strategy.update(step, change)
            return self._strategy.get_matrix()
        if not self._matrix.any():
            self._matrix = abs(step @ change) / (step @ step) * np.eye(self._n)
        self._matrix = updated(self._matrix, step, change)
        return self._matrix


def updated(B: Array, step: Array, change: Array) -> Array:
    """The symmetric rank-one update, which learns a quadratic in n steps, if it is definite. Else damped BFGS."""
    expected = B @ step
    error, curvature = change - expected, step @ expected
    if abs(error @ step) > LEAST_COSINE * np.linalg.norm(error) * np.linalg.norm(step):
        candidate = B + np.outer(error, error / (error @ step))
        if _is_definite(candidate):
            return candidate
    if not curvature > 0:
        return B
    if step @ change < LEAST_CURVATURE * curvature:
        change = expected - (1 - LEAST_CURVATURE) * curvature / (error @ step) * error
    return B - np.outer(expected, expected / curvature) + np.outer(change, change / (step @ change))


def _is_definite(B: Array) -> bool:
    try:
        np.linalg.cholesky(B)
    except np.linalg.LinAlgError:
        return False
    return True
