"""A quasi-Newton Hessian."""

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from .._input.arguments import Array
from .._support.floats import length

LEAST_COSINE = 1e-8  # between a step and the error that it reveals: below this, a rank-one update blows up
LEAST_CURVATURE = 0.2  # to the model's along the step: Powell's damping keeps this much


class SecantHessian:
    """By the caller's strategy, or else `updated`. If it is only a part of the Hessian, it need not be definite."""

    def __init__(self, n: int, strategy: HessianUpdateStrategy | None, is_whole: bool) -> None:
        self._n, self._strategy, self._is_whole = n, strategy, is_whole

    def restart(self, diagonal: Array | None = None) -> None:
        """With no curvature, the first step goes to the edge of the ball, whatever the objective's scale."""
        if self._strategy is not None:
            self._strategy.initialize(self._n, "hess")
        self.matrix = np.diag(diagonal if diagonal is not None and self._is_whole else np.zeros(self._n))

    def update(self, step: Array, change: Array, axes: Array) -> None:
        """Learn from the change in the gradient over a step."""
        if not step.any():
            return
        if self._strategy is not None:
            if change.any():  # SciPy warns otherwise
                self._strategy.update(step, change)
                self.matrix = self._strategy.get_matrix()
        elif not self._is_whole:
            self.matrix = self.matrix + _rank_one(self.matrix, step, change)
        else:
            if not self.matrix.any():
                self.matrix = np.diag(abs(step @ change) / (length(step / axes) * axes) ** 2)
            self.matrix = updated(self.matrix, step, change)


def _rank_one(B: Array, step: Array, change: Array) -> Array:
    """The symmetric correction, or zeros if it would blow up."""
    error = change - B @ step
    is_safe = abs(error @ step) > LEAST_COSINE * (abs(error) @ abs(step))
    return np.outer(error, error / (error @ step)) if is_safe else np.zeros_like(B)


def updated(B: Array, step: Array, change: Array) -> Array:
    """The symmetric rank-one update, which learns a quadratic in n steps, if it is definite. Else damped BFGS."""
    expected = B @ step
    error, curvature = change - expected, step @ expected
    if (correction := _rank_one(B, step, change)).any() and _is_definite(B + correction):
        return B + correction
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
