"""The model: the equilibrated problem that the solver works on, with constraints lower ≤ [I; A]x ≤ upper.

Constraint c < n bounds variable c. Constraint n + i is row i of the caller's A, and then of A_eq, scaled to length 1.
A row is *live* if it has two or more nonzeros, or is soft; any other only tightens a bound. The norm's rows come last,
and are live only while equalities replace the norm. To *extend* a vector v is to append Av, which gives [I; A]v.
"""

import math
from types import NoneType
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
    Zeros,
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

HUGE = 1 << 16  # the number of constraints above which even one pass over the data checks the deadline


class Model(Struct):
    problem: Any
    P: Any
    A: Any  # the live rows; the others are never read
    norm: Part[Any]
    q: PerVariable[Vector]
    scaling: Part[Scaling]
    clock: Clock  # the solve's deadline, for any long loop to check
    tol: float
    n: int
    size: int  # n + the number of rows
    linear: int  # `size` without the norm's rows. As a constraint index, it denotes the norm constraint.
    lower: PerConstraint[Vector]
    upper: PerConstraint[Vector]
    live: Integers  # the first `live_count` entries are the indices of the live rows
    no_sides: Signs  # empty: stands for an empty working set
    live_count: int
    linear_live_count: int  # `live_count` without the norm's rows
    # The caller's constraint divided by the model's: a column scale factor, or a row's length or single nonzero.
    weight: PerConstraint[Vector]
    column: Integers  # for each row: the column of its single nonzero, or NONE
    lower_source: PerVariable[Integers]  # the constraint that gave each variable's bound
    upper_source: PerVariable[Integers]
    conflict: int  # a constraint whose limits admit no value, or NONE
    r_min: float
    r_max: float
    P_diagonal: PerVariable[Vector]
    P_norm: float  # an upper bound on ‖P‖
    P_lowest: float  # a lower bound on the eigenvalues of P


class Prices(Struct):
    """The soft rows, scaled: a violation v costs linear v + ½ quadratic v². `pieces.py` explains the rest."""

    linear: PerConstraint[Vector]  # ∞ for a hard constraint
    quadratic: PerConstraint[Vector]  # 0 for a hard constraint
    lower: PerConstraint[Vector]  # the row's own limits, whatever the model's are at present
    upper: PerConstraint[Vector]
    rows: PerConstraint[Integers]  # the first `count` entries are the soft constraints
    count: int
    piece: Zeros[PerConstraint[Signs]]  # +1 above the upper limit, -1 below the lower one, 0 between
    stretch: Zeros[PerConstraint[Vector]]  # the quadratic price's part of the multiplier
    curved: PerConstraint[Integers]  # the first `curved_count` entries are the rows that add to the Hessian
    curved_count: int
    are_assigned: bool  # whether the model's limits, gradient and Hessian are those of the pieces
    are_ignored: bool  # whether phase one has taken the limits away
    plain_norm: float  # `P_norm` without the curved rows
    row_sums: PerVariable[Vector]
    breakpoints: PerConstraint[Vector]  # a heap of steps along a line, with the constraint of each
    crossed: PerConstraint[Integers]


class PricedModel(Model):
    """A model that may have soft rows. It is a type of its own, so that no other problem compiles their code."""

    prices: Part[Prices]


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
def _blank_model(priced: Any, problem: Problem, A: Any, norm: Norm) -> Model:
    return PricedModel(problem, empty_like(problem.P), A, norm)


@implements(_blank_model, NoneType)
@allocating
def _blank_plain_model(priced: None, problem: Problem, A: Any, norm: Norm) -> Model:
    return Model(problem, empty_like(problem.P), A, norm)


@allocating
def make_model(problem: Problem, norm_rows: int, tol: float, priced: Any) -> Any:
    """Allocate an unscaled model with nothing loaded. At most `norm_rows` rows of L may have several nonzeros.

    `priced` is None for a `Model`, and True for a `PricedModel`.
    """
    n, rows = problem.q.size, problem.b.size + problem.b_eq.size
    size, A = n + rows + norm_rows, room_for_rows(problem.A, problem, rows + norm_rows)
    model = allocate(_blank_model(priced, problem, A, Norm(A, rows)), n, size)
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
    """Return a lower bound on the eigenvalues of P + mu C."""
    return model.P_lowest + (mu if model.norm.is_round else min(mu, 0.0) * model.norm.bound)


@kernel
def curvature_scale(model: Model, mu: float) -> float:
    """Return an upper bound on ‖P + mu C‖."""
    return model.P_norm + abs(mu) * model.norm.bound


@kernel
def ball_length(model: Model, radius: float) -> float:
    """Return the Euclidean length of a typical vector whose length in the problem's norm is `radius`."""
    return radius * math.sqrt(model.n / model.norm.trace)


@kernel
def extend(model: Model, v: Vector) -> None:
    """Set v[n:] = A v[:n] in the live rows."""
    extend_off_face(model, model.no_sides, v)


@kernel
def extend_off_face(model: Model, side: Signs, v: Vector) -> None:
    """Set v[n:] = A v[:n] as `extend` does, but 0 in the working rows, which is exact for a direction on the face."""
    multiply_scattered(model.A, model.live, model.live_count, side[model.n :], v, v[model.n :])


@kernel
def add_normal(model: Model, c: int, alpha: float, out: Vector) -> None:
    """out += alpha times the normal of constraint c."""
    if c < model.n:
        out[c] += alpha
    else:
        row_axpy(model.A, c - model.n, alpha, out)
