"""The residuals for refinement, in twice the precision, and the magnitudes to which their tolerances are relative."""

import math

from ...linalg.matrices import row_axpy, row_dot
from ...linalg.vectors import copy, largest
from ...model.allowances import MAX_FLOOR_RATIO, floored_terms
from ...model.answer import MU, mu_unit, write_multiplier, write_point
from ...model.check import find_floors, force_floor, measure_answer
from ...model.residuals import Check, sharpen_residuals
from ...model.typical import shortest_length, typical_length
from ...problem.data import caller_limit
from ...problem.tolerances import CANCELLATION_ERROR, EPS
from ...runtime import Vector, kernel
from ..projection.polyhedron import Projection
from ..state.iterate import Iterate
from ..state.multipliers import Multipliers
from ..state.working_set import WorkingSet
from .correction import Correction

ROW_TOLERANCE = CANCELLATION_ERROR / 4  # relative to a row's |a|'|x|: a smaller residual counts as zero


@kernel
def _measure_room(working: WorkingSet, it: Iterate, check: Check, fix: Correction, p: Projection) -> None:
    """Put the projection's origin at x, so that its limits are the slacks. Slacks at rounding level become 0."""
    model, x, n = it.model, it.x, it.model.n
    copy(n, x, p.origin)
    for j in range(n):
        p.lower[j], p.upper[j] = model.lower[j] - x[j], model.upper[j] - x[j]
    for c in range(n, model.size):
        p.lower[c], p.upper[c], fix.terms[c] = -math.inf, math.inf, 0.0
        if model.upper[c] == math.inf:
            continue
        if c < model.linear:  # the model's limit may have been relaxed from the caller's
            given = model.upper[c] - caller_limit(model.problem, c - n) / model.weight[c]
            room, terms = given - check.excess[c] / model.weight[c], check.sizes[c] / model.weight[c]
        else:
            room, terms = model.upper[c] - row_dot(model.A, c - n, x), largest(n, x)
        is_equality, fix.terms[c] = model.lower[c] == model.upper[c], floored_terms(model, c, terms, p.floors, False)
        if working.side[c]:
            room = room if abs(room) > EPS * terms else 0.0
        elif (room < 0 or is_equality) and abs(room) <= ROW_TOLERANCE * fix.terms[c]:
            room = 0.0
        p.lower[c], p.upper[c] = room if is_equality else -math.inf, room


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
    answer[MU] = duals.mu * mu_unit(model)
    measure_answer(check, model, answer)
    sharpen_residuals(check, model, answer)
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
