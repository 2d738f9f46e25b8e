"""Steps towards the minimizers of the working set's subproblem: the body of the paper's Algorithm 2."""

import math

from ...linalg.vectors import combine, copy, dot, largest, normalize
from ...model.rescaling import needs_rescaling
from ...problem.tolerances import FLAT, TANGENT
from ...runtime import Vector, expired, kernel
from ...trs.operator import IN_BALL, LOCAL_NONGLOBAL, ON_SPHERE
from ..state.direction import Direction
from ..state.iterate import Iterate, move, multiply_by_hessian
from ..state.noise import objective_noise, rough_tolerance
from ..state.progress import Progress
from ..state.states import Outcome
from ..state.working_set import WorkingSet, factor_if_needed, fails_licq, find_radial, most_violated
from .arc import follow_circle_through, follow_great_circle, make_tangent
from .curvature import find_negative_curvature
from .line import steepest_descent
from .subproblem import Subproblem, find_minimizer, lift, pose_subproblem, squared_norm, why_unsolved

MAX_DESCENT_STEPS = 50  # consecutive steps of `descend_on_sphere`, before an anti-cycling step
EASING, STIFFENING = 0.2, 4.0  # factors on the damping, after an accepted step and after a rejected one
NEARLY_FLAT = 1e-6  # relative to ‖P‖: less curvature along a step counts as none


@kernel
def _jump(working: WorkingSet, it: Iterate, d: Direction, point: Vector, is_global: bool) -> bool:
    """Move to the extended `point` if it is feasible, and either global or no worse. Returns whether x moved."""
    model, n, x, u, side = it.model, it.model.n, it.x, d.u, working.side
    if most_violated(working, it, point, model.lower, model.upper, max(it.length, largest(n, point))) >= 0:
        return False
    for c in range(model.size):
        u[c] = 0.0 if side[c] else point[c] - x[c]
    multiply_by_hessian(model, u, d.Pu)
    if not is_global and dot(n, it.g, u) + dot(n, u, d.Pu) / 2 > n * objective_noise(it, largest(n, u)):
        return False
    move(it, 1.0, u, d.Pu)
    it.curvature_known = True
    return True


@kernel
def _head_for(working: WorkingSet, it: Iterate, d: Direction, point: Vector) -> Outcome:
    """Descend along the great circle through another point on face and sphere."""
    combine(it.model.n, 1.0, point, -1.0, it.x, d.u)
    if make_tangent(working, it, d.u, d.u) > TANGENT**2 * it.length:
        return follow_great_circle(working, it, d)
    return Outcome.UNBLOCKED


@kernel
def _least_squares_mu(it: Iterate) -> float:
    return -dot(it.model.n, it.g, it.radial) / dot(it.model.n, it.radial, it.radial)


@kernel
def _size_of_mu(it: Iterate) -> float:
    """Estimate |mu| as |g'(x - center)| / ‖x - center‖², which stays reliable on a very flat ellipsoid."""
    n = it.model.n
    return abs(dot(n, it.g, it.x) - dot(n, it.g, it.model.norm.center)) / it.squared


@kernel
def _is_far_by_rounding(it: Iterate, d: Direction, sub: Subproblem) -> bool:
    """Whether the ball's minimizer has mu ≈ 0 and lies far off along zero curvature. Going there would lose digits."""
    model, n = it.model, it.model.n
    if sub.found.mu > FLAT * model.P_norm + rough_tolerance(it) / sub.radius:
        return False
    combine(n, 1.0, sub.best, -1.0, it.x, d.u)
    if largest(n, d.u) <= it.length:
        return False
    multiply_by_hessian(model, d.u, d.Pu)
    return dot(n, d.u, d.Pu) <= NEARLY_FLAT * model.P_norm * dot(n, d.u, d.u)


@kernel
def ball_step(working: WorkingSet, it: Iterate, d: Direction, sub: Subproblem, lam: Vector) -> Outcome:
    """If steepest descent meets no linear constraint, try the minimizer over the whole ball."""
    model, face, dimension = it.model, working.face, working.face.dimension
    steepest_descent(working, it, d, lam)
    if face.dimension < max(dimension, 1):
        return Outcome.NEW_FACE
    pose_subproblem(working, it, sub, 0.0)
    sub.radius = math.sqrt(model.r_max**2 - squared_norm(model, sub, sub.center))
    if not (sub.radius > TANGENT * model.r_max and find_minimizer(face, sub, IN_BALL, math.inf)):
        return Outcome.NEW_FACE
    lift(face, sub, sub.found.x, sub.best)
    is_unfit = squared_norm(model, sub, sub.best) < model.r_min**2 or _is_far_by_rounding(it, d, sub)
    if is_unfit or not _jump(working, it, d, sub.best, True):
        return Outcome.NEW_FACE
    it.sphere = 1 if sub.found.mu > 0 else 0
    return Outcome.FACE_MINIMIZER


@kernel
def approach_global(working: WorkingSet, it: Iterate, d: Direction, sub: Subproblem, progress: Progress) -> Outcome:
    """Go to the global minimizer on face and sphere, or along the great circle towards it."""
    model, found = it.model, sub.found
    pose_subproblem(working, it, sub, 0.0)
    if fails_licq(it):
        return Outcome.STALLED
    mu = _least_squares_mu(it)
    solved = find_minimizer(working.face, sub, ON_SPHERE, mu)
    if not model.norm.is_round and needs_rescaling(model, found.mu if solved else max(found.mu, _size_of_mu(it))):
        return Outcome.BADLY_SCALED
    if not solved:
        return why_unsolved(sub)
    lift(working.face, sub, found.x, sub.best)
    progress.unblocked, it.curvature_known = 0, True
    if _jump(working, it, d, sub.best, True) or working.face.dimension == 1:
        return Outcome.FACE_MINIMIZER
    return _head_for(working, it, d, sub.best)


@kernel
def approach_second(working: WorkingSet, it: Iterate, d: Direction, sub: Subproblem) -> Outcome:
    """Use the second minimizer, if there is one. On the circle through both, descent leads to one of them."""
    n, u, v, is_global = it.model.n, d.u, d.v, sub.found.hard_case
    find_radial(working, it)
    if not is_global and not find_minimizer(working.face, sub, LOCAL_NONGLOBAL, _least_squares_mu(it)):
        return Outcome.OUT_OF_TIME if expired(sub.lanczos.clock) else Outcome.UNBLOCKED
    lift(working.face, sub, sub.found.mirror if is_global else sub.found.x, sub.second)
    if _jump(working, it, d, sub.second, is_global):
        return Outcome.FACE_MINIMIZER
    # The circle's tangent is the combination of the two chords that is orthogonal to the sphere's normal.
    combine(n, 1.0, sub.best, -1.0, it.x, u)
    combine(n, 1.0, sub.second, -1.0, it.x, v)
    combine(n, dot(n, v, it.radial), u, -dot(n, u, it.radial), v, u)
    normalize(n, u)
    if make_tangent(working, it, u, u) > TANGENT:
        return follow_circle_through(working, it, d, sub.best)
    return Outcome.UNBLOCKED


@kernel
def _damped_step(working: WorkingSet, it: Iterate, d: Direction, sub: Subproblem) -> Outcome:
    """Move towards the minimizer of the subproblem with a proximal term, as in Levenberg and Marquardt's method.

    Such steps can follow a narrow, curved valley, which any circle would soon leave.
    """
    pose_subproblem(working, it, sub, sub.damping)
    if not find_minimizer(working.face, sub, ON_SPHERE, _least_squares_mu(it) + sub.damping):
        return why_unsolved(sub)
    lift(working.face, sub, sub.found.x, sub.second)
    arrived = _jump(working, it, d, sub.second, False)
    it.curvature_known = False
    sub.damping *= EASING if arrived else STIFFENING
    return Outcome.UNBLOCKED if arrived else _head_for(working, it, d, sub.second)


@kernel
def descend_on_sphere(working: WorkingSet, it: Iterate, d: Direction, sub: Subproblem, progress: Progress) -> Outcome:
    """Take a damped step, or at a saddle follow negative curvature. Used when neither minimizer was reached."""
    progress.unblocked += 1
    if progress.unblocked > MAX_DESCENT_STEPS:
        return Outcome.STALLED
    find_radial(working, it)
    slope = make_tangent(working, it, it.g, d.u)
    if progress.unblocked == 1:
        sub.damping = max(slope, rough_tolerance(it)) / largest(it.model.n, it.radial)
    if slope > rough_tolerance(it):
        return _damped_step(working, it, d, sub)
    outcome = find_negative_curvature(working.face, it, d, sub, True, _least_squares_mu(it))
    if outcome != Outcome.NEGATIVE_CURVATURE:
        return outcome
    return follow_great_circle(working, it, d) if make_tangent(working, it, d.u, d.u) > 0 else Outcome.UNBLOCKED


@kernel
def go_to_other(
    working: WorkingSet, it: Iterate, d: Direction, sub: Subproblem, mu: float, progress: Progress
) -> Outcome:
    """Move from the global minimizer, whose multiplier is mu, to the second minimizer that `trs` reports, if any."""
    model, face, found = it.model, working.face, sub.found
    factor_if_needed(working)
    pose_subproblem(working, it, sub, 0.0)
    exists = it.sphere != 0 and face.dimension > 0 and not fails_licq(it)
    exists = exists and find_minimizer(face, sub, ON_SPHERE, mu)
    if exists and sub.wants_local:
        exists = not found.hard_case and find_minimizer(face, sub, LOCAL_NONGLOBAL, mu)
        exists = exists and (found.mu > 0 or model.r_min > 0)
    if not (exists and (sub.wants_local or found.hard_case)):
        return Outcome.NO_FEASIBLE_POINT
    lift(face, sub, found.x, sub.best)
    if not sub.wants_local:  # x is one of two global minimizers: choose the farther
        lift(face, sub, found.mirror, sub.second)
        combine(model.n, 1.0, sub.second, -1.0, sub.best, d.u)
        if 2 * dot(model.n, d.u, it.x) < dot(model.n, d.u, sub.best) + dot(model.n, d.u, sub.second):
            copy(model.size, sub.second, sub.best)
    progress.refinements = 0
    return Outcome.FACE_MINIMIZER if _jump(working, it, d, sub.best, True) else Outcome.NO_FEASIBLE_POINT
