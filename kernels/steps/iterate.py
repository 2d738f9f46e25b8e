"""The iterate: keeping it on its face, and the tolerances that follow from its size."""

import math

from ..face import add, correct, drop, project
from ..matrices import multiply, multiply_with_sizes, row_dot_and_size
from ..model import extend
from ..norm import inner, normal_at
from ..runtime.compiler import kernel
from ..runtime.structs import Vector
from ..tolerances import (
    BALL_SLACK,
    DATA_SLOPE,
    DUST,
    EPS,
    FEASIBLE_ANSWER,
    FORGOTTEN,
    OVERSTEP,
    PINCHED,
    PROGRESS,
    ROUNDING,
    WIDEST_DUST,
)
from ..typical import typical_length
from ..vectors import axpy, combine, copy, dot, fill, largest, scale
from ..workspace import Workspace

LONG_CORRECTION = 1e-11  # to the length of the point
A_STEP = 1e-10  # to the length of x: a shorter move is not counted
ROUGH = 1e3  # to the dual tolerance: what steps on a sphere aim for, before Newton's method takes over


@kernel
def sphere_radius(ws: Workspace) -> float:
    return ws.model.r_max if ws.sphere > 0 else ws.model.r_min


@kernel
def natural_length(ws: Workspace) -> float:
    """A length for trial steps: that of x, or of the ball if x is 0 or the ball is far away."""
    radius = ws.model.r_max / math.sqrt(ws.model.norm.bound)
    if ws.length == 0:
        return min(radius, 1.0)
    return min(ws.length, radius) if ws.model.norm.is_round else ws.length


@kernel
def allowance(ws: Workspace, c: int, length: float, limit: float) -> float:
    """How far a point of the given length may overstep a limit of constraint c."""
    model, length = ws.model, min(length, ws.finest_length)
    share = min(OVERSTEP, max(model.tol / 1e4, EPS))
    allowed = max(share * length, share * abs(limit), 1e-300)
    if not (ws.sphere and model.norm.is_round):
        return allowed
    # This slack is a convenience, which must not show in the caller's own units.
    return max(allowed, min(BALL_SLACK * share * min(length, sphere_radius(ws)), model.tol / 50 / abs(model.weight[c])))


@kernel
def dual_tolerance(ws: Workspace) -> float:
    """A slope below this is none, where no curvature says how far to follow it."""
    return min(ws.slope_noise + ws.data_noise / 2, ws.finest_slope)


@kernel
def rough_tolerance(ws: Workspace) -> float:
    return ROUGH * ws.slope_noise


@kernel
def objective_noise(ws: Workspace, step: float) -> float:
    """The rounding in the objective's change over a step of this length, and in the place that it starts from."""
    return PROGRESS * (ws.gradient_terms * step + largest(ws.model.n, ws.g) * ws.length)


@kernel
def rise_since(ws: Workspace, point: Vector, fun: float) -> int:
    """The sign of the objective's change since an earlier point, where it was `fun`, or 0 if that is rounding.

    The two values cannot tell where the origin is far away, or where only small variables have moved.
    """
    n, x, g, step, image = ws.model.n, ws.x, ws.g, ws.work, ws.correction
    rise, noise = ws.fun - fun, PROGRESS * n * ws.gradient_terms * ws.length
    if abs(rise) <= noise:
        combine(n, 1.0, x, -1.0, point, step)
        multiply(ws.model.P, n, n, step, image)
        rise, noise, length = 0.0, 0.0, min(ws.length, ws.finest_length)
        for j in range(n):
            rise += (g[j] - image[j] / 2) * step[j]
            noise += PROGRESS * (ws.terms[j] * abs(step[j]) + abs(g[j]) * max(abs(x[j]), length)) if step[j] else 0.0
        noise += dual_tolerance(ws) * largest(n, step)
    return 1 if rise > noise else -1 if rise < -noise else 0


@kernel
def count_stall(ws: Workspace) -> None:
    """At a drop or a leap, note whether the objective has fallen since the last."""
    ws.stalls += 1
    if rise_since(ws, ws.milestone, ws.milestone_fun) < 0:
        copy(ws.model.n, ws.x, ws.milestone)
        ws.stalls, ws.milestone_fun = 0, ws.fun


@kernel
def curvature_scale(ws: Workspace, mu: float) -> float:
    """At least ‖P + mu C‖."""
    return ws.model.P_norm + abs(mu) * ws.model.norm.bound


@kernel
def measure_norm(ws: Workspace) -> None:
    ws.squared, ws.squared_terms = normal_at(ws.model.norm, ws.x, ws.normal)


@kernel
def find_radial(ws: Workspace) -> None:
    measure_norm(ws)
    project(ws.face, ws.normal, ws.radial)


@kernel
def is_pinched(ws: Workspace) -> bool:
    """Whether the face only touches the sphere, so that LICQ fails."""
    n, radial = ws.model.n, ws.radial
    squared = dot(n, radial, radial)
    if ws.sphere == 0 or squared > PINCHED**2 * dot(n, ws.normal, ws.normal):
        return False
    # The normal of a flat ellipsoid can be nearly across a face that cuts a wide section from it.
    weighed, free = inner(ws.model.norm, radial, radial), 0.0
    for j in range(n):
        free += 0.0 if ws.face.side[j] else ws.normal[j] ** 2
    return squared * squared <= (PINCHED * sphere_radius(ws)) ** 2 * weighed or squared <= 1e-26 * free


@kernel
def most_violated(ws: Workspace, point: Vector, lower: Vector, upper: Vector, length: float) -> int:
    """The constraint outside the working set that an extended point oversteps most, or -1."""
    side, redundant = ws.face.side, ws.redundant
    worst, chosen = 0.0, -1
    for c in range(ws.model.size):
        violation = max(point[c] - upper[c], lower[c] - point[c])
        if violation > worst and not (side[c] or redundant[c]) and violation > allowance(ws, c, length, point[c]):
            worst, chosen = violation, c
    return chosen


@kernel
def hold(ws: Workspace, c: int, side: int) -> bool:
    """Add a constraint to the working set, or else mark it as redundant."""
    added = add(ws.face, c, side)
    ws.redundant[c] = not added
    ws.patience -= added
    return added


@kernel
def release(ws: Workspace, c: int) -> None:
    drop(ws.face, c)
    fill(ws.model.size, 0, ws.redundant)
    ws.patience -= 1


@kernel
def _is_harmful(ws: Workspace, length: float) -> bool:
    """Whether the correction is long, on nearly dependent rows, for shortfalls that the check would pass."""
    model, shortfall = ws.model, ws.coefficients
    if largest(model.n, ws.correction) <= LONG_CORRECTION * length:
        return False
    for c in range(model.n, model.size):
        if ws.face.side[c] and abs(shortfall[c]) > allowance(ws, c, length, 0.0):
            return False
    return True


@kernel
def place_on_face(ws: Workspace, point: Vector, lower: Vector, upper: Vector) -> None:
    """Move a point the least that puts each working constraint at its limit."""
    model, side, shortfall = ws.model, ws.face.side, ws.coefficients
    n, rows = model.n, 0
    for j in range(n):
        if side[j]:
            point[j] = upper[j] if side[j] > 0 else lower[j]
    for k in range(model.live_count):
        c = n + model.live[k]
        if side[c]:
            value, terms = row_dot_and_size(model.A, c - n, point)
            gap = (upper[c] if side[c] > 0 else lower[c]) - value
            # Correcting mere rounding would only spread it to entries that are small and exact.
            shortfall[c] = gap if abs(gap) > ROUNDING * terms else 0.0
            rows += shortfall[c] != 0
    if rows == 0:
        return
    fill(n, 0.0, ws.correction)
    correct(ws.face, shortfall, ws.correction)
    if not _is_harmful(ws, largest(n, point)):
        axpy(n, 1.0, ws.correction, point)


@kernel
def measure(ws: Workspace) -> None:
    ws.length = max(largest(ws.model.n, ws.x), ws.model.norm.offset if ws.sphere else 0.0)
    ws.longest = max(ws.longest, ws.length)
    ws.length = max(ws.length, FORGOTTEN * ws.longest)


@kernel
def evaluate(ws: Workspace) -> None:
    """The gradient, the objective and the scales at x."""
    model, x, g, terms = ws.model, ws.x, ws.g, ws.terms
    n, q, fun = model.n, model.q, 0.0
    multiply_with_sizes(model.P, n, x, g, terms)
    for j in range(n):
        fun += (g[j] / 2 + q[j]) * x[j]
        g[j], terms[j] = g[j] + q[j], terms[j] + abs(q[j])
    ws.fun, ws.gradient_terms = fun, max(largest(n, terms), model.P_norm * largest(n, x) / 16)
    ws.data_noise = DATA_SLOPE * largest(n, q)
    ws.slope_noise = ROUNDING * ws.gradient_terms + min(ws.data_noise, DATA_SLOPE * largest(n, g))
    measure(ws)


@kernel
def sweep_dust(ws: Workspace, former_length: float) -> bool:
    """Set x to 0 if only rounding is left of it. That would shrink from solve to solve, until it underflowed."""
    if ws.model.r_min > 0 or ws.sphere:
        former_length = min(former_length, ws.model.norm.offset)
    is_dust = 0 < largest(ws.model.n, ws.x) <= DUST * former_length
    if is_dust:
        fill(ws.model.size, 0.0, ws.x)
    return is_dust


@kernel
def refresh(ws: Workspace) -> None:
    """Undo the drift of x from its face and sphere, and of all that is updated along with x."""
    model, x = ws.model, ws.x
    former_length = largest(model.n, x)
    place_on_face(ws, x, model.lower, model.upper)
    if sweep_dust(ws, former_length):
        place_on_face(ws, x, model.lower, model.upper)
    if ws.sphere:
        find_radial(ws)
        excess, slope = ws.squared - sphere_radius(ws) ** 2, dot(model.n, ws.radial, ws.radial)
        discriminant = slope * slope - excess * inner(model.norm, ws.radial, ws.radial)
        if abs(excess) > ROUNDING * ws.squared_terms and discriminant > 0 and not is_pinched(ws):
            step = -excess / (slope + math.sqrt(discriminant))
            axpy(model.n, step, ws.radial, x)
            if model.norm.is_round:
                scale(model.n, 1 + step, ws.radial)
                measure_norm(ws)
            else:
                find_radial(ws)
    extend(model, x)
    evaluate(ws)


@kernel
def note_refuge(ws: Workspace) -> None:
    """Keep x if it is the best feasible point. On nearly dependent rows, rounding may carry later ones off."""
    if not ws.fun < ws.refuge_fun:
        return
    x, lower, upper, length = ws.x, ws.model.lower, ws.model.upper, ws.length
    # Far beyond the last refuge and the data, small rows cannot be judged by `length`.
    if ws.refuge_fun < math.inf and length > WIDEST_DUST * largest(ws.model.n, ws.refuge):
        if length > WIDEST_DUST * typical_length(ws.model):
            return
    for c in range(ws.model.size):
        violation = max(x[c] - upper[c], lower[c] - x[c])
        if not (violation <= 0 or violation <= 1e3 * allowance(ws, c, length, x[c])):
            return
    if ws.sphere and abs(ws.squared - sphere_radius(ws) ** 2) > FEASIBLE_ANSWER * ws.squared_terms:
        return
    copy(ws.model.n, x, ws.refuge)
    ws.refuge_fun = ws.fun


@kernel
def move(ws: Workspace, step: float, direction: Vector, image: Vector) -> None:
    """x += step times an extended direction, whose product with P is `image`."""
    n = ws.model.n
    ws.fun += step * (dot(n, ws.g, direction) + step * dot(n, direction, image) / 2)
    axpy(ws.model.size, step, direction, ws.x)
    axpy(n, step, image, ws.g)
    distance = abs(step) * largest(n, direction)
    ws.moved |= distance > A_STEP * ws.length
    sweep_dust(ws, distance)
    measure(ws)
