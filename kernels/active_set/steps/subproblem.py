"""The working set's trust-region subproblem: posing it, solving it, and refining its solution."""

import math
from typing import Any

from ...backends.face import from_face, prepare_metric, prepare_operator, to_face
from ...linalg.matrices import multiply
from ...linalg.vectors import axpy, combine, copy, dot, largest, norm
from ...model.model import Model, PricedModel, extend_off_face
from ...model.norm import normal_at
from ...model.pieces import add_curvature, add_forces, stretch_along
from ...runtime import Part, PerConstraint, PerVariable, Signs, Struct, Vector, Zeros, expired, kernel, only_for
from ...runtime.callback import call_back
from ...trs.choice import solve_subproblem
from ...trs.lanczos import Lanczos
from ...trs.operator import LOCAL_NONGLOBAL, Minimizer, factor_pencil, prepare_shifted, solve_shifted
from ...trs.pencil import Pencil, find_global, find_local
from ...trs.probe import FOUND
from ..state.direction import Direction
from ..state.iterate import Iterate, sphere_radius
from ..state.multipliers import Multipliers
from ..state.states import Outcome
from ..state.working_set import WorkingSet, find_radial, most_violated

LONGEST_CORRECTION = 1e-3  # relative to ‖x‖∞: the longest Newton correction that is accepted


class Subproblem(Struct):
    """The subproblem's data and solutions. Its origin `center` is the centre of the face's sphere if C = I, else x."""

    center: PerVariable[Vector]
    linear: PerVariable[Vector]  # the gradient at `center`, in face coordinates (the back end's null-space basis)
    radius: float
    pencil: Part[Pencil]  # replaces `linear` and `radius` if C ≠ I
    lanczos: Lanczos
    external: int  # the address of a `Callback` that solves the subproblem instead, or 0
    found: Part[Minimizer]  # in face coordinates
    best: Zeros[PerConstraint[Vector]]  # the global minimizer, extended
    second: Zeros[PerConstraint[Vector]]  # the other global or the local-nonglobal minimizer, extended
    damping: float  # the weight of the proximal term in damped steps
    wants_local: bool  # whether `trs` asks for the local-nonglobal minimizer, rather than a second global one
    _work: PerVariable[Vector]
    _bend: PerVariable[Vector]


@kernel
def pose_subproblem(working: WorkingSet, it: Iterate, sub: Subproblem, damping: float) -> None:
    """Set up the subproblem on x's face and sphere. It includes damping ‖y - x‖²/2, which is linear in y there."""
    model, pencil, work = it.model, sub.pencil, sub._work
    n = model.n
    find_radial(working, it)
    if model.norm.is_round:
        combine(n, 1.0, it.x, -1.0, it.radial, sub.center)
        multiply(model.P, n, n, sub.center, work)
        axpy(n, 1.0, model.q, work)
        add_forces(model, work)
        add_curvature(model, -1.0, it.radial, work)
        axpy(n, -damping, it.radial, work)
        to_face(working.face, work, sub.linear)
        sub.radius = norm(n, it.radial)
        return
    copy(n, it.x, sub.center)
    combine(n, 1.0, it.g, -damping, it.radial, work)
    to_face(working.face, work, pencil.g)
    to_face(working.face, it.normal, pencil.m)
    pencil.excess, pencil.radius = 0.0, sphere_radius(it)
    pencil.proximal = 0.0 if model.norm.is_definite else pencil.proximal
    pencil.curvature, pencil.weight = max(model.P_norm + pencil.proximal, 1e-30), model.norm.bound


@kernel
def solve_round(face: Any, sub: Subproblem, kind: int, hint: float) -> bool:
    """Solve the subproblem in `linear` and `radius`, whose norm is Euclidean. Returns whether that succeeded."""
    sub.lanczos.n, sub.lanczos.noise, sub.lanczos.metric_shift = prepare_operator(face), 0.0, 0.0
    if sub.external:
        return call_back(sub.external, kind) == FOUND
    found = solve_subproblem(face.operator, sub.lanczos, sub.linear, sub.radius, kind, hint, sub.found)
    return found and largest(sub.lanczos.n, sub.found.x) < math.inf


@kernel
def find_minimizer(face: Any, sub: Subproblem, kind: int, hint: float) -> bool:
    """Solve the posed subproblem into `sub.found`, and return whether that succeeded. `hint` estimates mu."""
    if face.model.norm.is_round:
        return solve_round(face, sub, kind, hint)
    H, pencil, found = face.operator, sub.pencil, sub.found
    pencil.n = prepare_operator(face)
    prepare_metric(face)
    exists = find_local(H, pencil, found.mu, found) if kind == LOCAL_NONGLOBAL else find_global(H, pencil, hint, found)
    return exists and largest(pencil.n, found.x) < math.inf


@kernel
def why_unsolved(sub: Subproblem) -> Outcome:
    return Outcome.OUT_OF_TIME if expired(sub.lanczos.clock) else Outcome.FAILED


@kernel
def lift(face: Any, sub: Subproblem, y: Vector, out: Vector) -> None:
    """Set `out` to the extended point whose face coordinates are y, with zeros for the working rows."""
    from_face(face, y, out)
    axpy(face.model.n, 1.0, sub.center, out)
    extend_off_face(face.model, face.side, out)


@kernel
def squared_norm(model: Model, sub: Subproblem, point: Vector) -> float:
    return normal_at(model.norm, point, sub._work)[0]


@only_for(PricedModel)
def _stretch_by(model: PricedModel, side: Signs, step: Vector) -> None:
    """Let the soft rows follow a step that may be too short to change x. If it is not taken, `evaluate` resets them."""
    extend_off_face(model, side, step)
    stretch_along(model, 1.0, step)


@kernel
def refine_on_sphere(working: WorkingSet, it: Iterate, d: Direction, sub: Subproblem, duals: Multipliers) -> bool:
    """Take a Newton step on face and sphere to cancel `duals.slope`. Returns False if it is long or infeasible.

    The subproblem's solution has an error relative to ‖x‖, which is too much where P is badly scaled. A correction's
    error is relative only to the correction.
    """
    model, face, reduced, step, bend = it.model, working.face, sub._work, d.u, sub._bend
    H, size = face.operator, prepare_operator(face)
    if model.norm.is_round:
        prepare_shifted(H, duals.mu)
    else:
        prepare_metric(face)
        factor_pencil(H, 1.0, duals.mu, 0.0)
    to_face(face, duals.slope, reduced)
    solve_shifted(H, reduced, step)
    to_face(face, it.normal, reduced)
    solve_shifted(H, reduced, bend)
    combine(size, -1.0, step, dot(size, reduced, step) / dot(size, reduced, bend), bend, reduced)
    if not largest(size, reduced) <= LONGEST_CORRECTION * it.length:
        return False
    from_face(face, reduced, step)
    _stretch_by(model, working.side, step)
    axpy(model.n, 1.0, it.x, step)
    extend_off_face(model, working.side, step)
    if most_violated(working, it, step, model.lower, model.upper, it.length) >= 0:
        return False
    copy(model.n, step, it.x)
    return True
