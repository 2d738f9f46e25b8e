"""Steps towards the minimizers of the working set's trust-region subproblem (the paper's Algorithm 2)."""

import math

from ..codes import CHANGED, NO_FEASIBLE_POINT, NUMERICAL_ERROR, SETTLED, STUCK, TIME_LIMIT, UNBALANCED, UNBLOCKED
from ..face import from_face, prepare_metric, prepare_operator, to_face
from ..matrices import multiply
from ..model import extend_off_face, least_eigenvalue
from ..norm import inner, normal_at
from ..runtime.callback import call_back
from ..runtime.clock import expired
from ..runtime.compiler import kernel
from ..runtime.structs import Vector
from ..tolerances import CURVED, FLAT, PINCHED, ROUNDING
from ..trs.choice import solve_subproblem
from ..trs.lanczos import FOUND, UNDECIDED, find_curvature_below
from ..trs.operator import IN_BALL, LOCAL_NONGLOBAL, ON_SPHERE, factor_pencil, factor_shifted, krylov_budget
from ..trs.pencil import find_global, find_local
from ..vectors import axpy, combine, copy, dot, fill, largest, norm, normalize
from ..workspace import Workspace
from .arc import follow_circle_through, follow_great_circle, make_tangent
from .iterate import (
    curvature_scale,
    dual_tolerance,
    find_radial,
    is_pinched,
    most_violated,
    move,
    objective_noise,
    rough_tolerance,
    sphere_radius,
)
from .line import steepest_line
from .load import is_unbalanced

MAX_DETOURS = 50
EASING, STIFFENING = 0.2, 4.0  # of the damping, after a step that is feasible and one that is not
NEARLY_FLAT = 1e-6  # to ‖P‖: the curvature of a step whose flat part is a thousand times the rest
EIGENVECTOR = 1e-8  # to ‖H‖: the residual of a direction of least curvature


@kernel
def _pose(ws: Workspace, damping: float) -> None:
    """The subproblem for the sphere that x is on. The objective gains damping ‖y - x‖²/2, which is linear there."""
    model, sub = ws.model, ws.subproblem
    n, pencil = model.n, sub.pencil
    find_radial(ws)
    if model.norm.is_round:
        combine(n, 1.0, ws.x, -1.0, ws.radial, sub.center)
        multiply(model.P, n, n, sub.center, ws.work)
        axpy(n, 1.0, model.q, ws.work)
        axpy(n, -damping, ws.radial, ws.work)
        to_face(ws.face, ws.work, sub.linear)
        sub.radius = norm(n, ws.radial)
        return
    copy(n, ws.x, sub.center)
    combine(n, 1.0, ws.g, -damping, ws.radial, ws.work)
    to_face(ws.face, ws.work, pencil.g)
    to_face(ws.face, ws.normal, pencil.m)
    pencil.excess, pencil.radius = 0.0, sphere_radius(ws)
    pencil.curvature, pencil.weight = max(model.P_norm, 1e-30), model.norm.bound


@kernel
def _solve_round(ws: Workspace, kind: int, hint: float) -> bool:
    sub = ws.subproblem
    sub.lanczos.n, sub.lanczos.noise, sub.lanczos.metric_shift = prepare_operator(ws.face), 0.0, 0.0
    if sub.external:
        return call_back(sub.external, kind) == FOUND
    found = solve_subproblem(ws.face.operator, sub.lanczos, sub.linear, sub.radius, kind, hint, sub.found)
    return found and largest(sub.lanczos.n, sub.found.x) < math.inf


@kernel
def _solve(ws: Workspace, kind: int, hint: float) -> bool:
    """Find a minimizer of the subproblem that was posed."""
    if ws.model.norm.is_round:
        return _solve_round(ws, kind, hint)
    H, pencil, found = ws.face.operator, ws.subproblem.pencil, ws.subproblem.found
    pencil.n = prepare_operator(ws.face)
    prepare_metric(ws.face)
    exists = find_local(H, pencil, found.mu, found) if kind == LOCAL_NONGLOBAL else find_global(H, pencil, hint, found)
    return exists and largest(pencil.n, found.x) < math.inf


@kernel
def _lift(ws: Workspace, y: Vector, out: Vector) -> None:
    from_face(ws.face, y, out)
    axpy(ws.model.n, 1.0, ws.subproblem.center, out)
    extend_off_face(ws.model, ws.face.side, out)


@kernel
def _jump(ws: Workspace, point: Vector, is_global: bool) -> bool:
    """Go straight to an extended point if it is feasible and no worse."""
    model, n = ws.model, ws.model.n
    if most_violated(ws, point, model.lower, model.upper, max(ws.length, largest(n, point))) >= 0:
        return False
    x, u, side = ws.x, ws.u, ws.face.side
    for c in range(model.size):
        u[c] = 0.0 if side[c] else point[c] - x[c]
    multiply(model.P, n, n, ws.u, ws.Pu)
    if not is_global and dot(n, ws.g, ws.u) + dot(n, ws.u, ws.Pu) / 2 > n * objective_noise(ws, largest(n, u)):
        return False
    move(ws, 1.0, ws.u, ws.Pu)
    ws.curvature_known = True
    return True


@kernel
def _head_for(ws: Workspace, point: Vector) -> int:
    """Descend along the great circle through another point on face and sphere."""
    combine(ws.model.n, 1.0, point, -1.0, ws.x, ws.v)
    return follow_great_circle(ws) if make_tangent(ws, ws.v) > PINCHED**2 * ws.length else UNBLOCKED


@kernel
def _multiplier_estimate(ws: Workspace) -> float:
    return -dot(ws.model.n, ws.g, ws.radial) / dot(ws.model.n, ws.radial, ws.radial)


@kernel
def _pressure(ws: Workspace) -> float:
    """The size of mu, by an estimate that stays sound however flat the ellipsoid is."""
    n = ws.model.n
    return abs(dot(n, ws.g, ws.x) - dot(n, ws.g, ws.model.norm.center)) / ws.squared


@kernel
def _failure(ws: Workspace) -> int:
    return TIME_LIMIT if expired(ws.clock) else NUMERICAL_ERROR


@kernel
def _is_adrift(ws: Workspace) -> bool:
    """Whether only rounding has carried the ball's minimizer along a flat direction, to where digits are lost."""
    model, sub, n = ws.model, ws.subproblem, ws.model.n
    if sub.found.mu > FLAT * model.P_norm + rough_tolerance(ws) / sub.radius:
        return False
    combine(n, 1.0, sub.best, -1.0, ws.x, ws.u)
    if largest(n, ws.u) <= ws.length:
        return False
    multiply(model.P, n, n, ws.u, ws.Pu)
    return dot(n, ws.u, ws.Pu) <= NEARLY_FLAT * model.P_norm * dot(n, ws.u, ws.u)


@kernel
def opening_step(ws: Workspace) -> int:
    """If steepest descent meets no linear constraint, try the minimizer over the whole ball."""
    model, sub, dimension = ws.model, ws.subproblem, ws.face.dimension
    steepest_line(ws, dual_tolerance(ws))
    if ws.face.dimension < max(dimension, 1):
        return CHANGED
    _pose(ws, 0.0)
    sub.radius = math.sqrt(model.r_max**2 - normal_at(model.norm, sub.center, ws.work)[0])
    if not (sub.radius > PINCHED * model.r_max and _solve(ws, IN_BALL, math.nan)):
        return CHANGED
    _lift(ws, sub.found.x, sub.best)
    if normal_at(model.norm, sub.best, ws.work)[0] < model.r_min**2 or _is_adrift(ws) or not _jump(ws, sub.best, True):
        return CHANGED
    ws.sphere = 1 if sub.found.mu > 0 else 0
    return SETTLED


@kernel
def approach_global(ws: Workspace) -> int:
    """Go to the global minimizer on face and sphere, or along the great circle towards it."""
    sub = ws.subproblem
    _pose(ws, 0.0)
    if is_pinched(ws):
        return STUCK
    mu = _multiplier_estimate(ws)
    solved = _solve(ws, ON_SPHERE, mu)
    if not ws.model.norm.is_round and is_unbalanced(ws, sub.found.mu if solved else max(sub.found.mu, _pressure(ws))):
        return UNBALANCED
    if not solved:
        return _failure(ws)
    _lift(ws, sub.found.x, sub.best)
    ws.detours, ws.curvature_known = 0, True
    if mu >= sub.found.mu - CURVED * curvature_scale(ws, mu) / ws.model.norm.bound and sub.found.hard_case:
        if make_tangent(ws, ws.g) <= rough_tolerance(ws):
            return SETTLED  # x is one of many global minimizers
    if _jump(ws, sub.best, True):
        return SETTLED
    if ws.face.dimension == 1:
        return SETTLED
    return _head_for(ws, sub.best)


@kernel
def approach_second(ws: Workspace) -> int:
    """Use the second minimizer, if there is one. On the circle through both, descent leads to one."""
    n, sub = ws.model.n, ws.subproblem
    find_radial(ws)
    is_global = sub.found.hard_case
    if not is_global and not _solve(ws, LOCAL_NONGLOBAL, _multiplier_estimate(ws)):
        return TIME_LIMIT if expired(ws.clock) else UNBLOCKED
    _lift(ws, sub.found.mirror if is_global else sub.found.x, sub.second)
    if _jump(ws, sub.second, is_global):
        return SETTLED
    first_chord, second_chord = ws.Pu, ws.Pv
    combine(n, 1.0, sub.best, -1.0, ws.x, first_chord)
    combine(n, 1.0, sub.second, -1.0, ws.x, second_chord)
    combine(n, dot(n, second_chord, ws.radial), first_chord, -dot(n, first_chord, ws.radial), second_chord, ws.v)
    normalize(n, ws.v)
    return follow_circle_through(ws, sub.best) if make_tangent(ws, ws.v) > PINCHED else UNBLOCKED


@kernel
def go_to_other(ws: Workspace) -> int:
    """Leave the global minimizer for the other one that `trs` reports, if there is one."""
    n, sub, found = ws.model.n, ws.subproblem, ws.subproblem.found
    _pose(ws, 0.0)
    exists = ws.sphere != 0 and ws.face.dimension > 0 and not is_pinched(ws) and _solve(ws, ON_SPHERE, ws.mu)
    if exists and ws.wants_local:
        exists = not found.hard_case and _solve(ws, LOCAL_NONGLOBAL, ws.mu)
        exists = exists and (found.mu > 0 or ws.model.r_min > 0)
    if not (exists and (ws.wants_local or found.hard_case)):
        return NO_FEASIBLE_POINT
    _lift(ws, found.x, sub.best)
    if not ws.wants_local:  # x may be either of the two
        _lift(ws, found.mirror, sub.second)
        combine(n, 1.0, sub.second, -1.0, sub.best, ws.work)
        if 2 * dot(n, ws.work, ws.x) < dot(n, ws.work, sub.best) + dot(n, ws.work, sub.second):
            copy(ws.model.size, sub.second, sub.best)
    ws.polishes, ws.finest_slope, ws.finest_length = 0, math.inf, math.inf
    return SETTLED if _jump(ws, sub.best, True) else NO_FEASIBLE_POINT


@kernel
def least_curvature(ws: Workspace, tangent: bool, mu: float) -> int:
    """Look for u on the face, and on the sphere if `tangent`, along which P + mu C curves down.

    `found.mu` is then the multiplier at which it would not.
    """
    model, sub, run = ws.model, ws.subproblem, ws.subproblem.lanczos
    if ws.face.dimension <= tangent or least_eigenvalue(model, mu) >= 0:
        return SETTLED
    # For a round norm, mu only shifts the eigenvalues.
    shift, run.metric_shift = (mu, 0.0) if model.norm.is_round else (0.0, mu)
    run.n, run.noise = prepare_operator(ws.face), ROUNDING * curvature_scale(ws, run.metric_shift)
    H, least = ws.face.operator, CURVED * curvature_scale(ws, mu)
    if run.metric_shift:
        prepare_metric(ws.face)
        if factor_pencil(H, 1.0, mu, least) == 0:
            return SETTLED
    if tangent or run.metric_shift:
        to_face(ws.face, ws.normal, run.deflated)
        normalize(run.n, run.deflated)
        run.deflating, run.budget = tangent, run.tridiagonal.diagonal.size
        outcome = find_curvature_below(H, run, -shift, EIGENVECTOR)
        if outcome != FOUND:
            return _failure(ws) if outcome == UNDECIDED else SETTLED
        eigenvalue, eigenvector = run.eigenvalue, run.eigenvector
    else:
        # Inertia answers the usual case at once, and needs no eigenvector where P is singular.
        if krylov_budget(H) == 0 and factor_shifted(H, shift + least) == 0:
            return SETTLED
        fill(run.n, 0.0, sub.linear)
        sub.radius = 1.0
        if not _solve_round(ws, ON_SPHERE, shift):
            return _failure(ws)
        eigenvalue, eigenvector = -sub.found.mu, sub.found.x
    if eigenvalue + shift >= -least or model.P_norm == 0 and mu >= 0:
        return SETTLED
    from_face(ws.face, eigenvector, ws.u)
    sub.found.mu = mu - (eigenvalue + shift) * dot(model.n, ws.u, ws.u) / inner(model.norm, ws.u, ws.u)
    return UNBLOCKED


@kernel
def _damped_step(ws: Workspace) -> int:
    """Go to the best point within some distance, in the manner of Levenberg and Marquardt.

    Such points follow a narrow, curved valley, across which every circle would cut.
    """
    sub = ws.subproblem
    _pose(ws, sub.damping)
    if not _solve(ws, ON_SPHERE, _multiplier_estimate(ws) + sub.damping):
        return _failure(ws)
    _lift(ws, sub.found.x, sub.second)
    arrived = _jump(ws, sub.second, False)
    ws.curvature_known = False
    sub.damping *= EASING if arrived else STIFFENING
    return UNBLOCKED if arrived else _head_for(ws, sub.second)


@kernel
def detour(ws: Workspace) -> int:
    """Neither minimizer was reached: descend by the gradient, by damped steps, and from saddles by curvature."""
    sub = ws.subproblem
    ws.detours += 1
    if ws.detours > MAX_DETOURS:
        return STUCK
    find_radial(ws)
    slope = make_tangent(ws, ws.g)
    if ws.detours == 1:
        sub.damping = max(slope, rough_tolerance(ws)) / largest(ws.model.n, ws.radial)
    if slope > rough_tolerance(ws):
        return follow_circle_through(ws, sub.best) if ws.detours == 1 else _damped_step(ws)
    outcome = least_curvature(ws, True, _multiplier_estimate(ws))
    if outcome != UNBLOCKED:
        return outcome
    copy(ws.model.n, ws.u, ws.v)
    return follow_great_circle(ws) if make_tangent(ws, ws.v) > 0 else UNBLOCKED
