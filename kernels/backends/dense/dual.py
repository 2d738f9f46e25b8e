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
from ...problem.tolerances import FLAT, NOISE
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
def reserve_dual(dual: Dual) -> None:
    """Allocate, unless that has been done. The working set holds one dependent constraint for a moment."""
    if dual.held.size == 0:
        allocate(dual, dual.model.n + 1, dual.model.linear)
        dual.gram = np.empty((dual.model.linear, dual.model.linear))


@kernel
def invert_hessian(dual: Dual) -> float:
    """Returns about P's condition number at a unit diagonal, or infinity unless P is definite. Nothing is held."""
    model, n = dual.model, dual.model.n
    dual.width, dual.count = n + model.linear_live_count, 0
    fill(dual.width, 0, dual.known)
    for i in range(n):
        copy(i + 1, model.P[i], dual.factor[i])
    if not factor_columns(dual.factor, n, FLAT, dual.work):
        return math.inf
    invert(dual.factor, n, dual.gram, dual.work)
    for j in range(n):
        dual.work[j] = dual.gram[j, j] * model.P_diagonal[j]
    return largest(n, dual.work)


@kernel
def constraint_of(model: Model, normal: int) -> int:
    return normal if normal < model.n else model.n + model.live[normal - model.n]


@kernel
def _extend(dual: Dual, v: Vector) -> None:
    model = dual.model
    multiply_rows(model.A, model.live, dual.width - model.n, v, v[model.n :])


@kernel
def find_gram_row(dual: Dual, normal: int) -> None:
    model, row = dual.model, dual.gram[normal]
    if not dual.known[normal]:
        if normal >= model.n:
            multiply(dual.gram, model.n, model.n, model.A[model.live[normal - model.n]], row)
        _extend(dual, row)
        dual.known[normal] = 1


@kernel
def pose(dual: Dual) -> None:
    """Read the model's vectors."""
    model, n = dual.model, dual.model.n
    for normal in range(dual.width):
        c = constraint_of(model, normal)
        dual.lower[normal], dual.upper[normal] = model.lower[c], model.upper[c]
    multiply(dual.gram, n, n, model.q, dual.free_minimizer)
    scale(n, -1.0, dual.free_minimizer)
    _extend(dual, dual.free_minimizer)
    dual.solved = 0


@kernel
def held_limit(dual: Dual, normal: int) -> float:
    return dual.upper[normal] if dual.side[normal] > 0 else dual.lower[normal]


@kernel
def _hold(dual: Dual, normal: int, side: int) -> bool:
    """Returns whether it is independent of the others. It joins them either way."""
    find_gram_row(dual, normal)
    last, row = dual.count, dual.gram[normal]
    dual.held[last], dual.lam[last], dual.side[normal], dual.count = normal, 0.0, side, last + 1
    for k in range(last + 1):
        dual.factor[last, k] = row[dual.held[k]]
    return factor_row(dual.factor, last) and last < dual.model.n


@kernel
def _release(dual: Dual, position: int) -> None:
    dual.side[dual.held[position]] = 0
    dual.count, dual.solved = dual.count - 1, min(dual.solved, position)
    for k in range(position, dual.count):
        dual.held[k], dual.lam[k] = dual.held[k + 1], dual.lam[k + 1]
    remove_row(dual.factor, position, dual.count, dual.work)


@kernel
def adopt(dual: Dual, side: Signs) -> None:
    """Hold as many of these constraints of the model as are independent."""
    dual.count = 0
    for normal in range(dual.width):
        dual.side[normal], wanted = 0, side[constraint_of(dual.model, normal)]
        if wanted and not _hold(dual, normal, signed(wanted)):
            _release(dual, dual.count - 1)


@kernel
def _step_multipliers(dual: Dual, longest: float, last: int) -> int:
    """lam += trial, as far as signs allow among the first `last`. Returns the one to vanish, or NONE."""
    step, leaving = longest, NONE
    for k in range(last):
        normal = dual.held[k]
        rate, room = -dual.side[normal] * dual.trial[k], dual.side[normal] * dual.lam[k]
        if rate > 0 and room < step * rate and dual.lower[normal] < dual.upper[normal]:
            step, leaving = max(room, 0.0) / rate, k
    axpy(dual.count, step, dual.trial, dual.lam)
    return leaving


@kernel
def _exchange(dual: Dual) -> bool:
    """The newest constraint depends on the others: shift multipliers to it until one goes."""
    last = dual.count - 1
    side = dual.side[dual.held[last]]
    for k in range(last):
        dual.trial[k] = -side * dual.factor[last, k]
    solve_upper(dual.factor, last, dual.trial)
    dual.trial[last] = side
    leaving = _step_multipliers(dual, math.inf, last)
    if leaving == NONE:
        return False
    _release(dual, leaving)
    normal = dual.held[last - 1]
    return DEFINITE * dual.gram[normal, normal] * dual.factor[last - 1, last - 1] ** 2 < 1


@kernel
def _aim(dual: Dual) -> None:
    """Set `trial` to the change of the multipliers that makes every working constraint hold."""
    for k in range(dual.solved, dual.count):
        dual.excess[k] = dual.free_minimizer[dual.held[k]] - held_limit(dual, dual.held[k])
    solve_lower(dual.factor, dual.solved, dual.count, dual.excess)
    dual.solved = dual.count
    copy(dual.count, dual.excess, dual.trial)
    solve_upper(dual.factor, dual.count, dual.trial)
    axpy(dual.count, -1.0, dual.lam, dual.trial)


@kernel
def _most_violated(dual: Dual) -> int:
    point = dual.point
    copy(dual.width, dual.free_minimizer, point)
    add_rows(dual.gram, dual.held, dual.count, dual.width, -1.0, dual.lam, point)
    for normal in range(dual.width):  # apart from the search, this vectorizes
        violation = max(point[normal] - dual.upper[normal], dual.lower[normal] - point[normal])
        dual.violations[normal] = 0.0 if dual.side[normal] else max(violation, 0.0)
    worst, chosen = largest(dual.width, dual.violations), 0
    if not worst > NOISE * largest(dual.model.n, point):
        return NONE
    while dual.violations[chosen] != worst:
        chosen += 1
    return chosen


@kernel
def may_hide_conflict(dual: Dual) -> bool:
    """Whether the point is so far beyond the limits that it meets, that its rounding could cover a gap between them.

    The working set is independent, so that takes one more constraint at its limit.
    """
    point, tol, size, is_crowded = dual.point, dual.model.tol, 0.0, False
    noise = NOISE * largest(dual.model.n, point)
    for k in range(dual.count):
        size = max(size, abs(held_limit(dual, dual.held[k])))
    if tol * size >= noise:
        return False
    if dual.count:
        _extend(dual, point)
    for normal in range(dual.width):
        above, below = point[normal] - dual.upper[normal], dual.lower[normal] - point[normal]
        if max(above, below) >= -noise and not dual.side[normal]:
            size, is_crowded = max(size, abs(dual.upper[normal] if above > below else dual.lower[normal])), True
    return is_crowded and 0 < tol * size < noise


@kernel
def most_changes(n: int) -> int:
    return 4 * n + 10


@kernel
def minimize(dual: Dual, heeds_clock: bool) -> int:
    """Find `point` and `lam`. Returns how many changes of the working set it took, or NONE."""
    for k in range(dual.count - 1, -1, -1):
        if math.isinf(held_limit(dual, dual.held[k])):
            _release(dual, k)
    for changes in range(most_changes(dual.model.n)):
        if heeds_clock and expired(dual.model.clock):
            break
        _aim(dual)
        leaving = _step_multipliers(dual, 1.0, dual.count)
        if leaving != NONE:
            _release(dual, leaving)
            continue
        chosen = _most_violated(dual)
        if chosen == NONE:
            return changes
        if not _hold(dual, chosen, 1 if dual.point[chosen] > dual.upper[chosen] else -1) and not _exchange(dual):
            break
    return NONE
