"""Projection on the whole feasible set: the target is moved until its projection on the polyhedron is on a sphere.

If C = I, the target is scaled about the centre. Its projection is piecewise linear in the scale and grows in norm with
it, and where it meets a sphere it is the nearest point on that sphere. Otherwise the target moves along the sphere's
normal, which is only a local search.
"""

import math
from typing import Any

from ...backends.face import project
from ...linalg.vectors import axpy, combine, copy, dot, fill, largest, norm
from ...model.norm import energy, normal_at
from ...model.prices import has_prices
from ...problem.tolerances import CANCELLATION_ERROR, DENSE_DEPENDENT, FEASIBLE, RELAXATION, ROUNDING, TANGENT
from ...runtime import Part, PerVariable, Struct, Vector, kernel
from ..state.iterate import Iterate, flush_to_zero, multiply_by_hessian, sphere_radius
from ..state.noise import feasibility_tolerance
from ..state.states import Outcome
from ..state.working_set import WorkingSet, forget_dependent, remove_drift
from .polyhedron import project_on_polyhedron

MAX_TRIALS = 100  # projections on the polyhedron in one search
LARGEST_SCALE, LEAST_SCALE = 1e4, 1e-5  # factors on the goal: give up above the first, and try 0 below the second
MAX_STRIDES = 9  # tenfold increases of the move along the normal, while the sphere is not yet bracketed


class Nearest(Struct):
    """The state of a resumable search. The target that is projected is scale * goal - multiplier * outward."""

    projection: Part[Any]
    from_iterate: bool  # whether the origin is x
    goal: PerVariable[Vector]
    rate: float  # `goal` is -rate g, if the projection `may_cross`
    outward: PerVariable[Vector]
    scale: float
    multiplier: float  # of the sphere. If C = I, it is 1 - scale.
    too_little: float  # with `too_much`, a bracket on the scale (C = I) or the multiplier that reaches the sphere
    too_much: float
    r_low: float  # with `r_high`, the range of norms allowed. They end equal if the point is on a sphere.
    r_high: float
    began_outside: bool  # whether the first projection was beyond the outer sphere
    trials: int
    strides: int
    _work: PerVariable[Vector]
    _path: PerVariable[Vector]


@kernel
def origin_at_zero(near: Nearest) -> None:
    p, model = near.projection, near.projection.model
    near.from_iterate, p.may_cross, p.floors.length, p.floors.length_of_zeros = False, False, 0.0, 0.0
    fill(model.n, 0.0, p.origin)
    copy(model.size, model.lower, p.lower)
    copy(model.size, model.upper, p.upper)


@kernel
def origin_at_iterate(working: WorkingSet, it: Iterate, near: Nearest) -> None:
    """Put the projection's origin at x, with every nearly active constraint passing exactly through it."""
    model, p, x, side = it.model, near.projection, it.x, working.side
    near.from_iterate, p.may_cross = True, False
    copy(model.n, x, p.origin)
    normal_at(model.norm, x, near.outward)
    for c in range(model.size):
        close = feasibility_tolerance(it, c, it.length, x[c])
        below, above = x[c] - model.lower[c], model.upper[c] - x[c]
        fixed = model.lower[c] == model.upper[c]
        p.lower[c] = -below if below > close and side[c] >= 0 and not fixed else 0.0
        p.upper[c] = above if above > close and side[c] <= 0 and not fixed else 0.0


@kernel
def begin_nearest(working: WorkingSet, near: Nearest, r_low: float, r_high: float) -> None:
    """Begin a search for the point nearest to `goal` with a norm in the given range."""
    near.scale, near.too_little, near.too_much, near.trials = 1.0, -1.0, math.inf, 0
    near.r_low, near.r_high, near.multiplier, near.began_outside = r_low, r_high, 0.0, False
    forget_dependent(working)


@kernel
def _project_target(working: WorkingSet, it: Iterate, near: Nearest, may_give_up: bool) -> Outcome:
    p = near.projection
    p.price_unit = near.rate * near.scale
    outcome = project_on_polyhedron(working, it, p, may_give_up)
    if has_prices(it.model) and p.may_cross:  # rows may have changed their pieces, and so g
        combine(it.model.n, -near.rate, it.g, 0.0, it.g, near.goal)
    return outcome


@kernel
def _next_scale(near: Nearest, excess: float, growth: float) -> float:
    """Update the bracket. Returns the scale at which this face meets the sphere, or else a safeguarded trial scale."""
    if excess > 0:
        near.too_much = near.scale
    else:
        near.too_little = near.scale
    height = near.scale**2 * growth - excess
    if growth > 0 and height > (TANGENT * near.r_high) ** 2:
        trial = math.sqrt(height / growth)
        if near.too_little < trial < near.too_much and (near.too_much < math.inf or trial < 100 * near.scale):
            return trial
    if near.too_much == math.inf:
        return 100 * near.scale
    if near.too_little >= 0:
        return (near.too_little + near.too_much) / 2
    return near.scale / 10 if near.scale > LEAST_SCALE else 0.0


@kernel
def _search_by_scaling(working: WorkingSet, it: Iterate, near: Nearest, may_give_up: bool) -> Outcome:
    model, p, offset, work, path = it.model, near.projection, near.outward, near._work, near._path
    n, far = model.n, norm(model.n, model.norm.center)
    combine(n, 1.0, p.origin, -1.0, model.norm.center, offset)
    while near.trials < MAX_TRIALS:
        near.multiplier = 1 - near.scale
        combine(n, near.scale, near.goal, -near.multiplier, offset, p.target)
        outcome = _project_target(working, it, near, may_give_up)
        if outcome != Outcome.FEASIBLE:
            return outcome
        near.trials += 1
        combine(n, 1.0, offset, 1.0, p.point, work)
        squared = dot(n, work, work)
        if near.r_low < near.r_high:
            if near.r_low**2 * (1 - CANCELLATION_ERROR) <= squared <= near.r_high**2 * (1 + CANCELLATION_ERROR):
                return Outcome.FEASIBLE
            near.r_low = near.r_high = near.r_high if squared > near.r_high**2 else near.r_low
        radius = near.r_high
        excess, noise = squared - radius**2, CANCELLATION_ERROR * radius**2
        combine(n, 1.0, offset, 1.0, near.goal, work)
        project(working.face, work, path)
        growth, size = dot(n, path, path), dot(n, work, work)
        if growth <= (0.1 * DENSE_DEPENDENT) ** 2 * size:
            growth = 0.0
        if growth == 0 or near.scale == 0:
            noise = 2 * FEASIBLE * radius**2
        if radius:  # a distant target has more rounding error
            noise *= max(1.0, (near.scale * math.sqrt(size) + far) / radius / 10)
        if near.scale == 0 and excess >= -noise:
            is_apart = excess > max(noise, 2 * RELAXATION * model.tol * radius**2)
            return Outcome.CONFLICT if is_apart else Outcome.DEGENERATE
        is_tangent = growth > 0 and near.scale**2 * growth - excess <= (TANGENT * radius) ** 2
        if abs(excess) <= noise and not is_tangent:
            return Outcome.FEASIBLE
        if excess < 0 and near.too_much == math.inf and (size == 0 or near.scale >= LARGEST_SCALE):
            return Outcome.MISSES_SPHERE
        near.scale = _next_scale(near, excess if abs(excess) > noise else noise, growth)
    return Outcome.FAILED


@kernel
def _only_touches(working: WorkingSet, it: Iterate, near: Nearest) -> bool:
    """Whether no feasible step from the origin leads into the ball."""
    n, p = it.model.n, near.projection
    combine(n, -largest(n, near.goal) / largest(n, near.outward), near.outward, 0.0, near.outward, p.target)
    p.price_unit = 0.0  # soft rows do not keep x out
    outcome = project_on_polyhedron(working, it, p, False)
    return outcome == Outcome.FEASIBLE and largest(n, p.point) <= TANGENT * largest(n, p.target)


@kernel
def _next_multiplier(near: Nearest, root: float) -> float:
    """Return `root` if it is within the bracket, else the midpoint, or a longer move if there is no bracket yet."""
    model, is_inside = near.projection.model, near.too_little < root < near.too_much
    if near.too_much - near.too_little < math.inf:
        return root if is_inside else (near.too_little + near.too_much) / 2
    length = largest(model.n, near.goal) if near.from_iterate else 1e-3 * near.r_high / math.sqrt(model.norm.bound)
    stride = max(length / largest(model.n, near.outward), 10 * abs(near.multiplier))
    if is_inside:
        return root
    near.strides += 1
    return near.multiplier + (stride if near.too_much == math.inf else -stride)


@kernel
def _search_along_normal(working: WorkingSet, it: Iterate, near: Nearest, may_give_up: bool) -> Outcome:
    n, C, p, normal, path = it.model.n, it.model.norm, near.projection, near._work, near._path
    while near.trials < MAX_TRIALS:
        copy(n, near.goal, p.target)
        if near.multiplier:
            axpy(n, -near.multiplier, near.outward, p.target)
        outcome = _project_target(working, it, near, may_give_up)
        if outcome != Outcome.FEASIBLE or (near.r_low == 0 and near.r_high == math.inf):
            return outcome
        combine(n, 1.0, p.origin, 1.0, p.point, path)
        squared, terms = normal_at(C, path, normal)
        if near.trials == 0:
            slack = CANCELLATION_ERROR * terms
            if near.r_low < near.r_high and near.r_low**2 - slack <= squared <= near.r_high**2 + slack:
                return Outcome.FEASIBLE
            near.began_outside = squared > it.model.r_max**2
            near.r_low = near.r_high = near.r_high if squared > near.r_high**2 else near.r_low
            near.too_little, near.too_much, near.strides = -math.inf, math.inf, 0
            if not near.from_iterate:
                copy(n, normal, near.outward)
        near.trials += 1
        # On this face, raising the multiplier by t changes the excess by -2bt + at².
        project(working.face, near.outward, path)
        excess, a, b = squared - near.r_high**2, energy(C, path), dot(n, normal, path)
        share = dot(n, path, path) / dot(n, near.outward, near.outward)
        moves = share > (0.1 * DENSE_DEPENDENT) ** 2
        is_tangent = moves and b * b - a * excess <= a * (TANGENT * near.r_high) ** 2
        noise = CANCELLATION_ERROR * terms + min(ROUNDING * largest(n, p.target) * largest(n, normal), FEASIBLE * terms)
        if abs(excess) <= noise and not is_tangent:
            return Outcome.FEASIBLE
        if excess > 0 or is_tangent:
            near.too_little = near.multiplier
        else:
            near.too_much = near.multiplier
        root = near.multiplier + excess / (b + math.sqrt(b * b - a * excess)) if moves and not is_tangent else math.inf
        multiplier = _next_multiplier(near, root)
        if near.strides > MAX_STRIDES or not abs(multiplier) < math.inf:
            is_alone = near.too_much == math.inf and near.from_iterate and _only_touches(working, it, near)
            return Outcome.DEGENERATE if is_alone else Outcome.MISSES_SPHERE
        near.multiplier = multiplier
    return Outcome.MISSES_SPHERE


@kernel
def find_nearest(working: WorkingSet, it: Iterate, near: Nearest, may_give_up: bool) -> Outcome:
    """Run or resume the search. DEGENERATE means that the polyhedron only touches the sphere: no multipliers exist."""
    if it.model.norm.is_round:
        return _search_by_scaling(working, it, near, may_give_up)
    return _search_along_normal(working, it, near, may_give_up)


@kernel
def project_step(working: WorkingSet, it: Iterate, near: Nearest, stay_on_sphere: bool, image: Vector) -> Outcome:
    """With the origin at x, project the step `goal` on the feasible set. `image` gets P times the projected step."""
    model = it.model
    if stay_on_sphere:
        begin_nearest(working, near, sphere_radius(it), sphere_radius(it))
    else:
        begin_nearest(working, near, model.r_min, model.r_max)
    outcome = find_nearest(working, it, near, False)
    multiply_by_hessian(model, near.projection.point, image)
    return outcome


@kernel
def move_to_nearest(working: WorkingSet, it: Iterate, near: Nearest) -> None:
    model, p = it.model, near.projection
    copy(model.n, p.origin, it.x)
    axpy(model.n, 1.0, p.point, it.x)
    it.sphere = 0 if near.r_low < near.r_high else 1 if near.r_high == model.r_max else -1
    it.feasible = True
    flush_to_zero(it, largest(model.n, p.target))
    remove_drift(working, it)
