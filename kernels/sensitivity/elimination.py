"""The dense method: symmetric elimination, as a sequence of changes of coordinates.

Each step replaces a coordinate zⱼ by zⱼ + m'z. A row's step makes its own value the new coordinate, which it then fixes
or stiffens, so a large weight is never added to a small one. The remaining steps are those of Cholesky's method.
A row takes the coordinate that is cheapest to move, which limits growth under any weights (Powell and Reid).
Whether it is dependent is decided by cancellation in its own entries, in which H has no part.
"""

import numpy as np

from ..linalg.strips import add_multiple, copy_strips, fill_strips, whole_strips
from ..linalg.vectors import NONE, copy, dot, largest
from ..problem.tolerances import DENSE_DEPENDENT, EPS, FLAT
from ..runtime import Integers, Matrix, PerConstraint, PerVariable, Struct, Vector, allocate, allocating, kernel
from ..runtime.lanes import STRIP, load_strip, spread_strip, store


class Elimination(Struct):
    n: int
    count: int  # of steps
    H: Matrix  # its lower triangle, in the present coordinates
    f: PerVariable[Vector]
    z: PerVariable[Vector]
    free: PerVariable[Vector]  # 1 for a coordinate that has no value yet, and else 0
    unfixed: PerVariable[Integers]  # the first `left` entries are those that have none
    left: int
    weight: PerVariable[Vector]  # the largest that each Hⱼⱼ has been. Its rounding error is relative to that.
    # For each step:
    pivot: PerConstraint[Integers]  # j, or NONE for a light row that was just added to H
    source: PerConstraint[Integers]  # the row's number, or NONE
    rest: PerConstraint[Vector]  # its s, less what the fixed coordinates contribute
    rows: Matrix  # the row, in the coordinates before the step
    multipliers: Matrix  # m, or the free part of a light row
    columns: Matrix  # column j of H after the step, in the coordinates that are still free
    _work: PerVariable[Vector]


@allocating
def make_elimination(n: int, most_rows: int) -> Elimination:
    steps, width = most_rows + n + 1, whole_strips(n)
    state = allocate(Elimination(n), width, steps)
    state.H, state.rows = np.empty((n, width)), np.empty((most_rows + 1, width))
    state.multipliers, state.columns = np.empty((steps, width)), np.empty((steps, width))
    return state


@kernel
def begin(state: Elimination, P: Matrix, f: Vector) -> None:
    """Load the symmetric part of P. Where that is indefinite, a small diagonal entry need not mean a light variable."""
    n, H, weight, inverse = state.n, state.H, state.weight, state._work
    state.count, state.left = 0, n
    for vector in (state.f, state.z, state.free, weight):
        fill_strips(n, 0.0, vector)
    for j in range(n):
        state.f[j], state.free[j], state.unfixed[j], inverse[j] = f[j], 1.0, j, 1 / abs(P[j, j])
    for i in range(n):
        row, j = H[i], 0
        store(row, i & -STRIP, spread_strip(0.0))
        while j <= i:
            row[j], j = 0.5 * P[i, j] + 0.5 * P[j, i], j + 1
        given, own = P[i], inverse[i]
        for j in range(n):
            weight[j] = max(weight[j], abs(given[j]) * min(1.0, abs(given[j]) * own))
    heaviest = largest(n, weight)
    for j in range(n):
        weight[j] = max(weight[j], EPS**3 * heaviest if heaviest else EPS**9)


@kernel
def _transform(state: Elimination, a: Vector, row: Vector) -> None:
    """Write a in the present coordinates. An entry that has cancelled to rounding error becomes 0."""
    width, terms = row.size, state._work
    fill_strips(width, 0.0, terms)
    fill_strips(width, 0.0, row)
    copy(state.n, a, row)
    for step in range(state.count):
        j = state.pivot[step]
        if j != NONE and abs(row[j]) > DENSE_DEPENDENT * terms[j]:
            entry, m = row[j], state.multipliers[step]
            add_multiple(width, -entry, m, row)
            for i in range(width):
                terms[i] += abs(entry * m[i])
    for i in range(width):
        row[i] = row[i] if abs(row[i]) > DENSE_DEPENDENT * terms[i] else 0.0


@kernel
def _cheapest(state: Elimination, row: Vector) -> int:
    """Return the free j with the largest rowⱼ² / weightⱼ, or NONE if all those entries are 0."""
    weight, best, chosen, unit = state.weight, 0.0, NONE, 1 / largest(row.size, row)
    for j in state.unfixed[: state.left]:
        merit = (unit * row[j]) ** 2 / weight[j]
        best, chosen = max(best, merit), j if merit > best else chosen
    return chosen


@kernel
def _take_column(state: Elimination, j: int, column: Vector) -> None:
    """Of H, in the free coordinates other than j."""
    H, unfixed, k = state.H, state.unfixed, 0
    fill_strips(column.size, 0.0, column)
    while k < state.left:
        i, k = unfixed[k], k + 1
        column[i] = H[max(i, j), min(i, j)]
    column[j] = 0.0


@kernel
def _fix(state: Elimination, j: int, value: float) -> None:
    unfixed, kept = state.unfixed, 0
    for k in range(state.left):
        i = unfixed[kept] = unfixed[k]
        kept += i != j
    state.z[j], state.free[j], state.left = value, 0.0, kept


@kernel
def _subtract_products(state: Elimination, m: Vector, p: Vector) -> None:
    """H -= mp' + pm'."""
    H, weight = state.H, state.weight
    for i in state.unfixed[: state.left]:
        if m[i] != 0 or p[i] != 0:
            row, a, b = H[i], spread_strip(m[i]), spread_strip(p[i])
            for j in range(0, i + 1, STRIP):
                store(row, j, load_strip(row, j) - a * load_strip(p, j) - b * load_strip(m, j))
            weight[i] = max(weight[i], abs(row[i]))


@kernel
def _add_square(state: Elimination, alpha: float, v: Vector) -> None:
    """H += alpha vv'."""
    H, weight = state.H, state.weight
    for i in state.unfixed[: state.left]:
        if v[i] != 0:
            add_multiple(i + 1, alpha * v[i], v, H[i])
            weight[i] = max(weight[i], abs(H[i, i]))


@kernel
def _exchange(state: Elimination, j: int, m: Vector, column: Vector) -> None:
    """Change H and f to the coordinates with zⱼ + m'z in place of zⱼ."""
    width, diagonal, p = m.size, state.H[j, j], state._work
    _take_column(state, j, column)
    if largest(width, m) != 0:
        copy_strips(width, column, p)
        add_multiple(width, -diagonal / 2, m, p)
        p[j] = diagonal
        _subtract_products(state, m, p)
        add_multiple(width, -diagonal, m, column)
        add_multiple(width, -state.f[j], m, state.f)


@kernel
def add_row(state: Elimination, a: Vector, compliance: float, s: float, source: int) -> None:
    """The rigid rows must come first. One that depends on those before it is left out."""
    step, f, free = state.count, state.f, state.free
    row, m, column, width = state.rows[step], state.multipliers[step], state.columns[step], f.size
    _transform(state, a, row)
    j, rest = _cheapest(state, row), s - dot(width, row, state.z)
    if j == NONE and compliance == 0:
        return
    is_light = j == NONE or row[j] ** 2 <= abs(compliance) * state.weight[j]
    state.pivot[step], state.source[step], state.rest[step] = NONE if is_light else j, source, rest
    state.count, factor = step + 1, 1.0 if is_light else 1 / row[j]
    for i in range(width):
        m[i] = factor * free[i] * row[i]
    if is_light:
        _add_square(state, 1 / compliance, m)
        add_multiple(width, rest / compliance, m, f)
        return
    m[j] = 0.0
    _exchange(state, j, m, column)
    if compliance == 0:
        _fix(state, j, rest * factor)
        add_multiple(width, -state.z[j], column, f)
        f[j] -= state.z[j] * state.H[j, j]
    else:
        state.H[j, j] += row[j] ** 2 / compliance
        state.weight[j] = max(state.weight[j], row[j] ** 2 / abs(compliance))
        f[j] += row[j] * rest / compliance


@kernel
def _most_curved(state: Elimination) -> int:
    """Return the free j whose Hⱼⱼ is largest beside its rounding error, or NONE if all are flat."""
    H, weight, best, chosen = state.H, state.weight, FLAT * (state.n + 10), NONE
    for j in state.unfixed[: state.left]:
        share = H[j, j] / weight[j]
        best, chosen = max(best, share), j if share > best else chosen
    return chosen


@kernel
def _minimize(state: Elimination) -> None:
    """Give the free coordinates their values. Those that are flat stay at 0."""
    j = _most_curved(state)
    while j != NONE:
        step, inverse = state.count, 1 / state.H[j, j]
        m, column = state.multipliers[step], state.columns[step]
        _fix(state, j, state.f[j] * inverse)
        _take_column(state, j, column)
        _add_square(state, -inverse, column)
        fill_strips(m.size, 0.0, m)
        add_multiple(m.size, inverse, column, m)
        add_multiple(m.size, -state.f[j], m, state.f)
        state.pivot[step], state.source[step], state.count = j, NONE, step + 1
        j = _most_curved(state)


@kernel
def finish(state: Elimination, compliance: Vector, u: Vector, nu: Vector) -> None:
    """Go back through the steps. Rows that took none keep the ν that they have."""
    z, forces, width = state.z, state._work, state.z.size
    _minimize(state)
    fill_strips(width, 0.0, forces)
    for step in range(state.count - 1, -1, -1):
        j, source, m = state.pivot[step], state.source[step], state.multipliers[step]
        if source != NONE:
            row = state.rows[step]
            if compliance[source] == 0:
                nu[source] = (state.f[j] - dot(width, state.columns[step], z) - forces[j]) / row[j]
            else:
                nu[source] = ((dot(width, m, z) if j == NONE else row[j] * z[j]) - state.rest[step]) / compliance[
                    source
                ]
            add_multiple(width, nu[source], row, forces)
        if j != NONE:
            z[j] -= dot(width, m, z)
    copy(state.n, z, u)
