"""Reaching a sphere that is not round, on which no projection of the polyhedron lands by itself.

Near the sphere, the target moves along the normal until its projection meets it. From far outside, the norm is
minimized over the polyhedron, which also yields the proof if the two do not meet.
"""

import math

from ..codes import CHANGED, DEGENERATE, FALLS_SHORT, IMPATIENT, INFEASIBLE, NUMERICAL_ERROR, TIME_LIMIT, UNBLOCKED
from ..face import from_face, prepare_metric, prepare_operator, project, to_face
from ..model import extend_off_face
from ..norm import inner, normal_at
from ..runtime.clock import expired
from ..runtime.compiler import kernel
from ..tolerances import DENSE_DEPENDENT, ON_SPHERE, PINCHED, PROGRESS, RELAXATION, ROUNDING
from ..trs.operator import factor_pencil, solve_shifted
from ..vectors import axpy, combine, copy, dot, fill, largest, scale
from ..workspace import Workspace
from .iterate import measure_norm, refresh
from .line import first_hold
from .nearest import measure_from_iterate
from .projection import project_on_polyhedron

MAX_TRIALS = 100
MAX_STRIDES = 9  # each ten times the last, while the sphere is not yet bracketed
LIGHTEST = 4e-12  # to ‖C‖: a shift that keeps the norm's Hessian definite in either back end


@kernel
def _is_only_point(ws: Workspace) -> bool:
    """Whether no step from the origin leads inwards."""
    n, it = ws.model.n, ws.projection
    combine(n, -largest(n, it.wish) / largest(n, it.outward), it.outward, 0.0, it.outward, it.target)
    return project_on_polyhedron(ws, False) == CHANGED and largest(n, it.point) <= PINCHED * largest(n, it.target)


@kernel
def find_nearest_on_ellipsoid(ws: Workspace, may_give_up: bool) -> int:
    """`find_nearest`, with target = wish - pull outward. It is a local search, and may fall short on either side."""
    n, it, norm, normal, path = ws.model.n, ws.projection, ws.model.norm, ws.correction, ws.u
    while it.trials < MAX_TRIALS:
        copy(n, it.wish, it.target)
        if it.pull:
            axpy(n, -it.pull, it.outward, it.target)
        outcome = project_on_polyhedron(ws, may_give_up)
        if outcome != CHANGED or (it.r_low == 0 and it.r_high == math.inf):
            return outcome
        combine(n, 1.0, it.origin, 1.0, it.point, ws.work)
        squared, terms = normal_at(norm, ws.work, normal)
        if it.trials == 0:
            if it.r_low < it.r_high and it.r_low**2 - ON_SPHERE * terms <= squared <= it.r_high**2 + ON_SPHERE * terms:
                return CHANGED
            it.r_low = it.r_high = it.r_high if squared > it.r_high**2 else it.r_low
            it.too_little, it.too_much, it.strides = -math.inf, math.inf, 0
            if not it.from_iterate:
                copy(n, normal, it.outward)
        it.trials += 1
        # On this face, a further pull t changes the excess by -2bt + at².
        project(ws.face, it.outward, path)
        excess, a, b = squared - it.r_high**2, inner(norm, path, path), dot(n, normal, path)
        share = dot(n, path, path) / dot(n, it.outward, it.outward)
        moves = share > (0.1 * DENSE_DEPENDENT) ** 2
        touches = moves and share <= (10 * PINCHED) ** 2 and b * b - a * excess <= a * (PINCHED * it.r_high) ** 2
        noise = ON_SPHERE * terms + ROUNDING * largest(n, it.target) * largest(n, normal)
        if abs(excess) <= (noise if moves else 100 * noise) and not touches:
            return CHANGED
        if excess > 0 or touches:
            it.too_little = it.pull
        else:
            it.too_much = it.pull
        pull = it.pull + excess / (b + math.sqrt(b * b - a * excess)) if moves and not touches else math.nan
        if it.too_much - it.too_little < math.inf:
            it.pull = pull if it.too_little < pull < it.too_much else (it.too_little + it.too_much) / 2
            continue
        length = largest(n, it.wish) if it.from_iterate else 1e-3 * it.r_high / math.sqrt(norm.bound)
        stride = max(length / largest(n, it.outward), 10 * abs(it.pull))
        if not (it.too_little < pull < it.too_much and (it.strides == 0 or abs(pull) <= 100 * stride)):
            it.strides += 1
            pull = it.pull + (stride if it.too_much == math.inf else -stride)
        if it.strides > MAX_STRIDES or not abs(pull) < math.inf:
            is_outside = it.too_much == math.inf
            return DEGENERATE if is_outside and it.from_iterate and _is_only_point(ws) else FALLS_SHORT
        it.pull = pull
    return FALLS_SHORT


@kernel
def _step_inwards(ws: Workspace) -> int:
    """Newton's step for the norm on the face, as far as the sphere or the first constraint."""
    model, H, u = ws.model, ws.face.operator, ws.u
    if ws.face.dimension == 0:
        return UNBLOCKED
    prepare_operator(ws.face)
    prepare_metric(ws.face)
    factor_pencil(H, 0.0, 1.0, LIGHTEST * model.norm.bound)
    to_face(ws.face, ws.normal, ws.work)
    solve_shifted(H, ws.work, ws.v)
    from_face(ws.face, ws.v, u)
    scale(model.n, -1.0, u)
    excess, a, b = ws.squared - model.r_max**2, inner(model.norm, u, u), -dot(model.n, ws.normal, u)
    if not b * b > ROUNDING**2 * a * ws.squared_terms:
        return UNBLOCKED
    crosses = b * b >= a * excess
    extend_off_face(model, ws.face.side, u)
    c, step = first_hold(ws, excess / (b + math.sqrt(b * b - a * excess)) if crosses else b / a)
    axpy(model.n, step, u, ws.x)
    ws.sphere = int(crosses and c < 0)
    return UNBLOCKED if c < 0 else CHANGED


@kernel
def _least_squared_norm(ws: Workspace, rate: float) -> float:
    """A lower bound on ‖x‖² over the polyhedron, by the multipliers of a gradient step's projection."""
    it, bound = ws.projection, ws.squared
    for j in range(ws.model.n):
        bound -= (it.point[j] / rate) ** 2 / ws.model.norm.diagonal[j]
    for c in range(ws.model.size):
        if ws.face.side[c]:
            bound -= 2 * abs(it.lam[c] / rate * (it.upper[c] if ws.face.side[c] > 0 else it.lower[c]))
    return bound


@kernel
def enter_ball(ws: Workspace) -> int:
    """Carry x, which is in the polyhedron, inwards to the outer sphere. It can be resumed."""
    model, it = ws.model, ws.projection
    n, rate, idle, least = model.n, 1 / model.norm.bound, 0, math.inf
    for _ in range(20 * model.size + 100):
        refresh(ws)
        measure_norm(ws)
        if ws.sphere or ws.squared <= model.r_max**2 + ON_SPHERE * ws.squared_terms:
            ws.sphere = 1
            return CHANGED
        if ws.patience < 0:
            return IMPATIENT
        if _step_inwards(ws) == UNBLOCKED and not ws.sphere:
            refresh(ws)
            measure_norm(ws)
            idle, least = 0 if ws.squared < least - PROGRESS * ws.squared_terms else idle + 1, min(least, ws.squared)
            measure_from_iterate(ws)
            fill(model.size, 0, ws.redundant)
            combine(n, -rate, ws.normal, 0.0, ws.normal, it.target)
            ws.clock.held = True  # x would be left off its face
            outcome = project_on_polyhedron(ws, False)
            ws.clock.held = False
            if outcome != CHANGED:
                return NUMERICAL_ERROR
            if idle == 2:
                break
            axpy(n, 1.0, it.point, ws.x)
        if expired(ws.clock):
            return TIME_LIMIT
    reach = (model.r_max * (1 + RELAXATION * model.tol)) ** 2 + ON_SPHERE * ws.squared_terms
    it.stretch, ws.sphere = 0.0, int(ws.squared <= reach)
    if ws.sphere:
        return CHANGED
    return INFEASIBLE if idle == 2 and _least_squared_norm(ws, rate) > reach else NUMERICAL_ERROR
