"""A Dask array, whose blocks of rows stay on the workers. Only sums over them come back."""

from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp

from .._input.arguments import Array
from .arrays import as_table, centered_product, in_memory
from .samples import Features, Samples, require_finite_squares, require_shape


class DaskSamples(Samples):
    def __init__(self, D: Any) -> None:
        if hasattr(D, "to_dask_array"):
            D = D.to_dask_array(lengths=True)
        if np.isnan(D.shape).any():
            D = D.copy().compute_chunk_sizes()
        require_shape(D.shape)
        self.count, width = D.shape
        if D.numblocks[1] > 1:
            D = D.rechunk({0: "auto", 1: -1})
        self._blocks = [block for block, height in zip(D.to_delayed()[:, 0], D.chunks[0], strict=True) if height]
        origin = dask.delayed(_first_row)(self._blocks[0]).compute()
        sums, squares = self._sum(_moments, (2, width), origin)
        require_finite_squares(squares)
        self.mean = origin + sums / self.count
        self.squares = np.maximum(squares - sums**2 / self.count, 0)

    def product(self, x: Array) -> Array:
        return self._sum(_product, x.shape, self.mean, x)

    def block(self, features: Features, first: int) -> Array:
        return self._sum(_block, (len(features) - first, len(features)), self.mean[features], features, first)

    def _sum(self, work: Callable[..., Array], shape: tuple[int, ...], *arguments: Any) -> Array:
        shared = [dask.delayed(argument) for argument in arguments]  # sent once, not once for each block
        terms = [da.from_delayed(dask.delayed(work)(block, *shared), shape, float) for block in self._blocks]
        return da.stack(terms).sum(axis=0).compute()


def _table(rows: Any) -> Any:
    rows = as_table(rows)
    return rows.tocsr() if sp.issparse(rows) else rows


def _first_row(rows: Any) -> Array:
    return in_memory(_table(rows)[:1]).mean


def _moments(rows: Any, origin: Array) -> Array:
    """Sums and sums of squares, about an origin close enough to the mean that little cancels."""
    samples = in_memory(_table(rows))
    offset = samples.mean - origin
    return np.array([samples.count * offset, samples.squares + samples.count * offset**2])


def _product(rows: Any, mean: Array, x: Array) -> Array:
    return centered_product(_table(rows), mean, x)


def _block(rows: Any, mean: Array, features: Features, first: int) -> Array:
    samples = in_memory(_table(rows)[:, features])
    offset = samples.mean - mean
    return samples.block(np.arange(len(features)), first) + samples.count * np.outer(offset[first:], offset)
