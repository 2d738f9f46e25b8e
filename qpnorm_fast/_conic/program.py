"""The program as the steps change it. Nothing is renumbered: rows and variables die, and new rows are appended."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._input.arguments import Array, Matrix
from .._input.norm_value import Norm

DEAD, EQUALITY, INEQUALITY, HEAD, TAIL, SOFT = range(6)  # the kinds of row. Those of a `Norm` are tails too.
# The modelling tool has summed the constants, so their size is unknown. A budget that is used up may be -1e-17.
SHORTFALL = 1e-12


class Point(NamedTuple):
    """A variable is 0 until it is restored. `weight` is that of the objective: 1, or in a proof 0."""

    x: Array
    z: Array
    lam_norms: list[Array]
    weight: float


class Cones(NamedTuple):
    """For s = h - Gx: ‖s[start:stop]‖ ≤ s[head], or ‖s[start:stop]‖² ≤ `square` s[head] if that is not 0."""

    head: Any
    start: Any
    stop: Any
    square: Array

    def take(self, which: Any) -> "Cones":
        return Cones(*(part[which] for part in self))

    def tails(self) -> tuple[Any, Any]:
        """All their rows, and the cone of each."""
        owners = np.repeat(np.arange(self.head.size), sizes := self.stop - self.start)
        return np.arange(owners.size) + (self.stop - sizes.cumsum())[owners], owners

    def lengths(self, values: Array) -> Array:
        rows, owners = self.tails()
        return np.sqrt(np.bincount(owners, values[rows] ** 2, self.head.size))


class Entries(NamedTuple):
    """The nonzeros of G in live rows and variables, in the order of the rows."""

    row: Any
    column: Any
    value: Array
    kind: Any  # of its row
    is_single: Any  # whether it is alone in its row
    shape: tuple[int, int]

    def per_row(self, which: Any) -> Any:
        return np.bincount(self.row[which], minlength=self.shape[0])

    def per_column(self, which: Any) -> Any:
        return np.bincount(self.column[which], minlength=self.shape[1])


def first_of_each(keys: Any, order: Array | None = None) -> Any:
    """For each distinct key, the place where it first occurs, or else where `order` is least."""
    places = np.arange(keys.size) if order is None else np.argsort(order, kind="stable")
    return places[np.unique(keys[places], return_index=True)[1]]


def combination(weights: Array, rows: Any, total: int) -> Matrix:
    """Row i has weights[i, j] in the place rows[i, j]."""
    return sp.csr_array((weights.ravel(), rows.ravel(), np.arange(len(rows) + 1) * rows.shape[1]), (len(rows), total))


class Program:
    def __init__(self, P: Matrix, q: Array, G: Matrix, h: Array, kind: Any, cones: Cones, is_protected: Any) -> None:
        self.P, self.q, self.G, self.h, self.kind, self.cones = P, q, G, h, kind, cones
        self.diagonal, self.is_live = P.diagonal(), np.ones(q.size, bool)
        self.may_go = ~is_protected & (np.diff(P.indptr) == (self.diagonal > 0))  # its own square is its only product
        self.soft: list[tuple[Any, Array, Array]] = []  # rows, with their two prices
        self.norms: list[tuple[Any, Array, dict[str, Any]]] = []  # rows, their factors, and the fields of a `Norm`
        self.conflict: Any = None  # a row that limits a norm by a negative number
        self.undo: list[Callable[[Point], None]] = []
        self._coordinates: tuple[Any, Any] = None, None

    def entries(self) -> Entries:
        G = self.G
        if self._coordinates[0] is not G:
            self._coordinates = G, np.repeat(np.arange(G.shape[0]), np.diff(G.indptr))
        row, column, value = self._coordinates[1], G.indices, G.data
        if not (is_live := (self.kind != DEAD)[row] & self.is_live[column]).all():
            row, column, value = row[is_live], column[is_live], value[is_live]
        return Entries(row, column, value, self.kind[row], (np.bincount(row, minlength=G.shape[0]) == 1)[row], G.shape)

    def append(self, T: Matrix, kind: Any, shift: Any = 0.0) -> Any:
        """Add the rows T(h - Gx) + shift, and return their numbers."""
        old, new = self.h.size, sp.csr_array(T @ self.G)
        new.eliminate_zeros()
        rows = np.arange(old, old + T.shape[0])
        self.G, self.h = sp.vstack([self.G, new], format="csr"), np.concatenate([self.h, T @ self.h + shift])
        self.kind = np.concatenate([self.kind, np.broadcast_to(kind, rows.shape)])

        def undo(point: Point) -> None:
            point.z[:old] += point.z[rows] @ T

        self.undo.append(undo)
        return rows

    def add_norm(self, rows: Any, factors: Any = 1.0, **fields: Any) -> int:
        """‖factors (Gx - h)[rows]‖. Returns its place."""
        self.kind[rows] = TAIL
        self.norms.append((rows, np.broadcast_to(factors, rows.shape), fields))
        return len(self.norms) - 1

    def make_norms(self, G: Matrix) -> list[Norm]:
        """G has only the live variables."""
        norms = []
        for rows, factors, fields in self.norms:
            L = G[rows]
            L.data *= np.repeat(factors, np.diff(L.indptr))
            norms.append(
                Norm(L.toarray() if 4 * L.nnz > rows.size * G.shape[1] else L, factors * self.h[rows], **fields)
            )
        return norms

    def slack_of(self, rows: Any) -> Callable[[Array], Array]:
        """As a function of x, with h as it is now."""
        G, h = self.G, self.h[rows]
        return lambda x: h - (G @ x)[rows]

    def gradient_of(self, variables: Any) -> Callable[[Point], Array]:
        """That of the Lagrangian, with the objective and the rows as they are now."""
        G, q, diagonal = self.G, self.q[variables], self.diagonal[variables]
        return lambda p: p.weight * (q + diagonal * p.x[variables]) + (p.z[: G.shape[0]] @ G)[variables]
