"""Steps along *axial* directions: those in the null space of a singular C, whose spheres are cylinders.

mu C adds no curvature along them. So the face's subproblem has no minimizer unless the objective is bounded below along
them, and if no constraint blocks such a descent, the problem is unbounded.
"""

from typing import Any

from ...backends.face import DOWNHILL, descent_direction, prepare_metric, prepare_operator
from ...linalg.vectors import dot, norm
from ...model.model import curvature_scale
from ...model.norm import is_axial
from ...problem.tolerances import NOISE
from ...runtime import Vector, expired, kernel
from ...trs.operator import factor_pencil
from ..state.direction import Direction
from ..state.iterate import Iterate
from ..state.noise import dual_tolerance
from ..state.states import Outcome
from ..state.working_set import WorkingSet, fails_licq, find_radial, hold_norm, release_norm
from .arc import follow_great_circle, make_tangent
from .line import MAX_UNBLOCKED, follow_line
from .subproblem import Subproblem

AMPLE = 10.0  # a safety factor on the estimates of mu and of the shift that make P + mu C definite on the face


@kernel
def _ample_multiplier(it: Iterate) -> float:
    """Return an overestimate of |mu|, with which to test whether P + mu C can be definite on the face."""
    model, n = it.model, it.model.n
    mu = model.P_norm / model.norm.bound
    if not fails_licq(it):
        mu = max(mu, norm(n, it.g) / norm(n, it.normal), abs(dot(n, it.g, it.radial)) / dot(n, it.radial, it.radial))
    return AMPLE * mu if mu else 1.0


@kernel
def _descend(working: WorkingSet, it: Iterate, d: Direction, sub: Subproblem, lam: Vector) -> Outcome:
    """Minimize with Lx held fixed. Holding it costs a factorization, so this goes on past blocking constraints.

    NEGATIVE_CURVATURE means that u is a direction of negative or zero curvature, but is not quite axial.
    """
    result = Outcome.UNBLOCKED
    for _ in range(MAX_UNBLOCKED):
        if working.face.dimension == 0:
            break
        kind = descent_direction(working.face, it.g, dual_tolerance(it), d.u)
        if not is_axial(it.model.norm, d.u):  # L has rows that only nearly depend on the others
            return Outcome.NEGATIVE_CURVATURE if kind == DOWNHILL else result
        outcome = follow_line(working, it, d, lam, kind != DOWNHILL)
        if outcome == Outcome.RAY:
            return outcome
        if outcome == Outcome.NEW_FACE:
            result = outcome
        elif kind != DOWNHILL or not it.moved:
            break
        if working.changes_left < 0 or expired(sub.lanczos.clock):
            return Outcome.NEW_FACE
    return result


@kernel
def _least_proximal(face: Any, mu: float, size: float) -> float:
    """Return about the least shift that makes P + mu C numerically definite. A larger one would shorten the steps."""
    shift = NOISE * size
    prepare_operator(face)
    prepare_metric(face)
    while shift < face.dependence * size / 100 and factor_pencil(face.operator, 1.0, mu, shift) > 0:
        shift *= 100
    return AMPLE * shift


@kernel
def axial_step(working: WorkingSet, it: Iterate, d: Direction, sub: Subproblem, lam: Vector) -> Outcome:
    """Minimize along the axial directions of the face, unless the objective is strictly convex there.

    If axial directions of zero curvature may remain, the subproblem gets a proximal term to make it nonsingular.
    """
    face, sub.pencil.proximal = working.face, 0.0
    if face.dimension == 0:
        return Outcome.UNBLOCKED
    find_radial(working, it)
    mu, is_tangent = _ample_multiplier(it), fails_licq(it)
    size = curvature_scale(it.model, mu)
    prepare_operator(face)
    prepare_metric(face)
    if not is_tangent and factor_pencil(face.operator, 1.0, mu, -face.dependence * size) == 0:
        return Outcome.UNBLOCKED
    hold_norm(working)
    has_axis = face.dimension > 0
    outcome = _descend(working, it, d, sub, lam)
    release_norm(working)
    if outcome == Outcome.NEGATIVE_CURVATURE:
        find_radial(working, it)
        is_circle = not fails_licq(it) and make_tangent(working, it, d.u, d.u) > 0
        outcome = follow_great_circle(working, it, d) if is_circle else Outcome.UNBLOCKED
    if outcome == Outcome.UNBLOCKED and has_axis and face.dimension > 0:
        sub.pencil.proximal = _least_proximal(face, mu, size)
    # Fail if the proximal term would limit each step to under 1% of ‖x‖. The safeguards then lead to refinement.
    return Outcome.FAILED if sub.pencil.proximal * it.length > 100 * it.gradient_terms > 0 else outcome
