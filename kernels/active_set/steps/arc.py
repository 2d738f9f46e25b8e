"""Steps along a circle on the sphere: x(θ) = x + u sin θ + v (1 - cos θ).

Here u is the tangent and v points to the circle's centre. In the inner product of the norm, u'Cv, they are orthogonal
and both as long as the circle's radius. In that sense every plane section of the sphere is a circle, even if C ≠ I.
"""

import math

from ...backends.face import project
from ...linalg.vectors import axpy, combine, dot, largest, normalize, scale
from ...model.model import Model, extend_off_face
from ...model.norm import energy, inner
from ...problem.tolerances import EPS, FEASIBLE
from ...runtime import Vector, kernel
from ..state.direction import Direction
from ..state.iterate import Iterate, move, multiply_by_hessian
from ..state.noise import feasibility_tolerance
from ..state.states import Outcome
from ..state.working_set import WorkingSet, add_constraint

MAX_MARCHES = 60  # iterations of `first_minimum`
LONGEST = 10.0  # relative to ‖x‖∞: the longest step if C may be singular


@kernel
def first_minimum(gu: float, gv: float, uPu: float, uPv: float, vPv: float) -> float:
    """Return the first local minimizer θ ≥ 0 of the objective on the circle. The arguments are g'u, ..., v'Pv.

    Each iteration advances to the zero of a quadratic upper bound on the slope. It therefore never passes a minimizer,
    and converges as fast as Newton's method.
    """
    # The slope is cos1 cos θ + sin1 sin θ + cos2 cos 2θ + sin2 sin 2θ.
    cos1, sin1, cos2, sin2 = gu + uPv, gv + vPv, -uPv, (uPu - vPv) / 2
    size = math.hypot(cos1, sin1) + 4 * math.hypot(cos2, sin2)  # bounds the third derivative in θ
    angle, slope, curvature = 0.0, gu / size, (gv + uPu) / size
    for _ in range(MAX_MARCHES):
        root = math.sqrt(curvature * curvature - 2 * min(slope, 0.0))
        advance = -2 * slope / (curvature + root) if curvature > 0 else root - curvature
        if not advance > 1e-9 * angle:
            break
        angle += advance
        sine, cosine = math.sin(angle), math.cos(angle)
        double_sine, double_cosine = 2 * sine * cosine, 1 - 2 * sine * sine
        slope = (cos1 * cosine + sin1 * sine + cos2 * double_cosine + sin2 * double_sine) / size
        curvature = (sin1 * cosine - cos1 * sine + 2 * (sin2 * double_cosine - cos2 * double_sine)) / size
    return min(angle, 2 * math.pi)


@kernel
def crossing(slack: float, along: float, inward: float) -> float:
    """Return cot(θ/2) at the first θ where `along` sin θ + `inward` (1 - cos θ) exceeds `slack`.

    cot(θ/2) falls from +inf to -inf as θ goes from 0 to 2π, so larger means earlier, and -inf means never.
    """
    excess = 2 * inward - slack
    discriminant = along * along + excess * slack
    if discriminant < 0:
        return -math.inf
    root = math.sqrt(discriminant)
    if along > 0:
        return (along + root) / slack
    return excess / (root - along) if root > along else math.copysign(math.inf, excess)


@kernel
def _ratio_test(working: WorkingSet, it: Iterate, d: Direction, cotangent: float) -> tuple[int, int, float]:
    """Return the constraint whose relaxed limit the arc meets first (or -1), its side, and cot(θ/2) at its true one."""
    model, x, u, v, held, dependent = it.model, it.x, d.u, d.v, working.side, working.dependent
    lower, upper = model.lower, model.upper
    chosen, chosen_side, relaxed = -1, 0, cotangent
    sine, versine = 1.0, 2.0  # upper bounds on |sin θ| and 1 - cos θ up to the earliest crossing so far
    for c in range(model.size):
        room = min(upper[c] - x[c], x[c] - lower[c])
        if room > sine * abs(u[c]) + versine * abs(v[c]) or held[c] or dependent[c]:
            continue
        for side in (1, -1):
            slack = max(upper[c] - x[c] if side > 0 else x[c] - lower[c], 0.0)
            if slack == math.inf:
                continue
            reach = crossing(slack + feasibility_tolerance(it, c, it.length, x[c]), side * u[c], side * v[c])
            if reach > relaxed:
                chosen, chosen_side, relaxed = c, side, reach
                cotangent = max(crossing(slack, side * u[c], side * v[c]), reach)
                if reach > 1:
                    sine, versine = 2 / reach, 2 / (reach * reach)
    return chosen, chosen_side, cotangent


@kernel
def _follow_arc(working: WorkingSet, it: Iterate, d: Direction) -> Outcome:
    """Descend along the circle to the first minimum or the blocking constraint."""
    model, u, v, Pu, Pv = it.model, d.u, d.v, d.Pu, d.Pv
    n = model.n
    if dot(n, it.g, u) > 0:
        scale(n, -1.0, u)
    multiply_by_hessian(model, u, Pu)
    multiply_by_hessian(model, v, Pv)
    angle = first_minimum(dot(n, it.g, u), dot(n, it.g, v), dot(n, u, Pu), dot(n, u, Pv), dot(n, v, Pv))
    if not model.norm.is_definite:  # on a cylinder, the circle may degenerate to a line
        angle = min(angle, LONGEST * it.length / largest(n, u))
    if not angle > EPS * min(1.0, it.length / largest(n, u)):
        return Outcome.UNBLOCKED
    extend_off_face(model, working.side, u)
    extend_off_face(model, working.side, v)
    while True:
        c, side, cotangent = _ratio_test(working, it, d, 1 / math.tan(angle / 2))
        if c < 0 or add_constraint(working, c, side):  # which marks a dependent constraint, for the test to pass over
            break
    if cotangent < math.inf:
        versine = 2 / (1 + cotangent * cotangent)
        combine(model.size, versine * cotangent, u, versine, v, u)
        combine(n, versine * cotangent, Pu, versine, Pv, Pu)
        move(it, 1.0, u, Pu)
    it.moved |= c >= 0
    return Outcome.UNBLOCKED if c < 0 else Outcome.NEW_FACE


@kernel
def make_tangent(working: WorkingSet, it: Iterate, v: Vector, out: Vector) -> float:
    """Project v on the tangent space of face and sphere, and normalize the result into `out`, which may be v.

    Returns the ∞-norm of the projection before it is normalized.
    """
    n, radial = it.model.n, it.radial
    squared = dot(n, radial, radial)
    combine(n, 1.0, v, -dot(n, v, radial) / squared, radial, out)
    project(working.face, out, out)
    combine(n, 1.0, out, -dot(n, out, radial) / squared, radial, out)
    size = largest(n, out)
    normalize(n, out)
    return size


@kernel
def _tangent_energy(model: Model, u: Vector) -> float:
    """Return u'Cu for a unit u, kept above 0 if C may be singular, so that a line becomes a very long ellipse."""
    return max(energy(model.norm, u), 0.0 if model.norm.is_definite else FEASIBLE**2 * model.norm.lightest)


@kernel
def _remove_tangent(model: Model, d: Direction) -> float:
    """Make v C-orthogonal to the tangent u. Returns u'Cu."""
    squared = _tangent_energy(model, d.u)
    axpy(model.n, -inner(model.norm, d.u, d.v) / squared, d.u, d.v)
    return squared


@kernel
def _follow_plane(working: WorkingSet, it: Iterate, d: Direction) -> Outcome:
    """Descend along the circle in the plane of the tangent u and of v, which points into the ball."""
    model, u, v = it.model, d.u, d.v
    squared = _remove_tangent(model, d)
    length = math.sqrt(energy(model.norm, v))
    radius = -dot(model.n, v, it.radial) / length
    scale(model.n, radius / math.sqrt(squared), u)
    scale(model.n, radius / length, v)
    return _follow_arc(working, it, d)


@kernel
def follow_great_circle(working: WorkingSet, it: Iterate, d: Direction) -> Outcome:
    """Descend along the sphere's section by the plane of the unit tangent u and `radial`: a great circle if C = I."""
    combine(it.model.n, -1.0, it.radial, 0.0, it.radial, d.v)
    return _follow_plane(working, it, d)


@kernel
def follow_circle_through(working: WorkingSet, it: Iterate, d: Direction, point: Vector) -> Outcome:
    """Descend from the unit tangent u along the circle through another point on face and sphere."""
    combine(it.model.n, 1.0, point, -1.0, it.x, d.v)
    _remove_tangent(it.model, d)
    project(working.face, d.v, d.v)
    if energy(it.model.norm, d.v) > EPS * it.squared:  # else the chord is parallel to u, or in C's null space
        return _follow_plane(working, it, d)
    return follow_great_circle(working, it, d)
