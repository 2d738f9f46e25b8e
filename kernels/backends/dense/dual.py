"""The dual active-set method of Goldfarb and Idnani, for a small strictly convex QP. The norm constraint is ignored.

This is the range-space form. With N = [I; A] over the live rows, a step needs only the Gram matrix G = NP⁻¹N', which
is kept between solves. A *normal* is a row index of N. Subscript W selects the working set, whose limits are b.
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
    known: Zeros[PerConstraint[Signs]]  # whether each row of G has been computed
    lower: PerConstraint[Vector]
    upper: PerConstraint[Vector]
    side: Zeros[PerConstraint[Signs]]
    held: PerVariable[Integers]  # the normals of the working set, in the first `count` entries
    count: int
    factor: Square  # the Cholesky factor L of G_WW
    lam: PerVariable[Vector]  # the multipliers, in the order of `held`
    excess: PerVariable[Vector]  # L⁻¹(N_W x₀ - b)
    trial: PerVariable[Vector]  # the step in `lam`
    solved: int  # how many entries of `excess` are up to date
    free_minimizer: PerConstraint[Vector]  # Nx₀, for the unconstrained minimizer x₀ = -P⁻¹q
    point: PerConstraint[Vector]  # Nx, for the current iterate x
    violations: PerConstraint[Vector]
    work: PerVariable[Vector]


@allocating
def reserve_dual(dual: Dual) -> None:
    """Allocate on the first call. There is room for n + 1 working constraints, as `_hold` may add a dependent one."""
    if dual.held.size == 0:
        allocate(dual, dual.model.n + 1, dual.model.linear)
        dual.gram = np.empty((dual.model.linear, dual.model.linear))


@kernel
def invert_hessian(dual: Dual) -> float:
    """Compute P⁻¹ and reset `count`. Returns the condition estimate max Pⱼⱼ(P⁻¹)ⱼⱼ, or ∞ unless P is definite."""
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
    """Load the limits and compute the unconstrained minimizer."""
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
    """Append a constraint to the working set, even if it is linearly dependent. Returns whether it is independent."""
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
    """Set the working set to a maximal independent subset of `side`, which is indexed by the model's constraints."""
    dual.count = 0
    for normal in range(dual.width):
        dual.side[normal], wanted = 0, side[constraint_of(dual.model, normal)]
        if wanted and not _hold(dual, normal, signed(wanted)):
            _release(dual, dual.count - 1)


@kernel
def _step_multipliers(dual: Dual, longest: float, last: int) -> int:
    """lam += t trial, for the largest t ≤ `longest` that keeps the signs of the first `last` multipliers valid.

    Returns the position of the blocking multiplier, or NONE.
    """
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
    """Take a dual step for a dependent newest constraint, and drop the blocker. Returns whether W is independent."""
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
    """Set `trial` to the step from `lam` to G_WW⁻¹(N_W x₀ - b), the multipliers at which all of W is active."""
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
    for normal in range(dual.width):  # kept separate from the search for the maximum, so that it vectorizes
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
    """Whether the rounding error in x exceeds the tolerance on its active limits, and so could hide infeasibility.

    The working set is independent, hence consistent, so a conflict needs another constraint that is nearly active.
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
    """Solve for `point` and `lam`. Returns the number of working-set changes, or NONE on failure."""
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
