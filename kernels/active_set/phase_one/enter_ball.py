"""Minimizing a non-Euclidean norm over the polyhedron, until x is inside the ball.

If the polyhedron and the ball are disjoint, the minimizer yields the certificate of infeasibility.
"""

import math
from typing import Any

from ...backends.face import factor_kkt, from_face, prepare_metric, prepare_operator, solve_kkt, to_face
from ...linalg.vectors import axpy, combine, copy, dot, fill, norm, scale
from ...model.model import extend_off_face
from ...model.norm import add_normal_terms, add_weighed, energy
from ...model.rescaling import has_stiff_rows, least_norm_weight
from ...problem.tolerances import CANCELLATION_ERROR, NOISE, RELAXATION
from ...runtime import Struct, Vector, expired, kernel
from ...trs.operator import factor_pencil, solve_shifted
from ..projection.nearest import Nearest, origin_at_iterate
from ..projection.polyhedron import Projection, project_on_polyhedron
from ..state.direction import Direction, add_blocking_constraint
from ..state.iterate import Iterate, measure_norm
from ..state.states import Outcome
from ..state.working_set import WorkingSet, forget_dependent, remove_drift

METRIC_SHIFT = 4e-12  # relative to ‖C‖: a diagonal shift that keeps C numerically definite in either back end
STIFF_SHIFT = 1e-6  # relative to the least weight of L's rows: the shift used when those weights vary widely


class Entering(Struct):
    least: float  # the least ‖x‖² so far
    idle: int  # consecutive minimizers on a face that did not lower `least`


@kernel
def _steps_along(it: Iterate, u: Vector) -> tuple[float, float]:
    """Return the step along u that reaches the outer sphere (or infinity), and the step that minimizes the norm."""
    model = it.model
    excess, a, b = it.squared - model.r_max**2, energy(model.norm, u), -dot(model.n, it.normal, u)
    if not b > 0:
        return math.inf, 0.0
    return excess / (b + math.sqrt(b * b - a * excess)) if b * b >= a * excess else math.inf, b / a


@kernel
def _is_rounding(it: Iterate, u: Vector, terms: Vector) -> bool:
    """Whether C may be singular and the norm's slope along u is rounding error, so that it gives no step length."""
    n = it.model.n
    if it.model.norm.is_definite:
        return False
    fill(n, 0.0, terms)
    add_normal_terms(it.model.norm, CANCELLATION_ERROR, it.x, terms)
    return abs(dot(n, it.normal, u)) <= norm(n, terms) * norm(n, u)


@kernel
def solve_with_metric(face: Any, v: Vector, u: Vector, work: Vector) -> None:
    """Solve ΠCu = Πv for u in the face's null space. Both u and `work` must have room for an extended vector."""
    model = face.model
    if has_stiff_rows(model.norm):
        fill(model.n, STIFF_SHIFT * least_norm_weight(model.norm), work)
        factor_kkt(face, 0.0, 1.0, work)
        fill(model.size, 0.0, work)
        copy(model.n, v, work)
        solve_kkt(face, work, u)
        fill(model.size - model.n, 0.0, u[model.n :])
        return
    prepare_operator(face)
    prepare_metric(face)
    factor_pencil(face.operator, 0.0, 1.0, METRIC_SHIFT * model.norm.bound)
    to_face(face, v, u)
    solve_shifted(face.operator, u, work)
    from_face(face, work, u)
    if not model.norm.is_definite:  # the shift magnifies errors in C's null space: solve again to remove them
        fill(model.n, 0.0, work)
        add_weighed(model.norm, 1.0, u, work)
        to_face(face, work, u)
        solve_shifted(face.operator, u, work)
        from_face(face, work, u)


@kernel
def _step_inwards(working: WorkingSet, it: Iterate, d: Direction) -> bool:
    """Take Newton's step for the norm on the face, up to the sphere. Returns whether a constraint blocked it."""
    model, face, u = it.model, working.face, d.u
    if face.dimension == 0:
        return False
    solve_with_metric(face, it.normal, u, d.v)
    scale(model.n, -1.0, u)
    to_sphere, to_least = _steps_along(it, u)
    if not 0 < to_least < math.inf:
        return False
    if _is_rounding(it, u, d.v):
        to_sphere, to_least = math.inf, min(to_least, 1.0)
    extend_off_face(model, working.side, u)
    c, step = add_blocking_constraint(working, it, u, min(to_sphere, to_least))
    axpy(model.n, step, u, it.x)
    it.sphere = int(to_sphere < math.inf and c < 0)
    return c >= 0


@kernel
def _follow_projection(it: Iterate, p: Projection) -> None:
    """Take the projected step, but not past the sphere."""
    step = min(_steps_along(it, p.point)[0], 1.0)
    axpy(it.model.n, step, p.point, it.x)
    it.sphere = int(step < 1)


@kernel
def enter_ball(working: WorkingSet, it: Iterate, d: Direction, near: Nearest, entering: Entering) -> Outcome:
    """Move x, which is in the polyhedron, inwards to the outer sphere. It can be resumed after the deadline."""
    model, p = it.model, near.projection
    n, rate = model.n, 1 / model.norm.bound
    for _ in range(20 * model.size + 100):
        remove_drift(working, it)
        measure_norm(it)
        if it.sphere or it.squared <= model.r_max**2 + CANCELLATION_ERROR * it.squared_terms:
            it.sphere = 1
            return Outcome.FEASIBLE
        if working.changes_left < 0:
            return Outcome.MANY_CHANGES
        if not _step_inwards(working, it, d) and not it.sphere:
            remove_drift(working, it)
            measure_norm(it)
            entering.idle = 0 if it.squared < entering.least - NOISE * it.squared_terms else entering.idle + 1
            entering.least = min(entering.least, it.squared)
            origin_at_iterate(working, it, near)
            forget_dependent(working)
            combine(n, -rate, it.normal, 0.0, it.normal, p.target)
            model.clock.is_paused = True  # stopping here would leave x off its face
            outcome = project_on_polyhedron(working, it, p, False)
            model.clock.is_paused = False
            if outcome != Outcome.FEASIBLE:
                return Outcome.FAILED
            if entering.idle == 2:
                break
            _follow_projection(it, p)
        if expired(model.clock):
            return Outcome.OUT_OF_TIME
    reach = (model.r_max * (1 + RELAXATION * model.tol)) ** 2 + CANCELLATION_ERROR * it.squared_terms
    near.scale, it.sphere = 0.0, int(it.squared <= reach)
    if it.sphere:
        return Outcome.FEASIBLE
    return Outcome.CONFLICT if entering.idle == 2 else Outcome.FAILED
