"""Arithmetic that is safe at any scale."""

import math

import numpy as np
import scipy.linalg


def length(v: np.ndarray) -> float:
    """The Euclidean norm of all the entries, safe from overflow and underflow."""
    return float(scipy.linalg.norm(np.ravel(v), check_finite=False))


def mild_factor(gram: np.ndarray, most: float) -> np.ndarray | None:
    """U with U'U = gram, if that is definite with a condition number below about `most` once its diagonal is 1."""
    if not gram.diagonal().min() > 1e-200:
        return None
    roots = np.sqrt(gram.diagonal())
    scaled = gram / roots
    scaled /= roots[:, None]
    size = abs(scaled).sum(axis=0).max()
    factor, failed = scipy.linalg.lapack.dpotrf(scaled.T, overwrite_a=True)
    if failed or not scipy.linalg.lapack.dpocon(factor, size)[0] * most > 1:
        return None
    factor *= roots
    return factor


def power_of_two(value: float) -> float:
    """A factor of about this size, which scales without rounding."""
    return math.ldexp(0.5, math.frexp(value)[1])
