"""Straight steps, between the spheres."""

import math

from ..codes import CHANGED, NUMERICAL_ERROR, SETTLED, STUCK, UNBLOCKED, UNBOUNDED
from ..face import DOWNHILL, NEWTON, descent_direction, project_purely, resolve
from ..matrices import multiply, row_dot_and_size
from ..model import extend, extend_off_face
from ..norm import inner
from ..runtime.compiler import kernel
from ..tolerances import EPS, FEASIBLE, FLAT, ROUNDING
from ..vectors import dot, largest, norm, scale
from ..workspace import Workspace
from .iterate import allowance, dual_tolerance, hold, measure_norm, move

MAX_DETOURS = 300  # steps in a row that neither reach a minimizer nor meet a constraint
UNMISTAKABLE = 1e4  # to the dual tolerance: a slope that is no mere error of the projection
IMPURE = 1e-6  # to the length of Pu: less curvature than this comes from the error in u
SLIGHT = 1e-6  # to the gradient: a smaller slope may come from the error in a direction
NEARBY = 100.0  # to the length of x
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
def first_hold(ws: Workspace, longest_step: float) -> tuple[int, float]:
    """Hold the first constraint in the way of x + step u that is not redundant. Returns it, or -1, and the step."""
    while True:
        c, step = _first_block(ws, longest_step)
        if c < 0 or hold(ws, c, 1 if ws.u[c] > 0 else -1):
            return c, step


@kernel
def _first_sphere(ws: Workspace) -> tuple[int, float]:
    """The sphere that x + step u meets first, or 0, and the step."""
    n, r_min, r_max = ws.model.n, ws.model.r_min, ws.model.r_max
    if r_min == 0 and r_max == math.inf:
        return 0, math.inf
    measure_norm(ws)
    xx, xu, uu = ws.squared, dot(n, ws.normal, ws.u), inner(ws.model.norm, ws.u, ws.u)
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
        terms += abs(u[j]) * row_dot_and_size(ws.model.P, j, u)[1]
    # A flat direction that is off by e has curvature of order e², and an image of order e. An eigenvector's are equal.
    impurity = min(IMPURE * norm(n, ws.Pu) * norm(n, u), EPS * normwise)
    return curvature <= FLAT * terms + impurity + 1e4 * EPS**2 * normwise


@kernel
def _fall_on_face(ws: Workspace, fall: float) -> tuple[float, float]:
    """The rate of fall along u, less the part that comes from its straying off the face, and that part's rounding."""
    model, rounding = ws.model, 0.0
    resolve(ws.face, ws.g, ws.coefficients)
    for c in range(model.n, model.size):
        if ws.face.side[c]:
            stray, terms = row_dot_and_size(model.A, c - model.n, ws.u)
            fall, rounding = fall + ws.coefficients[c] * stray, rounding + EPS * abs(ws.coefficients[c]) * terms
    return fall, rounding


@kernel
def _flat_reach(ws: Workspace, fall: float) -> float:
    """How far to look for a constraint along a flat unit u, on which the objective falls at this rate.

    A slope that may be rounding proves no ray, and must not carry x off to a limit that stands for none.
    """
    rounding = doubt = 0.0
    if dual_tolerance(ws) / 2 < fall < SLIGHT * largest(ws.model.n, ws.g):
        fall, rounding = _fall_on_face(ws, fall)
    for j in range(ws.model.n):
        rounding += EPS * abs(ws.u[j]) * ws.terms[j]
        if ws.u[j] and ws.finest_slope < math.inf:  # then the tolerance no longer covers the rounding in u
            doubt += abs(ws.u[j]) * ws.excused[j] + ROUNDING * abs(ws.g[j])
    if fall <= max(dual_tolerance(ws) / 2, rounding):
        return 0.0
    doubt += min(ROUNDING * largest(ws.model.size, ws.lam), ws.finest_slope)
    return math.inf if fall > 3 * dual_tolerance(ws) + 16 * rounding + doubt else NEARBY * ws.length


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
def follow_line(ws: Workspace, is_newton: bool) -> int:
    """Descend along ±u to the minimum or to the first constraint.

    Newton's step is not lengthened: where P is singular, rounding in the slope would make it overshoot.
    """
    model, u = ws.model, ws.u
    n, slope = model.n, dot(model.n, ws.g, u)
    size = norm(n, u)
    if not 0 < size < math.inf:
        return UNBLOCKED
    scale(n, (-1 if slope > 0 else 1) / size, u)
    slope = -abs(slope) / size
    extend_off_face(model, ws.face.side, u)
    multiply(model.P, n, n, u, ws.Pu)
    curvature = dot(n, u, ws.Pu)
    is_flat = _is_flat(ws, curvature)
    if not is_flat:
        step = min(-slope / curvature, size if is_newton else math.inf)
    else:
        step = math.inf if curvature < -FLAT * model.P_norm else _flat_reach(ws, -slope)
    sphere, to_sphere = _first_sphere(ws)
    c, blocked_step = first_hold(ws, min(step, to_sphere)) if step > 0 else (-1, 0.0)
    if blocked_step == math.inf:
        return UNBOUNDED if _is_ray(ws) else STUCK
    is_blocked = c >= 0 or to_sphere < step
    if is_blocked or not is_flat:
        move(ws, blocked_step, u, ws.Pu)
    if not is_blocked:
        return UNBLOCKED
    ws.sphere, ws.moved = sphere if c < 0 else 0, True
    return CHANGED


@kernel
def steepest_line(ws: Workspace, least_slope: float) -> int:
    project_purely(ws.face, ws.g, ws.u)
    return follow_line(ws, False) if largest(ws.model.n, ws.u) > least_slope else UNBLOCKED


@kernel
def interior_step(ws: Workspace) -> int:
    """One step of the inertia-controlling method."""
    ws.curvature_known = True
    if ws.face.dimension == 0:
        return SETTLED
    kind = descent_direction(ws.face, ws.g, dual_tolerance(ws), ws.u)
    ws.curvature_known = kind == NEWTON
    outcome = follow_line(ws, kind != DOWNHILL)
    if outcome == UNBLOCKED and not ws.moved and ws.polishes > 1:  # the slope stays, so the factors fail
        outcome = steepest_line(ws, UNMISTAKABLE * dual_tolerance(ws))
    if outcome == UNBLOCKED and kind == DOWNHILL and ws.moved:
        ws.detours += 1
        return UNBLOCKED if ws.detours < MAX_DETOURS else NUMERICAL_ERROR
    ws.detours = 0
    return SETTLED if outcome == UNBLOCKED else outcome
