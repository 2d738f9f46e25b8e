"""Data that is known only by its products."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._input.arguments import Array
from .samples import Features, Samples, require_finite_squares

BATCH = 16  # vectors in one product
MOST_MEASURED = 512  # features; beyond that their variances are estimated
PROBES = 128  # random vectors in that estimate
ROUNDING = 1e-13  # a standard deviation, relative to the mean, that counts as none


class OperatorSamples(Samples):
    def __init__(self, D: Any) -> None:
        if np.dtype(D.dtype).kind == "c":
            raise TypeError("D is complex; it must be real")
        self._D, (self.count, self._width) = D, D.shape
        try:
            self.mean = np.asarray(D.rmatvec(np.ones(self.count)), float) / self.count
        except NotImplementedError:
            raise TypeError("D is a LinearOperator without rmatvec; products with its transpose are needed") from None
        require_finite_squares(self.mean)
        with np.errstate(over="ignore"):
            self.squares = self._measure_squares() if self._width <= MOST_MEASURED else self._estimate_squares()
        require_finite_squares(self.squares)
        self.squares[self.squares <= self.count * (ROUNDING * self.mean) ** 2] = 0

    def product(self, x: Array) -> Array:
        return self._gather(np.asarray(self._D.matvec(x), float)[:, None])[:, 0]

    def block(self, features: Features, first: int) -> Array:
        return np.vstack([self._gather(columns)[features].T for columns in self._columns(features[first:])])

    def _gather(self, scores: Array) -> Array:
        """(D - mean)' scores."""
        scores = scores - scores.mean(axis=0)
        product = np.asarray(self._D.rmatmat(scores), float) - np.outer(self.mean, scores.sum(axis=0))
        require_finite_squares(product.sum(axis=1))
        return product

    def _columns(self, features: Features) -> Iterator[Array]:
        for start in range(0, len(features), BATCH):
            batch = features[start : start + BATCH]
            units = np.zeros((self._width, len(batch)))
            units[batch, np.arange(len(batch))] = 1
            yield np.asarray(self._D.matmat(units), float)

    def _measure_squares(self) -> Array:
        batches = self._columns(np.arange(self._width))
        return self.count * np.concatenate([(columns - columns[0]).var(axis=0) for columns in batches])

    def _estimate_squares(self) -> Array:
        random, total = np.random.default_rng(0), np.zeros(self._width)
        for _ in range(PROBES // BATCH):
            total += (self._gather(random.standard_normal((self.count, BATCH))) ** 2).sum(axis=1)
        return total / PROBES
