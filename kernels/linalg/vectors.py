"""Operations on the first n entries of vectors, in the manner of BLAS level 1."""

import math
from typing import Any

import numpy as np

from ..runtime import Vector, kernel, signed
from ..runtime.compiler import unrolled

NONE = -1  # stands for a missing index
UNLIMITED = 1 << 62  # a count that is never reached
LONG = 96  # entries: from this length on, one running sum is limited by the latency of addition


@unrolled
def _long_dot(n: int, x: Vector, y: Vector) -> float:
    total = 0.0
    for i in range(n):
        total += x[i] * y[i]
    return total


@kernel
def dot(n: int, x: Vector, y: Vector) -> float:
    if n >= LONG:
        return _long_dot(n, x, y)
    total = 0.0
    for i in range(n):
        total += x[i] * y[i]
    return total


@kernel
def norm(n: int, x: Vector) -> float:
    return math.sqrt(dot(n, x, x))


@kernel
def rank_of(value: float) -> int:
    """An integer that orders as the value does, or 0 unless that is positive. A maximum of integers vectorizes."""
    return signed(np.float64(value if value > 0 else 0.0).view(np.int64))


@kernel
def of_rank(rank: int) -> float:
    return np.int64(rank).view(np.float64)


@kernel
def largest(n: int, x: Vector) -> float:
    """Return ‖x‖∞, or NaN if x has one. Magnitudes are compared by their bits, as integers, which vectorizes."""
    bits: Any = 0
    for i in range(n):
        bits = max(bits, np.float64(abs(x[i])).view(np.int64))
    return np.int64(bits).view(np.float64)


@kernel
def fill(n: int, value: float, x: np.ndarray) -> None:
    for i in range(n):
        x[i] = value


@kernel
def copy(n: int, x: np.ndarray, out: np.ndarray) -> None:
    for i in range(n):
        out[i] = x[i]


@kernel
def scale(n: int, alpha: float, x: Vector) -> None:
    for i in range(n):
        x[i] *= alpha


@kernel
def axpy(n: int, alpha: float, x: Vector, y: Vector) -> None:
    """y += alpha x."""
    for i in range(n):
        y[i] += alpha * x[i]


@kernel
def combine(n: int, alpha: float, x: Vector, beta: float, y: Vector, out: Vector) -> None:
    """out = alpha x + beta y."""
    for i in range(n):
        out[i] = alpha * x[i] + beta * y[i]


@kernel
def rotate(n: int, cosine: float, sine: float, x: Vector, y: Vector) -> None:
    for i in range(n):
        x[i], y[i] = cosine * x[i] + sine * y[i], cosine * y[i] - sine * x[i]


@kernel
def normalize(n: int, x: Vector) -> float:
    """Scale x to unit length, unless it is zero, and return the length that it had."""
    length = norm(n, x)
    if length > 0:
        scale(n, 1 / length, x)
    return length


@kernel
def orthogonalize(n: int, unit: Vector, x: Vector) -> float:
    """Remove from x its component along a unit vector, and return that component."""
    component = dot(n, unit, x)
    axpy(n, -component, unit, x)
    return component


@unrolled
def three_term_step(n: int, beta: float, previous: Vector, v: Vector, w: Vector) -> float:
    """The Lanczos recurrence: w -= beta * previous, then w -= alpha v with alpha = v'w. Return alpha."""
    alpha = 0.0
    for i in range(n):
        w[i] -= beta * previous[i]
        alpha += v[i] * w[i]
    axpy(n, -alpha, v, w)
    return alpha


@kernel
def fill_random(n: int, seed: int, x: Vector) -> None:
    """Fill x with uniform entries in (-1, 1), reproducibly: each is a SplitMix64 hash of seed and position."""
    for i in range(n):
        bits = np.uint64(seed * n + i + 1) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        x[i] = np.int64(bits) * 2.0**-63


@kernel
def is_finite(v: Vector) -> bool:
    return v.size == 0 or largest(v.size, v) < math.inf


@kernel
def has_nan(v: Vector) -> bool:
    return v.size > 0 and math.isnan(largest(v.size, v))


@kernel
def farthest(n: int, x: Vector, y: Vector) -> float:
    """Return ‖x - y‖∞, computed as in `largest`."""
    bits: Any = 0
    for i in range(n):
        bits = max(bits, np.float64(abs(x[i] - y[i])).view(np.int64))
    return np.int64(bits).view(np.float64)
