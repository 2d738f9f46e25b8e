"""The nearest point in the polyhedron, by the dual active-set method of Goldfarb and Idnani.

It starts from any working set, needs no feasible point, and cannot cycle at a degenerate point.

A soft row has the limits of its piece. If the projection `may_cross`, the target is a multiple of -g, and a limit at
the origin gives way once its multiplier reaches that multiple of the price. This makes it a proximal gradient step.
"""

import math
from typing import Any

from ...backends.face import add, decompose, drop, project, raise_precision
from ...linalg.matrices import element, span
from ...linalg.vectors import axpy, combine, copy, dot, fill, largest
from ...model.allowances import Floors, floored_terms, net_size
from ...model.model import Model, PricedModel, add_normal, extend_off_face
from ...model.prices import linear_price
from ...problem.tolerances import CANCELLATION_ERROR, DENSE_DEPENDENT, INSIGNIFICANT, RELAXATION, ROUNDING
from ...runtime import PerConstraint, PerVariable, Signs, Struct, Vector, Zeros, expired, kernel, only_for
from ..state.iterate import Iterate
from ..state.states import Outcome
from ..state.working_set import WorkingSet, add_constraint, cross_limit, drop_constraint, most_violated, place_on_face

MAX_RESTARTS = 3  # recomputations from the working set, to confirm a result that was reached by updates
SINGLE_DROPS = 30  # one drop often corrects other signs too; after this many, all wrong signs are dropped at once


class Projection(Struct):
    """The state of a resumable projection. The limits, `target` and `point` are relative to `origin`, x or 0."""

    model: Any
    origin: PerVariable[Vector]
    lower: PerConstraint[Vector]
    upper: PerConstraint[Vector]
    target: PerVariable[Vector]
    point: Zeros[PerConstraint[Vector]]  # extended
    floors: Floors  # lower bounds on the rows' magnitudes. Refinement sets them, and `origin_at_zero` clears them.
    may_cross: bool
    price_unit: float  # the multiple of -g in the target, if `may_cross`
    lam: PerConstraint[Vector]  # target - point, as a combination of the working normals
    _normal: PerVariable[Vector]  # of the constraint that is being enforced
    _outside: PerVariable[Vector]  # that normal's component in the null space of the working set
    _rates: PerConstraint[Vector]  # the rest of that normal, as a combination of the working normals


@kernel
def _holds_no_rows(working: WorkingSet) -> bool:
    """Whether the working set has only bounds. These do not interact, so any number of them can change at once."""
    side = working.side
    for c in range(working.model.n, working.model.size):
        if side[c]:
            return False
    return True


@kernel
def _clip(working: WorkingSet, p: Projection) -> None:
    """Add every violated bound."""
    for j in range(p.model.n):
        clipped = min(max(p.point[j], p.lower[j]), p.upper[j])
        if clipped != p.point[j] and not working.side[j]:
            p.lam[j], p.point[j] = p.point[j] - clipped, clipped
            add(working.face, j, 1 if p.lam[j] > 0 else -1)


@kernel
def _greatest_multiplier(p: Projection, c: int, direction: int) -> float:
    """Return the size of multiplier at which c's upper (+1) or lower (-1) limit gives way, or ∞."""
    is_at_origin = (p.upper[c] if direction > 0 else p.lower[c]) == 0
    return p.price_unit * linear_price(p.model, c) if is_at_origin else math.inf


@only_for(PricedModel)
def _give_way(model: PricedModel, working: WorkingSet, it: Iterate, p: Projection, c: int, direction: int) -> None:
    """Move soft row c into the next piece, and its price into the target."""
    add_normal(model, c, -direction * _greatest_multiplier(p, c, direction), p.target)
    cross_limit(model, working, it, c, direction)
    width = model.upper[c] - model.lower[c]
    p.lower[c], p.upper[c] = (0.0, width) if direction > 0 else (-width, 0.0)


@only_for(PricedModel, False)
def _cross_overpriced(model: PricedModel, working: WorkingSet, it: Iterate, p: Projection, noise: float) -> bool:
    """Let the first working row with too large a multiplier give way. Returns whether there was one."""
    for c in model.prices.rows[: model.prices.count if p.may_cross else 0]:
        direction = 1 if p.lam[c] > 0 else -1
        if working.side[c] and abs(p.lam[c]) > _greatest_multiplier(p, c, direction) + noise:
            _give_way(model, working, it, p, c, direction)
            drop_constraint(working, c)
            return True
    return False


@only_for(PricedModel, (-1, 0, math.inf))
def _first_to_give_way(model: PricedModel, held: Signs, p: Projection, new: int, side: int) -> tuple[int, int, float]:
    """Return the soft row whose multiplier first reaches its price as `new` is enforced, that limit, and the step."""
    chosen, chosen_direction, step, negligible = -1, 0, math.inf, 100 * INSIGNIFICANT * largest(model.size, p._rates)
    for c in model.prices.rows[: model.prices.count if p.may_cross else 0]:
        rate = side if c == new else -p._rates[c] if held[c] and abs(p._rates[c]) > negligible else 0.0
        direction = 1 if rate > 0 else -1
        reach = max(_greatest_multiplier(p, c, direction) - direction * p.lam[c], 0.0) / abs(rate) if rate else math.inf
        if reach < step:
            chosen, chosen_direction, step = c, direction, reach
    return chosen, chosen_direction, step


@kernel
def _start_on_face(working: WorkingSet, it: Iterate, p: Projection) -> bool:
    """Project on the face, and drop constraints until all multipliers have the right sign or time is up."""
    model, side, rounds = p.model, working.side, 0
    while True:
        copy(model.n, p.target, p.point)
        for _ in range(2):
            place_on_face(working, p.point, p.lower, p.upper)
        combine(model.n, 1.0, p.target, -1.0, p.point, p._normal)
        decompose(working.face, p._normal, p.lam)
        noise = -INSIGNIFICANT * largest(model.size, p.lam) - ROUNDING * largest(model.n, p.target)
        worst, chosen = noise, -1
        for c in range(model.size):
            if side[c] * p.lam[c] < worst and p.lower[c] < p.upper[c]:
                worst, chosen = side[c] * p.lam[c], c
        if chosen < 0 and _cross_overpriced(model, working, it, p, -noise):
            continue
        if chosen < 0:
            extend_off_face(model, side, p.point)
            return True
        rounds += 1
        if rounds > SINGLE_DROPS or _holds_no_rows(working):
            for c in range(model.size):
                if c != chosen and side[c] * p.lam[c] < noise and p.lower[c] < p.upper[c]:
                    drop(working.face, c)
        drop_constraint(working, chosen)
        if expired(model.clock):
            return False


@kernel
def _dual_ratio_test(side: Signs, p: Projection) -> tuple[int, float]:
    """Return the working inequality whose multiplier in lam - step * rates reaches zero first, and the step."""
    rates = p._rates
    chosen, step, negligible = -1, math.inf, INSIGNIFICANT * largest(p.model.size, rates)
    for c in range(p.model.size):
        rate = side[c] * rates[c]
        if rate > 100 * negligible and p.lower[c] < p.upper[c]:
            reach = (max(side[c] * p.lam[c], 0.0) + 1e-300) / rate
            if reach < step:
                chosen, step = c, reach
    return chosen, step


@kernel
def _row_terms(p: Projection, c: int) -> float:
    """Return |a|'|x| for row c at the projected point."""
    model, terms = p.model, 0.0
    start, stop = span(model.A, c - model.n)
    for position in range(start, stop):
        j, value = element(model.A, c - model.n, position)
        terms += abs(value * (p.origin[j] + p.point[j]))
    return terms


@kernel
def _certificate_size(p: Projection) -> float:
    """Return the 1-norm of the Farkas multipliers: 1 for the violated constraint, plus `_rates`."""
    total = 1.0
    for c in range(p.model.size):
        total += abs(p._rates[c])
    return total


@kernel
def _leeway(model: Model, p: Projection, c: int, by_tol: bool) -> float:
    """Return the violation of row c that the final check accepts: rounding error, plus most of `tol` if `by_tol`."""
    rounding = CANCELLATION_ERROR / 2 * floored_terms(model, c, _row_terms(p, c), p.floors, by_tol)
    limit = (model.upper[c] if p._rates[c] < 0 else model.lower[c]) * model.weight[c]
    return rounding + (RELAXATION * model.tol * net_size(model, c, limit) if by_tol else 0.0)


@kernel
def _relax_limits(model: Model, p: Projection, violated: int, side: int, violation: float) -> bool:
    """Remove an inconsistency that the check would accept, by relaxing each row by the same share of its `_leeway`.

    Rounded data causes these, as when a transport problem's totals do not quite agree. Returns False if it is too big.
    """
    weights, total = p._rates, 0.0
    weights[violated] = -side
    for by_tol in (False, True):
        total = 0.0
        for c in range(model.n, model.size):
            total += abs(weights[c]) * _leeway(model, p, c, by_tol) if abs(weights[c]) > 100 * INSIGNIFICANT else 0.0
        if violation <= total:
            break
    if violation > total:
        weights[violated] = 0.0
        return False
    for c in range(model.n, model.size):
        if abs(weights[c]) > 100 * INSIGNIFICANT:
            change = -math.copysign(violation / total * _leeway(model, p, c, by_tol), weights[c])
            is_equality = model.lower[c] == model.upper[c]
            if change > 0 or is_equality:
                model.upper[c], p.upper[c] = model.upper[c] + change, p.upper[c] + change
            if change < 0 or is_equality:
                model.lower[c], p.lower[c] = model.lower[c] + change, p.lower[c] + change
    return True


@kernel
def _prove_infeasible(working: WorkingSet, p: Projection, c: int, side: int) -> Outcome:
    """Put a Farkas certificate in `lam`. It is valid only if c depends on the working set to within rounding error."""
    model, outside = p.model, p._outside
    project(working.face, outside, outside)  # project twice, to remove the first projection's rounding error
    exact = dot(model.n, outside, outside) <= max(DENSE_DEPENDENT, 10 * ROUNDING * _certificate_size(p)) ** 2
    combine(model.size, -1.0, p._rates, 0.0, p._rates, p.lam)
    p.lam[c] = side
    return Outcome.CONFLICT if exact else Outcome.NEW_FACE if raise_precision(working.face) else Outcome.FAILED


@kernel
def _enforce(working: WorkingSet, it: Iterate, p: Projection, c: int, length: float) -> Outcome:
    """Raise the multiplier of violated constraint c until c holds (FEASIBLE), dropping others on the way.

    NEW_FACE means that limits were relaxed or the factors' precision raised, and the projection must start again.
    """
    model, normal, outside = p.model, p._normal, p._outside
    side = 1 if p.point[c] > p.upper[c] else -1
    violation = p.point[c] - p.upper[c] if side > 0 else p.lower[c] - p.point[c]
    fill(model.n, 0.0, normal)
    add_normal(model, c, float(side), normal)
    while True:
        project(working.face, normal, outside)
        decompose(working.face, normal, p._rates)
        rate = dot(model.n, outside, outside)
        leaving, step = _dual_ratio_test(working.side, p)
        soft, direction, reach = _first_to_give_way(model, working.side, p, c, side)
        if reach < step:
            leaving, step = soft, reach
        if rate <= working.face.dependence**2:
            if violation <= _certificate_size(p) * length * (CANCELLATION_ERROR if leaving < 0 else ROUNDING):
                working.dependent[c] = True
                return Outcome.FEASIBLE
            if leaving < 0:
                is_relaxed = _relax_limits(model, p, c, side, violation)
                return Outcome.NEW_FACE if is_relaxed else _prove_infeasible(working, p, c, side)
        else:
            if violation / rate <= step:
                leaving, step = -1, violation / rate
            axpy(model.n, -step, outside, p.point)
            violation -= step * rate
        axpy(model.size, -step, p._rates, p.lam)
        p.lam[c] += side * step
        if leaving < 0:
            add_constraint(working, c, side)
            return Outcome.FEASIBLE
        if leaving == soft and reach == step:
            _give_way(model, working, it, p, soft, direction)
        p.lam[leaving] = 0.0
        if leaving == c:
            return Outcome.FEASIBLE
        drop_constraint(working, leaving)


@kernel
def project_on_polyhedron(working: WorkingSet, it: Iterate, p: Projection, may_give_up: bool) -> Outcome:
    """Compute `point` and `lam` for `target`. If the polyhedron is empty, `lam` is a Farkas certificate."""
    model = p.model
    # Updates accumulate rounding error, so a result is confirmed by recomputing it from the working set.
    restart, restarts = True, 0
    for _ in range(20 * model.size + 100):
        if restart and not _start_on_face(working, it, p):
            return Outcome.OUT_OF_TIME
        # The point inherits rounding error from the target, even if it is much shorter.
        length = max(largest(model.n, p.point), 1e-2 * largest(model.n, p.target))
        c, outcome = most_violated(working, it, p.point, p.lower, p.upper, length), Outcome.FEASIBLE
        if c >= 0 and may_give_up and working.changes_left < 0:
            return Outcome.MANY_CHANGES
        if 0 <= c < model.n and _holds_no_rows(working):
            _clip(working, p)
        elif c >= 0:
            outcome = _enforce(working, it, p, c, length)
        if outcome == Outcome.NEW_FACE:
            restart = True
        elif c < 0 or outcome != Outcome.FEASIBLE:
            if restart or restarts == MAX_RESTARTS:
                return outcome
            restart, restarts = True, restarts + 1
        elif expired(model.clock):
            return Outcome.OUT_OF_TIME
        else:
            extend_off_face(model, working.side, p.point)
            restart = False
    return Outcome.FAILED
