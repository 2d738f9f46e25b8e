"""The equalities ATy = b: their nearest point to 0, their multipliers, and their nullspace.

A face of one of the back ends factors them: a thin QR for dense rows, and the sparse projector for many sparse ones.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._input.arguments import EMPTY, Array, as_array
from .._input.compiled import compiled
from .._support.memory import TooLargeError, memory_limit, require_memory
from ..kernels.entry.trs_equalities import find_multipliers, find_shortest, hold_equalities, least_pivot, open_thin_face
from ..kernels.runtime.errors import FillError
from ..kernels.trs.operator import confine
from .metric import DenseMetric, DiagonalMetric, Metric, SparseMetric
from .problem import Problem

INDEPENDENT = 1e-4  # to a unit row: a part outside the others' span that no scaling can have made


class Equalities:
    """None at all."""

    subspace: Any = False  # what `confine` takes
    conflict = 0.0  # how far `nearest` provably misses rows that depend on others
    is_one_point, are_independent = False, True

    def __init__(self, n: int) -> None:
        self.nearest = np.zeros(n)

    def project(self, y: Array) -> Array:
        return y

    def multipliers(self, force: Array) -> Array:
        """The λ that makes force + A'λ least, for a force in the caller's variables."""
        return EMPTY


class _OnFace(Equalities):
    def __init__(self, problem: Problem, face: Any, pull_back: Callable[[Array], Array]) -> None:
        """`pull_back` takes a gradient to the face's variables."""
        self.subspace, self.face, self.pull_back, self.count = face, face, pull_back, problem.b.size
        probe, self.nearest = np.empty(problem.n), np.empty(problem.n)
        self.dimension = hold_equalities(face, probe)
        self.is_one_point, self.conflict = self.dimension == 0, find_shortest(face, probe, self.nearest)

    def project(self, y: Array) -> Array:
        y = y.copy()
        confine(self.subspace, y)
        return y

    def multipliers(self, force: Array) -> Array:
        lam_eq = np.empty(self.count)
        find_multipliers(self.face, self.pull_back(force), lam_eq)
        return lam_eq


class DenseEqualities(_OnFace):
    def __init__(self, problem: Problem, metric: Metric) -> None:
        require_memory(32 * problem.b.size * problem.n, "A dense factorization of A_eq")
        model = problem.model
        if isinstance(metric, DenseMetric | SparseMetric):
            model = problem.model_with(None, metric.rows(as_array("A_eq", problem.A)), EMPTY)
        elif problem.has_many_rows:
            model = problem.model_with(None, as_array("A_eq", problem.A), problem.C)
        super().__init__(problem, open_thin_face(model), metric.pull_back)
        self.are_independent = self.dimension + self.count == problem.n and least_pivot(self.face) > INDEPENDENT


class SparseEqualities(_OnFace):
    are_independent = False  # for all that it shows

    def __init__(self, problem: Problem, metric: Metric) -> None:
        from ..kernels.entry import trs_sparse  # most problems never need the sparse back end

        model, units = problem.model, DiagonalMetric(problem.units)
        if isinstance(metric, SparseMetric):
            model = problem.model_with(problem.C, compiled(problem.A), problem.C.diagonal())
        try:
            super().__init__(problem, trs_sparse.open_sparse_face(model, memory_limit()), units.pull_back)
            if isinstance(metric, SparseMetric):
                self.subspace, feasible = (
                    trs_sparse.weigh_face(self.face, metric.root),
                    units.push_forward(self.nearest),
                )
                self.nearest = metric.shrink(feasible) - self.project(metric.shrink(feasible))
        except FillError:
            raise TooLargeError("The sparse factorization of A_eq would not fit in memory") from None


def make_equalities(problem: Problem, metric: Metric, keep_sparse: bool) -> Equalities:
    if not problem.b.size:
        return Equalities(problem.n)
    if keep_sparse and problem.has_many_rows and not isinstance(metric, DenseMetric):
        return SparseEqualities(problem, metric)
    return DenseEqualities(problem, metric)
