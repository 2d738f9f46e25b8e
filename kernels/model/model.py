"""The problem in the one form that the solver works on: equilibrated, with lower ≤ [I; A]x ≤ upper.

Constraint c < n bounds variable c. Constraint n + i is row i of the caller's A, and then of A_eq,
at unit length. A row with one entry tightens a bound instead, and is not *live*. An *extended*
vector is [I; A]v, so it begins with v itself.
"""

import math
from typing import Any

import numpy as np

from ..linalg.matrices import (
    Csr,
    diagonal_entry,
    element,
    empty_like,
    make_csr,
    row_axpy,
    row_dot,
    scale_symmetric,
    span,
)
from ..linalg.survey import gershgorin
from ..linalg.vectors import fill, largest
from ..problem.data import Problem, as_limit, caller_row, norm_diagonal
from ..problem.tolerances import EMPTY_ROW, INFINITY, OVERSTEP, RELAXATION
from ..runtime.compiler import allocating, generic, implements, kernel
from ..runtime.structs import Integers, Signs, Struct, Vector, signed, unsigned
from ..scaling.choice import Scaling, make_scaling
from .norm import Norm

NONE = -1


class Model(Struct):
    problem: Any
    P: Any
    A: Any  # the live rows; the others are never read
    q: Vector
    norm: Norm
    scaling: Scaling
    tol: float
    n: int
    size: int  # n + the number of rows
    lower: Vector
    upper: Vector
    live: Integers  # the first `live_count` entries are rows of A
    live_count: int
    weight: Vector  # the caller's constraint over ours: a variable's unit, a row's length, or its one entry
    column: Integers  # of a row's one entry, or NONE
    lower_source: Integers  # the constraint that gave each variable's bound
    upper_source: Integers
    conflict: int  # a constraint whose limits admit no value, or NONE
    r_min: float
    r_max: float
    P_diagonal: Vector
    P_norm: float  # at least ‖P‖
    P_lowest: float  # at most its least eigenvalue


@generic
def _room_for_rows(A: Any, A_eq: Any, rows: int) -> Any:
    raise NotImplementedError


@implements(_room_for_rows, np.ndarray)
@allocating
def _dense_room(A: Any, A_eq: Any, rows: int) -> Any:
    return np.empty((rows, A.shape[1]))


@implements(_room_for_rows, Csr)
@allocating
def _sparse_room(A: Csr, A_eq: Csr, rows: int) -> Csr:
    count = A.values.size + A_eq.values.size
    return make_csr(np.zeros(rows + 1, np.int64), np.empty(count, np.uint32), np.empty(count))


@generic
def _store_row(M: Any, row: int, source: Any, i: int, factor: float, units: Vector) -> None:
    """Store factor times row i of the source, in these units. Rows come in order, and a zero factor skips one."""
    if factor != 0:
        for j in range(M.shape[1]):
            M[row, j] = factor * units[j] * source[i, j]


@implements(_store_row, Csr)
@kernel
def _store_sparse_row(M: Csr, row: int, source: Csr, i: int, factor: float, units: Vector) -> None:
    slot = M.starts[row]
    if factor != 0:
        for position in range(source.starts[i], source.starts[i + 1]):
            j = M.columns[slot] = source.columns[position]
            M.values[slot] = factor * units[j] * source.values[position]
            slot += 1
    M.starts[row + 1] = slot


@allocating
def make_model(problem: Problem, tol: float) -> Model:
    """A model in the caller's units, with nothing loaded yet."""
    n, rows = problem.q.size, problem.b.size + problem.b_eq.size
    model = Model(problem, empty_like(problem.P), _room_for_rows(problem.A, problem.A_eq, rows))
    model.n, model.size, model.tol, model.scaling = n, n + rows, tol, make_scaling(n)
    long, short, norm = np.empty((3, n + rows)), np.empty((4, n)), Norm()
    model.lower, model.upper, model.weight = long[0], long[1], long[2]
    model.q, model.P_diagonal, norm.diagonal, norm.center = short[0], short[1], short[2], short[3]
    model.norm, norm.coupling = norm, problem.norm_coupling
    indices = np.empty((2, n + rows), np.int64)
    model.lower_source, model.live = indices[0][:n], indices[0][n:]
    model.upper_source, model.column = indices[1][:n], indices[1][n:]
    return model


@kernel
def _survey_row(M: Any, i: int, units: Vector) -> tuple[int, int, float, float]:
    """A row's count of nonzeros, and the sums of their columns, their values and their squares."""
    count = columns = 0
    total = squares = 0.0
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        count += value != 0
        columns += signed(j) if value != 0 else 0
        total += value * units[j]
        squares += (value * units[j]) ** 2
    return count, columns, total, squares


@kernel
def _extreme_length(M: Any, i: int, units: Vector) -> float:
    """The length of a row whose squares overflow or underflow."""
    length = 0.0
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        length = math.hypot(length, value * units[j])
    return length


@kernel
def load_hessian(model: Model) -> None:
    scale_symmetric(model.problem.P, model.scaling.cost, model.scaling.units, model.P)
    model.P_lowest, model.P_norm = gershgorin(model.P, model.n)
    for j in range(model.n):
        model.P_diagonal[j] = diagonal_entry(model.P, j)


@kernel
def load_norm(model: Model) -> None:
    problem, norm, n, units, weight = model.problem, model.norm, model.n, model.scaling.units, model.scaling.norm_weight
    norm.is_round = model.scaling.is_round
    fill(n, 1.0, norm.diagonal)
    for j in range(0 if norm.is_round else n):
        norm.diagonal[j] = (weight * units[j]) ** 2 * norm_diagonal(problem, j)
    for j in range(n):
        norm.center[j] = problem.center[j] / units[j] if problem.center.size else 0.0
    norm.bound, norm.offset, norm.lightest = largest(n, norm.diagonal), largest(n, norm.center), 1.0
    for j in range(0 if norm.is_round else n):
        norm.lightest = min(norm.lightest, norm.diagonal[j])
    if norm.coupling.values.size:
        scale_symmetric(problem.norm_coupling, weight * weight, units, norm.coupling)
        norm.bound += gershgorin(norm.coupling, n)[1]


@kernel
def load_rows(model: Model) -> None:
    n, units = model.n, model.scaling.units
    for j in range(n):
        model.weight[j] = units[j]
    model.live_count = 0
    for row in range(model.size - n):
        source, i = caller_row(model.problem, row)
        count, column, total, squares = _survey_row(source, i, units)
        model.column[row] = column if count == 1 else NONE
        if count > 1:
            total = math.sqrt(squares) if 1e-280 < squares < 1e280 else _extreme_length(source, i, units)
            model.live[model.live_count] = row
            model.live_count += 1
        model.weight[n + row] = total
        _store_row(model.A, row, source, i, 1 / total if count > 1 else 0.0, units)


@kernel
def load_q_and_radii(model: Model) -> None:
    problem, scaling, q, units = model.problem, model.scaling, model.q, model.weight
    model.r_min, model.r_max = scaling.norm_weight * problem.r_min, scaling.norm_weight * as_limit(problem.r_max)
    for j in range(model.n):
        q[j] = scaling.cost * units[j] * problem.q[j]


@kernel
def load_vectors(model: Model) -> None:
    """Read q, the right-hand sides, the bounds and the radii."""
    problem, n = model.problem, model.n
    lower, upper, lb, ub, b = model.lower, model.upper, problem.lb, problem.ub, problem.b
    lower_source, upper_source, weights, columns = model.lower_source, model.upper_source, model.weight, model.column
    load_q_and_radii(model)
    model.conflict = NONE
    for j in range(n):
        lower[j] = as_limit(lb[j]) / weights[j] if lb.size else -math.inf
        upper[j] = as_limit(ub[j]) / weights[j] if ub.size else math.inf
        lower_source[j] = upper_source[j] = j
    for row in range(model.size - n):
        c, j = n + row, columns[row]
        high = as_limit(b[row]) if row < b.size else problem.b_eq[row - b.size]
        low = -math.inf if row < b.size else high
        weight = weights[c]
        lower[c], upper[c] = -math.inf, math.inf
        if high == -math.inf or (weight == 0 and not low <= 0 <= high and not is_negligible_limit(problem, high)):
            model.conflict = c
        elif j != NONE:
            bound, k = high / weight, unsigned(j)
            if (weight < 0 or row >= b.size) and bound > lower[k]:
                lower[k], lower_source[k] = bound, c
            if (weight > 0 or row >= b.size) and bound < upper[k]:
                upper[k], upper_source[k] = bound, c
        elif weight != 0:
            lower[c], upper[c] = low / weight, high / weight
    for j in range(n):
        if lower[j] == math.inf or upper[j] == -math.inf:
            model.conflict = j
        elif lower[j] > upper[j]:
            _reconcile_bounds(model, j)


@kernel
def is_negligible_limit(problem: Problem, limit: float) -> bool:
    """Whether the limit of a zero row, which has no scale of its own, is nothing beside the others."""
    others = largest(problem.b_eq.size, problem.b_eq)
    for value in problem.b:
        others = max(others, abs(value) if abs(value) < INFINITY else 0.0)
    return abs(limit) <= EMPTY_ROW * min(others, 1.0)


@kernel
def _reconcile_bounds(model: Model, j: int) -> None:
    """Bounds may cross by what the check allows a row. The caller's own lb and ub hold exactly."""
    low, high = model.lower[j], model.upper[j]
    own_low, own_high = model.lower_source[j] == j, model.upper_source[j] == j
    if (own_low and own_high) or low - high > max(RELAXATION * model.tol, OVERSTEP) * abs(low):
        model.conflict = j
        return
    value, problem = low if own_low else high, model.problem
    value = max(value, problem.lb[j] / model.weight[j]) if problem.lb.size else value
    model.lower[j] = model.upper[j] = value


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
    total = 0.0
    for weight in model.norm.diagonal:
        total += weight
    return radius * math.sqrt(model.n / total)


@kernel
def extend(model: Model, v: Vector) -> None:
    """Fill in the rows of an extended vector from its first n entries."""
    A, n, live = model.A, model.n, model.live
    for k in range(model.live_count):
        v[n + live[k]] = row_dot(A, live[k], v)


@kernel
def extend_off_face(model: Model, side: Signs, v: Vector) -> None:
    """`extend`, with zeros for the working rows. That is exact for a direction on the face."""
    A, n, live = model.A, model.n, model.live
    for k in range(model.live_count):
        c = n + live[k]
        v[c] = 0.0 if side[c] else row_dot(A, live[k], v)


@kernel
def add_normal(model: Model, c: int, alpha: float, out: Vector) -> None:
    """out += alpha times the normal of constraint c."""
    if c < model.n:
        out[c] += alpha
    else:
        row_axpy(model.A, c - model.n, alpha, out)
