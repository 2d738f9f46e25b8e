"""The problem with a Euclidean norm and homogeneous equalities, and the way back from it."""

import functools
import math
from typing import Any

import numpy as np

from .._input.arguments import EMPTY, Array, as_array
from .._input.compiled import no_rows
from .._support.floats import length
from .._support.memory import require_memory
from ..kernels.entry.trs_model import in_units
from ..kernels.linalg.survey import survey
from ..kernels.problem.tolerances import FLAT
from ..kernels.runtime.callback import Callback
from ..kernels.trs.projected import make_projected_operator
from .equalities import make_equalities
from .metric import DenseMetric, DiagonalMetric, Metric, SparseMetric, make_metric, no_root
from .problem import Operator, Problem, Verdict


class Reduction:
    """x = T(nearest + y), where y is in the nullspace of AT and minimizes ½y'Hy + g'y, with H = T'PT."""

    def __init__(self, problem: Problem, keep_sparse: bool) -> None:
        self.problem = problem
        self.metric: Metric = DiagonalMetric(problem.units)
        if problem.cholesky is not None:
            self.metric = make_metric(problem.cholesky, keep_sparse and type(problem.P) is not np.ndarray)
        self.equalities = make_equalities(problem, self.metric, keep_sparse)
        self.offset = length(self.equalities.nearest)

    @functools.cached_property
    def radius(self) -> float:
        """Of y. In place of an infinite one, it is a length that only a flat direction lets y reach."""
        r = self.problem.r
        if r < math.inf:
            return math.sqrt(max(r - self.offset, 0.0)) * math.sqrt(r + self.offset)
        ones = np.ones(self.problem.n)
        curvature = self.problem.bound * (length(self.metric.push_forward(ones)) / length(ones)) ** 2
        return length(self.g) / (FLAT * curvature) if curvature and self.g.any() else 1.0

    @functools.cached_property
    def g(self) -> Array:
        gradient = self.problem.q
        if self.offset:
            gradient = gradient + self.problem.multiply(self.metric.push_forward(self.equalities.nearest))[0]
        return self.equalities.project(self.metric.pull_back(gradient))

    def dense_matrix(self) -> Array:
        """H before projection, as an array, for a reduction that does not keep sparsity."""
        n, P = self.problem.n, self.problem.P
        require_memory(dense_bytes(n), f"Factoring a dense P of order {n:,}")
        return self._transform(P.to_array() if isinstance(P, Operator) else as_array("P", P))

    def _transform(self, P: Any) -> Any:
        """T'PT, for a P as kernels take it. With a sparse factor of C it stays P, as each product applies T."""
        if isinstance(self.metric, DenseMetric):
            return self.metric.rows(self.metric.rows(P).T)
        return in_units(P, self.problem.units) if self.problem.C.ndim == 1 and self.problem.C.size else P

    @functools.cached_property
    def operator(self) -> tuple[Any, float]:
        """The compiled, projected H, and a lower bound on its eigenvalues."""
        problem, metric, floor = self.problem, self.metric, -math.inf
        dense, sparse, address, exchange = np.empty((0, 0)), no_rows(), 0, EMPTY
        if isinstance(problem.P, Operator):
            exchange = np.empty(problem.n)
            self.callback = Callback(functools.partial(_multiply_in_place, problem.P, metric, exchange))
            address = self.callback.address
        else:
            M = self._transform(as_array("P", problem.P) if isinstance(metric, DenseMetric) else problem.compiled_P)
            dense, sparse = (M, sparse) if type(M) is np.ndarray else (dense, M)
            floor = survey(M, problem.n)[1]
        root = no_root()
        if isinstance(metric, SparseMetric):  # then only the sign of the bound carries over
            root, floor = metric.root, 0.0 if floor >= 0 else -math.inf
        parts = problem.n, dense, sparse, address, exchange, root, problem.products
        return make_projected_operator(self.equalities.subspace, *parts), floor

    def judge(self, y: Array, mu: float) -> Verdict:
        x = self.metric.push_forward(self.equalities.nearest + self.equalities.project(y))
        return self.problem.judge(x, mu, self.equalities.multipliers)


def _multiply_in_place(P: Operator, metric: Metric, v: Array, _: int) -> int:
    v[:] = P @ v if isinstance(metric, SparseMetric) else metric.pull_back(P @ metric.push_forward(v))
    return 0


def dense_bytes(n: int) -> int:
    """The matrix, and the copies that its change of basis and its factorization make."""
    return 8 * 5 * n * n
