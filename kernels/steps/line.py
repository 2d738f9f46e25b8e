"""Straight steps, between the spheres."""

import math

from ..codes import CHANGED, NUMERICAL_ERROR, SETTLED, STUCK, UNBLOCKED, UNBOUNDED
from ..face import DOWNHILL, GENTLE, NEWTON, descent_direction, project
from ..matrices import multiply, row_dot_and_size
from ..model import extend, extend_off_face
from ..runtime.compiler import kernel
from ..tolerances import EPS, FEASIBLE, FLAT, ROUNDING
from ..vectors import copy, dot, largest, norm, scale
from ..workspace import Workspace
from .iterate import allowance, dual_tolerance, hold, move

MAX_DETOURS = 300  # steps in a row that neither reach a minimizer nor meet a constraint
CANCELLED = 1e-2  # to the gradient: a smaller projection of it has rounding that points off the face
UNMISTAKABLE = 1e4  # to the dual tolerance: a slope that is no mere error of the projection
IMPURE = 1e-6  # to the length of Pu: less curvature than this comes from the error in u
PARALLEL = 1e-14  # to a direction's largest entry: a smaller rate of approach is rounding


@kernel
def _first_block(ws: Workspace, longest_step: float) -> tuple[int, float]:
    """The constraint that stops x + step u first, or -1, and the step.

    Each may be overstepped by its allowance, so that among near ties the steepest wins (Harris).
    """
    model, x, u, side, redundant = ws.model, ws.x, ws.u, ws.face.side, ws.redundant
    lower, upper, negligible = model.lower, model.upper, PARALLEL * largest(model.n, u)
    chosen, step, relaxed = -1, longest_step, longest_step
    for c in range(model.size):
        rate = abs(u[c])
        slack = max(upper[c] - x[c] if u[c] > 0 else x[c] - lower[c], 0.0)
        if slack < relaxed * rate and rate > negligible and not (side[c] or redundant[c]):
            reach = (slack + allowance(ws, c, ws.length, x[c])) / rate
            if reach < relaxed:
                chosen, step, relaxed = c, slack / rate, reach
    return chosen, step


@kernel
def _first_sphere(ws: Workspace) -> tuple[int, float]:
    """The sphere that x + step u meets first, or 0, and the step."""
    n, r_min, r_max = ws.model.n, ws.model.r_min, ws.model.r_max
    xx, xu, uu = dot(n, ws.x, ws.x), dot(n, ws.x, ws.u), dot(n, ws.u, ws.u)
    if r_min > 0 and xu < 0:
        room = max(xx - r_min * r_min, 0.0)
        if xu * xu - uu * room > ROUNDING * uu * xx:
            return -1, room / (math.sqrt(xu * xu - uu * room) - xu)
    if r_max == math.inf:
        return 0, math.inf
    room = max(r_max * r_max - xx, 0.0)
    root = math.sqrt(xu * xu + uu * room)
    return 1, room / (root + xu) if xu > 0 else (root - xu) / uu


@kernel
def _is_flat(ws: Workspace, curvature: float) -> bool:
    """Whether u'Pu is no more than the rounding in P's product and in u itself."""
    n, u = ws.model.n, ws.u
    normwise = ws.model.P_norm * dot(n, u, u)
    if curvature > FLAT * normwise:
        return False
    terms = 0.0
    for j in range(n):
        terms += abs(u[j]) * row_dot_and_size(ws.model.problem.P, j, u)[1]
    # A flat direction that is off by e has curvature of order e², and an image of order e. An eigenvector's are equal.
    impurity = min(IMPURE * norm(n, ws.Pu) * norm(n, u), EPS * normwise)
    return curvature <= FLAT * terms + impurity + 1e4 * EPS**2 * normwise


@kernel
def _is_ray(ws: Workspace) -> bool:
    """Whether u keeps every constraint, also those that the search for a block passes over."""
    model, u = ws.model, ws.u
    extend(model, u)
    for c in range(model.size):
        if abs(u[c]) > FEASIBLE and math.isfinite(model.upper[c] if u[c] > 0 else model.lower[c]):
            return False
    return True


@kernel
def follow_line(ws: Workspace) -> int:
    """Descend along ±u to the minimum or to the first constraint."""
    model, u = ws.model, ws.u
    n, slope = model.n, dot(model.n, ws.g, u)
    size = norm(n, u)
    if not 0 < size < math.inf:
        return UNBLOCKED
    scale(n, (-1 if slope > 0 else 1) / size, u)
    slope = -abs(slope) / size
    extend_off_face(model, ws.face.side, u)
    multiply(model.problem.P, n, n, u, ws.Pu)
    curvature = dot(n, u, ws.Pu)
    if not _is_flat(ws, curvature):
        step = -slope / curvature
    elif curvature < -FLAT * model.P_norm or -slope > GENTLE * dual_tolerance(ws):
        step = math.inf
    else:
        return UNBLOCKED
    sphere, to_sphere = _first_sphere(ws)
    while True:
        c, blocked_step = _first_block(ws, min(step, to_sphere))
        if c < 0 or hold(ws, c, 1 if u[c] > 0 else -1):
            break
    if blocked_step == math.inf:
        return UNBOUNDED if _is_ray(ws) else STUCK
    move(ws, blocked_step, u, ws.Pu)
    if c < 0 and step <= to_sphere:
        return UNBLOCKED
    ws.sphere, ws.moved = sphere if c < 0 else 0, True
    return CHANGED


@kernel
def steepest_line(ws: Workspace, least_slope: float) -> int:
    n = ws.model.n
    project(ws.face, ws.g, ws.u)
    slope = largest(n, ws.u)
    if slope <= least_slope:
        return UNBLOCKED
    if slope < CANCELLED * largest(n, ws.g):
        copy(n, ws.u, ws.work)
        project(ws.face, ws.work, ws.u)
    return follow_line(ws)


@kernel
def interior_step(ws: Workspace) -> int:
    """One step of the inertia-controlling method."""
    ws.curvature_known = True
    if ws.face.dimension == 0:
        return SETTLED
    kind = descent_direction(ws.face, ws.g, dual_tolerance(ws), ws.u)
    ws.curvature_known = kind == NEWTON
    outcome = follow_line(ws)
    if outcome == UNBLOCKED and not ws.moved and ws.polishes > 1:  # the slope stays, so the factors fail
        outcome = steepest_line(ws, UNMISTAKABLE * dual_tolerance(ws))
    if outcome == UNBLOCKED and kind == DOWNHILL and ws.moved:
        ws.detours += 1
        return UNBLOCKED if ws.detours < MAX_DETOURS else NUMERICAL_ERROR
    ws.detours = 0
    return SETTLED if outcome == UNBLOCKED else outcome
