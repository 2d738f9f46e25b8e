"""The problem with a Euclidean norm and homogeneous equalities, and the way back from it."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._data.arguments import EMPTY, Array, Matrix, as_array, as_matrix
from .._data.compiled import compiled, no_rows
from .._support.floats import length
from .._support.memory import require_memory
from ..kernels.linalg.survey import survey
from ..kernels.problem.tolerances import FLAT
from ..kernels.runtime.callback import Callback
from ..kernels.trs.projected import make_projected_operator
from .equalities import make_equalities
from .metric import Metric, make_metric
from .problem import Operator, Problem


class Verdict(NamedTuple):
    """A point in the caller's variables, judged on the caller's data."""

    x: Array
    fun: float
    lam_eq: Array
    error: float
    infeasibility: float


class Reduction:
    """x = T(nearest + y), where y is in the nullspace of AT and minimizes ½y'Hy + g'y, with H = T'PT."""

    def __init__(self, problem: Problem, keep_sparse: bool) -> None:
        self.problem = problem
        self.metric = make_metric(problem.C, keep_sparse and type(problem.P) is not np.ndarray)
        self.equalities = make_equalities(problem, self.metric, keep_sparse)
        self.offset = length(self.equalities.nearest)

    @functools.cached_property
    def radius(self) -> float:
        """Of y. In place of an infinite one, it is a length that only a flat direction lets y reach."""
        r = self.problem.r
        if r < math.inf:
            return math.sqrt(max(r - self.offset, 0.0)) * math.sqrt(r + self.offset)
        ones = np.ones(self.problem.n)
        curvature = self.problem.bound * (length(self.metric.stretch(ones)) / length(ones)) ** 2
        return length(self.g) / (FLAT * curvature) if curvature and self.g.any() else 1.0

    @functools.cached_property
    def g(self) -> Array:
        gradient = self.problem.q
        if self.offset:
            gradient = self.problem.gradient(self.metric.stretch(self.equalities.nearest))[0]
        return self.equalities.project(self.metric.pull_back(gradient))

    @functools.cached_property
    def matrix(self) -> Matrix:
        """H, before projection. It is P if T is applied in each product."""
        P = self.problem.P
        if self.problem.C is None or self.metric.root is not None:
            return P
        return as_matrix("P", self.metric.hessian(P))

    def dense_matrix(self) -> Array:
        """H before projection, as an array, for a reduction that does not keep sparsity."""
        n, P = self.problem.n, self.problem.P
        require_memory(dense_bytes(n), f"Factoring a dense P of order {n:,}")
        if isinstance(P, Operator):
            columns = np.eye(n)
            for column in columns:
                column[:] = P @ column
            return self.metric.hessian(columns)
        return as_array("P", self.matrix)

    @functools.cached_property
    def operator(self) -> tuple[Any, float]:
        """The compiled, projected H, and a lower bound on its eigenvalues."""
        nullspace, products, no_array = self.equalities.nullspace, self.problem.products, np.empty((0, 0))
        if isinstance(self.problem.P, Operator):
            exchange = np.empty(self.problem.n)
            self.callback = Callback(functools.partial(_multiply_in_place, self.problem.P, self.metric, exchange))
            H = make_projected_operator(no_array, no_rows(), self.callback.address, exchange, nullspace, products)
            return H, -math.inf
        M = compiled(self.matrix)
        floor = survey(M, self.problem.n)[1]
        if self.metric.root is not None:  # then only the sign of the bound carries over
            floor = 0.0 if floor >= 0 else -math.inf
        dense, sparse = (no_array, M) if sp.issparse(self.matrix) else (M, no_rows())
        return make_projected_operator(dense, sparse, 0, EMPTY, nullspace, products), floor

    def judge(self, y: Array, mu: float) -> Verdict:
        problem = self.problem
        x = self.metric.stretch(self.equalities.nearest + self.equalities.project(y))
        gradient, terms = problem.gradient(x)
        normal, distance = problem.normal_and_distance(x)
        force = gradient + mu * normal
        lam = self.equalities.multipliers(self.metric.pull_back(force)) if problem.b.size else EMPTY
        miss = abs(distance - problem.r) if problem.boundary else distance - problem.r
        infeasibility = max(problem.equality_error(x), miss / max(distance, 1e-300))
        error = max(problem.stationarity_error(x, force, terms, lam, mu, normal, distance), infeasibility)
        return Verdict(x, float((gradient + problem.q) @ x) / 2, lam, error, infeasibility)


def _multiply_in_place(P: Operator, metric: Metric, v: Array, _: int) -> int:
    v[:] = P @ v if metric.root is not None else metric.pull_back(P @ metric.stretch(v))
    return 0


def dense_bytes(n: int) -> int:
    """The matrix, and the copies that its change of basis and its factorization make."""
    return 8 * 5 * n * n
