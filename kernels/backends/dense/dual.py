"""The dual active-set method of Goldfarb and Idnani, for a small model that is strictly convex, without its norm.

Such a problem is a projection in the metric P. With N = [I; A] for the live rows, all that a step needs is in
G = NP⁻¹N', which is kept between solves. A *normal* is a row of N, and numbers the entries of the vectors here.
"""

import math
from typing import Any

import numpy as np

from ...linalg.cholesky import DEFINITE, factor_columns, factor_row, invert, remove_row, solve_lower, solve_upper
from ...linalg.matrices import add_rows, multiply, multiply_rows
from ...linalg.vectors import NONE, axpy, copy, fill, largest, scale
from ...model.model import Model
from ...problem.tolerances import FLAT, OVERSTEP
from ...runtime import (
    Integers,
    Matrix,
    PerConstraint,
    PerVariable,
    Signs,
    Square,
    Struct,
    Vector,
    Zeros,
    allocate,
    allocating,
    expired,
    kernel,
    signed,
)


class Dual(Struct):
    model: Any
    width: int  # the number of normals
    gram: Matrix  # G. Its leading block is P⁻¹, and the rest of a row is computed when that is first needed.
    known: Zeros[PerConstraint[Signs]]
    lower: PerConstraint[Vector]
    upper: PerConstraint[Vector]
    side: Zeros[PerConstraint[Signs]]
    held: PerVariable[Integers]
    count: int
    factor: Square  # Cholesky's, of G on the working set
    lam: PerVariable[Vector]  # for each of `held`, as are the next two
    excess: PerVariable[
        Vector
    ]  # the factor's inverse times the amounts by which the free minimizer passes their limits
    trial: PerVariable[Vector]
    solved: int  # how many entries of `excess` are up to date
    free_minimizer: PerConstraint[Vector]
    point: PerConstraint[Vector]
    violations: PerConstraint[Vector]
    work: PerVariable[Vector]


@allocating
def reserve_dual(it: Dual) -> None:
    """Allocate, unless that has been done. The working set holds one dependent constraint for a moment."""
    if it.held.size == 0:
        allocate(it, it.model.n + 1, it.model.linear)
        it.gram = np.empty((it.model.linear, it.model.linear))


@kernel
def invert_hessian(it: Dual) -> float:
    """Returns about P's condition number at a unit diagonal, or infinity unless P is definite. Nothing is held."""
    model, n = it.model, it.model.n
    it.width, it.count = n + model.linear_live_count, 0
    fill(it.width, 0, it.known)
    for i in range(n):
        copy(i + 1, model.P[i], it.factor[i])
    if not factor_columns(it.factor, n, FLAT, it.work):
        return math.inf
    invert(it.factor, n, it.gram, it.work)
    for j in range(n):
        it.work[j] = it.gram[j, j] * model.P_diagonal[j]
    return largest(n, it.work)


@kernel
def constraint_of(model: Model, normal: int) -> int:
    return normal if normal < model.n else model.n + model.live[normal - model.n]


@kernel
def _extend(it: Dual, v: Vector) -> None:
    model = it.model
    multiply_rows(model.A, model.live, it.width - model.n, v, v[model.n :])


@kernel
def find_gram_row(it: Dual, normal: int) -> None:
    model, row = it.model, it.gram[normal]
    if not it.known[normal]:
        if normal >= model.n:
            multiply(it.gram, model.n, model.n, model.A[model.live[normal - model.n]], row)
        _extend(it, row)
        it.known[normal] = 1


@kernel
def pose(it: Dual) -> None:
    """Read the model's vectors."""
    model, n = it.model, it.model.n
    for normal in range(it.width):
        c = constraint_of(model, normal)
        it.lower[normal], it.upper[normal] = model.lower[c], model.upper[c]
    multiply(it.gram, n, n, model.q, it.free_minimizer)
    scale(n, -1.0, it.free_minimizer)
    _extend(it, it.free_minimizer)
    it.solved = 0


@kernel
def held_limit(it: Dual, normal: int) -> float:
    return it.upper[normal] if it.side[normal] > 0 else it.lower[normal]


@kernel
def _hold(it: Dual, normal: int, side: int) -> bool:
    """Returns whether it is independent of the others. It joins them either way."""
    find_gram_row(it, normal)
    last, row = it.count, it.gram[normal]
    it.held[last], it.lam[last], it.side[normal], it.count = normal, 0.0, side, last + 1
    for k in range(last + 1):
        it.factor[last, k] = row[it.held[k]]
    return factor_row(it.factor, last) and last < it.model.n


@kernel
def _release(it: Dual, position: int) -> None:
    it.side[it.held[position]] = 0
    it.count, it.solved = it.count - 1, min(it.solved, position)
    for k in range(position, it.count):
        it.held[k], it.lam[k] = it.held[k + 1], it.lam[k + 1]
    remove_row(it.factor, position, it.count, it.work)


@kernel
def adopt(it: Dual, side: Signs) -> None:
    """Hold as many of these constraints of the model as are independent."""
    it.count = 0
    for normal in range(it.width):
        it.side[normal], wanted = 0, side[constraint_of(it.model, normal)]
        if wanted and not _hold(it, normal, signed(wanted)):
            _release(it, it.count - 1)


@kernel
def _step_multipliers(it: Dual, longest: float, last: int) -> int:
    """lam += trial, as far as signs allow among the first `last`. Returns the one to vanish, or NONE."""
    step, leaving = longest, NONE
    for k in range(last):
        normal = it.held[k]
        rate, room = -it.side[normal] * it.trial[k], it.side[normal] * it.lam[k]
        if rate > 0 and room < step * rate and it.lower[normal] < it.upper[normal]:
            step, leaving = max(room, 0.0) / rate, k
    axpy(it.count, step, it.trial, it.lam)
    return leaving


@kernel
def _exchange(it: Dual) -> bool:
    """The newest constraint depends on the others: shift multipliers to it until one goes."""
    last = it.count - 1
    side = it.side[it.held[last]]
    for k in range(last):
        it.trial[k] = -side * it.factor[last, k]
    solve_upper(it.factor, last, it.trial)
    it.trial[last] = side
    leaving = _step_multipliers(it, math.inf, last)
    if leaving == NONE:
        return False
    _release(it, leaving)
    normal = it.held[last - 1]
    return DEFINITE * it.gram[normal, normal] * it.factor[last - 1, last - 1] ** 2 < 1


@kernel
def _aim(it: Dual) -> None:
    """Set `trial` to the change of the multipliers that makes every working constraint hold."""
    for k in range(it.solved, it.count):
        it.excess[k] = it.free_minimizer[it.held[k]] - held_limit(it, it.held[k])
    solve_lower(it.factor, it.solved, it.count, it.excess)
    it.solved = it.count
    copy(it.count, it.excess, it.trial)
    solve_upper(it.factor, it.count, it.trial)
    axpy(it.count, -1.0, it.lam, it.trial)


@kernel
def _most_violated(it: Dual) -> int:
    point = it.point
    copy(it.width, it.free_minimizer, point)
    add_rows(it.gram, it.held, it.count, it.width, -1.0, it.lam, point)
    for normal in range(it.width):  # apart from the search, this vectorizes
        violation = max(point[normal] - it.upper[normal], it.lower[normal] - point[normal])
        it.violations[normal] = 0.0 if it.side[normal] else max(violation, 0.0)
    worst, chosen = largest(it.width, it.violations), 0
    if not worst > OVERSTEP * largest(it.model.n, point):
        return NONE
    while it.violations[chosen] != worst:
        chosen += 1
    return chosen


@kernel
def may_hide_conflict(it: Dual) -> bool:
    """Whether the point is so far beyond the limits that it meets, that its rounding could cover a gap between them.

    The working set is independent, so that takes one more constraint at its limit.
    """
    point, tol, size, is_crowded = it.point, it.model.tol, 0.0, False
    noise = OVERSTEP * largest(it.model.n, point)
    for k in range(it.count):
        size = max(size, abs(held_limit(it, it.held[k])))
    if tol * size >= noise:
        return False
    if it.count:
        _extend(it, point)
    for normal in range(it.width):
        above, below = point[normal] - it.upper[normal], it.lower[normal] - point[normal]
        if max(above, below) >= -noise and not it.side[normal]:
            size, is_crowded = max(size, abs(it.upper[normal] if above > below else it.lower[normal])), True
    return is_crowded and 0 < tol * size < noise


@kernel
def most_changes(n: int) -> int:
    return 4 * n + 10


@kernel
def minimize(it: Dual, heeds_clock: bool) -> int:
    """Find `point` and `lam`. Returns how many changes of the working set it took, or NONE."""
    for k in range(it.count - 1, -1, -1):
        if math.isinf(held_limit(it, it.held[k])):
            _release(it, k)
    for changes in range(most_changes(it.model.n)):
        if heeds_clock and expired(it.model.clock):
            break
        _aim(it)
        leaving = _step_multipliers(it, 1.0, it.count)
        if leaving != NONE:
            _release(it, leaving)
            continue
        chosen = _most_violated(it)
        if chosen == NONE:
            return changes
        if not _hold(it, chosen, 1 if it.point[chosen] > it.upper[chosen] else -1) and not _exchange(it):
            break
    return NONE
