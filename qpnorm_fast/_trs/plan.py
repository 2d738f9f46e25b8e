"""Which methods to try on a problem, in order. Each is made only when those before it have failed."""

import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from .._input.compiled import DENSEST_SPARSE
from .._krylov.arnoldi import ArnoldiMethod
from .._krylov.lanczos import LanczosMethod, product_budget
from .._krylov.method import Method
from .._support.memory import TooLargeError, memory_limit
from ..kernels.entry.trs import open_lanczos
from ..kernels.trs.dense import SMALLEST_KRYLOV_ORDER
from .dense import DenseMethod
from .problem import Problem
from .reduction import Reduction, dense_bytes

if TYPE_CHECKING:
    from .sparse import SparseMethod

LARGEST_DENSE_FALLBACK = 5000  # variables, where P is not dense already
SMALLEST_SPARSE_FACTOR = 400  # variables
FIRST_PRODUCTS = 600  # to try before learning what a sparse factorization costs
FILL = 100  # bytes per stored entry that an unrequested sparse factor may take, so that memory stays linear
ALWAYS_AFFORDABLE = 1 << 28  # bytes

Attempt = tuple[Reduction, Method]


class Plan:
    def __init__(self, problem: Problem, method: str, local: bool) -> None:
        self.problem, self.method, self.local = problem, method, local
        P, C, n = problem.P, problem.C, problem.n
        self.small = n < SMALLEST_KRYLOV_ORDER
        self.full = type(P) is np.ndarray or (sp.issparse(P) and P.nnz > DENSEST_SPARSE * n * n)
        self.fits_dense = (self.full or n <= LARGEST_DENSE_FALLBACK) and dense_bytes(n) <= memory_limit()
        stays_sparse = sp.issparse(P) and not self.full and C.ndim == 1
        self.has_sparse_factor = n >= SMALLEST_SPARSE_FACTOR and stays_sparse
        self.starts_dense = (method == "direct" and not self.has_sparse_factor) or (
            method == "auto" and (self.small or self.full) and self.fits_dense
        )
        self.estimates = [math.inf]  # of the multiplier, from iterations that did not converge
        self.reduce = functools.cache(functools.partial(Reduction, problem))
        self.first_reduction = self.reduce(not self.starts_dense)

    def __iter__(self) -> Iterator[Attempt]:
        if self.starts_dense:
            if self.method == "auto" and not self.small:
                yield self._dense(may_iterate=True)
        elif self.method == "direct":
            factored = self._sparse(memory_limit())
            if factored is None:
                raise TooLargeError('The factor of P would not fit in memory; method="lanczos" needs none')
            yield self.first_reduction, factored
            yield self.first_reduction, self._lanczos(product_budget(self.problem.n), True)
        else:
            yield from self._iterations()
        if self.starts_dense or self.fits_dense:
            yield self._dense(may_iterate=False)

    def _iterations(self) -> Iterator[Attempt]:
        """Under "auto", iterate until that has cost as much as a sparse factorization, as `solve` does."""
        reduction, budget = self.first_reduction, product_budget(self.problem.n)
        if self.method == "arnoldi":
            yield reduction, ArnoldiMethod(self._lanczos(budget, True))
        compares_costs = self.method == "auto" and self.has_sparse_factor
        yield reduction, self._lanczos(FIRST_PRODUCTS if compares_costs else budget, not compares_costs, compares_costs)
        if not self.has_sparse_factor:
            return
        factored = self._sparse(max(ALWAYS_AFFORDABLE, FILL * (self.problem.P.nnz + self.problem.A.size)))
        if compares_costs and factored is not None and factored.cost > 2 * FIRST_PRODUCTS:
            yield reduction, self._lanczos(min(budget, factored.cost), False)
        if factored is not None:
            factored.hint = self.estimates[-1]
            yield reduction, factored
        if compares_costs:
            yield reduction, self._lanczos(budget, True)

    def _lanczos(self, budget: int, last_resort: bool, is_impatient: bool = False) -> LanczosMethod:
        reduction = self.first_reduction
        H, floor = reduction.operator
        run = open_lanczos(self.problem.n, budget, floor, last_resort, is_impatient)
        return LanczosMethod(H, run, reduction.g, reduction.radius, budget, self.estimates)

    def _dense(self, may_iterate: bool) -> Attempt:
        reduction = self.reduce(False)
        return reduction, DenseMethod(reduction, self.local, may_iterate)

    def _sparse(self, memory: int) -> "SparseMethod | None":
        from .sparse import SparseMethod  # most problems never need the sparse back end

        try:
            return SparseMethod(self.first_reduction, min(memory, memory_limit()))
        except MemoryError:
            return None
