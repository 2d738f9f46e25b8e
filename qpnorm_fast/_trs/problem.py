"""The caller's problem: its values checked, and answers judged against it."""

import functools
import math
from typing import Any

import numpy as np

from .._data.arguments import SINGLE_ASYMMETRY, Array, Matrix, as_vector, read_rows, require_finite, symmetrize
from .._data.compiled import compiled
from .._data.norm import read_norm_matrix
from .._support.floats import length, power_of_two
from ..kernels.linalg.survey import survey
from ..kernels.problem.tolerances import CANCELLATION_ERROR, SHARED
from ..kernels.trs.check import EXTREME, gradient_at, kkt_error, largest_product


class Operator:
    """A LinearOperator whose products are counted and checked."""

    def __init__(self, P: Any) -> None:
        self.shape = tuple(map(int, P.shape))
        if len(self.shape) != 2 or self.shape[0] != self.shape[1] or self.shape[0] == 0:
            raise ValueError(f"P must be square and not empty, but has shape {self.shape}")
        self.matvec = P.matvec
        self.products = np.zeros(1, np.int64)
        self.weight = 1.0

    def __matmul__(self, v: Array) -> Array:
        self.products += 1
        image = as_vector("P @ v", self.matvec(v.copy()), len(v), "the order of P is")
        require_finite("P @ v", image)
        return image * self.weight  # a copy too, as an operator may reuse its output

    def probe(self) -> float:
        """Test symmetry on a random pair of vectors, and return an estimate of the norm."""
        u = np.random.default_rng(0).standard_normal(self.shape[0])
        u /= length(u)
        Pu = self @ u
        size = length(Pu)
        if size == 0:
            return 0.0
        v = Pu / size  # for which u'Pv = ‖Pu‖ only if P is symmetric
        Pv = self @ v
        estimate = max(size, length(Pv))
        if abs(u @ Pv - size) > SINGLE_ASYMMETRY * estimate:
            raise ValueError(f"P is not symmetric: u'Pv = {u @ Pv:.6g} but v'Pu = {size:.6g} for some u and v")
        return estimate


class Problem:
    """`bound` is about ‖P‖. `C` is None, a vector for a diagonal, or a matrix, and `units` make its diagonal 1.

    P and q are the caller's times `weight`, which is 1 unless their squares would overflow or vanish.
    """

    def __init__(
        self, P: Matrix | Operator, q: Array, r: float, A_eq: Any, b_eq: Any, norm_matrix: Any, boundary: bool
    ) -> None:
        self.n, self.q, self.r, self.boundary = len(q), q, r, boundary
        self.A, self.b = read_rows("A_eq", A_eq, "b_eq", b_eq, self.n)
        self.C: Any = None if norm_matrix is None else read_norm_matrix(norm_matrix, self.n)
        self.roots = np.ones(self.n) if self.C is None else np.sqrt(self.C if self.C.ndim == 1 else self.C.diagonal())
        self.units = self.roots if self.C is None else 1 / self.roots
        for name, value in (("q", q), ("A_eq", self.A), ("b_eq", self.b)):
            require_finite(name, value)
        self.P: Any = P
        self.weight = 1.0
        if not self._survey():
            require_finite("P", P)
            self.P = symmetrize("P", P)
            self._survey()
        if self.bound and not 1 / EXTREME < self.bound < EXTREME:
            self._reweigh(1 / power_of_two(max(self.bound, abs(q).max() / EXTREME, 1e-300)))
        self.products = P.products if isinstance(P, Operator) else np.zeros(1, np.int64)  # kernels count in it

    def _survey(self) -> bool:
        """Set `bound`, and return whether P can be used as it is."""
        if isinstance(self.P, Operator):
            self.bound = self.P.probe()
            return True
        self._compiled = compiled(self.P)
        well_formed, _, self.bound = survey(self._compiled, self.n)
        return well_formed

    def _reweigh(self, weight: float) -> None:
        self.weight, self.q = weight, self.q * weight
        if isinstance(self.P, Operator):
            self.P.weight = weight
        else:
            self.P = self.P * weight
        self._survey()

    def gradient(self, x: Array) -> tuple[Array, Array]:
        """Px + q, and the size of its terms. Those of an operator can only be estimated."""
        if isinstance(self.P, Operator):
            return self.P @ x + self.q, self.bound * abs(x).max() + abs(self.q)
        gradient, terms = np.empty((2, self.n))
        gradient_at(self._compiled, self.q, x, gradient, terms)
        return gradient, terms

    def normal_and_distance(self, x: Array) -> tuple[Array, float]:
        """Cx, and the norm of x. Where the terms of x'Cx cancel, that is as near to r as their rounding allows."""
        size = length(x)
        if self.C is None or size == 0:
            return x, size
        normal = self.C * x if self.C.ndim == 1 else self.C @ x
        squared = (x / size) @ (normal / size)
        if self.C.ndim == 2:
            rounding = CANCELLATION_ERROR * (abs(x / size) @ (abs(self.C) @ abs(x / size)) - squared)
            squared = min(max(self.r / size * self.r / size, squared - rounding), squared + rounding)
        return normal, size * math.sqrt(max(squared, 0.0))

    def equality_error(self, x: Array) -> float:
        """Each row on its own terms, and on the rounding that the largest variable leaves in it."""
        if not self.b.size:
            return 0.0
        magnitudes, misses = abs(self.A), abs(self.A @ x - self.b)
        terms, normwise = magnitudes @ abs(x), (magnitudes @ self.units) * length(x * self.roots)
        beyond_rounding = (misses - CANCELLATION_ERROR * normwise) / (terms + SHARED * normwise).clip(min=1e-300)
        return float(np.maximum(misses / normwise.clip(min=1e-300), beyond_rounding).max())

    def stationarity_error(
        self, x: Array, residual: Array, terms: Array, lam: Array, mu: float, normal: Array, distance: float
    ) -> float:
        """The KKT error apart from the equalities' own, given Px + q + μCx and the terms of Px + q."""
        if lam.size:
            residual, terms = residual + lam @ self.A, terms + abs(lam) @ abs(self.A)
        if self.C is not None and self.C.ndim == 2:
            terms = terms + abs(mu) * (abs(self.C) @ abs(x))
        units = self.units
        force = max(largest_product(self.q, units), abs(mu) * largest_product(normal, units))
        size = max(largest_product(terms, units), force, self.round_bound * largest_product(x, self.roots))
        return kkt_error(largest_product(residual, units), size, force, mu, distance, self.r, self.boundary)

    @functools.cached_property
    def diagonal(self) -> Array:
        """Of P, which must not be an operator."""
        return np.array(self.P.diagonal())

    @functools.cached_property
    def round_bound(self) -> float:
        """About ‖P‖ in `units`."""
        if self.C is None:
            return self.bound
        if isinstance(self.P, Operator):
            return self.bound * self.units.min() * self.units.max()
        return largest_product(self.gradient(self.units)[1] - abs(self.q), self.units)
