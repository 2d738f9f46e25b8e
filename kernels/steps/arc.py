"""Steps along a circle on the sphere: x(θ) = x + u sin θ + v (1 - cos θ).

Here u is the tangent and v points to the circle's centre. Both have the length of its radius, and they are
orthogonal, as the norm measures it. So every plane cuts a circle from the sphere, whether or not the norm is round.
"""

import math

from ..codes import CHANGED, STUCK, UNBLOCKED
from ..face import project
from ..matrices import multiply
from ..model import extend_off_face
from ..norm import inner
from ..runtime.compiler import kernel
from ..runtime.structs import Vector
from ..tolerances import EPS
from ..vectors import axpy, combine, dot, largest, norm, normalize, scale
from ..workspace import Workspace
from .iterate import allowance, find_radial, hold, is_pinched, move, natural_length, rough_tolerance

MAX_MARCHES = 60


@kernel
def first_minimum(gu: float, gv: float, uPu: float, uPv: float, vPv: float) -> float:
    """The two-dimensional subproblem: the first θ ≥ 0 at which the objective stops falling.

    Each move goes to where an upper bound on the slope reaches zero. It cannot pass a minimum, and
    it converges as Newton's method does.
    """
    cos1, sin1, cos2, sin2 = gu + uPv, gv + vPv, -uPv, (uPu - vPv) / 2
    size = math.hypot(cos1, sin1) + 4 * math.hypot(cos2, sin2)  # at least the third derivative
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
    """cot(θ/2) at the first θ where along sin θ + inward (1 - cos θ) exceeds the slack.

    It falls from +inf to -inf as θ goes round, and -inf means never.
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
def _first_block(ws: Workspace, cotangent: float) -> tuple[int, int, float]:
    """The constraint that the arc meets first (or -1), its side, and cot(θ/2) there."""
    model, x, u, v, held, redundant = ws.model, ws.x, ws.u, ws.v, ws.face.side, ws.redundant
    lower, upper = model.lower, model.upper
    chosen, chosen_side, relaxed = -1, 0, cotangent
    sine, versine = 1.0, 2.0  # their largest values on the arc so far
    for c in range(model.size):
        room = min(upper[c] - x[c], x[c] - lower[c])
        if room > sine * abs(u[c]) + versine * abs(v[c]) or held[c] or redundant[c]:
            continue
        for side in (1, -1):
            slack = max(upper[c] - x[c] if side > 0 else x[c] - lower[c], 0.0)
            if slack == math.inf:
                continue
            reach = crossing(slack + allowance(ws, c, ws.length, x[c]), side * u[c], side * v[c])
            if reach > relaxed:
                chosen, chosen_side, relaxed = c, side, reach
                cotangent = max(crossing(slack, side * u[c], side * v[c]), reach)
                if reach > 1:
                    sine, versine = 2 / reach, 2 / (reach * reach)
    return chosen, chosen_side, cotangent


@kernel
def follow_arc(ws: Workspace) -> int:
    """Descend along the circle to the first minimum or the first constraint."""
    model, u, v, Pu, Pv = ws.model, ws.u, ws.v, ws.Pu, ws.Pv
    n, P = model.n, model.P
    if dot(n, ws.g, u) > 0:
        scale(n, -1.0, u)
    multiply(P, n, n, u, Pu)
    multiply(P, n, n, v, Pv)
    angle = first_minimum(dot(n, ws.g, u), dot(n, ws.g, v), dot(n, u, Pu), dot(n, u, Pv), dot(n, v, Pv))
    if not angle > EPS * min(1.0, min(ws.length, ws.finest_length) / largest(n, u)):
        return UNBLOCKED
    extend_off_face(model, ws.face.side, u)
    extend_off_face(model, ws.face.side, v)
    while True:
        c, side, cotangent = _first_block(ws, 1 / math.tan(angle / 2))
        if c < 0 or hold(ws, c, side):
            break
    if cotangent < math.inf:
        versine = 2 / (1 + cotangent * cotangent)
        combine(model.size, versine * cotangent, u, versine, v, u)
        combine(n, versine * cotangent, Pu, versine, Pv, Pu)
        move(ws, 1.0, u, Pu)
    ws.moved |= c >= 0
    return UNBLOCKED if c < 0 else CHANGED


@kernel
def make_tangent(ws: Workspace, direction: Vector) -> float:
    """u = the unit vector along the part of a direction that lies in both the face and the sphere.

    Returns the largest entry of that part.
    """
    n, radial, u = ws.model.n, ws.radial, ws.u
    squared = dot(n, radial, radial)
    combine(n, 1.0, direction, -dot(n, direction, radial) / squared, radial, ws.work)
    project(ws.face, ws.work, u)
    combine(n, 1.0, u, -dot(n, u, radial) / squared, radial, u)
    size = largest(n, u)
    normalize(n, u)
    return size


@kernel
def _remove_tangent(ws: Workspace, v: Vector) -> None:
    axpy(ws.model.n, -inner(ws.model.norm, ws.u, v) / inner(ws.model.norm, ws.u, ws.u), ws.u, v)


@kernel
def _follow_plane(ws: Workspace) -> int:
    """Descend along the circle in the plane of the tangent u and of v, which leads inwards."""
    n, u, v = ws.model.n, ws.u, ws.v
    _remove_tangent(ws, v)
    length = math.sqrt(inner(ws.model.norm, v, v))
    radius = -dot(n, v, ws.radial) / length
    scale(n, radius / math.sqrt(inner(ws.model.norm, u, u)), u)
    scale(n, radius / length, v)
    return follow_arc(ws)


@kernel
def follow_great_circle(ws: Workspace) -> int:
    """Descend from the unit tangent u."""
    combine(ws.model.n, -1.0, ws.radial, 0.0, ws.radial, ws.v)
    return _follow_plane(ws)


@kernel
def follow_circle_through(ws: Workspace, point: Vector) -> int:
    """Descend from the unit tangent u along the circle through another point on face and sphere."""
    combine(ws.model.n, 1.0, point, -1.0, ws.x, ws.work)
    _remove_tangent(ws, ws.work)
    project(ws.face, ws.work, ws.v)
    return _follow_plane(ws) if norm(ws.model.n, ws.v) > 1e-8 * natural_length(ws) else follow_great_circle(ws)


@kernel
def gradient_step(ws: Workspace) -> int:
    """A projected gradient step on the sphere, with an exact search along the great circle."""
    find_radial(ws)
    if is_pinched(ws):
        return STUCK
    if ws.face.dimension == 1 or make_tangent(ws, ws.g) <= rough_tolerance(ws):
        return UNBLOCKED
    return follow_great_circle(ws)
