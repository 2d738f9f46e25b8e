"""The problem in the one form that the solver works on: equilibrated, with lower ≤ [I; A]x ≤ upper.

Constraint c < n bounds variable c. Constraint n + i is row i of the caller's A, and then of A_eq,
at unit length. A row with one entry tightens a bound instead, and is not *live*. The norm's rows come
last. They have no limits, and are live only while the norm is held fixed. An *extended* vector is
[I; A]v, so it begins with v itself.
"""

import math
from typing import Any

import numpy as np

from ..linalg.matrices import Csr, empty_like, multiply_scattered, row_axpy
from ..linalg.vectors import fill
from ..problem.data import Problem
from ..runtime import (
    Clock,
    Integers,
    Part,
    PerConstraint,
    PerVariable,
    Signs,
    Struct,
    Vector,
    allocate,
    allocating,
    generic,
    heed,
    implements,
    kernel,
)
from ..runtime.clock import WORK_PER_READING
from ..scaling.choice import Scaling
from .norm import Norm

HUGE = 1 << 16  # constraints, from which even a pass over the data reads the clock


class Model(Struct):
    problem: Any
    P: Any
    A: Any  # the live rows; the others are never read
    norm: Part[Any]
    q: PerVariable[Vector]
    scaling: Part[Scaling]
    clock: Clock  # of the solve, for any long loop to read
    tol: float
    n: int
    size: int  # n + the number of rows
    linear: int  # the same without the norm's. As a constraint's number, it stands for the norm.
    lower: PerConstraint[Vector]
    upper: PerConstraint[Vector]
    live: Integers  # the first `live_count` entries are rows of A
    no_sides: Signs  # empty
    live_count: int
    linear_live_count: int
    weight: PerConstraint[
        Vector
    ]  # the caller's constraint over ours: a variable's unit, a row's length, or its one entry
    column: Integers  # of a row's one entry, or NONE
    lower_source: PerVariable[Integers]  # the constraint that gave each variable's bound
    upper_source: PerVariable[Integers]
    conflict: int  # a constraint whose limits admit no value, or NONE
    r_min: float
    r_max: float
    P_diagonal: PerVariable[Vector]
    P_norm: float  # at least ‖P‖
    P_lowest: float  # at most its least eigenvalue


@generic
def room_for_rows(A: Any, problem: Problem, rows: int) -> Any:
    raise NotImplementedError


@implements(room_for_rows, np.ndarray)
@allocating
def _dense_room(A: Any, problem: Problem, rows: int) -> Any:
    return np.empty((rows, A.shape[1]))


@implements(room_for_rows, Csr)
@allocating
def _sparse_room(A: Csr, problem: Problem, rows: int) -> Csr:
    has_norm_rows = rows > problem.b.size + problem.b_eq.size
    count = A.values.size + problem.A_eq.values.size + (problem.L.values.size if has_norm_rows else 0)
    return Csr(np.zeros(rows + 1, np.int64), np.empty(count, np.uint32), np.empty(count))


@allocating
def make_model(problem: Problem, norm_rows: int, tol: float) -> Model:
    """A model in the caller's units, with nothing loaded yet. At most `norm_rows` rows of L have several entries."""
    n, rows = problem.q.size, problem.b.size + problem.b_eq.size
    size, A = n + rows + norm_rows, room_for_rows(problem.A, problem, rows + norm_rows)
    model = allocate(Model(problem, empty_like(problem.P), A, Norm(A, rows)), n, size)
    model.n, model.size, model.linear, model.tol = n, size, n + rows, tol
    model.live, model.column = np.empty(size - n, np.int64), np.empty(size - n, np.int64)
    model.scaling.cost = model.scaling.norm_weight = 1.0
    fill(n, 1.0, model.scaling.units)
    if norm_rows:
        model.norm.weights, model.norm.targets = np.empty(norm_rows), np.empty(norm_rows)
        model.norm.row_sums = np.empty(n)
    return model


@kernel
def heed_if_huge(model: Model) -> None:
    if model.size > HUGE:
        heed(model.clock, WORK_PER_READING)


@kernel
def least_eigenvalue(model: Model, mu: float) -> float:
    """A lower bound on those of P + mu C."""
    return model.P_lowest + (mu if model.norm.is_round else min(mu, 0.0) * model.norm.bound)


@kernel
def curvature_scale(model: Model, mu: float) -> float:
    """At least ‖P + mu C‖."""
    return model.P_norm + abs(mu) * model.norm.bound


@kernel
def ball_length(model: Model, radius: float) -> float:
    """The Euclidean length of a typical point at this distance from the centre."""
    return radius * math.sqrt(model.n / model.norm.trace)


@kernel
def extend(model: Model, v: Vector) -> None:
    """Fill in the rows of an extended vector from its first n entries."""
    extend_off_face(model, model.no_sides, v)


@kernel
def extend_off_face(model: Model, side: Signs, v: Vector) -> None:
    """`extend`, with zeros for the working rows. That is exact for a direction on the face."""
    multiply_scattered(model.A, model.live, model.live_count, side[model.n :], v, v[model.n :])


@kernel
def add_normal(model: Model, c: int, alpha: float, out: Vector) -> None:
    """out += alpha times the normal of constraint c."""
    if c < model.n:
        out[c] += alpha
    else:
        row_axpy(model.A, c - model.n, alpha, out)
