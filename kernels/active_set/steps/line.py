"""Steps along a line, used while the norm constraint is inactive. `state/iterate.py` defines the notation."""

import math

from ...backends.face import DOWNHILL, NEWTON, descent_direction, project_accurately
from ...linalg.matrices import row_dot_and_size
from ...linalg.vectors import dot, largest, norm, scale
from ...model.model import Model, extend_off_face
from ...model.norm import energy, is_axial
from ...model.pieces import price_curvature
from ...problem.tolerances import EPS, FLAT, ROUNDING
from ...runtime import Vector, kernel
from ..state.direction import Direction, add_blocking_constraint
from ..state.iterate import Iterate, measure_norm, move, multiply_by_hessian
from ..state.noise import dual_tolerance
from ..state.progress import Progress
from ..state.states import Outcome
from ..state.working_set import WorkingSet
from .breakpoints import pass_breakpoints

MAX_UNBLOCKED = 300  # consecutive steps that meet no constraint, before the method gives up on a face
IMPURE = 1e-6  # relative to ‖Pu‖‖u‖: a smaller u'Pu may be due to error in a null vector u
NEARBY = 100.0  # relative to ‖x‖∞: how far to look for a constraint when the slope is barely above rounding error


@kernel
def first_sphere(it: Iterate, u: Vector) -> tuple[int, float]:
    """Return the first sphere that x + step u meets (+1 outer, -1 inner, 0 none), and the step."""
    n, r_min, r_max = it.model.n, it.model.r_min, it.model.r_max
    if (r_min == 0 and r_max == math.inf) or (not it.model.norm.is_definite and is_axial(it.model.norm, u)):
        return 0, math.inf
    measure_norm(it)
    xx, xu, uu = it.squared, dot(n, it.normal, u), energy(it.model.norm, u)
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
def _is_flat(model: Model, d: Direction, curvature: float) -> bool:
    """Whether `curvature` = u'Pu is negative, or zero to within the rounding errors in Pu and in u itself."""
    n, u = model.n, d.u
    normwise = model.P_norm * dot(n, u, u)
    if curvature > FLAT * normwise:
        return False
    terms = price_curvature(model, u)
    for j in range(n):
        terms += abs(u[j]) * row_dot_and_size(model.P, j, u)[1]
    # A null vector with error e has u'Pu = O(e²) but ‖Pu‖ = O(e), whereas an eigenvector has |u'Pu| = ‖Pu‖‖u‖.
    impurity = min(IMPURE * norm(n, d.Pu) * norm(n, u), EPS * normwise)
    return curvature <= FLAT * terms + impurity + 1e4 * EPS**2 * normwise


@kernel
def _flat_reach(it: Iterate, d: Direction, lam: Vector, fall: float) -> float:
    """Return how far to look for a blocking constraint along a unit u of zero curvature, where `fall` = -g'u.

    That is 0 if `fall` is within rounding error, and infinity if it is well above. In between the distance is limited:
    a doubtful slope must neither prove unboundedness nor carry x to a huge bound that stands for infinity.
    """
    u, rounding = d.u, 0.0
    for j in range(it.model.n):
        rounding += EPS * abs(u[j]) * it.terms[j]
    if fall <= max(dual_tolerance(it) / 2, rounding):
        return 0.0
    doubt = ROUNDING * largest(it.model.size, lam)
    return math.inf if fall > 3 * dual_tolerance(it) + 16 * rounding + doubt else NEARBY * it.length


@kernel
def follow_line(working: WorkingSet, it: Iterate, d: Direction, lam: Vector, is_newton: bool) -> Outcome:
    """Normalize u to point downhill, and step to the line's minimizer or the first blocking constraint or sphere.

    Returns NEW_FACE if blocked (the constraint or sphere becomes active) or if a soft row has changed its piece.
    Otherwise it returns RAY if the objective is unbounded, or else UNBLOCKED.
    Without positive curvature, x moves only if blocked. `lam` serves only to estimate the rounding error in g. A Newton
    step is never lengthened: where P is singular, rounding error in the slope would make it overshoot.
    """
    model, u = it.model, d.u
    n, slope = model.n, dot(model.n, it.g, u)
    size = norm(n, u)
    if not 0 < size < math.inf:
        return Outcome.UNBLOCKED
    scale(n, (-1 if slope > 0 else 1) / size, u)
    slope = -abs(slope) / size
    extend_off_face(model, working.side, u)
    multiply_by_hessian(model, u, d.Pu)
    sphere, to_sphere = first_sphere(it, u)
    has_crossed = pass_breakpoints(model, working, it, d, to_sphere)
    if has_crossed:
        slope, is_newton, (sphere, to_sphere) = min(dot(n, it.g, u), 0.0), False, first_sphere(it, u)
    curvature = dot(n, u, d.Pu)
    is_flat = _is_flat(model, d, curvature)
    if not is_flat:
        step = min(-slope / curvature, size if is_newton else math.inf)
    else:
        step = math.inf if curvature < -FLAT * model.P_norm else _flat_reach(it, d, lam, -slope)
    c, blocked_step = add_blocking_constraint(working, it, u, min(step, to_sphere)) if step > 0 else (-1, 0.0)
    if blocked_step == math.inf:
        return Outcome.RAY
    is_blocked = c >= 0 or to_sphere < step
    if is_blocked or not is_flat:
        move(it, blocked_step, u, d.Pu)
    if not is_blocked:
        return Outcome.NEW_FACE if has_crossed else Outcome.UNBLOCKED
    it.sphere, it.moved = sphere if c < 0 else it.sphere, True
    return Outcome.NEW_FACE


@kernel
def steepest_descent(working: WorkingSet, it: Iterate, d: Direction, lam: Vector) -> Outcome:
    """Follow the projected gradient with an exact line search, unless that gradient is within rounding error of 0."""
    project_accurately(working.face, it.g, d.u)
    is_sloping = largest(it.model.n, d.u) > dual_tolerance(it)
    return follow_line(working, it, d, lam, False) if is_sloping else Outcome.UNBLOCKED


@kernel
def interior_step(working: WorkingSet, it: Iterate, d: Direction, lam: Vector, progress: Progress) -> Outcome:
    """Take one step of the inertia-controlling method.

    The direction is Newton's (NEWTON, or FLAT_NEWTON if the curvature on the face is not known to be nonnegative), or
    else has negative or zero curvature (DOWNHILL).
    """
    it.curvature_known, dimension = True, working.face.dimension
    if dimension == 0:
        return Outcome.FACE_MINIMIZER
    kind = descent_direction(working.face, it.g, dual_tolerance(it), d.u)
    it.curvature_known = kind == NEWTON
    outcome = follow_line(working, it, d, lam, kind != DOWNHILL)
    has_only_crossed = outcome == Outcome.NEW_FACE and working.face.dimension == dimension and not it.sphere
    if (outcome == Outcome.UNBLOCKED and kind == DOWNHILL and it.moved) or has_only_crossed:
        progress.unblocked += 1
        return outcome if progress.unblocked < MAX_UNBLOCKED else Outcome.FAILED
    progress.unblocked = 0
    return Outcome.FACE_MINIMIZER if outcome == Outcome.UNBLOCKED else outcome
