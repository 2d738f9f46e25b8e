"""How OSQP's data, with l ≤ Ax ≤ u and a triangle of P, maps to ours.

It works on arrays of indices, since a few of SciPy's sparse operations take longer than a small solve.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._input.arguments import DOUBLE, LARGEST_ALWAYS_DENSE, Array, Matrix, as_matrix, as_vector


class Places(NamedTuple):
    """Of a matrix's stored entries, in the order that `Px_idx` and `Ax_idx` count in."""

    rows: np.ndarray
    columns: np.ndarray
    shape: tuple[int, int]

    def matrix(self, values: Array) -> Matrix:
        """With these in its first places."""
        return sp.csc_array((values, (self.rows[: values.size], self.columns[: values.size])), self.shape)


def read_entries(name: str, M: Any) -> tuple[Places, Array]:
    """Copies, with any stored zeros."""
    if not (sp.issparse(M) and M.format == "csc" and M.dtype is DOUBLE and M.has_canonical_format):
        checked = as_matrix(name, M)
        M = sp.csc_array(M if sp.issparse(M) and M.ndim == 2 else checked, dtype=float, copy=True)
        M.sum_duplicates()
    columns = np.repeat(np.arange(M.shape[1]), np.diff(M.indptr))
    return Places(M.indices[: columns.size].astype(np.intp), columns, M.shape), M.data[: columns.size].copy()


def no_entries(m: int, n: int) -> tuple[Places, Array]:
    return Places(np.empty(0, np.intp), np.empty(0, np.intp), (m, n)), np.empty(0)


def with_values(name: str, old: Array, values: Any, places: Any) -> Array:
    """A matrix's stored entries, after `update`."""
    if places is None or (not np.size(places) and np.size(values)):
        return as_vector(name, values, old.size, "the number of stored entries is").copy()
    places, new = np.ravel(places), old.copy()
    if places.size and (places.dtype.kind not in "iu" or places.min() < 0 or places.max() >= old.size):
        raise ValueError(f"{name}_idx must hold whole numbers from 0 to {old.size - 1}")
    new[places.astype(np.intp)] = as_vector(name, values, places.size, f"the size of {name}_idx is")
    return new


class Gather:
    """Makes a matrix with the stored entries `sources` at these places, in the form that a `Solver` takes fastest."""

    def __init__(self, places: Places, sources: np.ndarray) -> None:
        self.places = places
        order, self._shape = np.lexsort((places.columns, places.rows)), places.shape
        self._rows, self._columns, self._sources = places.rows[order], places.columns[order], sources[order]
        self._starts = np.searchsorted(self._rows, np.arange(places.shape[0] + 1))

    def __call__(self, values: Array) -> Matrix:
        if self._shape[1] > LARGEST_ALWAYS_DENSE:
            return sp.csr_array((values[self._sources], self._columns, self._starts), self._shape)
        M = np.zeros(self._shape)
        M[self._rows, self._columns] = values[self._sources]
        return M


def read_triangle(places: Places, values: Array) -> tuple[Gather, Array]:
    """The symmetric matrix that has this upper triangle, and that triangle's entries, whose places come first."""
    is_upper = places.rows <= places.columns
    rows, columns = places.rows[is_upper], places.columns[is_upper]
    mirrored, join = np.flatnonzero(rows < columns), np.concatenate
    both = Places(join([rows, columns[mirrored]]), join([columns, rows[mirrored]]), places.shape)
    return Gather(both, join([np.arange(rows.size), mirrored])), values[is_upper]


class Rows:
    """Each variable's first row of the identity is its bounds. The others stay rows."""

    def __init__(self, places: Places, values: Array) -> None:
        self.places, (rows, columns, (self.m, self.n)) = places, places
        ones = np.flatnonzero((np.bincount(rows, minlength=self.m)[rows] == 1) & (values == 1))
        self._bounded, firsts = np.unique(columns[ones], return_index=True)
        self._ones, is_general = ones[firsts], np.ones(self.m, bool)
        self._bounds = rows[self._ones]
        is_general[self._bounds] = False
        self._general, kept = np.flatnonzero(is_general), np.flatnonzero(is_general[rows])
        renumbered = np.searchsorted(self._general, rows[kept])
        self.matrix = Gather(Places(renumbered, columns[kept], (self._general.size, self.n)), kept)

    def holds_for(self, values: Array) -> bool:
        return bool((values[self._ones] == 1).all())

    def split(self, limits: Array, far: float) -> tuple[Array, Array]:
        """One side's limits, for the rows and for the variables."""
        if self._bounded.size == self.n:
            return limits[self._general], limits[self._bounds]
        bounds = np.full(self.n, far)
        bounds[self._bounded] = limits[self._bounds]
        return limits[self._general], bounds

    def join(self, multipliers: Any) -> Array:
        """y, from a `Result` or a `Conflict`."""
        y = np.empty(self.m)
        y[self._general], y[self._bounds] = multipliers.lam_ineq, multipliers.lam_box[self._bounded]
        return y
