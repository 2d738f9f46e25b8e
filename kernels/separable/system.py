"""The Newton equations on a face, for the free variables, the squares F, and the rows and 1-norms B that can move:

    dx / mobility + F'dy + B'dz = -r        F dx - C dy = -s        B dx - (C + damping) dz = -t

C is the terms' compliance. Of dx and dy, the longer is eliminated by its diagonal block, and the shorter by a Cholesky
factor, `inner`. That leaves a small positive definite system for dz, whose factor is `outer`.
"""

import math

import numpy as np

from ..linalg.blocked import PANEL, factor_cholesky
from ..linalg.cholesky import remove_row, solve_lower, solve_upper
from ..linalg.matrices import add_rows, multiply, multiply_rows
from ..linalg.vectors import NONE, axpy, copy, dot, fill
from ..problem.tolerances import INSIGNIFICANT
from ..runtime import Integers, Matrix, PerConstraint, PerVariable, Struct, Vector, allocate, allocating, heed, kernel
from ..runtime.lapack import PLAIN, TRANSPOSED, UPPER, dgemm, dsyrk
from .primal import Primal
from .problem import Separable, excess, norm_slope, piece_beside


class System(Struct):
    inner: Matrix  # after the factor come the rows that couple it to B
    outer: Matrix
    # The products of F's columns, kept from step to step. A column's place in both matrices is its *slot*.
    _columns: Matrix  # divided by √C
    _products: Matrix
    _panel: Matrix
    _slots: PerVariable[Integers]
    _used_slots: int
    order: int  # of the inner factor
    by_variables: bool  # whether that is for dx
    moving: PerConstraint[Integers]  # the first `moving_count` are the terms of B
    moving_count: int
    # Per term: its `piece_beside` y.
    least: PerConstraint[Vector]
    most: PerConstraint[Vector]
    limit: PerConstraint[Vector]
    compliance: PerConstraint[Vector]
    gaps: PerConstraint[Vector]  # s and t, per term
    slopes: PerVariable[Vector]  # r, in the order of `free`
    dx: PerVariable[Vector]  # in the same order
    dy: PerConstraint[Vector]  # with dz, per term
    _inner_side: PerConstraint[Vector]
    _outer_side: PerConstraint[Vector]
    _work: PerConstraint[Vector]
    _places: PerConstraint[Integers]


@allocating
def make_system(problem: Separable) -> System:
    """Pages that a sparse answer never needs are never touched."""
    n, squares, size = problem.n, problem.first_row, problem.lower.size
    order, rest = min(n, squares), size - squares
    factors = np.empty((order + rest, order + rest)), np.empty((rest, rest))
    cache = np.empty((order, squares)), np.empty((order, order))
    system = allocate(System(factors[0], factors[1], cache[0], cache[1], np.empty((4 * PANEL, order + rest))), n, size)
    fill(n, NONE, system._slots)
    return system


@kernel
def choose_pieces(problem: Separable, primal: Primal, system: System) -> None:
    """Give each multiplier the piece in which the dual rises. One that is at a breakpoint and a maximum stays."""
    y, values, count = primal.y, primal.values, 0
    fill(primal.free_count, 0.0, system.slopes)
    for i in range(problem.first_row):
        system.limit[i], system.compliance[i] = problem.lower[i], problem.compliance[i]
        system.gaps[i] = values[i] - problem.lower[i] - problem.compliance[i] * y[i]
    for i in range(problem.first_row, y.size):
        sign = 1.0 if excess(problem, i, y[i], values[i], 1.0) >= 0 else -1.0
        system.least[i], system.most[i], system.limit[i], system.compliance[i] = piece_beside(problem, i, y[i], sign)
        gap = system.gaps[i] = excess(problem, i, y[i], values[i], sign)
        if sign * gap >= 0:
            system.moving[count], count = i, count + 1
        else:
            system.gaps[i] = 0.0
    system.moving_count = count


@kernel
def _entry(problem: Separable, primal: Primal, i: int, j: int) -> float:
    """Return Bᵢⱼ."""
    if i < problem.first_norm:
        return problem.rows[j, i - problem.first_row]
    return norm_slope(problem, i - problem.first_norm, j, primal.x[j])


@kernel
def _form_by_terms(problem: Separable, primal: Primal, system: System, mobility: Vector) -> None:
    """inner = [F; B] diag(mobility) [F; B]', with C added for F."""
    squares, panel, inner, stride = problem.first_row, system._panel, system.inner, system.inner.shape[1]
    width = squares + system.moving_count
    for i in range(width):
        fill(i + 1, 0.0, inner[i])
    for first in range(0, primal.free_count, panel.shape[0]):
        count = min(panel.shape[0], primal.free_count - first)
        for k in range(count):
            j, row = primal.free[first + k], panel[k]
            root, column = math.sqrt(mobility[j]), problem.squares[j]
            for i in range(squares):
                row[i] = root * column[i]
            for i in range(system.moving_count):
                row[squares + i] = root * _entry(problem, primal, system.moving[i], j)
        dsyrk(UPPER, PLAIN, width, count, 1.0, panel, max(stride, 1), 1.0, inner, max(stride, 1))
        heed(problem.clock, width * width * count)
    for i in range(squares):
        inner[i, i] += problem.compliance[i]


@kernel
def _cache_products(problem: Separable, primal: Primal, system: System) -> None:
    """Give each free variable a slot. If they run out, start again."""
    free, slots, columns, products = primal.free[: primal.free_count], system._slots, system._columns, system._products
    (capacity, squares), roots, wanted = columns.shape, system._work, system._used_slots
    for j in free:
        wanted += slots[j] == NONE
    if wanted > capacity:
        fill(problem.n, NONE, slots)
        system._used_slots = 0
    start = end = system._used_slots
    for i in range(squares):
        roots[i] = 1 / math.sqrt(problem.compliance[i])
    for j in free:
        if slots[j] == NONE:
            column, out = problem.squares[j], columns[end]
            for i in range(squares):
                out[i] = roots[i] * column[i]
            slots[j], end = end, end + 1
    system._used_slots = capacity + 1  # so that they are all formed again if the deadline cuts this short
    for first in range(start, end, 2 * PANEL):
        count, new = min(2 * PANEL, end - first), columns[first]
        known = first + count
        dgemm(
            TRANSPOSED,
            PLAIN,
            known,
            count,
            squares,
            1.0,
            columns,
            squares,
            new,
            squares,
            0.0,
            products[first],
            capacity,
        )
        heed(problem.clock, known * count * squares)
    system._used_slots = end


@kernel
def _form_by_variables(problem: Separable, primal: Primal, system: System, mobility: Vector) -> None:
    """inner = diag(1 / mobility) + F'C⁻¹F, with B below it."""
    _cache_products(problem, primal, system)
    free, order, slots = primal.free, primal.free_count, system._slots
    for k in range(order):
        slot, row = slots[free[k]], system.inner[k]
        for i in range(k + 1):
            row[i] = system._products[max(slot, slots[free[i]]), min(slot, slots[free[i]])]
        row[k] += 1 / mobility[free[k]]
        for i in range(system.moving_count):
            system.inner[order + i, k] = _entry(problem, primal, system.moving[i], free[k])


@kernel
def factor(problem: Separable, primal: Primal, system: System, mobility: Vector, damping: float) -> bool:
    """Factor the equations, with `damping` relative to `flexibility`. Returns False if rounding error prevents it."""
    system.by_variables = primal.free_count <= problem.first_row
    order = system.order = min(primal.free_count, problem.first_row)
    if system.by_variables:
        _form_by_variables(problem, primal, system, mobility)
    else:
        _form_by_terms(problem, primal, system, mobility)
    if not factor_cholesky(problem.clock, order, system.inner, system._work):
        return False
    border, outer = system.inner[order:], system.outer
    for k in range(system.moving_count):
        i = system.moving[k]
        solve_lower(system.inner, 0, order, border[k])
        multiply(border, k + 1, order, border[k], outer[k])
        terms = outer[k, k]
        if not system.by_variables:
            terms = border[k, order + k]
            for other in range(k + 1):
                outer[k, other] = border[k, order + other] - outer[k, other]
        flexibility = problem.flexibility[i] if problem.flexibility[i] else 1.0
        outer[k, k] += system.compliance[i] + damping * flexibility + INSIGNIFICANT * terms
        heed(problem.clock, order * order)
    return factor_cholesky(problem.clock, system.moving_count, outer, system._work)


@kernel
def _solve_outer(primal: Primal, system: System, stays_in_pieces: bool) -> None:
    """Find dz. With `stays_in_pieces`, a multiplier stops at the end of its piece and leaves `outer`."""
    count, side, step, terms, dy = system.moving_count, system._outer_side, system._work, system._places, system.dy
    copy(count, system.moving, terms)
    while count:
        copy(count, side, step)
        solve_lower(system.outer, 0, count, step)
        solve_upper(system.outer, count, step)
        share, blocking, end = 1.0, NONE, 0.0
        for k in range(count):
            i = terms[k]
            room = (system.most[i] if step[k] > 0 else system.least[i]) - primal.y[i]
            if stays_in_pieces and step[k] != 0 and (room - dy[i]) / step[k] < share:
                share, blocking, end = max((room - dy[i]) / step[k], 0.0), k, room
        for k in range(count):
            dy[terms[k]] += share * step[k]
            side[k] *= 1 - share
        if blocking == NONE:
            return
        dy[terms[blocking]], count = end, count - 1
        for k in range(blocking, count):
            terms[k], side[k] = terms[k + 1], side[k + 1]
        remove_row(system.outer, blocking, count, step)


@kernel
def _eliminate(problem: Separable, primal: Primal, system: System, mobility: Vector) -> None:
    """Set the right sides that remain once the longer of dx and dy is eliminated."""
    squares, free, count = problem.first_row, primal.free, primal.free_count
    inner, outer = system._inner_side, system._outer_side
    for k in range(system.moving_count):
        outer[k] = system.gaps[system.moving[k]]
    if system.by_variables:
        for i in range(squares):
            system._work[i] = system.gaps[i] / problem.compliance[i]
        multiply_rows(problem.squares, free, count, system._work, inner)
        axpy(count, 1.0, system.slopes, inner)
        return
    copy(squares, system.gaps, inner)
    for k in range(count):
        if system.slopes[k] != 0:
            move = -mobility[free[k]] * system.slopes[k]
            axpy(squares, move, problem.squares[free[k]], inner)
            for i in range(system.moving_count):
                outer[i] += move * _entry(problem, primal, system.moving[i], free[k])


@kernel
def solve(problem: Separable, primal: Primal, system: System, mobility: Vector, is_dual_step: bool) -> None:
    """Find dy, and unless `is_dual_step` also dx. A dual step stays within the pieces, and spoils the factors."""
    squares, free, count, order, dy = problem.first_row, primal.free, primal.free_count, system.order, system.dy
    inner, border = system._inner_side, system.inner[order:]
    _eliminate(problem, primal, system, mobility)
    solve_lower(system.inner, 0, order, inner)
    for k in range(system.moving_count):
        system._outer_side[k] -= dot(order, border[k], inner)
    fill(dy.size, 0.0, dy)
    _solve_outer(primal, system, is_dual_step)
    for k in range(system.moving_count):
        axpy(order, dy[system.moving[k]] if system.by_variables else -dy[system.moving[k]], border[k], inner)
    solve_upper(system.inner, order, inner)
    if system.by_variables:
        for k in range(count):
            system.dx[k] = -inner[k]
        copy(squares, system.gaps, dy)
        add_rows(problem.squares, free, count, squares, 1.0, system.dx, dy)
        for i in range(squares):
            dy[i] /= problem.compliance[i]
        return
    copy(squares, inner, dy)
    if not is_dual_step:
        multiply_rows(problem.squares, free, count, dy, system.dx)
        for k in range(count):
            for i in system.moving[: system.moving_count]:
                system.dx[k] += _entry(problem, primal, i, free[k]) * dy[i]
            system.dx[k] = -mobility[free[k]] * (system.dx[k] + system.slopes[k])
