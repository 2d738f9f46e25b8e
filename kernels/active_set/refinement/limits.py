"""Changes of the working set during refinement. Each constraint's tolerance is its own rounding error."""

import math

from ...linalg.matrices import element, span
from ...linalg.vectors import axpy, fill
from ...model.model import Model, PricedModel, add_normal
from ...model.prices import is_hard, is_square, linear_price
from ...problem.tolerances import EPS, SOLVED
from ...runtime import Vector, kernel, only_for, signed
from ..projection.nearest import Nearest
from ..projection.polyhedron import Projection, project_on_polyhedron
from ..state.iterate import Iterate
from ..state.multipliers import Multipliers
from ..state.states import Outcome
from ..state.working_set import WorkingSet, add_constraint, cross_limit, forget_dependent
from .correction import Correction

RESTORING_PUSH = 100.0  # relative to the largest violation: how far the target lies outside each working constraint


@kernel
def worst_violation(model: Model, fix: Correction, p: Projection) -> float:
    """Return the largest violation of a row that exceeds that row's rounding error, or 0."""
    worst = 0.0
    for c in range(model.n, model.size):
        violation = max(-p.upper[c], p.lower[c])
        worst = max(worst, violation if violation > SOLVED * fix.terms[c] else 0.0)
    return worst


@kernel
def restore_feasibility(
    working: WorkingSet, it: Iterate, duals: Multipliers, near: Nearest, violation: float
) -> Outcome:
    """Project x on the polyhedron. The origin is at x, so the tolerances are relative to the short step, not to x."""
    model, p, near.scale, near.projection.may_cross = it.model, near.projection, 1.0, False
    fill(model.n, 0.0, p.target)
    for c in range(model.size):  # a target outside the working constraints tends to keep them active
        if working.side[c] and model.lower[c] < model.upper[c]:
            add_normal(model, c, working.side[c] * RESTORING_PUSH * violation, p.target)
    forget_dependent(working)
    outcome = project_on_polyhedron(working, it, p, False)
    if outcome == Outcome.FEASIBLE:
        axpy(model.n, 1.0, p.point, it.x)
        for c in range(model.size):
            duals.lam[c] = duals.lam[c] if working.side[c] else 0.0
            if c < model.n and working.side[c]:
                it.x[c] = model.upper[c] if working.side[c] > 0 else model.lower[c]
    return outcome


@kernel
def _is_significant(model: Model, fix: Correction, c: int, multiplier: float) -> bool:
    """Whether a multiplier of constraint c exceeds the rounding error of some equation that it enters."""
    if c < model.n:
        return multiplier > 2 * EPS * fix.terms[c]
    start, stop = span(model.A, c - model.n)
    for position in range(start, stop):
        j, value = element(model.A, c - model.n, position)
        if multiplier * abs(value) > 2 * EPS * fix.terms[j]:
            return True
    return False


@kernel
def is_wrong(working: WorkingSet, lam: Vector, fix: Correction, c: int) -> bool:
    """Whether working constraint c has a multiplier of the wrong sign or above its price, beyond rounding error."""
    model, side = working.model, working.side[c]
    excess = max(-side * lam[c] if model.lower[c] < model.upper[c] else 0.0, abs(lam[c]) - linear_price(model, c))
    return side != 0 and excess > 0 and _is_significant(model, fix, c, excess)


@only_for(PricedModel, False)
def leaves_piece(model: PricedModel, working: WorkingSet, it: Iterate, fix: Correction, c: int) -> bool:
    """Move a curved row to piece 0 if `stretch` has the wrong sign, after steps that were too short to change x."""
    prices = model.prices
    if (
        is_hard(model, c)
        or is_square(model, c)
        or not _is_significant(model, fix, c, -prices.piece[c] * prices.stretch[c])
    ):
        return False
    cross_limit(model, working, it, c, -signed(prices.piece[c]))
    return True


@kernel
def _overstep(model: Model, fix: Correction, p: Projection, c: int) -> float:
    """Return how far a step may violate c: a row's rounding error, or for a bound too little to change the gradient."""
    harmless = min(p.floors.length, p.floors.force / model.P_norm if model.P_norm else math.inf)
    return EPS * (fix.terms[c] if c >= model.n else harmless)


@kernel
def add_all_blocking(working: WorkingSet, fix: Correction, p: Projection, u: Vector) -> None:
    """Add all active constraints that u would violate. At a degenerate point, each would else cost a factorization."""
    model = working.model
    for c in range(model.size):
        room = p.upper[c] if u[c] > 0 else -p.lower[c]
        is_met = room <= (_overstep(model, fix, p, c) if c >= model.n else 0.0)
        if is_met and abs(u[c]) > _overstep(model, fix, p, c) and not (working.side[c] or working.dependent[c]):
            add_constraint(working, c, 1 if u[c] > 0 else -1)


@kernel
def add_blocking(working: WorkingSet, fix: Correction, p: Projection, u: Vector, longest: float) -> tuple[int, float]:
    """Add the first independent constraint that blocks x + step u. Returns its index, or -1, and the step."""
    model = working.model
    while True:
        chosen, step, relaxed = -1, longest, longest
        for c in range(model.size):
            if u[c] != 0 and not (working.side[c] or working.dependent[c]):
                room = max(p.upper[c] if u[c] > 0 else -p.lower[c], 0.0)
                reach = (room + _overstep(model, fix, p, c)) / abs(u[c])
                if reach < relaxed:
                    chosen, step, relaxed = c, room / abs(u[c]), reach
        if chosen < 0 or add_constraint(working, chosen, 1 if u[chosen] > 0 else -1):
            return chosen, step
