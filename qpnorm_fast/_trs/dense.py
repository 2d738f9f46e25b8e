"""The dense method on a reduced problem, in a basis of the equalities' nullspace."""

import numpy as np
from scipy.linalg import lapack

from .._input.arguments import Array
from .._krylov.method import NotConverged, Point
from .._support.floats import power_of_two
from ..kernels.entry.trs import solve_dense
from ..kernels.entry.trs_equalities import range_basis
from ..kernels.runtime.lapack import BLOCK
from .equalities import DenseEqualities, Equalities
from .reduction import Reduction


class NullspaceBasis:
    """Z, as the reflectors that complete the face's basis of the rows. Applying them costs far less than forming it."""

    def __init__(self, equalities: Equalities) -> None:
        rows = range_basis(equalities.face) if isinstance(equalities, DenseEqualities) else np.empty((0, 0))
        self.rank, self.n = len(rows), int(rows.shape[1])
        if self.rank:
            self.reflectors, self.weights = lapack.dgeqrf(rows.T, BLOCK * self.rank, overwrite_a=True)[:2]

    def _reflect(self, M: Array, transpose: str) -> Array:
        if not self.rank:
            return M
        columns = M.reshape(self.n, -1)
        space = 1 if M.ndim == 1 else BLOCK * (columns.shape[1] + BLOCK + 1)
        return lapack.dormqr("L", transpose, self.reflectors, self.weights, columns, space)[0].reshape(M.shape)

    def coordinates(self, M: Array) -> Array:
        """Z'M."""
        return self._reflect(M, "T")[self.rank :]

    def combine(self, z: Array) -> Array:
        return self._reflect(np.concatenate([np.zeros(self.rank), z]), "N")


class DenseMethod:
    """It factors, or with `may_iterate` makes the choice that `solve` makes. The data is scaled to order 1."""

    name = "direct"

    def __init__(self, reduction: Reduction, local: bool, may_iterate: bool) -> None:
        basis, radius = NullspaceBasis(reduction.equalities), reduction.radius
        H, g = basis.coordinates(basis.coordinates(reduction.dense_matrix()).T), basis.coordinates(reduction.g)
        # A norm can grade H over many orders. Reduction keeps its small entries if it meets them last.
        self.order = np.argsort(abs(H.diagonal()))
        H, g = H[np.ix_(self.order, self.order)], g[self.order]
        self.unit = power_of_two(radius)
        self.size = power_of_two(max(H.max(), -H.min(), abs(g).max() / self.unit))
        self.H = np.add(H, H.T, order="C")
        self.H /= 2 * self.size
        self.g, self.radius = g / self.unit / self.size, radius / self.unit
        self.basis, self.local, self.may_iterate = basis, local, may_iterate
        self.points = np.empty((2, g.size))
        self.products = reduction.problem.products

    def find_global(self, boundary: bool) -> Point:
        self.count, _, _, mu, hard_case, self.mu_local, products, factored = solve_dense(
            self.H, self.g, self.radius, boundary, self.local, self.may_iterate, self.points
        )
        self.products += products
        if self.count == 0:
            raise NotConverged
        self.name = "direct" if factored else "lanczos"
        return Point(self._lift(0), mu * self.size, self._lift(1) if hard_case else None)

    def find_local(self) -> Point | None:
        """What `find_global` found on its way."""
        return Point(self._lift(1), self.mu_local * self.size) if self.count == 2 else None

    def _lift(self, row: int) -> Array:
        z = np.empty(self.order.size)
        z[self.order] = self.points[row] * self.unit
        return self.basis.combine(z)
