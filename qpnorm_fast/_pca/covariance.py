"""The covariance of what earlier components leave unexplained, without the whole matrix."""

import numpy as np
import scipy.linalg

from .._input.arguments import Array
from .._support.memory import require_memory
from .samples import Features, Samples

EXHAUSTED = 1e-11  # the share of a feature's variance below which the rest is rounding
LANCZOS_STEPS = 24
LANCZOS_RESIDUAL = 1e-3  # relative to the eigenvalue
LANCZOS_NOISE = 0.1  # the length of the random part of the start, which reaches beyond the candidates
BLOCK_COPIES = 12  # of the candidates' block that may be alive at once, the solver's factors included


class Covariance:
    """Σ - F'F in multiples of `unit`, where F has a row for each component so far.

    `block` is its submatrix on the `candidates`, and `variances` is its diagonal.
    """

    def __init__(self, samples: Samples) -> None:
        self._samples, self._scale = samples, samples.squares.max()
        self.unit = self._scale / (samples.count - 1)
        self.variances = samples.squares / self._scale
        self.candidates: Features = np.empty(0, np.intp)
        self.block = np.empty((0, 0))
        self._floor = EXHAUSTED * self.variances
        self._factor = np.empty((0, len(self.variances)))

    @property
    def is_whole(self) -> bool:
        return len(self.candidates) == len(self.variances)

    def product(self, x: Array) -> Array:
        """One pass over the data, unless every feature is a candidate."""
        if self.is_whole:
            return self.spread(self.block @ x[self.candidates])
        live = self.variances > 0
        x = x * live
        return (self._samples.product(x) / self._scale - (self._factor @ x) @ self._factor) * live

    def spread(self, x: Array) -> Array:
        """A vector over the candidates as one over all features."""
        full = np.zeros(len(self.variances))
        full[self.candidates] = x
        return full

    def include(self, features: Features) -> int:
        """Append to the candidates those that are new, in one pass over the data, and count them."""
        new, first = np.setdiff1d(features, self.candidates), len(self.candidates)
        if new.size:
            size = first + new.size
            require_memory(8 * BLOCK_COPIES * size**2, f"A component with {size:,} candidate features")
            self.candidates = np.concatenate([self.candidates, new])
            factor = self._factor[:, self.candidates]
            rows = self._samples.block(self.candidates, first) / self._scale - factor[:, first:].T @ factor
            across, square = rows[:, :first], rows[:, first:]
            self.block = np.block([[self.block, across.T], [across, (square + square.T) / 2]])
            self._clear_exhausted()
        return new.size

    def retain(self, features: Features) -> None:
        kept = np.isin(self.candidates, features)
        self.candidates, self.block = self.candidates[kept], self.block[np.ix_(kept, kept)]

    def deflate(self, x: Array, product: Array) -> None:
        """Regress every feature on the scores of x, given the product with x, and keep the residuals."""
        row = product / np.sqrt(x @ product)
        self._factor = np.vstack([self._factor, row])
        self.block -= np.outer(row[self.candidates], row[self.candidates])
        self.variances = self.variances - row**2
        self.variances[self.variances <= self._floor] = 0
        self._clear_exhausted()

    def is_rounding(self, x: Array, variance: float) -> bool:
        return bool(variance <= self._floor @ x**2)

    def leading_vector(self, k: int) -> Array:
        """Roughly the first principal vector, by Lanczos steps from that of the candidates.

        Its use is to find k features that vary together. One step does, if no k outsiders could be rivals.
        """
        vector = leading_vectors(self.block, 1)[0]
        if self.is_whole:
            return self.spread(vector)
        steps = LANCZOS_STEPS if self._may_have_rivals(vector, k) else 1
        vector = self.spread(vector)
        noise = np.random.default_rng(0).standard_normal(len(vector)) * (self.variances > 0)
        vector += LANCZOS_NOISE * noise / np.linalg.norm(noise)
        basis = vector[None] / np.linalg.norm(vector)
        diagonal: list[float] = []
        beside: list[float] = []
        while True:
            residual = self.product(basis[-1])
            diagonal.append(float(basis[-1] @ residual))
            residual -= (basis @ residual) @ basis
            values, vectors = scipy.linalg.eigh_tridiagonal(np.array(diagonal), np.array(beside))
            value, weights, length = values[-1], vectors[:, -1], float(np.linalg.norm(residual))
            if length * abs(weights[-1]) <= LANCZOS_RESIDUAL * abs(value) or len(basis) == steps:
                vector = value * weights @ basis + weights[-1] * residual  # a power step that costs no product
                return vector / np.linalg.norm(vector)
            beside.append(length)
            basis = np.vstack([basis, residual / length])

    def _may_have_rivals(self, vector: Array, k: int) -> bool:
        """Whether k outsiders, if perfectly correlated, would vary more than the k largest entries of a vector."""
        kept = largest(abs(vector), k)
        x, outside = vector[kept], np.delete(self.variances, self.candidates)
        return bool(outside[largest(outside, k)].sum() * (x @ x) > x @ self.block[np.ix_(kept, kept)] @ x)

    def _clear_exhausted(self) -> None:
        exhausted = self.variances[self.candidates] == 0
        self.block[exhausted] = self.block[:, exhausted] = 0


def leading_vectors(block: Array, count: int) -> Array:
    """Eigenvectors as rows, the largest eigenvalue's first."""
    size = len(block)
    vectors = scipy.linalg.eigh(block, subset_by_index=(max(size - count, 0), size - 1), check_finite=False)[1]
    if not vectors.size:  # LAPACK can miss the subset when eigenvalues are tied
        vectors = np.linalg.eigh(block)[1][:, -count:]
    return np.ascontiguousarray(vectors.T[::-1])


def largest(values: Array, count: int, above: float = 0.0) -> Features:
    """Where the `count` largest values are, in falling order, of those that exceed `above`."""
    found = np.flatnonzero(values > above)
    if 0 < count < found.size:
        found = found[values[found] >= np.partition(values[found], -count)[-count]]
    return found[np.argsort(-values[found], kind="stable")[:count]]
