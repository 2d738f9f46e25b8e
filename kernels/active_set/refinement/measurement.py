"""The residuals for refinement, in twice the precision, and the magnitudes to which their tolerances are relative."""

import math

from ...linalg.matrices import row_axpy, row_axpy_and_size, row_dot
from ...linalg.vectors import copy, largest
from ...model.allowances import MAX_FLOOR_RATIO, floored_terms
from ...model.answer import MU, mu_unit, write_multiplier, write_point
from ...model.check import find_floors, force_floor, measure_answer
from ...model.model import PricedModel
from ...model.pieces import write_pieces
from ...model.residuals import Check, nearer_limit, sharpen_residuals
from ...model.typical import shortest_length, typical_length
from ...problem.tolerances import EPS, ROUNDING, SOLVED
from ...runtime import Vector, kernel, only_for
from ...runtime.compiler import exact
from ..projection.polyhedron import Projection
from ..state.iterate import Iterate
from ..state.multipliers import Multipliers
from ..state.working_set import WorkingSet
from .correction import Correction


@exact
def _room(limit: float, origin: float, excess: float) -> float:
    """Return limit - origin - excess, in that order, since the first difference is often exactly 0."""
    return (limit - origin) - excess


@only_for(PricedModel)
def _correct_stretch(model: PricedModel, check: Check) -> None:
    """Recompute `stretch` where it is off by more than rounding x explains, and update the residual."""
    prices = model.prices
    for c in prices.curved[: prices.curved_count]:
        limit, weight = prices.upper[c] if prices.piece[c] > 0 else prices.lower[c], model.weight[c]
        change = (
            -prices.quadratic[c] * _room(limit, nearer_limit(check, model, c) / weight, check.excess[c] / weight)
            - prices.stretch[c]
        )
        if abs(change) > ROUNDING * prices.quadratic[c] * check.sizes[c] / weight:
            prices.stretch[c] += change
            row_axpy_and_size(model.A, c - model.n, change, check.residual, check.terms)


@kernel
def _measure_room(working: WorkingSet, it: Iterate, check: Check, fix: Correction, p: Projection) -> None:
    """Put the projection's origin at x, so that its limits are the slacks. Slacks at rounding level become 0."""
    model, x, n = it.model, it.x, it.model.n
    copy(n, x, p.origin)
    for j in range(n):
        p.lower[j], p.upper[j] = model.lower[j] - x[j], model.upper[j] - x[j]
    for c in range(n, model.size):
        p.lower[c], p.upper[c], fix.terms[c] = -math.inf, math.inf, 0.0
        if model.upper[c] == math.inf and model.lower[c] == -math.inf:
            continue
        if c < model.linear:  # a'x = origin + excess. The model's limits may have been relaxed from the caller's.
            weight = model.weight[c]
            origin, excess, terms = (
                nearer_limit(check, model, c) / weight,
                check.excess[c] / weight,
                check.sizes[c] / weight,
            )
        else:
            origin, excess, terms = 0.0, row_dot(model.A, c - n, x), largest(n, x)
        low, high = _room(model.lower[c], origin, excess), _room(model.upper[c], origin, excess)
        fix.terms[c] = floored_terms(model, c, terms, p.floors, False)
        if working.side[c]:
            low, high = low if abs(low) > EPS * terms else 0.0, high if abs(high) > EPS * terms else 0.0
        elif max(low, -high) <= SOLVED * fix.terms[c]:
            low, high = (0.0, 0.0) if low == high else (min(low, 0.0), max(high, 0.0))
        p.lower[c], p.upper[c] = low, high


@kernel
def measure(
    working: WorkingSet, it: Iterate, duals: Multipliers, check: Check, answer: Vector, fix: Correction, p: Projection
) -> None:
    """Compute the residuals at x and its multipliers, whatever their signs. `p` gets the slack of each constraint."""
    model, lam, n = it.model, duals.lam, it.model.n
    write_point(model, it.x, 0.0, answer)
    for c in range(n, model.linear):
        if lam[c] != 0:
            write_multiplier(model, c, lam[c], answer)
    write_pieces(model, lam, answer)
    answer[MU] = duals.mu * mu_unit(model)
    measure_answer(check, model, answer)
    sharpen_residuals(check, model, answer)
    _correct_stretch(model, check)
    find_floors(check, model)
    floors = check.floors
    p.floors.force, p.floors.length, p.floors.length_of_zeros = floors.force, floors.length, floors.length_of_zeros
    typical = floors.length_of_zeros if floors.length_of_zeros else typical_length(model)
    length = min(typical, MAX_FLOOR_RATIO * shortest_length(model))
    for j in range(n):
        it.x[j] = min(max(it.x[j], model.lower[j]), model.upper[j])
        fix.residual[j] = check.residual[j] + (0.0 if working.side[j] else lam[j])
        norm_force = abs(duals.mu * check.normal[j]) if duals.mu else 0.0
        fix.terms[j] = max(check.terms[j], force_floor(check, model, j)) + norm_force
        fix.lengths[j] = max(abs(it.x[j]), length)
    for c in range(model.linear, model.size):  # the rows of a norm that is held fixed
        if lam[c] != 0:
            row_axpy(model.A, c - n, lam[c], fix.residual)
    _measure_room(working, it, check, fix, p)
