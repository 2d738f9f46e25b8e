"""Steps towards the minimizers of the working set's trust-region subproblem (the paper's Algorithm 2)."""

import math

from ..codes import CHANGED, NUMERICAL_ERROR, SETTLED, STUCK, TIME_LIMIT, UNBLOCKED
from ..face import from_face, prepare_operator, project, to_face
from ..matrices import multiply
from ..model import extend_off_face
from ..runtime.callback import call_back
from ..runtime.clock import expired
from ..runtime.compiler import kernel
from ..runtime.structs import Vector
from ..tolerances import CURVED, PINCHED, ROUNDING
from ..trs.choice import solve_subproblem
from ..trs.lanczos import FOUND, UNDECIDED, find_curvature_below
from ..trs.operator import IN_BALL, LOCAL_NONGLOBAL, ON_SPHERE, factor_shifted, krylov_budget
from ..vectors import axpy, combine, copy, dot, fill, largest, norm, normalize
from ..workspace import Workspace
from .arc import follow_circle_through, follow_great_circle, make_tangent
from .iterate import dual_tolerance, is_pinched, most_violated, move, objective_noise
from .line import steepest_line

MAX_DETOURS = 50
EASING, STIFFENING = 0.2, 4.0  # of the damping, after a step that is feasible and one that is not
EIGENVECTOR = 1e-8  # to ‖H‖: the residual of a direction of least curvature


@kernel
def _pose(ws: Workspace, damping: float) -> None:
    """The subproblem's centre, linear term and radius, for the sphere that x is on.

    The objective gains damping ‖y - x‖²/2, which on the sphere is linear in y.
    """
    n, sub = ws.model.n, ws.subproblem
    project(ws.face, ws.x, ws.radial)
    combine(n, 1.0, ws.x, -1.0, ws.radial, sub.center)
    multiply(ws.model.problem.P, n, n, sub.center, ws.work)
    axpy(n, 1.0, ws.model.problem.q, ws.work)
    axpy(n, -damping, ws.radial, ws.work)
    to_face(ws.face, ws.work, sub.linear)
    sub.radius = norm(n, ws.radial)


@kernel
def _solve(ws: Workspace, kind: int, hint: float) -> bool:
    sub = ws.subproblem
    sub.lanczos.n, sub.lanczos.noise = prepare_operator(ws.face), 0.0
    if sub.external:
        return call_back(sub.external, kind) == FOUND
    found = solve_subproblem(ws.face.operator, sub.lanczos, sub.linear, sub.radius, kind, hint, sub.found)
    return found and largest(sub.lanczos.n, sub.found.x) < math.inf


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
    multiply(model.problem.P, n, n, ws.u, ws.Pu)
    if not is_global and dot(n, ws.g, ws.u) + dot(n, ws.u, ws.Pu) / 2 > n * objective_noise(ws):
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
def _failure(ws: Workspace) -> int:
    return TIME_LIMIT if expired(ws.clock) else NUMERICAL_ERROR


@kernel
def opening_step(ws: Workspace) -> int:
    """If steepest descent meets no linear constraint, try the minimizer over the whole ball."""
    model, sub, dimension = ws.model, ws.subproblem, ws.face.dimension
    steepest_line(ws, dual_tolerance(ws))
    if ws.face.dimension < max(dimension, 1):
        return CHANGED
    _pose(ws, 0.0)
    sub.radius = math.sqrt(model.r_max**2 - dot(model.n, sub.center, sub.center))
    if not (sub.radius > PINCHED * model.r_max and _solve(ws, IN_BALL, math.nan)):
        return CHANGED
    _lift(ws, sub.found.x, sub.best)
    if norm(model.n, sub.best) < model.r_min or not _jump(ws, sub.best, True):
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
    if not _solve(ws, ON_SPHERE, mu):
        return _failure(ws)
    _lift(ws, sub.found.x, sub.best)
    ws.detours, ws.curvature_known = 0, True
    if mu >= sub.found.mu - CURVED * (ws.model.P_norm + abs(mu)) and sub.found.hard_case:
        if make_tangent(ws, ws.g) <= dual_tolerance(ws):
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
    project(ws.face, ws.x, ws.radial)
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
def least_curvature(ws: Workspace, tangent: bool, mu: float) -> int:
    """Look for u on the face, and on the sphere if `tangent`, along which P + mu I curves down."""
    sub, run = ws.subproblem, ws.subproblem.lanczos
    if ws.face.dimension <= tangent or ws.model.P_lowest + mu >= 0:
        return SETTLED
    run.n, run.noise = prepare_operator(ws.face), ROUNDING * ws.model.P_norm
    if tangent:
        to_face(ws.face, ws.x, run.deflated)
        normalize(run.n, run.deflated)
        run.deflating, run.budget = True, run.tridiagonal.diagonal.size
        outcome = find_curvature_below(ws.face.operator, run, -mu, EIGENVECTOR)
        if outcome != FOUND:
            return _failure(ws) if outcome == UNDECIDED else SETTLED
        eigenvalue, eigenvector = run.eigenvalue, run.eigenvector
    else:
        # Inertia answers the usual case at once, and needs no eigenvector where P is singular.
        shift = mu + CURVED * (ws.model.P_norm + abs(mu))
        if krylov_budget(ws.face.operator) == 0 and factor_shifted(ws.face.operator, shift) == 0:
            return SETTLED
        fill(run.n, 0.0, sub.linear)
        sub.radius = 1.0
        if not _solve(ws, ON_SPHERE, mu):
            return _failure(ws)
        eigenvalue, eigenvector = -sub.found.mu, sub.found.x
    sub.found.mu = -eigenvalue
    if eigenvalue + mu >= -CURVED * (ws.model.P_norm + abs(mu)) or ws.model.P_norm == 0 and mu >= 0:
        return SETTLED
    from_face(ws.face, eigenvector, ws.u)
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
    project(ws.face, ws.x, ws.radial)
    slope = make_tangent(ws, ws.g)
    if ws.detours == 1:
        sub.damping = max(slope, dual_tolerance(ws)) / largest(ws.model.n, ws.radial)
    if slope > dual_tolerance(ws):
        return follow_circle_through(ws, sub.best) if ws.detours == 1 else _damped_step(ws)
    outcome = least_curvature(ws, True, _multiplier_estimate(ws))
    if outcome != UNBLOCKED:
        return outcome
    copy(ws.model.n, ws.u, ws.v)
    return follow_great_circle(ws) if make_tangent(ws, ws.v) > 0 else UNBLOCKED
