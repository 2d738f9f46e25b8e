"""The direct method for a sparse P: one ordering, and a factorization for each trial multiplier."""

import math

import numpy as np

from .._input.compiled import kernel_matrix
from .._krylov.method import NotConverged, Point
from ..kernels.entry.trs_equalities import hold_equalities
from ..kernels.entry.trs_sparse import open_factored, open_sparse_face, solve_factored
from ..kernels.trs.operator import IN_BALL, LOCAL_NONGLOBAL, ON_SPHERE
from .reduction import Reduction


class SparseMethod:
    """`cost` is that of a solve, in products. A factor of more than `memory` bytes raises FillError."""

    name = "direct"

    def __init__(self, reduction: Reduction, memory: int) -> None:
        self.reduction, self.hint = reduction, math.inf  # at the global minimizer's multiplier
        problem = reduction.problem
        face = open_sparse_face(problem.model_with(problem.P, kernel_matrix(problem.A, True), problem.C), memory)
        hold_equalities(face, np.empty(problem.n))
        self.H, self.cost = open_factored(face)

    def find_global(self, boundary: bool) -> Point:
        point = self._find(ON_SPHERE if boundary else IN_BALL)
        if point is None:
            raise NotConverged
        return point

    def find_local(self) -> Point | None:
        return self._find(LOCAL_NONGLOBAL)

    def _find(self, kind: int) -> Point | None:
        g = self.reduction.g
        points = np.empty((2, g.size))
        hint = math.inf if kind == LOCAL_NONGLOBAL else self.hint
        exists, mu, hard_case = solve_factored(self.H, g, self.reduction.radius, kind, hint, points)
        return Point(points[0], mu, points[1] if hard_case else None) if exists else None
