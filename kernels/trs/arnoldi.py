"""Arnoldi iteration on the 2n × 2n matrix M of Rontsis, Goulart and Nakatsukasa.

Its rightmost eigenvalues are shift + μ, for the minimizers' multipliers μ. With γ = ‖g‖/r and u = g/‖g‖, a similarity
transformation that balances the off-diagonal blocks gives

    M = [ shift I - H     γuu'     ]
        [     γI      shift I - H  ]
"""

from typing import Any

import numpy as np

from ..linalg.matrices import multiply, multiply_transposed
from ..linalg.vectors import axpy, combine, copy, dot, fill_random, normalize
from ..problem.tolerances import ROUNDING
from ..runtime import Matrix, Vector, entry, expired, kernel
from .lanczos import Lanczos
from .operator import apply, confine

NORM_POWER_STEPS = 8  # power iterations for the estimate of ‖H‖


@kernel
def _confine_halves(H: Any, n: int, z: Vector) -> None:
    confine(H, z[:n])
    confine(H, z[n:])


@entry
def start_arnoldi(H: Any, V: Matrix) -> float:
    """Put a random projected unit vector in V[0], and return an estimate of ‖H‖."""
    n = V.shape[1] // 2
    fill_random(2 * n, 3, V[0])
    _confine_halves(H, n, V[0])
    normalize(2 * n, V[0])
    v, image, size = V[1][:n], V[1][n:], 0.0
    copy(n, V[0], v)
    for _ in range(NORM_POWER_STEPS):
        apply(H, v, image)
        confine(H, image)
        size = normalize(n, image)
        v, image = image, v
    return size


@entry
def expand_arnoldi(H: Any, run: Lanczos, u: Vector, gamma: float, shift: float, V: Matrix, B: Matrix, size: int) -> int:
    """Extend the Arnoldi relation M V[:size]' = V[:size + 1]' B until B is full or the space is invariant.

    Return the new size, or 0 if the run's budget or time is spent.
    """
    n = u.size
    coefficients, work = np.empty(B.shape[0]), np.empty(2 * n)
    for k in range(size, B.shape[1]):
        run.budget -= 2
        if run.budget < 0 or expired(run.clock):
            return 0
        z, w = V[k], V[k + 1]
        apply(H, z[:n], w[:n])
        apply(H, z[n:], w[n:])
        combine(2 * n, shift, z, -1.0, w, w)
        axpy(n, gamma * dot(n, u, z[n:]), u, w)
        axpy(n, gamma, z, w[n:])
        for _ in range(2):  # classical Gram-Schmidt, repeated to restore the orthogonality lost to cancellation
            _confine_halves(H, n, w)
            multiply(V, k + 1, 2 * n, w, coefficients)
            multiply_transposed(V, k + 1, 2 * n, coefficients, work)
            axpy(2 * n, -1.0, work, w)
            for i in range(k + 1):
                B[i, k] += coefficients[i]
        length = normalize(2 * n, w)
        if length <= ROUNDING * shift:
            return k + 1
        B[k + 1, k] = length
    return B.shape[1]


@entry
def stationarity(H: Any, g: Vector, x: Vector) -> tuple[float, float]:
    """Return the least-squares multiplier μ at x, and ‖Hx + g + μx‖."""
    n, residual = g.size, np.empty(g.size)
    apply(H, x, residual)
    confine(H, residual)
    axpy(n, 1.0, g, residual)
    mu = -dot(n, x, residual) / dot(n, x, x)
    axpy(n, mu, x, residual)
    return mu, normalize(n, residual)
