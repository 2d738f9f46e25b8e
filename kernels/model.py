"""The constraints in the one form that the solver works on: lower ≤ Cx ≤ upper, with C = [I; A].

Constraint c < n bounds variable c. Constraint n + i is row i of the caller's A, and then of A_eq,
at unit length. A row with one entry tightens a bound instead, and is not *live*. An *extended*
vector is Cv, so it begins with v itself.
"""

import math
from typing import Any

import numpy as np

from .matrices import Csr, element, gershgorin, make_csr, row_axpy, row_dot, span
from .problem import Problem, as_limit
from .runtime.compiler import allocating, generic, implements, kernel
from .runtime.structs import Integers, Signs, Struct, Vector, signed
from .tolerances import EMPTY_ROW, FEASIBLE, INFINITY
from .vectors import largest

NONE = -1


class Model(Struct):
    problem: Any
    A: Any  # the live rows; the others are never read
    n: int
    size: int  # n + the number of rows
    lower: Vector
    upper: Vector
    live: Integers  # the first `live_count` entries are rows of A
    live_count: int
    weight: Vector  # the caller's constraint over ours: 1, a row's length, or its one entry
    heaviest: float  # the largest weight
    column: Integers  # of a row's one entry, or NONE
    lower_source: Integers  # the constraint that gave each variable's bound
    upper_source: Integers
    conflict: int  # a constraint whose limits admit no value, or NONE
    r_min: float
    r_max: float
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
def _store_row(M: Any, row: int, source: Any, i: int, factor: float) -> None:
    """Store factor times row i of the source. Rows come in order, and a zero factor skips one."""
    if factor != 0:
        for j in range(M.shape[1]):
            M[row, j] = factor * source[i, j]


@implements(_store_row, Csr)
@kernel
def _store_sparse_row(M: Csr, row: int, source: Csr, i: int, factor: float) -> None:
    slot = M.starts[row]
    if factor != 0:
        for position in range(source.starts[i], source.starts[i + 1]):
            M.columns[slot], M.values[slot] = source.columns[position], factor * source.values[position]
            slot += 1
    M.starts[row + 1] = slot


@allocating
def make_model(problem: Problem) -> Model:
    n, rows = problem.q.size, problem.b.size + problem.b_eq.size
    model = Model(problem, _room_for_rows(problem.A, problem.A_eq, rows))
    model.n, model.size = n, n + rows
    model.lower, model.upper, model.weight = np.empty(n + rows), np.empty(n + rows), np.empty(n + rows)
    model.live, model.column = np.empty(rows, np.int64), np.empty(rows, np.int64)
    model.lower_source, model.upper_source = np.empty(n, np.int64), np.empty(n, np.int64)
    model.P_lowest, model.P_norm = gershgorin(problem.P, n)
    load_rows(model)
    load_limits(model)
    return model


@kernel
def _survey_row(M: Any, i: int) -> tuple[int, int, float, float]:
    """A row's count of nonzeros, and the sums of their columns, their values and their squares."""
    count = columns = 0
    total = squares = 0.0
    start, stop = span(M, i)
    for position in range(start, stop):
        j, value = element(M, i, position)
        count += value != 0
        columns += signed(j) if value != 0 else 0
        total += value
        squares += value * value
    return count, columns, total, squares


@kernel
def _extreme_length(M: Any, i: int) -> float:
    """The length of a row whose squares overflow or underflow."""
    length = 0.0
    start, stop = span(M, i)
    for position in range(start, stop):
        length = math.hypot(length, element(M, i, position)[1])
    return length


@kernel
def load_rows(model: Model) -> None:
    problem, n = model.problem, model.n
    for j in range(n):
        model.weight[j] = 1.0
    model.live_count = 0
    for row in range(model.size - n):
        source, i = (problem.A, row) if row < problem.b.size else (problem.A_eq, row - problem.b.size)
        count, column, total, squares = _survey_row(source, i)
        model.column[row] = column if count == 1 else NONE
        if count > 1:
            total = math.sqrt(squares) if 1e-280 < squares < 1e280 else _extreme_length(source, i)
            model.live[model.live_count] = row
            model.live_count += 1
        model.weight[n + row] = total
        _store_row(model.A, row, source, i, 1 / total if count > 1 else 0.0)
    model.heaviest = largest(model.size, model.weight)


@kernel
def load_limits(model: Model) -> None:
    """Read the right-hand sides, bounds and radii."""
    problem, n = model.problem, model.n
    lower, upper, lb, ub, b = model.lower, model.upper, problem.lb, problem.ub, problem.b
    lower_source, upper_source, weights, columns = model.lower_source, model.upper_source, model.weight, model.column
    model.r_min, model.r_max, model.conflict = problem.r_min, as_limit(problem.r_max), NONE
    for j in range(n):
        lower[j] = as_limit(lb[j]) if lb.size else -math.inf
        upper[j] = as_limit(ub[j]) if ub.size else math.inf
        lower_source[j] = upper_source[j] = j
    for row in range(model.size - n):
        c, j = n + row, columns[row]
        high = as_limit(b[row]) if row < b.size else problem.b_eq[row - b.size]
        low = -math.inf if row < b.size else high
        weight = weights[c]
        lower[c], upper[c] = -math.inf, math.inf
        if high == -math.inf or (weight == 0 and not low <= 0 <= high and not _is_rounding(problem, high)):
            model.conflict = c
        elif j != NONE:
            low, high = (low / weight, high / weight) if weight > 0 else (high / weight, low / weight)
            if low > lower[j]:
                lower[j], lower_source[j] = low, c
            if high < upper[j]:
                upper[j], upper_source[j] = high, c
        elif weight != 0:
            lower[c], upper[c] = low / weight, high / weight
    for j in range(n):
        if lower[j] == math.inf or upper[j] == -math.inf:
            model.conflict = j
        elif lower[j] > upper[j]:
            _reconcile_bounds(model, j)


@kernel
def _is_rounding(problem: Problem, limit: float) -> bool:
    """Whether the limit of a zero row, which has no scale of its own, is nothing beside the others."""
    others = largest(problem.b_eq.size, problem.b_eq)
    for value in problem.b:
        others = max(others, abs(value) if abs(value) < INFINITY else 0.0)
    return abs(limit) <= EMPTY_ROW * min(others, 1.0)


@kernel
def _reconcile_bounds(model: Model, j: int) -> None:
    """Bounds may cross by the rounding in a row. The caller's own lb and ub hold exactly."""
    low, high, problem = model.lower[j], model.upper[j], model.problem
    value = max(high, problem.lb[j]) if problem.lb.size else high
    if low - high > FEASIBLE * abs(low) or (problem.ub.size and value > problem.ub[j]):
        model.conflict = j
    else:
        model.lower[j] = model.upper[j] = value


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
