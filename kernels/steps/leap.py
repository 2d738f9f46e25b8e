"""Steps that change many constraints at once, for where single changes lead nowhere."""

import math

from ..codes import CHANGED, DEGENERATE, FALLS_SHORT, NUMERICAL_ERROR, SETTLED, STATIONARY, TIME_LIMIT, UNBLOCKED
from ..matrices import multiply
from ..model import add_normal, least_eigenvalue
from ..norm import add_weighed
from ..runtime.compiler import kernel
from ..tolerances import CURVED, ROUNDING
from ..vectors import combine, copy, dot, fill, largest, norm, scale
from ..workspace import Workspace
from .iterate import (
    count_stall,
    curvature_scale,
    dual_tolerance,
    find_radial,
    is_pinched,
    natural_length,
    objective_noise,
    refresh,
    release,
    rough_tolerance,
    sphere_radius,
)
from .nearest import aim, measure_from_iterate
from .pricing import clear_multipliers
from .start import accept_projection, find_nearest, set_aside, take_back
from .subproblem import least_curvature

STRIDE = 1e-2  # to the length of x: the first trial step
MAX_BACKTRACKS = 20
MAX_STALLS = 40  # drops and leaps that gain nothing, before giving up
PROBE = 1e-3  # to the length of x: a step that tests curvature
CUT_SHORT = 1e-9  # to that step: the least that may be left of it. At a far origin, near limits leave little.
SMALL = 30  # the most variables for which a saddle is sought from every weak constraint


@kernel
def _project_step(ws: Workspace, stay_on_sphere: bool) -> int:
    """Project x + wish on the feasible set, and set Pu to P times the step that results."""
    model = ws.model
    if stay_on_sphere:
        aim(ws, sphere_radius(ws), sphere_radius(ws))
    else:
        aim(ws, model.r_min, model.r_max)
    outcome = find_nearest(ws, False)
    multiply(model.P, model.n, model.n, ws.projection.point, ws.Pu)
    return outcome


@kernel
def _stay(ws: Workspace) -> None:
    """Keep x, with the working set of a projection that did not move it."""
    fill(ws.model.n, 0.0, ws.projection.point)
    accept_projection(ws)


@kernel
def leap(ws: Workspace) -> int:
    """Project a gradient step on the whole feasible set. That yields either descent or multipliers."""
    model, it = ws.model, ws.projection
    n, step = model.n, it.point
    refresh(ws)
    clear_multipliers(ws)
    count_stall(ws)
    ws.curvature_known = False
    if largest(n, ws.g) <= dual_tolerance(ws) or ws.stalls > MAX_STALLS:
        return STATIONARY
    set_aside(ws)
    measure_from_iterate(ws)
    rate = STRIDE * natural_length(ws) / largest(n, ws.g)
    # Where leaps gain nothing, let the check judge a slope that is more than rounding.
    outcome, level = NUMERICAL_ERROR, dual_tolerance(ws) * min(max(ws.stalls - 1, 1) ** 4, 10_000)
    for _ in range(MAX_BACKTRACKS):
        combine(n, -rate, ws.g, 0.0, ws.g, it.wish)
        outcome = _project_step(ws, False)
        if outcome == FALLS_SHORT:
            rate /= 10
            continue
        if outcome != CHANGED:
            break
        if largest(n, step) <= rate * it.stretch * level + ROUNDING * min(largest(n, ws.x), ws.finest_length):
            combine(model.size, 1 / (rate * it.stretch), it.lam, 0.0, it.lam, ws.lam)
            ws.mu, ws.incumbent.exists = it.pull / (rate * it.stretch), False
            sphere = ws.sphere
            _stay(ws)
            if sphere and not ws.sphere:  # touching a sphere that it does not need
                ws.mu = 0.0
            return STATIONARY
        curvature = dot(n, step, ws.Pu) / dot(n, step, step)
        if curvature * rate <= 1:  # which guarantees descent
            accept_projection(ws)
            ws.moved, ws.incumbent.exists = True, False
            return CHANGED
        rate = 0.5 / curvature
    take_back(ws)
    return outcome if outcome == DEGENERATE or outcome == TIME_LIMIT else NUMERICAL_ERROR


@kernel
def _is_weak(ws: Workspace, c: int, level: float) -> bool:
    return ws.incumbent.side[c] != 0 and abs(ws.lam[c]) <= level and ws.model.lower[c] < ws.model.upper[c]


@kernel
def _probe(ws: Workspace, mu: float, on_sphere: bool, rounds: int) -> int:
    """Power iteration from `wish` on the cone of feasible directions, until one curves down."""
    model, it = ws.model, ws.projection
    n, step, size = model.n, it.point, PROBE * natural_length(ws)
    for _ in range(rounds):
        scale(n, size / norm(n, it.wish), it.wish)
        outcome = _project_step(ws, on_sphere)
        squared = dot(n, step, step)
        if outcome != CHANGED or squared <= (CUT_SHORT * size) ** 2:
            return TIME_LIMIT if outcome == TIME_LIMIT else SETTLED
        curvature, bound = dot(n, step, ws.Pu), curvature_scale(ws, mu)
        if dot(n, ws.g, step) + curvature / 2 < -objective_noise(ws, math.sqrt(squared)) - CURVED * bound * squared:
            return CHANGED
        combine(n, 1.01 * bound, step, -1.0, ws.Pu, it.wish)
        add_weighed(model.norm, -mu, step, it.wish)
    return SETTLED


@kernel
def leave_saddle(ws: Workspace) -> int:
    """At a KKT point, look for negative curvature into constraints whose multipliers vanish.

    That question is NP-hard, so this is a search, and SETTLED is no proof.
    """
    model, it, side, mu = ws.model, ws.projection, ws.face.side, ws.mu
    n, level, pinched = model.n, 10 * rough_tolerance(ws), is_pinched(ws)
    if least_eigenvalue(model, mu) >= 0:
        return SETTLED
    on_sphere = ws.sphere != 0 and (model.r_min == model.r_max or abs(mu) * norm(n, ws.normal) > level)
    set_aside(ws)
    weak = 0
    for c in range(model.size):
        weak += _is_weak(ws, c, level)
    if not (weak or pinched or (ws.sphere and not on_sphere)):
        ws.incumbent.exists = False
        return SETTLED
    measure_from_iterate(ws)
    for c in range(model.size):
        if _is_weak(ws, c, level):
            release(ws, c)
        elif side[c] and not pinched:
            it.lower[c] = it.upper[c] = 0.0
    find_radial(ws)
    outcome = least_curvature(ws, on_sphere and not is_pinched(ws), mu)
    if outcome == UNBLOCKED:
        direction, rounds = ws.subproblem.center, 20 if n <= SMALL else 3
        copy(n, ws.u, direction)
        for start in range(-2, model.size if n <= SMALL else 0):
            if start >= 0 and not _is_weak(ws, start, level):
                continue
            combine(n, 1.0 if start == -2 else -1.0 if start == -1 else 0.0, direction, 0.0, direction, it.wish)
            if start >= 0:
                add_normal(model, start, -float(ws.incumbent.side[start]), it.wish)
            outcome = _probe(ws, mu, on_sphere, rounds)
            if outcome != SETTLED:
                break
    if outcome == CHANGED:
        accept_projection(ws)
        ws.moved, ws.carried, ws.incumbent.exists = True, False, False
        return CHANGED
    take_back(ws)
    return TIME_LIMIT if outcome == TIME_LIMIT else SETTLED
