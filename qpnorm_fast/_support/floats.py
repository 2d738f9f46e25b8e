"""Arithmetic that is safe at any scale."""

import math

import numpy as np
import scipy.linalg


def length(v: np.ndarray) -> float:
    """The Euclidean norm of all the entries, safe from overflow and underflow."""
    return float(scipy.linalg.norm(np.ravel(v), check_finite=False))


def power_of_two(value: float) -> float:
    """A factor of about this size, which scales without rounding."""
    return math.ldexp(0.5, math.frexp(value)[1])
