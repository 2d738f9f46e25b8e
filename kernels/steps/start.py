"""Reaching a feasible point from a hint: none, the caller's, the last answer, or a guess."""

import math

from ..codes import CHANGED, DEGENERATE, FALLS_SHORT, IMPATIENT, INFEASIBLE, NO_FEASIBLE_POINT, OFF_COURSE, TIME_LIMIT
from ..face import rebuild
from ..guess import NEVER, continue_guess, start_guess
from ..model import NONE, add_normal
from ..runtime.clock import expired
from ..runtime.compiler import kernel
from ..tolerances import ROUNDING
from ..vectors import axpy, combine, copy, fill, fill_random, largest, norm, normalize, scale
from ..workspace import Workspace
from .iterate import most_violated, natural_length, note_refuge, refresh, sphere_radius, sweep_dust
from .nearest import aim, find_nearest, measure_from_zero

MAX_RESTARTS = 60
SAME_POINT = 1e-10  # to the length of x: how near a guess is when it has only found x again
PUSH = 1e-3  # to the hint's length: how far behind each working constraint the wish lies
WARM_PUSH = 0.3  # the same after new data, which can move the face a long way


@kernel
def hold_equalities(ws: Workspace) -> None:
    """Complete `face.side` with the equalities, clear it of absent limits, and factor it."""
    model, side = ws.model, ws.face.side
    for c in range(model.size):
        if model.lower[c] == model.upper[c]:
            side[c] = 1
        elif side[c] and math.isinf(model.upper[c] if side[c] > 0 else model.lower[c]):
            side[c] = 0
    rebuild(ws.face)


@kernel
def _fits(ws: Workspace) -> bool:
    """Whether x, once on its face and sphere, is feasible as it stands."""
    model = ws.model
    refresh(ws)
    fill(model.size, 0, ws.redundant)
    radius, slack = norm(model.n, ws.x), 1 + 10 * ROUNDING
    low, high = (sphere_radius(ws), sphere_radius(ws)) if ws.sphere else (model.r_min, model.r_max)
    return (
        low <= radius * slack
        and radius <= high * slack
        and most_violated(ws, ws.x, model.lower, model.upper, ws.length) < 0
    )


@kernel
def begin_search(ws: Workspace) -> None:
    """Take x, the working set and the sphere as the hint."""
    model, side, wish = ws.model, ws.face.side, ws.projection.wish
    if not 0 < sphere_radius(ws) < math.inf:
        ws.sphere = 0
    if model.r_max == 0:  # there is one point, which no projection of another would hit exactly
        fill(model.n, 0.0, ws.x)
        fill(model.size, 0, side)
        hold_equalities(ws)
    longest, ws.feasible, ws.restarts, ws.farthest = ws.longest, False, 0, 0.0
    if model.conflict != NONE:
        return
    ws.feasible = _fits(ws)
    if ws.feasible:
        return
    ws.longest = longest  # a wild hint must not loosen the tolerances
    measure_from_zero(ws)
    copy(model.n, ws.x, wish)
    # Positive multipliers keep the working set, unless feasibility needs a change.
    push = (WARM_PUSH if ws.warm else PUSH) * largest(model.n, wish)
    for c in range(model.size):
        if side[c] and model.lower[c] < model.upper[c]:
            add_normal(model, c, side[c] * push, wish)
    if ws.sphere:
        aim(ws, sphere_radius(ws), sphere_radius(ws))
    else:
        aim(ws, model.r_min, model.r_max)


@kernel
def _aim_outwards(ws: Workspace) -> None:
    """The last projection fell short of r_min: climb on from it, or try a new direction."""
    model, it = ws.model, ws.projection
    n, wish, reached = model.n, it.wish, norm(model.n, it.point)
    climbing = reached > (1 + 1e-6) * ws.farthest
    ws.farthest = reached if climbing else 0.0
    ws.restarts += not climbing
    fill_random(n, ws.restarts // 2, ws.work)
    if climbing:
        copy(n, it.point, wish)
    elif ws.restarts == 1:
        fill(n, 0.0, wish)
        axpy(n, -1.0, ws.model.problem.q, wish)
    elif ws.restarts == 2:  # the farthest corner of the bounds
        for j in range(n):
            wish[j] = min(model.upper[j], model.r_min) + max(model.lower[j], -model.r_min)
    else:
        fill(n, 0.0, wish)
    normalize(n, wish)
    # The jitter leaves saddles of the norm. Alone, it gives random directions in opposite pairs.
    axpy(n, (1e-3 if ws.restarts % 2 else -1e-3) / math.sqrt(n), ws.work, wish)
    scale(n, model.r_min / norm(n, wish), wish)
    aim(ws, model.r_min, model.r_max)


@kernel
def accept_projection(ws: Workspace) -> None:
    model, it = ws.model, ws.projection
    copy(model.n, it.origin, ws.x)
    axpy(model.n, 1.0, it.point, ws.x)
    ws.sphere = 0 if it.r_low < it.r_high else 1 if it.r_high == model.r_max else -1
    ws.feasible = True
    sweep_dust(ws, largest(model.n, it.target))
    refresh(ws)


@kernel
def set_aside(ws: Workspace) -> None:
    kept = ws.incumbent
    kept.exists, kept.fun, kept.sphere = True, ws.fun, ws.sphere
    copy(ws.model.n, ws.x, kept.x)
    copy(ws.model.size, ws.face.side, kept.side)


@kernel
def take_back(ws: Workspace) -> None:
    kept = ws.incumbent
    kept.exists, ws.sphere, ws.feasible = False, kept.sphere, True
    copy(ws.model.n, kept.x, ws.x)
    copy(ws.model.size, kept.side, ws.face.side)
    fill(ws.model.size, 0, ws.redundant)
    rebuild(ws.face)
    refresh(ws)


@kernel
def find_start(ws: Workspace) -> int:
    """Carry on the search. A point that was set aside is kept unless the new one is no worse."""
    model = ws.model
    if model.conflict != NONE:
        return INFEASIBLE
    while True:
        outcome = CHANGED if ws.feasible else find_nearest(ws, True)
        if outcome == TIME_LIMIT or outcome == IMPATIENT:
            return outcome
        if outcome == CHANGED or outcome == DEGENERATE:
            if not ws.feasible:
                accept_projection(ws)
            outcome = CHANGED
        elif ws.sphere:  # that sphere was only a preference
            ws.sphere = 0
            aim(ws, model.r_min, model.r_max)
            continue
        if ws.incumbent.exists and (outcome != CHANGED or ws.fun > ws.incumbent.fun):
            take_back(ws)
            ws.carried, outcome = False, CHANGED
        ws.incumbent.exists = False
        if outcome == CHANGED:
            if ws.refuge_fun == math.inf:
                copy(model.n, ws.x, ws.departure)
                ws.departure_terms = ws.gradient_terms
            note_refuge(ws)
        if outcome != FALLS_SHORT:
            return outcome
        if ws.restarts == MAX_RESTARTS:
            return NO_FEASIBLE_POINT
        _aim_outwards(ws)


@kernel
def take_hint(ws: Workspace) -> None:
    """Begin a search from `ws.hint`, and keep its multipliers for the first pricing."""
    model, hint, side = ws.model, ws.hint, ws.face.side
    copy(model.n, hint.x, ws.x)
    copy(model.size, hint.lam, ws.lam)
    for c in range(model.size):
        side[c] = 1 if hint.lam[c] > 0 else -1 if hint.lam[c] < 0 else 0
    ws.mu, ws.carried, ws.sphere = hint.mu, True, 1 if hint.mu > 0 else -1 if hint.mu < 0 else 0
    hold_equalities(ws)
    begin_search(ws)


@kernel
def guess_working_set(ws: Workspace) -> int:
    """Guess once in a solve. If there is no guess, everything stays as it was."""
    if not ws.guessing:
        # A cold point that was only put on its face may be far from everything, and would spoil the scales.
        start_guess(ws.guesser, ws.x if ws.feasible or ws.warm else ws.hint.x)
        ws.guessing = True
        if expired(ws.clock):
            return TIME_LIMIT
    outcome = continue_guess(ws.guesser, ws.clock, ws.hint)
    ws.guessing = outcome == TIME_LIMIT
    if ws.guessing:
        return TIME_LIMIT
    ws.patience = NEVER
    if outcome == CHANGED:
        if ws.feasible:
            set_aside(ws)
            combine(ws.model.n, 1.0, ws.hint.x, -1.0, ws.x, ws.work)
            if largest(ws.model.n, ws.work) <= SAME_POINT * natural_length(ws):  # only its multipliers are news
                copy(ws.model.n, ws.x, ws.hint.x)
        take_hint(ws)
        return OFF_COURSE
    return CHANGED
