"""The iterate: keeping it on its face, and the tolerances that follow from its size."""

import math

from ..check import error_scale
from ..face import add, correct, drop, project
from ..matrices import row_dot_and_size
from ..model import extend
from ..runtime.compiler import kernel
from ..runtime.structs import Vector
from ..tolerances import EPS, FEASIBLE, FORGOTTEN, MARGIN, PINCHED, PROGRESS, ROUNDING
from ..vectors import axpy, copy, dot, fill, largest
from ..workspace import Workspace

DUST = 1e-13  # to the length of what x was computed from
LONG_CORRECTION = 10 * FEASIBLE  # to the length of the point


@kernel
def sphere_radius(ws: Workspace) -> float:
    return ws.model.r_max if ws.sphere > 0 else ws.model.r_min


@kernel
def natural_length(ws: Workspace) -> float:
    """The length of x, or a stand-in where x is 0."""
    return ws.length if ws.length > 0 else ws.model.r_max if ws.model.r_max < math.inf else 1.0


@kernel
def allowance(ws: Workspace, c: int, length: float, limit: float) -> float:
    """How far a point of the given length may overstep constraint c, and still pass the check."""
    # The answer is clipped to its bounds, which passes the overstep on to every row.
    weight = ws.model.heaviest if c < ws.model.n else abs(ws.model.weight[c])
    share = min(FEASIBLE, MARGIN * ws.tol)
    return max(min(share * length, MARGIN * ws.tol / weight), share * abs(limit), EPS * length, 1e-300)


@kernel
def dual_tolerance(ws: Workspace) -> float:
    """A slope or a multiplier below this is zero."""
    return MARGIN * ws.tol * error_scale(ws.gradient_terms, ws.model.P_norm * ws.length)


@kernel
def objective_noise(ws: Workspace) -> float:
    return PROGRESS * ws.gradient_terms * ws.length


@kernel
def is_pinched(ws: Workspace) -> bool:
    """Whether the face only touches the sphere, so that LICQ fails."""
    return ws.sphere != 0 and dot(ws.model.n, ws.radial, ws.radial) <= (PINCHED * sphere_radius(ws)) ** 2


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
        if ws.face.side[c] and abs(shortfall[c]) > 10 * allowance(ws, c, length, 0.0):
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
    ws.length = largest(ws.model.n, ws.x)
    ws.longest = max(ws.longest, ws.length)
    ws.length = max(ws.length, FORGOTTEN * ws.longest)


@kernel
def evaluate(ws: Workspace) -> None:
    """The gradient, the objective and the scales at x."""
    P, q, x, g = ws.model.problem.P, ws.model.problem.q, ws.x, ws.g
    fun = terms = 0.0
    for j in range(ws.model.n):
        Px, size = row_dot_and_size(P, j, x)
        g[j] = Px + q[j]
        fun += (Px / 2 + q[j]) * x[j]
        terms = max(terms, size + abs(q[j]))
    ws.fun, ws.gradient_terms = fun, terms
    measure(ws)


@kernel
def sweep_dust(ws: Workspace, former_length: float) -> bool:
    """Set x to 0 if only rounding is left of it. That would shrink from solve to solve, until it underflowed."""
    is_dust = ws.model.r_min == 0 and not ws.sphere and 0 < largest(ws.model.n, ws.x) <= DUST * former_length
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
        project(ws.face, x, ws.radial)
        excess = (dot(model.n, x, x) - sphere_radius(ws) ** 2) / dot(model.n, ws.radial, ws.radial)
        if not is_pinched(ws) and ROUNDING < abs(excess) and excess < 1:
            axpy(model.n, -excess / (1 + math.sqrt(1 - excess)), ws.radial, x)
    extend(model, x)
    evaluate(ws)


@kernel
def note_refuge(ws: Workspace) -> None:
    """Keep x if it is the best feasible point. On nearly dependent rows, rounding may carry later ones off."""
    if not ws.fun < ws.refuge_fun:
        return
    x, lower, upper = ws.x, ws.model.lower, ws.model.upper
    for c in range(ws.model.size):
        violation = max(x[c] - upper[c], lower[c] - x[c])
        if not (violation <= EPS * ws.length or violation <= 10 * allowance(ws, c, ws.length, x[c])):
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
    ws.moved |= distance > 100 * FEASIBLE * ws.length
    sweep_dust(ws, distance)
    measure(ws)
