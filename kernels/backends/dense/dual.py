"""The dual active-set method of Goldfarb and Idnani, for a small strictly convex QP. The norm constraint is ignored.

This is the range-space form. With N = [I; A] over the live rows, a step needs only the Gram matrix G = NP⁻¹N', which
is kept between solves. A *normal* is a row index of N. Subscript W selects the working set, whose limits are b.

A soft row's multiplier is bounded by its price p. On reaching that, the row leaves W for its next piece, and p joins q.
With a quadratic price w it may then enter W again as *compliant*: with 1/w added to G's diagonal, and no bound.
"""

import math
from typing import Any

import numpy as np

from ...linalg.cholesky import DEFINITE, factor_columns, factor_row, invert, remove_row, solve_lower, solve_upper
from ...linalg.matrices import add_rows, multiply, multiply_rows
from ...linalg.vectors import NONE, axpy, copy, fill, largest, scale
from ...model.model import Model, PricedModel, add_normal
from ...model.prices import has_prices, is_priced, linear_price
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
    only_for,
    signed,
)

MOST_CONSTRAINTS = 1500  # the limit on variables plus rows, at which the Gram matrix takes 18 MB


class Dual(Struct):
    model: Any
    width: int  # the number of normals
    gram: Matrix  # G. Its leading block is P⁻¹, and the rest of a row is computed when that is first needed.
    known: Zeros[PerConstraint[Signs]]  # whether each row of G has been computed
    lower: PerConstraint[Vector]
    upper: PerConstraint[Vector]
    side: Zeros[PerConstraint[Signs]]
    piece: Zeros[PerConstraint[Signs]]  # of a soft row: the multiple of p that x₀ includes
    held: PerVariable[Integers]  # the normals of the working set, in the first `count` entries
    count: int
    factor: Square  # the Cholesky factor L of G_WW
    lam: PerVariable[Vector]  # the multipliers, in the order of `held`
    sign: PerVariable[Vector]  # that each must have, or 0 for an equality's
    most: PerVariable[Vector]  # the size at which each reaches its price, or ∞
    excess: PerVariable[Vector]  # L⁻¹(N_W x₀ - b)
    trial: PerVariable[Vector]  # the step in `lam`
    solved: int  # how many entries of `excess` are up to date
    free_minimizer: PerConstraint[Vector]  # Nx₀, for the unconstrained minimizer x₀ = -P⁻¹q
    point: PerConstraint[Vector]  # Nx, for the current iterate x
    violations: PerConstraint[Vector]
    work: PerVariable[Vector]


@allocating
def reserve_dual(dual: Dual) -> None:
    """Allocate on the first call. W has room for n constraints, a dependent one, and all that may be compliant."""
    model = dual.model
    if dual.held.size == 0:
        size = min(model.lower.size, MOST_CONSTRAINTS)  # more rows may come
        allocate(dual, size + 1 if is_priced(model) else model.n + 1, size)
        dual.gram = np.empty((size, size))


@kernel
def invert_hessian(dual: Dual) -> float:
    """Compute P⁻¹. Returns the condition estimate max Pⱼⱼ(P⁻¹)ⱼⱼ, or ∞ unless P is definite."""
    model, n = dual.model, dual.model.n
    for i in range(n):
        copy(i + 1, model.P[i], dual.factor[i])
    if not factor_columns(dual.factor, n, FLAT, dual.work):
        return math.inf
    invert(dual.factor, n, dual.gram, dual.work)
    for j in range(n):
        dual.work[j] = dual.gram[j, j] * model.P_diagonal[j]
    return largest(n, dual.work)


@kernel
def take_rows(dual: Dual) -> None:
    """Empty W, and forget all of G but P⁻¹."""
    dual.width, dual.count = dual.model.n + dual.model.linear_live_count, 0
    for flags in (dual.known, dual.side, dual.piece):
        fill(dual.width, 0, flags)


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
def _take_piece_limits(model: PricedModel, dual: Dual, normal: int) -> None:
    """Set the values that a soft row may take while it is outside W, in which its multiplier is `piece` times p."""
    c, piece = constraint_of(model, normal), dual.piece[normal]
    low, high, is_curved = model.lower[c], model.upper[c], model.prices.quadratic[c] > 0
    dual.lower[normal] = high if piece > 0 else low if piece == 0 or is_curved else -math.inf
    dual.upper[normal] = low if piece < 0 else high if piece == 0 or is_curved else math.inf


@only_for(PricedModel)
def _pose_pieces(model: PricedModel, dual: Dual) -> None:
    """Load the limits of the pieces, and add their prices to the q in `work`."""
    for normal in range(model.n, dual.width):
        if dual.piece[normal] and math.isinf(dual.upper[normal] if dual.piece[normal] > 0 else dual.lower[normal]):
            dual.piece[normal], dual.count = 0, 0
            fill(dual.width, 0, dual.side)
        if dual.piece[normal]:
            c = constraint_of(model, normal)
            add_normal(model, c, dual.piece[normal] * model.prices.linear[c], dual.work)
            _take_piece_limits(model, dual, normal)


@only_for(PricedModel, 0.0)
def compliance(model: PricedModel, dual: Dual, normal: int) -> float:
    """Return 1/w if a constraint in W is compliant, and else 0."""
    c = constraint_of(model, normal)
    is_paid = dual.piece[normal] == dual.side[normal] or model.prices.linear[c] == 0
    return 1 / model.prices.quadratic[c] if is_paid and model.prices.quadratic[c] else 0.0


@kernel
def _bound_multiplier(dual: Dual, position: int) -> None:
    """Set `sign` and `most`. A soft row's multiplier changes sign only by leaving W, even if its limits are equal."""
    model, normal = dual.model, dual.held[position]
    price = linear_price(model, constraint_of(model, normal))
    dual.sign[position] = 0 if dual.lower[normal] == dual.upper[normal] and price == math.inf else dual.side[normal]
    most = dual.most[position] = math.inf if compliance(model, dual, normal) else price
    dual.lam[position] = min(max(dual.lam[position], -most), most)


@kernel
def pose(dual: Dual) -> None:
    """Load the limits and compute the unconstrained minimizer."""
    model, n = dual.model, dual.model.n
    for normal in range(dual.width):
        c = constraint_of(model, normal)
        dual.lower[normal], dual.upper[normal] = model.lower[c], model.upper[c]
    copy(n, model.q, dual.work)
    _pose_pieces(model, dual)
    for k in range(dual.count):
        _bound_multiplier(dual, k)
    multiply(dual.gram, n, n, dual.work, dual.free_minimizer)
    scale(n, -1.0, dual.free_minimizer)
    _extend(dual, dual.free_minimizer)
    dual.solved = 0


@kernel
def held_limit(dual: Dual, normal: int) -> float:
    return dual.upper[normal] if dual.side[normal] > 0 else dual.lower[normal]


@only_for(PricedModel, False)
def _has_room(model: PricedModel, dual: Dual) -> bool:
    """Whether at most n constraints in W are not compliant."""
    rigid = 0
    for k in range(dual.count):
        rigid += compliance(model, dual, dual.held[k]) == 0
    return rigid <= model.n


@kernel
def _hold(dual: Dual, normal: int, side: int) -> bool:
    """Append a constraint to the working set, even if it is linearly dependent. Returns whether it is independent."""
    find_gram_row(dual, normal)
    last, row = dual.count, dual.gram[normal]
    dual.held[last], dual.lam[last], dual.side[normal], dual.count = normal, 0.0, side, last + 1
    _bound_multiplier(dual, last)
    for k in range(last + 1):
        dual.factor[last, k] = row[dual.held[k]]
    dual.factor[last, last] += compliance(dual.model, dual, normal)
    return factor_row(dual.factor, last) and (last < dual.model.n or _has_room(dual.model, dual))


@kernel
def _release(dual: Dual, position: int) -> None:
    dual.side[dual.held[position]] = 0
    dual.count, dual.solved = dual.count - 1, min(dual.solved, position)
    for k in range(position, dual.count):
        dual.held[k], dual.lam[k] = dual.held[k + 1], dual.lam[k + 1]
        dual.sign[k], dual.most[k] = dual.sign[k + 1], dual.most[k + 1]
    remove_row(dual.factor, position, dual.count, dual.work)


@only_for(PricedModel, 0)
def _adopt_piece(model: PricedModel, dual: Dual, normal: int, side: int) -> int:
    """Take a row's piece from the primal method, unless it has a `side`. Returns the side if it is compliant, or 0."""
    c, prices = constraint_of(model, normal), model.prices
    piece = 0 if side else signed(prices.piece[c])
    dual.piece[normal] = piece if prices.linear[c] else 0
    return piece if prices.quadratic[c] else 0


@kernel
def adopt(dual: Dual, side: Signs) -> None:
    """Set the working set to a maximal independent subset of `side`, which is indexed by the model's constraints."""
    dual.count = 0
    for normal in range(dual.width):
        dual.side[normal], wanted = 0, side[constraint_of(dual.model, normal)]
        wanted += _adopt_piece(dual.model, dual, normal, signed(wanted))
        if wanted and not _hold(dual, normal, signed(wanted)):
            _release(dual, dual.count - 1)


@only_for(PricedModel)
def _cross(model: PricedModel, dual: Dual, normal: int) -> None:
    """Move a soft row in W to its next piece, and its price into x₀. It must then be released."""
    force = dual.side[normal] * model.prices.linear[constraint_of(model, normal)]
    axpy(dual.width, -force, dual.gram[normal], dual.free_minimizer)
    dual.piece[normal], dual.solved = dual.piece[normal] + dual.side[normal], 0
    _take_piece_limits(model, dual, normal)


@kernel
def _step_multipliers(dual: Dual, longest: float, last: int) -> int:
    """lam += t trial, for the largest t ≤ `longest` that keeps the first `last` signs, and passes no price.

    Returns the position of the blocking multiplier, or NONE. If that has reached its price, its row has crossed.
    """
    haste, count = dual.work, dual.count  # 1 / t for each, whose maximum vectorizes
    for k in range(count):
        rate, size = dual.sign[k] * dual.trial[k], dual.sign[k] * dual.lam[k]
        room = size if rate < 0 and k < last else dual.most[k] - size if rate > 0 else math.inf
        haste[k] = abs(rate) / max(room, 1e-300)
    greatest, leaving = largest(count, haste), 0
    if not greatest > 1 / longest:
        axpy(count, longest, dual.trial, dual.lam)
        return NONE
    while haste[leaving] != greatest:
        leaving += 1
    if dual.sign[leaving] * dual.trial[leaving] > 0:
        _cross(dual.model, dual, dual.held[leaving])
    axpy(count, 1 / greatest, dual.trial, dual.lam)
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
    if leaving == last:
        return True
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


@only_for(PricedModel, False)
def _hold_again(model: PricedModel, dual: Dual, position: int) -> bool:
    """If a leaving row's multiplier passes its price and w > 0, keep it in W, as compliant or as no longer so."""
    normal = dual.held[position]
    c, side = constraint_of(model, normal), signed(dual.side[normal])
    if not (dual.piece[normal] == side and model.prices.quadratic[c]):
        return False
    was_compliant = dual.most[position] == math.inf
    _release(dual, position)
    if not _hold(dual, normal, -side if was_compliant else side):
        _release(dual, dual.count - 1)
    return True


@kernel
def most_changes(model: Model) -> int:
    """A soft row that ends beyond its limit takes three changes."""
    return (4 * model.n + 10) * (3 if has_prices(model) else 1)


@kernel
def minimize(dual: Dual, heeds_clock: bool) -> int:
    """Solve for `point` and `lam`. Returns the number of working-set changes, or NONE on failure."""
    for k in range(dual.count - 1, -1, -1):
        if math.isinf(held_limit(dual, dual.held[k])):
            _release(dual, k)
    for changes in range(most_changes(dual.model)):
        if heeds_clock and expired(dual.model.clock):
            break
        _aim(dual)
        leaving = _step_multipliers(dual, 1.0, dual.count)
        if leaving != NONE:
            if not _hold_again(dual.model, dual, leaving):
                _release(dual, leaving)
            continue
        chosen = _most_violated(dual)
        if chosen == NONE:
            return changes
        if not _hold(dual, chosen, 1 if dual.point[chosen] > dual.upper[chosen] else -1) and not _exchange(dual):
            break
    return NONE
