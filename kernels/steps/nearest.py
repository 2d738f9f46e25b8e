"""The nearest point in the whole feasible set, spheres included, where the norm is round.

With the centre at 0, the projection of s·t on the polyhedron grows in norm with the stretch s, and is linear in s on
each face. Where it meets a sphere, it is the point of that sphere and the polyhedron nearest to t.
"""

import math

from ..codes import CHANGED, DEGENERATE, FALLS_SHORT, INFEASIBLE, NUMERICAL_ERROR
from ..face import project
from ..norm import normal_at
from ..runtime.compiler import kernel
from ..tolerances import DENSE_DEPENDENT, FEASIBLE, ON_SPHERE, PINCHED, RELAXATION
from ..vectors import combine, copy, dot, fill, norm
from ..workspace import Workspace
from .iterate import allowance
from .projection import project_on_polyhedron

MAX_TRIALS = 100
LONGEST_STRETCH = 1e4
SHORTEST_STRETCH = 1e-5


@kernel
def aim(ws: Workspace, r_low: float, r_high: float) -> None:
    """Begin a search for the point nearest to `wish` with a norm in the given range."""
    it = ws.projection
    it.stretch, it.too_little, it.too_much, it.trials = 1.0, -1.0, math.inf, 0
    it.r_low, it.r_high, it.pull = r_low, r_high, 0.0
    fill(ws.model.size, 0, ws.redundant)


@kernel
def measure_from_zero(ws: Workspace) -> None:
    model, it = ws.model, ws.projection
    it.from_iterate = False
    fill(model.n, 0.0, it.origin)
    copy(model.size, model.lower, it.lower)
    copy(model.size, model.upper, it.upper)


@kernel
def measure_from_iterate(ws: Workspace) -> None:
    """Put the origin at x, with every constraint that is nearly active passing exactly through it."""
    model, it, x, side = ws.model, ws.projection, ws.x, ws.face.side
    it.from_iterate = True
    copy(model.n, x, it.origin)
    normal_at(model.norm, x, it.outward)
    for c in range(model.size):
        near = allowance(ws, c, ws.length, x[c])
        below, above = x[c] - model.lower[c], model.upper[c] - x[c]
        fixed = model.lower[c] == model.upper[c]
        it.lower[c] = -below if below > near and side[c] >= 0 and not fixed else 0.0
        it.upper[c] = above if above > near and side[c] <= 0 and not fixed else 0.0


@kernel
def _next_stretch(ws: Workspace, excess: float, growth: float) -> float:
    """Where this face would meet the sphere if it is within the bracket, else a step inside that."""
    it = ws.projection
    if excess > 0:
        it.too_much = it.stretch
    else:
        it.too_little = it.stretch
    height = it.stretch**2 * growth - excess
    if growth > 0 and height > (PINCHED * it.r_high) ** 2:
        stretch = math.sqrt(height / growth)
        if it.too_little < stretch < it.too_much and (it.too_much < math.inf or stretch < 100 * it.stretch):
            return stretch
    if it.too_much == math.inf:
        return 100 * it.stretch
    if it.too_little >= 0:
        return (it.too_little + it.too_much) / 2
    return it.stretch / 10 if it.stretch > SHORTEST_STRETCH else 0.0


@kernel
def find_nearest_on_sphere(ws: Workspace, may_give_up: bool) -> int:
    """Carry on the search. At its end r_low == r_high if the point is on a sphere.

    DEGENERATE means that `point` is the only feasible one, and that no stretch leads to it.
    """
    n, it, center, offset = ws.model.n, ws.projection, ws.model.norm.center, ws.projection.outward
    combine(n, 1.0, it.origin, -1.0, center, offset)
    far = norm(n, center)
    while it.trials < MAX_TRIALS:
        it.pull = 1 - it.stretch
        combine(n, it.stretch, it.wish, -it.pull, offset, it.target)
        outcome = project_on_polyhedron(ws, may_give_up)
        if outcome != CHANGED:
            return outcome
        it.trials += 1
        combine(n, 1.0, offset, 1.0, it.point, ws.work)
        squared = dot(n, ws.work, ws.work)
        if it.r_low < it.r_high:
            if it.r_low**2 * (1 - ON_SPHERE) <= squared <= it.r_high**2 * (1 + ON_SPHERE):
                return CHANGED
            it.r_low = it.r_high = it.r_high if squared > it.r_high**2 else it.r_low
        excess, noise = squared - it.r_high**2, ON_SPHERE * it.r_high**2
        combine(n, 1.0, offset, 1.0, it.wish, ws.work)
        project(ws.face, ws.work, ws.u)
        growth, size = dot(n, ws.u, ws.u), dot(n, ws.work, ws.work)
        if growth <= (0.1 * DENSE_DEPENDENT) ** 2 * size:
            growth = 0.0
        if growth == 0 or it.stretch == 0:
            noise = 2 * FEASIBLE * it.r_high**2
        if it.r_high:  # a far target rounds more
            noise *= max(1.0, (it.stretch * math.sqrt(size) + far) / it.r_high / 10)
        if it.stretch == 0 and excess >= -noise:
            return INFEASIBLE if excess > max(noise, 2 * RELAXATION * ws.model.tol * it.r_high**2) else DEGENERATE
        pinched = growth > 0 and it.stretch**2 * growth - excess <= (PINCHED * it.r_high) ** 2
        if abs(excess) <= noise and not pinched:
            return CHANGED
        if excess < 0 and it.too_much == math.inf and (size == 0 or it.stretch >= LONGEST_STRETCH):
            return FALLS_SHORT
        it.stretch = _next_stretch(ws, excess if abs(excess) > noise else noise, growth)
    return NUMERICAL_ERROR
