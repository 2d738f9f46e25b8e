"""The caller's problem: its values checked, and answers judged against it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._input.arguments import EMPTY, SINGLE_ASYMMETRY, Array, Matrix, as_vector, read_rows, require_finite, symmetrize
from .._input.compiled import compiled, kernel_matrix, no_rows
from .._input.norm import Distance, diagonal_map
from .._support.floats import length, power_of_two
from .._support.memory import require_memory
from ..kernels.entry.trs_model import judge, make_round_model, norm_units
from ..kernels.linalg.matrices import multiply_with_sizes
from ..kernels.linalg.survey import survey
from ..kernels.model.model import Model
from ..kernels.problem.tolerances import EXTREME

FEW_ROWS = 16
SMALL = 1 << 18  # entries: equalities with no more than this, or with few rows, are held dense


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

    def to_array(self) -> Array:
        n = self.shape[0]
        require_memory(40 * n * n, f"Turning an operator P of order {n:,} into an array")
        columns = np.eye(n)
        for column in columns:
            column[:] = self @ column
        return columns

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


class Verdict(NamedTuple):
    """A point in the caller's variables, judged on the caller's data."""

    x: Array
    fun: float
    lam_eq: Array
    error: float
    infeasibility: float


class Problem:
    """`bound` is about ‖P‖. `C` is the norm's matrix, its diagonal, or empty for I, and `units` make that diagonal 1.

    P and q are the caller's times `weight`, which is 1 unless their squares would overflow or vanish.
    """

    def __init__(
        self, P: Matrix | Operator, q: Array, r: float, A_eq: Any, b_eq: Any, norm: Distance, boundary: bool
    ) -> None:
        self.n, self.q, self.r, self.boundary = len(q), q, r, boundary
        self.A, self.b = read_rows("A_eq", A_eq, "b_eq", b_eq, self.n)
        self.norm, self.cholesky = norm, norm.map and norm.map.cholesky
        self.C: Matrix = EMPTY if norm.map is None else norm.map.C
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
        m = self.b.size
        self.has_many_rows = sp.issparse(self.A) and m > FEW_ROWS and m * self.n > max(SMALL, 8 * self.A.nnz)

    @property
    def has_metric(self) -> bool:
        """Whether the norm is one about the origin that a change of variables is known to make Euclidean."""
        if self.C is None or self.norm.g.size:
            return False
        return bool(self.C.all()) if self.cholesky is None else self.cholesky.R.shape[0] == self.n

    @functools.cached_property
    def model(self) -> Model:
        rows = kernel_matrix(self.A, self.has_many_rows)
        return make_round_model(no_rows(), self.q, rows, self.b, self.r, self.boundary, self.norm.L)

    @functools.cached_property
    def units(self) -> Array:
        return norm_units(self.model)

    def _survey(self) -> bool:
        """Set `bound`, and return whether P can be used as it is."""
        if isinstance(self.P, Operator):
            self.bound = self.P.probe()
            return True
        self.compiled_P = compiled(self.P)
        well_formed, _, self.bound = survey(self.compiled_P, self.n)
        return well_formed

    def _reweigh(self, weight: float) -> None:
        self.weight, self.q = weight, self.q * weight
        if isinstance(self.P, Operator):
            self.P.weight = weight
        else:
            self.P = self.P * weight
        self._survey()

    def multiply(self, x: Array) -> tuple[Array, Array]:
        """Px, and the size of its terms. Those of an operator can only be estimated."""
        if isinstance(self.P, Operator):
            return self.P @ x, np.full(self.n, self.bound * abs(x).max())
        Px, terms = np.empty((2, self.n))
        multiply_with_sizes(self.compiled_P, self.n, x, Px, terms)
        return Px, terms

    def judge(self, x: Array, mu: float, balance: Callable[[Array], Array]) -> Verdict:
        """`balance` gives the equalities' multipliers for Px + q + μCx."""
        (Px, terms), C, lam_eq = self.multiply(x), self.C, EMPTY
        if self.b.size:
            lam_eq = balance(Px + self.q + mu * (C @ x if C.ndim == 2 else C * x if C.size else x))
        fun, error, infeasibility = judge(self.model, x, mu, lam_eq, Px, terms, self.round_bound)
        return Verdict(x, fun, lam_eq, error, infeasibility)

    def model_with(self, P: Matrix | None, A: Matrix, diagonal: Array) -> Model:
        """A model for a face whose Hessian or rows are not those of `model`."""
        hessian = no_rows() if P is None else kernel_matrix(P, True)
        L = diagonal_map(diagonal).compiled if diagonal.size else no_rows()
        return make_round_model(hessian, self.q, A, self.b, 1.0, False, L)

    @functools.cached_property
    def diagonal(self) -> Array:
        """Of P, which must not be an operator."""
        return np.array(self.P.diagonal())

    @functools.cached_property
    def round_bound(self) -> float:
        """About ‖P‖ in `units`."""
        if not self.C.size:
            return self.bound
        if isinstance(self.P, Operator):
            return self.bound * self.units.min() * self.units.max()
        return float((self.multiply(self.units)[1] * self.units).max())
