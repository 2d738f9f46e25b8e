"""Reading `center`, `norm_map`, `norm_offset` and `norm_matrix` into the one form ‖L(x - center) - g‖."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..kernels.linalg.matrices import make_csr
from ..kernels.problem.tolerances import EXTREME_ENTRY
from .arguments import (
    EMPTY,
    Array,
    Matrix,
    as_array,
    as_matrix,
    as_vector,
    read_point,
    require_finite,
    sum_of_squares,
    symmetrize,
)
from .cholesky import Cholesky, factor_norm_matrix
from .compiled import no_rows

NORM_KEYWORDS = ("center", "norm_matrix", "norm_map", "norm_offset")


class Map(NamedTuple):
    """L, with its own copy of the entries. `C` is the `norm_matrix` that it came from, if any."""

    compiled: Any
    parts: tuple[Any, Any, Any]  # the values, columns and starts that it shares with that
    rows: int
    long_rows: int  # with more than one entry
    long_entries: int
    C: Matrix | None = None  # a vector if it is diagonal
    cholesky: Cholesky | None = None  # if it is not

    def matrix(self, n: int) -> Matrix:
        values, columns, starts = self.parts
        return sp.csr_array((values, columns.astype(np.int64), starts), shape=(starts.size - 1, n))

    def in_callers_terms(self, y: Array, n: int) -> Array:
        """Multipliers of L's rows. Whoever gave C has never seen L, and gets L'y."""
        L = self.matrix(n)
        y = y[: L.shape[0]]
        return y[: self.rows] if self.C is None else L.T @ y


class Distance(NamedTuple):
    """What the radii limit. Absent parts are empty, or None."""

    center: Array = EMPTY
    map: Map | None = None
    g: Array = EMPTY

    @property
    def L(self) -> Any:
        return no_rows() if self.map is None else self.map.compiled

    @property
    def long_rows(self) -> int:
        return 0 if self.map is None else self.map.long_rows

    @property
    def long_entries(self) -> int:
        return 0 if self.map is None else self.map.long_entries

    def keywords(self, n: int) -> dict[str, Any]:
        """Those of `solve` that give this norm."""
        given = {name: part for name, part in (("center", self.center), ("norm_offset", self.g)) if part.size}
        if self.map is None:
            return given
        return given | (
            {"norm_map": self.map.matrix(n)[: self.map.rows]} if self.map.C is None else {"norm_matrix": self.map.C}
        )

    def offsets(self) -> tuple[Array, Array]:
        """The centre and g, as kernels take them. With no map they are one."""
        if self.map is None and self.g.size:
            return self.g + self.center if self.center.size else self.g, EMPTY
        return self.center, self.g


PLAIN = Distance()


def make_map(L: Matrix) -> Map:
    if sp.issparse(L):
        lengths, columns, values = np.diff(L.indptr), L.indices[: L.nnz], L.data[: L.nnz].copy()
    else:
        kept = L != 0
        lengths, columns, values = kept.sum(axis=1), np.broadcast_to(np.arange(L.shape[1]), L.shape)[kept], L[kept]
    starts, long = np.zeros(max(lengths.size, 1) + 1, np.int64), lengths[lengths > 1]  # no rows at all mean I
    starts[1 : lengths.size + 1] = lengths.cumsum()
    columns = columns.astype(np.uint32)
    return Map(make_csr(starts, columns, values), (values, columns, starts), lengths.size, long.size, int(long.sum()))


def diagonal_map(C: Array) -> Map:
    starts, columns, values = np.arange(C.size + 1), np.arange(C.size, dtype=np.uint32), np.sqrt(C)
    return Map(make_csr(starts, columns, values), (values, columns, starts), C.size, 0, 0, C)


def read_norm_matrix(value: Any, n: int) -> Map:
    C = as_matrix("norm_matrix", value)
    if C.shape != (n, n):
        if min(C.shape) != 1:
            raise ValueError(f"norm_matrix has shape {C.shape}, but must be {n} by {n}, or a vector for its diagonal")
        C = as_vector("norm_matrix", C, n, "the number of variables is")
    require_finite("norm_matrix", C)
    diagonal = np.array(C if C.ndim == 1 else C.diagonal())
    if diagonal.min() < 0:
        raise ValueError(
            f"norm_matrix is not positive semidefinite: diagonal entry {diagonal.argmin()} is {diagonal.min()}"
        )
    if C.ndim == 1 or (C.count_nonzero() if sp.issparse(C) else np.count_nonzero(C)) == np.count_nonzero(diagonal):
        return diagonal_map(diagonal)
    C = symmetrize("norm_matrix", C).copy()  # the caller may reuse its own
    cholesky = factor_norm_matrix(C)
    return make_map(cholesky.unpermuted())._replace(C=C, cholesky=cholesky)


def square_root(C: Any, n: int) -> Matrix:
    """A sparse L with L'L = C. An error speaks of C as a `norm_matrix`."""
    return read_norm_matrix(C, n).matrix(n)


def require_squarable(name: str, L: Matrix) -> None:
    values = L if isinstance(L, np.ndarray) else L.data
    if 1 / EXTREME_ENTRY < sum_of_squares(values) < EXTREME_ENTRY:  # one pass settles the usual case
        return
    largest = max(values.max(initial=0.0), -values.min(initial=0.0))
    if not largest < EXTREME_ENTRY or 0 < largest < 1 / EXTREME_ENTRY:
        require_finite(name, L)
        raise ValueError(f"{name}'s largest entry is {largest:.3g}, which cannot be squared; scale it, with the radii")


def _read_norm_map(value: Any, n: int) -> Map:
    if hasattr(value, "matvec"):
        raise TypeError("norm_map must be an array or a sparse matrix, not an operator")
    L = as_matrix("norm_map", value)
    if n == 1 and L.shape[0] == 1 and np.ndim(value) == 1:  # with one variable, a vector can only be a column
        L = as_array("norm_map", L).reshape(-1, 1)
    if L.shape[1] != n:
        raise ValueError(f"norm_map has shape {L.shape}, but needs {n} columns, one for each variable")
    require_squarable("norm_map", L)
    return make_map(L)


def _new_form(old: Map | None, changes: dict[str, Any], has_offset: bool) -> str | None:
    """The keyword that gives the map once these changes are made."""
    has_matrix = changes.get("norm_matrix", old and old.C) is not None
    has_map = changes.get("norm_map", old if old and old.C is None else None) is not None
    if has_matrix and (has_map or has_offset):
        raise ValueError(
            f"norm_matrix cannot be combined with {'norm_map' if has_map else 'norm_offset'}: give either "
            "the matrix C = L'L, with a center, or the map L, with an offset"
        )
    return "norm_matrix" if has_matrix else "norm_map" if has_map else None


def _read_offset(value: Any, L: Map | None, n: int) -> Array:
    size, counted = (n, "variables") if L is None else (L.rows, "rows of norm_map")
    g = as_vector("norm_offset", value, size, f"the number of {counted} is").copy()
    require_finite("norm_offset", g)
    return g


def update_norm(norm: Distance, changes: dict[str, Any], n: int) -> Distance:
    """The norm with those of its keywords replaced that are in `changes`. None restores a default."""
    center, L, g = norm
    if "center" in changes:
        center = EMPTY if changes["center"] is None else read_point("center", changes["center"], n).copy()
    offset = changes.get("norm_offset", g if g.size else None)
    form = _new_form(L, changes, offset is not None)
    if form is None:
        L = None
    elif form in changes:
        L = (_read_norm_map if form == "norm_map" else read_norm_matrix)(changes[form], n)
    return Distance(center, L, EMPTY if offset is None else _read_offset(offset, L, n))


def read_norm(center: Any, norm_matrix: Any, norm_map: Any, norm_offset: Any, n: int) -> Distance:
    if center is norm_matrix is norm_map is norm_offset is None:
        return PLAIN
    return update_norm(PLAIN, dict(zip(NORM_KEYWORDS, (center, norm_matrix, norm_map, norm_offset), strict=True)), n)
