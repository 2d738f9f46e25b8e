"""The second-order condition on the face."""

from typing import Any

from ...backends.face import from_face, prepare_metric, prepare_operator, to_face
from ...linalg.vectors import dot, fill, normalize
from ...model.model import curvature_scale, least_eigenvalue
from ...model.norm import energy
from ...problem.tolerances import CURVED, ROUNDING
from ...runtime import kernel
from ...trs.lanczos import find_curvature_below
from ...trs.operator import ON_SPHERE, factor_pencil, factor_shifted, krylov_budget
from ...trs.probe import FOUND, UNDECIDED
from ..state.direction import Direction
from ..state.iterate import Iterate
from ..state.states import Outcome
from .subproblem import Subproblem, solve_round, why_unsolved

EIGENVECTOR = 1e-8  # relative to the reduced Hessian's norm: the residual allowed in its leftmost eigenvector


@kernel
def find_negative_curvature(face: Any, it: Iterate, d: Direction, sub: Subproblem, tangent: bool, mu: float) -> Outcome:
    """Look for u in the face's null space with u'(P + mu C)u < 0, also tangent to the sphere if `tangent`.

    Returns FACE_MINIMIZER if there is none. After NEGATIVE_CURVATURE, `sub.found.mu` is the mu that makes it 0 along u.
    """
    model, run = it.model, sub.lanczos
    if face.dimension <= tangent or least_eigenvalue(model, mu) >= 0:
        return Outcome.FACE_MINIMIZER
    # If C = I, mu only shifts the eigenvalues.
    shift, run.metric_shift = (mu, 0.0) if model.norm.is_round else (0.0, mu)
    run.n, run.noise = prepare_operator(face), ROUNDING * curvature_scale(model, run.metric_shift)
    H, least = face.operator, CURVED * curvature_scale(model, mu)
    if run.metric_shift:
        prepare_metric(face)
        if factor_pencil(H, 1.0, mu, least) == 0:
            return Outcome.FACE_MINIMIZER
    if tangent or run.metric_shift:
        to_face(face, it.normal, run.deflated)
        normalize(run.n, run.deflated)
        run.deflating, run.budget = tangent, run.tridiagonal.diagonal.size
        verdict = find_curvature_below(H, run, -shift, EIGENVECTOR)
        if verdict != FOUND:
            return why_unsolved(sub) if verdict == UNDECIDED else Outcome.FACE_MINIMIZER
        eigenvalue, eigenvector = run.eigenvalue, run.eigenvector
    else:
        # A factorization's inertia decides the usual case, with no need for an eigenvector where P is singular.
        if krylov_budget(H) == 0 and factor_shifted(H, shift + least) == 0:
            return Outcome.FACE_MINIMIZER
        fill(run.n, 0.0, sub.linear)
        sub.radius = 1.0
        if not solve_round(face, sub, ON_SPHERE, shift):
            return why_unsolved(sub)
        eigenvalue, eigenvector = -sub.found.mu, sub.found.x
    if eigenvalue + shift >= -least:
        return Outcome.FACE_MINIMIZER
    from_face(face, eigenvector, d.u)
    sub.found.mu = mu - (eigenvalue + shift) * dot(model.n, d.u, d.u) / energy(model.norm, d.u)
    return Outcome.NEGATIVE_CURVATURE
