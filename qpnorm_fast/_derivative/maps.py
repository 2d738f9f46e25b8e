"""Linear maps on a batch of vectors. A map is a diagonal, a matrix that may be sparse, or a stack of matrices."""

from typing import Any, NamedTuple

import numpy as np

from .._input.arguments import Array, Matrix
from ..kernels.entry.sensitivity import write_outer_products
from ..kernels.runtime.borrowing import directly


def apply(M: Matrix, v: Array) -> Array:
    """Mv. Each member has a product of its own, whose rounding does not depend on how many others there are."""
    if M.ndim == 1:
        return M * v
    return (M @ v[..., None])[..., 0] if isinstance(M, np.ndarray) else (M @ v.T).T


def pull_back(M: Matrix, y: Array) -> Array:
    """M'y."""
    if M.ndim == 1:
        return M * y
    return (y[..., None, :] @ M)[..., 0, :] if isinstance(M, np.ndarray) else y @ M


def inner(u: Array, v: Array) -> Array:
    """As a column."""
    return np.einsum("...i,...i->...", u, v)[..., None]


def symmetric_part(M: Matrix) -> Matrix:
    return M if M.ndim == 1 else (M + (M.swapaxes(-1, -2) if M.ndim == 3 else M.T)) / 2


class Outer(NamedTuple):
    """For each member, ab' + cd'. The gradient in any matrix has this form, and is not formed where it is sparse."""

    a: Array
    b: Array
    c: Array
    d: Array

    def stacked(self) -> Array:
        out = np.empty((*self.a.shape, self.b.shape[1]))
        directly(write_outer_products)(*out.shape, np.array([self.a, self.c]), np.array([self.b, self.d]), out, None)
        return out

    def summed(self) -> Array:
        if self.a is self.d and self.b is self.c:
            return (half := self.a.T @ self.b) + half.T
        return np.concatenate([self.a, self.c]).T @ np.concatenate([self.b, self.d])

    def at(self, rows: Any, columns: Any) -> Array:
        """These entries of the sum."""
        total = np.zeros(len(rows))
        for a, b, c, d in zip(*self, strict=True):
            total += a[rows] * b[columns] + c[rows] * d[columns]
        return total


def symmetric_outer(u: Array, v: Array) -> Outer:
    """(uv' + vu') / 2."""
    half = u / 2
    return Outer(half, v, v, half)
