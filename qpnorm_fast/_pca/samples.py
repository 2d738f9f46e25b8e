"""The questions that sparse PCA asks of its data."""

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._input.arguments import Array

Features: TypeAlias = NDArray[np.intp]


class Samples(ABC):
    """Samples by features, seen only through the scatter matrix S = (D - mean)'(D - mean)."""

    count: int
    mean: Array
    squares: Array  # the diagonal of S, exactly zero for a constant feature

    @abstractmethod
    def product(self, x: Array) -> Array:
        """Sx."""

    @abstractmethod
    def block(self, features: Features, first: int) -> Array:
        """The rows features[first:] and columns `features` of S."""


def require_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(f"D must be a matrix of samples by features, but has shape {shape}")
    if shape[0] < 2 or shape[1] < 1:
        raise ValueError(f"D needs at least 2 samples and 1 feature, but has shape {shape}")


def require_finite_squares(squares: Array) -> None:
    bad = np.flatnonzero(~np.isfinite(squares))
    if bad.size:
        raise ValueError(f"column {bad[0]} of D contains NaN, an infinite value, or one too large to square")
