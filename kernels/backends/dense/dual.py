"""The dual active-set method of Goldfarb and Idnani, for a small strictly convex QP. The norm constraint is ignored.

This is the range-space form. With N = [I; A] over the live rows, a step needs only the Gram matrix G = NP⁻¹N', which
is kept between solves. A *normal* is a row index of N. Subscript W selects the working set, whose limits are b.
Vectors and rows are padded to whole strips.

A soft row's multiplier is bounded by its price p. On reaching that, the row leaves W for its next piece, and p joins q.
With a quadratic price w it may then enter W again as *compliant*: with 1/w added to G's diagonal, and no bound.
"""

import math
from typing import Any

import numpy as np

from ...linalg.cholesky import DEFINITE
from ...linalg.inverse_factor import InverseFactor, add_row, delete_row, invert, reserve_factor
from ...linalg.strips import add_multiple, combine_rows, copy_strips, fill_strips, subtract_rows, whole_strips
from ...linalg.vectors import NONE, axpy, combine, dot, fill, largest
from ...model.model import Model, PricedModel, add_normal
from ...model.prices import has_prices, is_priced, linear_price
from ...problem.tolerances import FLAT, NOISE
from ...runtime import (
    Integers,
    Matrix,
    PerConstraint,
    PerVariable,
    Signs,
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
from ...runtime.lanes import STRIP

MOST_CONSTRAINTS = 1500  # the limit on variables plus rows, at which the Gram matrix takes 18 MB


class Dual(Struct):
    model: Any
    width: int  # the number of normals
    transposed: Matrix  # N', from the strip in which A' begins
    gram: Matrix  # G. Its leading block is P⁻¹, and the rest of a row is computed when that is first needed.
    known: Zeros[PerConstraint[Signs]]  # whether each row of G has been computed
    lower: PerConstraint[Vector]
    upper: PerConstraint[Vector]
    side: Zeros[PerConstraint[Signs]]
    piece: Zeros[PerConstraint[Signs]]  # of a soft row: the multiple of p that x₀ includes
    held: PerVariable[Integers]  # the normals of the working set, in the first `count` entries
    count: int
    factor: InverseFactor  # of G_WW
    lam: PerVariable[Vector]  # the multipliers, in the order of `held`
    sign: Zeros[PerVariable[Vector]]  # that each must have, or 0 for an equality's
    most: Zeros[PerVariable[Vector]]  # the size at which each reaches its price, or ∞
    excess: PerVariable[Vector]  # N_W x₀ - b
    target: PerVariable[Vector]  # the multipliers at which the first `solved` constraints of W are active
    trial: PerVariable[Vector]  # the step in `lam`
    solved: int
    free_minimizer: PerConstraint[Vector]  # Nx₀, for the unconstrained minimizer x₀ = -P⁻¹q
    point: PerConstraint[Vector]  # Nx, for the current iterate x
    work: PerVariable[Vector]


@allocating
def reserve_dual(dual: Dual) -> None:
    """Allocate on the first call. W has room for n constraints, a dependent one, and all that may be compliant."""
    model = dual.model
    if dual.held.size == 0:
        size = min(model.lower.size, MOST_CONSTRAINTS)  # more rows may come
        most, stride = size + 1 if is_priced(model) else model.n + 1, whole_strips(size)
        allocate(dual, whole_strips(most), stride)
        reserve_factor(dual.factor, most)
        dual.transposed, dual.gram = np.empty((model.n, stride)), np.empty((size, stride))


@kernel
def invert_hessian(dual: Dual) -> float:
    """Compute P⁻¹. Returns the condition estimate max Pⱼⱼ(P⁻¹)ⱼⱼ, or ∞ unless P is definite."""
    model, n = dual.model, dual.model.n
    if not invert(dual.factor, model.P, n, FLAT, dual.gram):
        return math.inf
    for j in range(n):
        dual.work[j] = dual.gram[j, j] * model.P_diagonal[j]
    return largest(n, dual.work)


@kernel
def take_rows(dual: Dual) -> None:
    """Empty W, and forget all of G but P⁻¹."""
    model, n, transposed = dual.model, dual.model.n, dual.transposed
    dual.width, dual.count, first = n + model.linear_live_count, 0, n & -STRIP
    for flags in (dual.known, dual.side, dual.piece):
        fill(whole_strips(dual.width), 0, flags)
    for j in range(n):
        fill_strips(dual.width - first, 0.0, transposed[j][first:])
        transposed[j, j] = 1.0
    A, live, last = model.A, model.live, model.linear_live_count - 1
    for i in range(0, last + 1, 4):
        k, m, p, j = min(i + 1, last), min(i + 2, last), min(i + 3, last), 0
        a, b, c, d = A[live[i]], A[live[k]], A[live[m]], A[live[p]]
        while j < n:
            out = transposed[j]
            out[n + i], out[n + k], out[n + m], out[n + p], j = a[j], b[j], c[j], d[j], j + 1


@kernel
def constraint_of(model: Model, normal: int) -> int:
    return normal if normal < model.n else model.n + model.live[normal - model.n]


@kernel
def _extend(dual: Dual, v: Vector) -> None:
    combine_rows(dual.transposed, dual.model.n, v, dual.model.n, dual.width, v)


@kernel
def find_gram_row(dual: Dual, normal: int) -> None:
    model, row = dual.model, dual.gram[normal]
    if not dual.known[normal]:
        if normal >= model.n:
            combine_rows(dual.gram, model.n, model.A[model.live[normal - model.n]], 0, model.n, row)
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
    """Load the limits of the pieces, and add their prices to q, whose negative is in `work`."""
    for normal in range(model.n, dual.width):
        if dual.piece[normal] and math.isinf(dual.upper[normal] if dual.piece[normal] > 0 else dual.lower[normal]):
            dual.piece[normal], dual.count = 0, 0
            fill(dual.width, 0, dual.side)
        if dual.piece[normal]:
            c = constraint_of(model, normal)
            add_normal(model, c, -dual.piece[normal] * model.prices.linear[c], dual.work)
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
    fill_strips(dual.width, -math.inf, dual.lower)
    fill_strips(dual.width, math.inf, dual.upper)
    for j in range(n):
        dual.lower[j], dual.upper[j], dual.work[j] = model.lower[j], model.upper[j], -model.q[j]
    normal = n
    while normal < dual.width:
        c = n + model.live[normal - n]
        dual.lower[normal], dual.upper[normal], normal = model.lower[c], model.upper[c], normal + 1
    _pose_pieces(model, dual)
    for k in range(dual.count):
        _bound_multiplier(dual, k)
    combine_rows(dual.gram, n, dual.work, 0, n, dual.free_minimizer)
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
    k = 0
    while k < last:
        dual.work[k], k = row[dual.held[k]], k + 1
    diagonal = row[normal] + compliance(dual.model, dual, normal)
    is_definite = add_row(dual.factor, last, dual.work, diagonal, DEFINITE)
    return is_definite and (last < dual.model.n or _has_room(dual.model, dual))


@kernel
def _release(dual: Dual, position: int) -> None:
    dual.side[dual.held[position]] = 0
    dual.count, dual.solved = dual.count - 1, dual.solved if dual.solved <= position else 0
    for k in range(position, dual.count):
        dual.held[k], dual.lam[k] = dual.held[k + 1], dual.lam[k + 1]
        dual.sign[k], dual.most[k] = dual.sign[k + 1], dual.most[k + 1]
    delete_row(dual.factor, position, dual.count)


@only_for(PricedModel, 0)
def _adopt_piece(model: PricedModel, dual: Dual, normal: int, side: int) -> int:
    """Take a row's piece from the primal method, unless it has a `side`. Returns the side if it is compliant, or 0."""
    c, prices = constraint_of(model, normal), model.prices
    piece = 0 if side else signed(prices.piece[c])
    dual.piece[normal] = piece if prices.linear[c] else 0
    return piece if prices.quadratic[c] else 0


@kernel
def adopt(dual: Dual, side: Signs, is_warm: bool) -> None:
    """Set the working set to a maximal independent subset of `side`, which is indexed by the model's constraints."""
    dual.count = 0
    fill(whole_strips(dual.width), 0, dual.side)
    for normal in range(dual.width if is_warm or is_priced(dual.model) else 0):
        wanted = side[constraint_of(dual.model, normal)]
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
    last, normal = dual.count - 1, dual.held[dual.count - 1]
    side, row = signed(dual.side[normal]), dual.factor.R[last]
    for k in range(dual.count):
        dual.trial[k] = side * row[k] / row[last]
    leaving = _step_multipliers(dual, math.inf, last)
    if leaving == NONE:
        return False
    multiplier = dual.lam[last]
    _release(dual, last)
    if leaving == last:
        return True
    _release(dual, leaving)
    is_independent = _hold(dual, normal, side)
    dual.lam[last - 1] = multiplier
    return is_independent


@kernel
def held_residual(dual: Dual, position: int, value: float) -> float:
    """The residual of an equation of W, given the value of its normal at x."""
    normal = dual.held[position]
    return value - held_limit(dual, normal) - compliance(dual.model, dual, normal) * dual.lam[position]


@kernel
def _is_violated_by_rounding(dual: Dual) -> bool:
    """Whether a dependent newest constraint misses by no more than the others in W, which should hold exactly.

    Its violation is then made of their errors. At a degenerate vertex, exchanging such constraints would cycle.
    """
    errors, last = 0.0, dual.count - 1
    for k in range(last):
        errors += abs(held_residual(dual, k, dual.point[dual.held[k]]))
    return abs(held_residual(dual, last, dual.point[dual.held[last]])) <= errors


@kernel
def _aim(dual: Dual) -> None:
    """Set `target` to G_WW⁻¹(N_W x₀ - b), the multipliers at which all of W is active."""
    R, excess = dual.factor.R, dual.excess
    if dual.solved == 0:
        fill_strips(dual.target.size, 0.0, dual.target)
    for k in range(dual.solved, dual.count):
        excess[k] = dual.free_minimizer[dual.held[k]] - held_limit(dual, dual.held[k])
    for k in range(dual.solved, dual.count):
        add_multiple(k + 1, dot(k + 1, R[k], excess), R[k], dual.target)
    dual.solved = dual.count


@kernel
def _approach_target(dual: Dual) -> int:
    """Move the multipliers as far towards `target` as they may go. Returns the position of the blocker, or NONE."""
    is_blocked = False
    for k in range(whole_strips(dual.count)):
        size = dual.sign[k] * dual.target[k]
        is_blocked |= (size < 0) | (size > dual.most[k])
    if not is_blocked:
        copy_strips(dual.count, dual.target, dual.lam)
        return NONE
    combine(dual.count, 1.0, dual.target, -1.0, dual.lam, dual.trial)
    return _step_multipliers(dual, 1.0, dual.count)


@kernel
def _most_violated(dual: Dual) -> int:
    """Set `point`. Positive floats order as their bits do, so with the normal in the last 11, one maximum finds it."""
    point, lower, upper, side, n = dual.point, dual.lower, dual.upper, dual.side, dual.model.n
    copy_strips(dual.width, dual.free_minimizer, point)
    subtract_rows(dual.gram, dual.held, dual.count, dual.lam, dual.width, point)
    worst: Any = 0
    longest: Any = 0
    for normal in range(whole_strips(dual.width)):
        violation = max(point[normal] - upper[normal], lower[normal] - point[normal])
        worst = max(worst, (np.float64(0.0 if side[normal] else violation).view(np.int64) | 0x7FF) - normal)
        longest = max(longest, np.float64(abs(point[normal]) if normal < n else 0.0).view(np.int64))
    is_violated = np.int64(worst & ~0x7FF).view(np.float64) > NOISE * np.int64(longest).view(np.float64)
    return ~worst & 0x7FF if is_violated else NONE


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
        leaving = _approach_target(dual)
        if leaving != NONE:
            if not _hold_again(dual.model, dual, leaving):
                _release(dual, leaving)
            continue
        chosen = _most_violated(dual)
        if chosen == NONE:
            return changes
        if _hold(dual, chosen, 1 if dual.point[chosen] > dual.upper[chosen] else -1):
            continue
        if _is_violated_by_rounding(dual):
            _release(dual, dual.count - 1)
            return changes
        if not _exchange(dual):
            break
    return NONE
