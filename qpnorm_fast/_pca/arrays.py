"""Data in memory, dense or sparse. It is read in place wherever its format allows."""

import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from .._input.arguments import Array, as_array, without_duplicates
from .._support.threads import count_cores
from ..kernels.pca import passes
from .samples import Features, Samples, require_finite_squares

Outcome = TypeVar("Outcome")

SLAB = 1 << 19  # entries of a dense array that are converted or centered at a time
SHARE = 1 << 20  # the fewest nonzeros that are worth a thread
MOST_SHARES = 8
FAR_FROM_ZERO = 1e4  # a column's sum of squares over that about its mean, beyond which it is shifted


def in_memory(D: Any) -> Samples:
    return SparseSamples(D) if sp.issparse(D) else DenseSamples(D)


def as_table(D: Any) -> Any:
    """A real array or sparse matrix, in the caller's own number type where that can be read."""
    if hasattr(D, "sparse") and hasattr(D, "columns") and all(kind.fill_value == 0 for kind in D.dtypes):
        D = D.sparse.to_coo()
    if sp.issparse(D):
        if D.dtype.kind == "c":
            raise TypeError("D is complex; it must be real")
        return D
    if hasattr(D, "__array__") and not np.ma.is_masked(D) and (array := np.asarray(D)).dtype.kind in "biuf":
        return array
    return as_array("D", D)


def centered_product(rows: Any, mean: Array, x: Array) -> Array:
    """(rows - mean)'(rows - mean) x, without the subtraction."""
    scores = rows @ x - mean @ x
    return rows.T @ scores - scores.sum() * mean


class DenseSamples(Samples):
    def __init__(self, D: np.ndarray) -> None:
        self._D, self.count = D, len(D)
        origin = D[0].astype(float)  # so that a constant column has an exact mean
        with np.errstate(invalid="ignore", over="ignore"):
            self.mean = origin + sum((slab - origin).sum(axis=0) for slab in self._slabs()) / self.count
            self.squares = np.zeros_like(origin)
            for slab in self._slabs():
                centered = slab - self.mean
                self.squares += np.einsum("ij,ij->j", centered, centered)
        require_finite_squares(self.squares)

    def product(self, x: Array) -> Array:
        slabs = [self._D] if self._D.dtype == float and self._D.flags.forc else self._slabs()
        return functools.reduce(np.add, (centered_product(slab, self.mean, x) for slab in slabs))

    def block(self, features: Features, first: int) -> Array:
        total = np.zeros((len(features) - first, len(features)))
        for slab in self._slabs(features):
            centered = slab - self.mean[features]
            total += centered[:, first:].T @ centered
        return total

    def _slabs(self, features: Features | None = None) -> Iterator[Array]:
        height = max(SLAB // (self._D.shape[1] if features is None else len(features)), 1)
        for start in range(0, self.count, height):
            slab = self._D[start : start + height]
            yield np.asarray(slab if features is None else slab[:, features], float)


class SparseSamples(Samples):
    def __init__(self, D: Any) -> None:
        self.count, self._width = D.shape
        D = without_duplicates(D) if D.format == "coo" else D.tocsr()
        order = self._adopt(D)
        if order == passes.UNSORTED and any(self._map(self._has_duplicates)):
            D = without_duplicates(D)
            self._adopt(D)
        shift = self._cancelling_shift(D)
        if shift.any():
            values = shift[D.indices]
            self._adopt(sp.csr_array((np.subtract(D.data, values, out=values), D.indices, D.indptr), D.shape))
        self.mean = self._stored_mean + shift

    def product(self, x: Array) -> Array:
        def multiply(starts: np.ndarray) -> Array:
            out = np.zeros(self._width)
            passes.add_product(starts, self._indices, self._values, x, out)
            return out

        return functools.reduce(np.add, self._map(multiply)) - self.count * (self._stored_mean @ x) * self._stored_mean

    def block(self, features: Features, first: int) -> Array:
        slots = np.full(self._width, -1)
        slots[features] = np.arange(len(features))

        def multiply(starts: np.ndarray) -> Array:
            out = np.zeros((len(features) - first, len(features)))
            passes.add_gram(starts, self._indices, self._values, slots, out)
            return out

        total = functools.reduce(np.add, self._map(multiply))
        square = total[:, first:]
        square += square.T - np.diag(square.diagonal())
        mean = self._stored_mean[features]
        return total - self.count * np.outer(mean[first:], mean)

    def _adopt(self, D: Any) -> int:
        """Take a CSR matrix's arrays and their moments, and say whether its indices are sorted."""
        starts = D.indptr.astype(np.int64)
        if starts[0] or (np.diff(starts) < 0).any() or starts[-1] > min(len(D.indices), len(D.data)):
            raise ValueError("D is not a valid sparse matrix: its index pointers are out of order or range")
        readable = D.dtype.isnative and D.dtype.itemsize <= 8 and D.dtype != np.float16
        self._values = _read_only(D.data if readable else D.data.astype(float))
        self._indices = _read_only(D.indices).view(f"u{D.indices.itemsize}")
        # The shares depend on the data alone, so that sums round alike on any number of cores.
        shares = min(max(starts[-1] // max(SHARE, 8 * self._width), 1), MOST_SHARES)
        cuts = [0, *np.searchsorted(starts, starts[-1] * np.arange(1, shares) // shares), self.count]
        self._shares = [starts[low : high + 1].view(np.uint64) for low, high in zip(cuts, cuts[1:], strict=False)]

        orders, moments = zip(*self._map(self._moments), strict=True)
        if passes.OUT_OF_RANGE in orders:
            raise ValueError("D is not a valid sparse matrix: it has an index out of range")
        sums, squares = functools.reduce(np.add, moments).T
        require_finite_squares(squares)
        self._stored_mean = sums / self.count
        self.squares = np.maximum(squares - sums * self._stored_mean, 0)
        return max(orders)

    def _cancelling_shift(self, D: Any) -> Array:
        """What to take from each column whose variance would be lost to rounding beside its mean.

        Only a column with no zeros can be like that, so shifting it fills nothing in.
        """
        far = self.count * self._stored_mean**2 > FAR_FROM_ZERO * self.squares
        shift = np.zeros(self._width)
        if far.any():
            far &= np.bincount(D.indices[: D.indptr[-1]], minlength=self._width) == self.count
            shift[D.indices[: D.indptr[1]]] = D.data[: D.indptr[1]]
        return shift * far

    def _moments(self, starts: np.ndarray) -> tuple[int, Array]:
        moments = np.zeros((self._width, 2))
        return passes.add_moments(starts, self._indices, self._values, moments), moments

    def _has_duplicates(self, starts: np.ndarray) -> bool:
        return passes.has_duplicates(starts, self._indices, self._width)

    def _map(self, work: Callable[[np.ndarray], Outcome]) -> Iterator[Outcome]:
        cores = count_cores()
        if min(cores, len(self._shares)) == 1:
            yield from map(work, self._shares)
        else:
            with ThreadPoolExecutor(cores) as pool:
                yield from pool.map(work, self._shares)


def _read_only(array: np.ndarray) -> np.ndarray:
    """A view that cannot be written, so that one compiled signature serves either kind of input."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
