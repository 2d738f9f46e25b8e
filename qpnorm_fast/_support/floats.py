"""Arithmetic that is safe at any scale."""

import math

import numpy as np
import scipy.linalg


def length(v: np.ndarray) -> float:
    """The Euclidean norm of all the entries, safe from overflow and underflow."""
    return float(scipy.linalg.norm(np.ravel(v), check_finite=False))


def is_mild(gram: np.ndarray, most: float) -> bool:
    """Whether a semidefinite matrix has a condition number below about `most`, once its diagonal is 1."""
    roots = np.sqrt(gram.diagonal())
    if not roots.min() > 1e-100:
        return False
    scaled = gram / roots / roots[:, None]
    factor, failed = scipy.linalg.lapack.dpotrf(scaled)
    return not failed and scipy.linalg.lapack.dpocon(factor, abs(scaled).sum(axis=0).max())[0] * most > 1


def power_of_two(value: float) -> float:
    """A factor of about this size, which scales without rounding."""
    return math.ldexp(0.5, math.frexp(value)[1])
