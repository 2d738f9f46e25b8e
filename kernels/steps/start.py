"""Reaching a feasible point from a hint: none, the caller's, the last answer, or a guess."""

import math

from ..codes import (
    CHANGED,
    DEGENERATE,
    FALLS_SHORT,
    IMPATIENT,
    INFEASIBLE,
    NO_FEASIBLE_POINT,
    OFF_COURSE,
    TIME_LIMIT,
    UNBALANCED,
)
from ..face import rebuild
from ..guess import NEVER, continue_guess, start_guess
from ..model import NONE, add_normal
from ..norm import inner, normal_at
from ..runtime.clock import expired
from ..runtime.compiler import kernel
from ..tolerances import ROUNDING
from ..vectors import axpy, combine, copy, fill, fill_random, largest, normalize
from ..workspace import Workspace
from .ellipsoid import enter_ball, find_nearest_on_ellipsoid
from .iterate import (
    measure_norm,
    most_violated,
    natural_length,
    note_refuge,
    refresh,
    rise_since,
    sphere_radius,
    sweep_dust,
)
from .load import is_unbalanced
from .nearest import aim, find_nearest_on_sphere, measure_from_zero
from .projection import project_on_polyhedron

MAX_RESTARTS = 60
SAME_POINT = 1e-10  # to the length of x: how near a guess is when it has only found x again
PUSH = 1e-3  # to the hint's length: how far behind each working constraint the wish lies
WARM_PUSH = 0.3  # the same after new data, which can move the face a long way


@kernel
def find_nearest(ws: Workspace, may_give_up: bool) -> int:
    """Carry on the search that `aim` began. At its end r_low == r_high if the point is on a sphere."""
    if ws.model.norm.is_round:
        return find_nearest_on_sphere(ws, may_give_up)
    return find_nearest_on_ellipsoid(ws, may_give_up)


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
    measure_norm(ws)
    slack = 20 * ROUNDING * ws.squared_terms
    low, high = (sphere_radius(ws), sphere_radius(ws)) if ws.sphere else (model.r_min, model.r_max)
    is_between = low * low - slack <= ws.squared <= high * high + slack
    return is_between and most_violated(ws, ws.x, model.lower, model.upper, ws.length) < 0


@kernel
def begin_search(ws: Workspace) -> None:
    """Take x, the working set and the sphere as the hint."""
    model, side, wish = ws.model, ws.face.side, ws.projection.wish
    if not 0 < sphere_radius(ws) < math.inf:
        ws.sphere = 0
    if model.r_max == 0:  # there is one point, which no projection of another would hit exactly
        copy(model.n, model.norm.center, ws.x)
        fill(model.size, 0, side)
        hold_equalities(ws)
    longest, ws.feasible, ws.restarts, ws.farthest = ws.longest, False, 0, 0.0
    ws.entering = False
    if model.conflict != NONE:
        return
    ws.feasible = _fits(ws)
    if ws.feasible:
        return
    ws.longest = longest  # a wild hint must not loosen the tolerances
    measure_from_zero(ws)
    copy(model.n, ws.x, wish)
    # Positive multipliers keep the working set, unless feasibility needs a change.
    combine(model.n, 1.0, wish, -1.0, model.norm.center, ws.work)
    push = (WARM_PUSH if ws.warm else PUSH) * min(largest(model.n, wish), largest(model.n, ws.work))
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
    n, wish, center = model.n, it.wish, model.norm.center
    reached = math.sqrt(normal_at(model.norm, it.point, wish)[0])
    climbing = reached > (1 + 1e-6) * ws.farthest
    ws.farthest = reached if climbing else 0.0
    ws.restarts += not climbing
    fill_random(n, ws.restarts // 2, ws.work)
    if climbing:
        combine(n, 1.0, it.point, -1.0, center, wish)
    elif ws.restarts == 1:
        fill(n, 0.0, wish)
        axpy(n, -1.0, model.q, wish)
    elif ws.restarts == 2:  # the farthest corner of the bounds
        for j in range(n):
            reach = model.r_min / math.sqrt(model.norm.diagonal[j])
            wish[j] = min(model.upper[j] - center[j], reach) + max(model.lower[j] - center[j], -reach)
    else:
        fill(n, 0.0, wish)
    normalize(n, wish)
    # The jitter leaves saddles of the norm. Alone, it gives random directions in opposite pairs.
    axpy(n, (1e-3 if ws.restarts % 2 else -1e-3) / math.sqrt(n), ws.work, wish)
    combine(n, model.r_min / math.sqrt(inner(model.norm, wish, wish)), wish, 1.0, center, wish)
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
def _search(ws: Workspace) -> int:
    """CHANGED once x is feasible."""
    model, it = ws.model, ws.projection
    if not ws.entering:
        outcome = find_nearest(ws, True)
        if outcome == CHANGED or outcome == DEGENERATE:
            accept_projection(ws)
            return CHANGED
        if outcome != FALLS_SHORT or ws.sphere or normal_at(model.norm, it.point, ws.work)[0] < model.r_max**2:
            return outcome
        it.pull = 0.0  # the last targets were far off
        copy(model.n, it.wish, it.target)
        outcome = project_on_polyhedron(ws, False)
        if outcome != CHANGED:
            it.trials = 0
            return outcome
        copy(model.n, it.point, ws.x)
        ws.entering = True
    outcome = enter_ball(ws)
    ws.entering, ws.feasible = outcome == TIME_LIMIT or outcome == IMPATIENT, outcome == CHANGED
    return outcome


@kernel
def find_start(ws: Workspace) -> int:
    """Carry on the search. A point that was set aside is kept unless the new one is no worse."""
    model = ws.model
    if model.conflict != NONE:
        return INFEASIBLE
    while True:
        outcome = CHANGED if ws.feasible else _search(ws)
        if outcome == TIME_LIMIT or outcome == IMPATIENT:
            return outcome
        if outcome != CHANGED and ws.sphere:  # that sphere was only a preference
            ws.sphere = 0
            aim(ws, model.r_min, model.r_max)
            continue
        if ws.incumbent.exists and (outcome != CHANGED or rise_since(ws, ws.incumbent.x, ws.incumbent.fun) > 0):
            take_back(ws)
            ws.carried, outcome = False, CHANGED
        ws.incumbent.exists = False
        if outcome == CHANGED:
            note_refuge(ws)
        elif outcome != FALLS_SHORT and ws.projection.stretch > 0 and is_unbalanced(ws, 0.0):
            return UNBALANCED  # the norm has no part in this, and so must not choose the units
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
