"""Projection on the nullspace of AT, with no basis for it. T is the inverse root of a sparse norm, or I."""

import math

import numpy as np

from ..linalg.matrices import Csr, multiply, row_axpy, row_dot
from ..linalg.triangular import Factors, solve_lower, solve_upper
from ..linalg.vectors import axpy, copy, fill, largest, norm
from ..problem.tolerances import EPS
from ..runtime.compiler import entry, kernel
from ..runtime.structs import Matrix, Struct, Vector

REFINEMENTS = 20
CANCELLATION = 10.0  # a projection that removes this many times what it leaves is repeated


class Nullspace(Struct):
    """A few equalities are held as `span`. Many sparse ones are held as `rows` and `saddle`."""

    n: int
    span: Matrix  # orthonormal rows that span those of AT
    count: int
    rows: Csr  # A
    saddle: Factors  # of [C A'; A -δI]
    root: Factors  # of C, or empty
    zeros: Vector
    multipliers: Vector
    work: Vector
    spare: Vector


@entry
def make_nullspace(span: Matrix, rows: Csr, saddle: Factors, root: Factors) -> Nullspace:
    N = Nullspace()
    N.n, N.span, N.count, N.rows, N.saddle, N.root = span.shape[1], span, rows.starts.size - 1, rows, saddle, root
    N.zeros, N.multipliers = np.zeros(N.count), np.empty(N.count + span.shape[0])
    N.work, N.spare = np.empty(saddle.size), np.empty(saddle.size)
    return N


@kernel
def meet_rows(N: Nullspace, b: Vector, y: Vector, multipliers: Vector) -> None:
    """Subtract from y the T'A'λ that gives ATy = b. Refinement undoes the δ that allows dependent rows."""
    n, m, work, spare = N.n, N.count, N.work, N.spare
    fill(m, 0.0, multipliers)
    previous = math.inf
    for _ in range(REFINEMENTS):
        x = y
        if N.root.size:
            copy(n, y, spare)
            solve_upper(N.root, spare, work)
            x = work
        for i in range(m):
            work[n + i] = b[i] - row_dot(N.rows, i, x)
        error = largest(m, work[n:])
        if error <= EPS * largest(n, x) or not error < previous / 2:
            return
        previous = error
        fill(n, 0.0, work)
        solve_lower(N.saddle, work, spare)
        solve_upper(N.saddle, spare, work)
        fill(n, 0.0, spare)
        for i in range(m):
            multipliers[i] += work[n + i]
            row_axpy(N.rows, i, work[n + i], spare)
        if N.root.size:
            solve_lower(N.root, spare, work)
        axpy(n, -1.0, work if N.root.size else spare, y)


@kernel
def project_on(N: Nullspace, v: Vector) -> None:
    n, rank, coefficients = N.n, N.span.shape[0], N.multipliers
    if N.count:
        meet_rows(N, N.zeros, v, coefficients)
    for _ in range(2 if rank else 0):
        multiply(N.span, rank, n, v, coefficients)
        for i in range(rank):
            axpy(n, -coefficients[i], N.span[i], v)
        if norm(rank, coefficients) <= CANCELLATION * norm(n, v):
            break
