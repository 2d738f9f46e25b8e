"""One step of refinement: correct x and the multipliers on the face, or else change the face."""

import math

from ...backends.face import drop, forget_curvature
from ...linalg.vectors import copy, largest, scale
from ...model.certificates import confirm_ray
from ...model.model import extend, extend_off_face
from ...model.norm import energy
from ...model.pieces import hold_at_limits, stretch_along
from ...model.residuals import Check
from ...problem.tolerances import CURVED, EPS, ROUNDING, SOLVED
from ...runtime import Part, Struct, Vector, kernel
from ..projection.nearest import Nearest
from ..projection.polyhedron import Projection
from ..state.direction import Direction
from ..state.iterate import SHORTEST_STEP, Iterate, evaluate, flush_to_zero, measure_norm, sphere_radius
from ..state.multipliers import Multipliers
from ..state.states import Outcome
from ..state.working_set import WorkingSet, cross_limit, forget_dependent, is_overpriced
from ..steps.line import first_sphere
from .correction import (
    Correction,
    aim_at_sphere,
    factor,
    find_correction,
    find_downward_curve,
    keep_flat_part,
    shortfall,
)
from .limits import (
    add_all_blocking,
    add_blocking,
    is_wrong,
    leaves_piece,
    restore_feasibility,
    worst_violation,
)
from .measurement import measure

MAX_CORRECTIONS = 20  # Newton corrections on one face
MAX_IDLE = 100  # consecutive steps that do not move x, before refinement fails
STEPS_PER_CONSTRAINT = 20  # the limit on all steps, per bound or row
LONGEST_TANGENT = 0.3  # relative to the radius: the longest step for which the sphere's linearization is trusted


class Refinement(Struct):
    fix: Part[Correction]
    steps: int
    idle: int
    corrections: int  # consecutive full Newton steps on this face
    slides: int  # consecutive steps on this face with a slope along a direction of zero curvature
    last_step: float  # the largest relative change of a variable in the last step
    last_error: float  # the backward error before the last step
    is_contracting: bool  # whether the last step was less than half the one before
    has_moved: bool  # whether x has moved since the last drop
    may_add_many: bool  # whether x moved between the last two drops, so that many constraints may be added at once


@kernel
def _enter_face(refinement: Refinement) -> None:
    refinement.fix.is_factored, refinement.corrections, refinement.slides = False, 0, 0
    refinement.last_step = refinement.last_error = math.inf


@kernel
def begin_refinement(refinement: Refinement) -> Outcome:
    refinement.steps, refinement.idle, refinement.has_moved, refinement.may_add_many = 0, 0, True, True
    _enter_face(refinement)
    return Outcome.IN_DOUBT


@kernel
def _face_error(working: WorkingSet, fix: Correction, p: Projection) -> float:
    """Return the componentwise backward error of the KKT equations on the face."""
    model, side, error = working.model, working.side, 0.0
    for j in range(model.n):
        error = max(error, abs(fix.residual[j]) / fix.terms[j] if fix.residual[j] and not side[j] else 0.0)
    for c in range(model.n, model.size):
        miss = abs(shortfall(working, p, c))
        error = max(error, miss / fix.terms[c] if miss else 0.0)
    return error


@kernel
def _has_converged(refinement: Refinement, error: float) -> bool:
    """Whether Newton's correction is negligible, or neither it nor the residual shrinks any more."""
    if refinement.last_step <= SHORTEST_STEP and error <= ROUNDING:
        return True
    is_gaining = refinement.is_contracting or error < refinement.last_error / 2
    return refinement.corrections >= (MAX_CORRECTIONS if is_gaining else 2)


@kernel
def drop_wrong(working: WorkingSet, it: Iterate, lam: Vector, refinement: Refinement) -> bool:
    """Drop the constraints whose multipliers have the wrong sign or exceed their price. Returns whether any did.

    If x has not moved since the last drop, only the first is dropped, to prevent cycling (Bland's rule).
    """
    has_dropped = False
    _enter_face(refinement)
    for c in range(working.model.size):
        if has_dropped and not refinement.has_moved:
            break
        if is_wrong(working, lam, refinement.fix, c):
            if is_overpriced(working, lam, c):
                cross_limit(working.model, working, it, c, 1 if lam[c] > 0 else -1)
            drop(working.face, c)
            lam[c], has_dropped = 0.0, True
        else:
            has_dropped |= leaves_piece(working.model, working, it, refinement.fix, c)
    forget_dependent(working)
    refinement.may_add_many, refinement.has_moved = refinement.has_moved, False
    return has_dropped


@kernel
def _step_multipliers(working: WorkingSet, it: Iterate, duals: Multipliers, fix: Correction, change: Vector) -> None:
    """Update the multipliers. One outside the working set is kept only while its constraint stays active."""
    model, lam = it.model, duals.lam
    for c in range(model.size):
        if working.side[c]:
            lam[c] += fix.step[c] if c >= model.n else 0.0
        elif lam[c] != 0 and abs(change[c]) > SOLVED * (fix.terms[c] if c >= model.n else fix.lengths[c]):
            lam[c] = 0.0
        elif lam[c] != 0 and c < model.n:
            it.x[c] = model.upper[c] if lam[c] > 0 else model.lower[c]
    duals.mu += fix.mu_step


@kernel
def _take_step(
    working: WorkingSet,
    it: Iterate,
    u: Vector,
    duals: Multipliers,
    p: Projection,
    refinement: Refinement,
    longest: float,
) -> Outcome:
    """Move x by up to `longest` times the correction. UNBLOCKED means that the whole step was taken."""
    model, fix, n, sphere, to_sphere = it.model, refinement.fix, it.model.n, 0, math.inf
    copy(n, fix.step, u)
    extend_off_face(model, working.side, u)
    if not it.sphere and largest(n, u) > 0:
        sphere, to_sphere = first_sphere(it, u)
    c, step = add_blocking(working, fix, p, u, min(longest, to_sphere))
    if step == math.inf:
        return Outcome.FAILED
    size, former_length = 0.0, largest(n, it.x)
    for j in range(n):
        value, size = it.x[j] + step * u[j], max(size, step * abs(u[j]) / fix.lengths[j])
        it.x[j] = value if abs(value) > EPS**2 * fix.lengths[j] or u[j] == 0 else 0.0
    flush_to_zero(it, former_length)
    if 0 <= c < n:
        it.x[c] = model.upper[c] if u[c] > 0 else model.lower[c]
    it.moved = size > SHORTEST_STEP
    if c >= 0 and not it.moved and refinement.may_add_many:
        add_all_blocking(working, fix, p, u)
    scale(model.size, step, u)
    _step_multipliers(working, it, duals, fix, u)
    stretch_along(model, 1.0, u)
    refinement.is_contracting, refinement.last_step = 0 < size < refinement.last_step / 2, size
    refinement.has_moved |= it.moved
    if c < 0 and step < longest and not it.sphere:
        it.sphere = sphere
    elif it.sphere * duals.mu < 0 and model.r_min < model.r_max:
        it.sphere, duals.mu = 0, 0.0
    elif step == longest and c < 0:
        return Outcome.UNBLOCKED
    return Outcome.NEW_FACE


@kernel
def _correct(
    working: WorkingSet,
    it: Iterate,
    d: Direction,
    duals: Multipliers,
    p: Projection,
    check: Check,
    refinement: Refinement,
) -> Outcome:
    fix = refinement.fix
    if not factor(working, it, duals.mu, fix):
        return Outcome.FAILED
    curves_down = fix.shift > CURVED and find_downward_curve(working, it, fix, d.Pu, d.Pv)
    is_sloping = curves_down or find_correction(working, it, p, fix)
    if not largest(it.model.size, fix.step) < math.inf:
        return Outcome.FAILED
    copy(it.model.n, fix.step if curves_down else fix.flat_part, d.u)
    if is_sloping and confirm_ray(check, it.model, it.x, d.u):
        return Outcome.RAY
    longest = math.inf if curves_down else 1.0
    refinement.slides = refinement.slides + 1 if is_sloping and not curves_down else 0
    if refinement.slides and refinement.slides % 2 == 0:  # the last step has dealt with the curved part
        longest = keep_flat_part(it.model, fix, d.Pu, d.Pv)
    trusted = math.inf
    if it.sphere:
        trusted = LONGEST_TANGENT * sphere_radius(it) / math.sqrt(energy(it.model.norm, fix.step))
    if trusted < longest and fix.is_definite and it.sphere > 0 and duals.mu >= 0 and it.model.r_min == 0:
        if not aim_at_sphere(working, it, p, fix, d.Pu, d.Pv):
            duals.mu += fix.mu_step
            return Outcome.NEW_FACE
        it.sphere, is_sloping = int(duals.mu > 0), True
    elif trusted < longest:
        longest, is_sloping = trusted, True
    outcome = _take_step(working, it, d.u, duals, p, refinement, longest)
    refinement.corrections = 0 if is_sloping else refinement.corrections + 1
    return outcome


@kernel
def refine(
    working: WorkingSet,
    it: Iterate,
    d: Direction,
    duals: Multipliers,
    near: Nearest,
    check: Check,
    answer: Vector,
    refinement: Refinement,
) -> Outcome:
    """Take one step. Returns IN_DOUBT while there is more to do, and REFINED at a feasible minimizer on the face."""
    model, fix, p = it.model, refinement.fix, near.projection
    measure(working, it, duals, check, answer, fix, p)
    for j in range(model.n):
        duals.lam[j] = -fix.residual[j] if working.side[j] else duals.lam[j]
    error = _face_error(working, fix, p)
    if refinement.idle == MAX_IDLE or refinement.steps > MAX_IDLE + STEPS_PER_CONSTRAINT * model.size:
        outcome = Outcome.FAILED
    elif not _has_converged(refinement, error):
        outcome = _correct(working, it, d, duals, p, check, refinement)
    elif worst_violation(model, fix, p) > 0:
        outcome = restore_feasibility(working, it, duals, near, worst_violation(model, fix, p))
    else:
        outcome = Outcome.REFINED
    refinement.steps, refinement.idle = refinement.steps + 1, 0 if it.moved else refinement.idle + 1
    refinement.last_error = error
    extend(model, it.x)
    if hold_at_limits(model, working.side, duals.lam):
        forget_curvature(working.face)
    evaluate(it)
    if it.sphere:
        measure_norm(it)
    if outcome == Outcome.NEW_FACE or outcome == Outcome.FEASIBLE or outcome == Outcome.OUT_OF_TIME:
        _enter_face(refinement)
    if outcome == Outcome.NEW_FACE or outcome == Outcome.FEASIBLE or outcome == Outcome.UNBLOCKED:
        return Outcome.IN_DOUBT
    return outcome
