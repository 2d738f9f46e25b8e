"""The working set: adding and dropping constraints, and keeping points on the face that they define."""

import math
from typing import Any

from ...backends.face import add, drop, factor_with_equalities, forget_curvature, project, range_space_step, rebuild
from ...linalg.matrices import row_axpy, row_dot_and_size
from ...linalg.vectors import axpy, copy, dot, fill, largest
from ...model.model import Model, PricedModel, extend
from ...model.norm import energy
from ...model.pieces import assign_pieces, list_curved, put_in_piece, show_limits
from ...model.prices import has_prices, linear_price
from ...problem.tolerances import BALL_SLACK, NOISE, ROUNDING, TANGENT
from ...runtime import PerConstraint, Signs, Struct, Vector, Zeros, kernel, only_for
from .iterate import Iterate, evaluate, flush_to_zero, measure_norm, sphere_radius
from .noise import feasibility_tolerance


class WorkingSet(Struct):
    model: Any
    face: Any  # the back end's factors
    side: Signs  # +1 at the upper limit, -1 at the lower, 0 outside the working set. The array is shared with `face`.
    is_factored: bool  # whether `face` holds the factors for `side`
    dependent: Zeros[PerConstraint[Signs]]  # marks constraints found to depend on the working set, which are skipped
    changes_left: int  # single changes still allowed before the back end guesses the working set
    _holds_norm: bool  # true between `hold_norm` and `release_norm`
    _own_side: Zeros[PerConstraint[Signs]]  # `side` as it was before `hold_norm`
    _shortfall: PerConstraint[Vector]


@kernel
def forget_dependent(working: WorkingSet) -> None:
    fill(working.model.size, 0, working.dependent)


@kernel
def factor_if_needed(working: WorkingSet) -> None:
    """Factor the working set in `side`, with all equalities added, unless it is already factored."""
    if not working.is_factored:
        factor_with_equalities(working.face)
        working.is_factored = True


@kernel
def add_constraint(working: WorkingSet, c: int, side: int) -> bool:
    """Add constraint c, or else mark it as dependent."""
    added = add(working.face, c, side)
    working.dependent[c] = not added
    working.changes_left -= added
    return added


@kernel
def drop_constraint(working: WorkingSet, c: int) -> None:
    drop(working.face, c)
    forget_dependent(working)
    working.changes_left -= 1


@kernel
def _is_in_norm(model: Model, c: int) -> bool:
    return model.norm.diagonal[c] > 0 if c < model.n else model.linear <= c < model.linear + model.norm.count


@kernel
def hold_norm(working: WorkingSet) -> None:
    """Add the norm's variables and rows, so that steps keep Lx fixed. Do not call `place_on_face` until released."""
    model, side = working.model, working.side
    copy(model.size, side, working._own_side)
    for c in range(model.size):
        side[c] = side[c] if side[c] else _is_in_norm(model, c)
    model.live_count, working._holds_norm = model.linear_live_count + model.norm.count, True
    rebuild(working.face)


@kernel
def _let_go_of_norm(working: WorkingSet) -> None:
    model, side, own = working.model, working.side, working._own_side
    for c in range(model.size):
        side[c] = own[c] if own[c] or _is_in_norm(model, c) else side[c]
    model.live_count = model.linear_live_count
    working._holds_norm = False


@kernel
def release_norm(working: WorkingSet) -> None:
    """Undo `hold_norm`, but keep the constraints that were added since."""
    _let_go_of_norm(working)
    forget_dependent(working)
    rebuild(working.face)


@kernel
def distrust_face(working: WorkingSet) -> None:
    """Mark the factors as invalid, and undo `hold_norm`, after the deadline has interrupted an operation."""
    if working._holds_norm:
        _let_go_of_norm(working)
    working.is_factored = False


@kernel
def most_violated(working: WorkingSet, it: Iterate, point: Vector, lower: Vector, upper: Vector, length: float) -> int:
    """Return the constraint outside the working set that the extended `point` violates most, or -1."""
    side, dependent = working.side, working.dependent
    worst, chosen = 0.0, -1
    for c in range(working.model.size):
        violation = max(point[c] - upper[c], lower[c] - point[c])
        if violation > worst and not (side[c] or dependent[c]):
            if violation > feasibility_tolerance(it, c, length, point[c]):
                worst, chosen = violation, c
    return chosen


@kernel
def place_on_face(working: WorkingSet, point: Vector, lower: Vector, upper: Vector) -> None:
    """Make the least change to `point` that puts each working constraint at its limit."""
    model, side, shortfall = working.model, working.side, working._shortfall
    n, rows = model.n, 0
    for j in range(n):
        if side[j]:
            point[j] = upper[j] if side[j] > 0 else lower[j]
    for k in range(model.live_count):
        c = n + model.live[k]
        if side[c]:
            value, terms = row_dot_and_size(model.A, c - n, point)
            gap = (upper[c] if side[c] > 0 else lower[c]) - value
            # Correcting a gap within rounding error would only spread that error to entries that are small and exact.
            shortfall[c] = gap if abs(gap) > ROUNDING * terms else 0.0
            rows += shortfall[c] != 0
    if rows:
        range_space_step(working.face, shortfall, point)


@kernel
def find_radial(working: WorkingSet, it: Iterate) -> None:
    """Update the sphere's normal at x, and `radial`, its projection on the face."""
    measure_norm(it)
    project(working.face, it.normal, it.radial)


@kernel
def fails_licq(it: Iterate) -> bool:
    """Whether the face is tangent to the sphere at x, so that their normals are dependent."""
    n, radial = it.model.n, it.radial
    squared = dot(n, radial, radial)
    # If the offset g in ‖Lx - g‖ is outside L's range, the normal can vanish on the sphere, so use a bound on it.
    whole = dot(n, it.normal, it.normal) if it.model.norm.is_centered else it.model.norm.bound * it.squared
    if it.sphere == 0 or squared > TANGENT**2 * whole:
        return False
    # On a flat ellipsoid, a small projected normal is not enough: the face's section must have a small radius too.
    return squared * squared <= (TANGENT * sphere_radius(it)) ** 2 * energy(it.model.norm, radial)


@kernel
def follow_pieces(working: WorkingSet, it: Iterate) -> None:
    """Put the soft rows in the pieces of x, which must be extended."""
    if has_prices(it.model):
        tie = 2 * BALL_SLACK * NOISE * largest(it.model.n, it.x)  # more than any step may overshoot a limit
        if assign_pieces(it.model, working.side, it.x, tie if it.sphere else tie / BALL_SLACK):
            forget_curvature(working.face)


@kernel
def leave_pieces(working: WorkingSet) -> None:
    """Give the soft rows their own limits again."""
    if show_limits(working.model, working.side):
        forget_curvature(working.face)


@kernel
def is_overpriced(working: WorkingSet, lam: Vector, c: int) -> bool:
    """Whether working constraint c has a multiplier of the right sign, but above its price."""
    model = working.model
    return abs(lam[c]) > linear_price(model, c) and (working.side[c] * lam[c] > 0 or model.lower[c] == model.upper[c])


@only_for(PricedModel)
def cross_limit(model: PricedModel, working: WorkingSet, it: Iterate, c: int, direction: int) -> None:
    """Move soft row c, which is at a limit of its piece, into the next piece up (+1) or down (-1). Updates g."""
    prices = model.prices
    row_axpy(model.A, c - model.n, direction * prices.linear[c] - prices.stretch[c], it.g)
    put_in_piece(model, c, prices.piece[c] + direction)
    if prices.quadratic[c] and list_curved(model):
        forget_curvature(working.face)


@kernel
def remove_drift(working: WorkingSet, it: Iterate) -> None:
    """Put x back on its face and sphere, and recompute Ax, the gradient and the objective."""
    model, x = it.model, it.x
    former_length = largest(model.n, x)
    place_on_face(working, x, model.lower, model.upper)
    if not it.sphere and flush_to_zero(it, former_length):  # as when new limits put the face through the origin
        place_on_face(working, x, model.lower, model.upper)
    if it.sphere:
        find_radial(working, it)
        excess, slope = it.squared - sphere_radius(it) ** 2, dot(model.n, it.radial, it.radial)
        discriminant = slope * slope - excess * energy(model.norm, it.radial)
        if abs(excess) > ROUNDING * it.squared_terms and discriminant > 0 and not fails_licq(it):
            step = -excess / (slope + math.sqrt(discriminant))
            axpy(model.n, step, it.radial, x)
            find_radial(working, it)
    extend(model, x)
    follow_pieces(working, it)
    evaluate(it)
