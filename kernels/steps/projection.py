"""The nearest point in the polyhedron, by the dual active-set method of Goldfarb and Idnani.

It starts from any working set, needs no feasible point, and cannot cycle at a degenerate one.
"""

import math

from ..codes import CHANGED, IMPATIENT, INFEASIBLE, NUMERICAL_ERROR, OFF_COURSE, TIME_LIMIT
from ..face import add, drop, project, resolve
from ..matrices import element, span
from ..model import add_normal, extend_off_face
from ..runtime.clock import expired
from ..runtime.compiler import kernel
from ..tolerances import CONFLICT, DENSE_DEPENDENT, RELAXATION, ROUNDING
from ..vectors import axpy, combine, copy, dot, fill, largest
from ..workspace import Workspace
from .iterate import hold, most_violated, place_on_face, release

MAX_POLISHES = 3
SINGLE_DROPS = 30  # one drop often mends other signs too; after this many, all that are wrong go at once
FAR_LARGER = 1e3  # a ratio of two rows' terms
NEGLIGIBLE = 1e-13  # to the largest coefficient or multiplier: the rounding in the others


@kernel
def _holds_no_rows(ws: Workspace) -> bool:
    """Then bounds do not interact, and any number of them can change at once."""
    side = ws.face.side
    for c in range(ws.model.n, ws.model.size):
        if side[c]:
            return False
    return True


@kernel
def _clip(ws: Workspace) -> int:
    """Hold every violated bound."""
    it = ws.projection
    for j in range(ws.model.n):
        clipped = min(max(it.point[j], it.lower[j]), it.upper[j])
        if clipped != it.point[j] and not ws.face.side[j]:
            it.lam[j], it.point[j] = it.point[j] - clipped, clipped
            add(ws.face, j, 1 if it.lam[j] > 0 else -1)
    return CHANGED


@kernel
def _start_on_face(ws: Workspace) -> bool:
    """Project on the face, and drop constraints until all multipliers have the right sign or time is up."""
    model, side, it = ws.model, ws.face.side, ws.projection
    rounds = 0
    while True:
        copy(model.n, it.target, it.point)
        for _ in range(2):
            place_on_face(ws, it.point, it.lower, it.upper)
        combine(model.n, 1.0, it.target, -1.0, it.point, ws.work)
        resolve(ws.face, ws.work, it.lam)
        noise = -NEGLIGIBLE * largest(model.size, it.lam) - ROUNDING * largest(model.n, it.target)
        worst, chosen = noise, -1
        for c in range(model.size):
            if side[c] * it.lam[c] < worst and it.lower[c] < it.upper[c]:
                worst, chosen = side[c] * it.lam[c], c
        if chosen < 0:
            extend_off_face(model, ws.face.side, it.point)
            return True
        rounds += 1
        if rounds > SINGLE_DROPS or _holds_no_rows(ws):
            for c in range(model.size):
                if c != chosen and side[c] * it.lam[c] < noise and it.lower[c] < it.upper[c]:
                    drop(ws.face, c)
        release(ws, chosen)
        if expired(ws.clock):
            return False


@kernel
def _first_to_vanish(ws: Workspace) -> tuple[int, float]:
    """The working inequality whose multiplier `lam - step coefficients` reaches zero first."""
    side, it, rates = ws.face.side, ws.projection, ws.coefficients
    chosen, step, negligible = -1, math.inf, NEGLIGIBLE * largest(ws.model.size, rates)
    for c in range(ws.model.size):
        rate = side[c] * rates[c]
        if rate > 100 * negligible and it.lower[c] < it.upper[c]:
            reach = (max(side[c] * it.lam[c], 0.0) + 1e-300) / rate
            if reach < step:
                chosen, step = c, reach
    return chosen, step


@kernel
def _certificate_size(ws: Workspace) -> float:
    total = 1.0
    for c in range(ws.model.size):
        total += abs(ws.coefficients[c])
    return total


@kernel
def _certificate_terms(ws: Workspace, length: float, c: int) -> float:
    """The size of the terms whose sum is the violation of a dependent constraint."""
    terms = _certificate_size(ws) * max(min(length, ws.finest_length), _row_terms(ws, c))
    for k in range(ws.model.size if ws.finest_length < length else 0):  # then no one length stands for all the rows
        terms += abs(ws.coefficients[k]) * _row_terms(ws, k) if ws.coefficients[k] else 0.0
    return terms


@kernel
def _row_terms(ws: Workspace, c: int) -> float:
    """What the check will measure constraint c's violation against, at the projected point."""
    it, terms = ws.projection, 0.0
    if c < ws.model.n:
        return abs(it.origin[c] + it.point[c])
    start, stop = span(ws.model.A, c - ws.model.n)
    for position in range(start, stop):
        j, value = element(ws.model.A, c - ws.model.n, position)
        terms += abs(value * (it.origin[j] + it.point[j]))
    return terms


@kernel
def _relax(ws: Workspace, violated: int, side: int, violation: float) -> bool:
    """Settle a conflict that is within `tol`, by moving the limit of each row in it by the same share of its terms.

    That is what rounding in the data leaves, as when the totals of a transport problem do not quite agree.
    """
    model, it, weights = ws.model, ws.projection, ws.coefficients
    weights[violated], total = -side, 0.0
    for c in range(model.n, model.size):
        total += abs(weights[c]) * _row_terms(ws, c) if weights[c] else 0.0
    is_within = violation <= RELAXATION * model.tol * total
    for c in range(model.n, model.size if is_within else 0):
        if abs(weights[c]) > 100 * NEGLIGIBLE:
            change = -math.copysign(violation / total * _row_terms(ws, c), weights[c])
            if change > 0 or model.lower[c] == model.upper[c]:
                equality = model.lower[c] == model.upper[c]
                model.upper[c], it.upper[c] = model.upper[c] + change, it.upper[c] + change
                if equality:
                    model.lower[c], it.lower[c] = model.upper[c], it.upper[c]
    weights[violated] = 0.0
    return is_within


@kernel
def _yield_to_smaller(ws: Workspace, c: int, side: int) -> bool:
    """Hold a dependent constraint in place of a far larger row. The one that is left out inherits all the rounding."""
    chosen, most = -1, FAR_LARGER * max(_row_terms(ws, c), ws.finest_length)
    for k in range(ws.model.n, ws.model.size):
        if abs(ws.coefficients[k]) > 1 / FAR_LARGER and abs(ws.coefficients[k]) * _row_terms(ws, k) > most:
            chosen, most = k, abs(ws.coefficients[k]) * _row_terms(ws, k)
    if chosen >= 0:
        release(ws, chosen)
        hold(ws, c, side)
    return chosen >= 0


@kernel
def _enforce(ws: Workspace, c: int, length: float) -> int:
    """Raise the multiplier of a violated constraint until it holds, dropping others on the way."""
    model, it, normal, outside = ws.model, ws.projection, ws.work, ws.u
    side = 1 if it.point[c] > it.upper[c] else -1
    violation = it.point[c] - it.upper[c] if side > 0 else it.lower[c] - it.point[c]
    fill(model.n, 0.0, normal)
    add_normal(model, c, float(side), normal)
    while True:
        project(ws.face, normal, outside)
        resolve(ws.face, normal, ws.coefficients)
        rate = dot(model.n, outside, outside)
        dependent = rate <= ws.face.dependent**2
        leaving, step = _first_to_vanish(ws)
        if dependent:
            noise = _certificate_terms(ws, length, c) * (CONFLICT if leaving < 0 else ROUNDING)
            if violation <= noise and ws.finest_length < length and _yield_to_smaller(ws, c, side):
                return OFF_COURSE
            if violation <= noise:
                ws.redundant[c] = True
                return CHANGED
            if leaving < 0 and _relax(ws, c, side, violation):
                return OFF_COURSE
            if leaving < 0:
                copy(model.n, outside, normal)
                project(ws.face, normal, outside)  # again, as the first left rounding from all that it removed
                exact = (
                    dot(model.n, outside, outside) <= max(DENSE_DEPENDENT, 10 * ROUNDING * _certificate_size(ws)) ** 2
                )
                combine(model.size, -1.0, ws.coefficients, 0.0, ws.coefficients, it.lam)
                it.lam[c] = side
                return INFEASIBLE if exact else NUMERICAL_ERROR
        else:
            if violation / rate <= step:
                leaving, step = -1, violation / rate
            axpy(model.n, -step, outside, it.point)
            violation -= step * rate
        axpy(model.size, -step, ws.coefficients, it.lam)
        it.lam[c] += side * step
        if leaving < 0:
            hold(ws, c, side)
            return CHANGED
        it.lam[leaving] = 0.0
        release(ws, leaving)


@kernel
def project_on_polyhedron(ws: Workspace, may_give_up: bool) -> int:
    """Find `point` and `lam` for `target`. If there is no point, `lam` is the proof."""
    model, it = ws.model, ws.projection
    # Neither an answer nor a proof may rest on the rounding that updates accumulate.
    restart, polishes = True, 0
    for _ in range(20 * model.size + 100):
        if restart and not _start_on_face(ws):
            return TIME_LIMIT
        # Rounding in the target stays in the point, however short that is.
        length = max(largest(model.n, it.point), 1e-2 * largest(model.n, it.target))
        c = most_violated(ws, it.point, it.lower, it.upper, length)
        if c >= 0 and may_give_up and ws.patience < 0:
            return IMPATIENT
        outcome = CHANGED if c < 0 else _clip(ws) if c < model.n and _holds_no_rows(ws) else _enforce(ws, c, length)
        if outcome == OFF_COURSE:  # the limits or the working set have been changed for it
            restart = True
        elif c < 0 or outcome != CHANGED:
            if restart or polishes == MAX_POLISHES:
                return outcome
            restart, polishes = True, polishes + 1
        elif expired(ws.clock):
            return TIME_LIMIT
        else:
            extend_off_face(model, ws.face.side, it.point)
            restart = False
    return NUMERICAL_ERROR
