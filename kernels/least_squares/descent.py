"""Lawson and Hanson's active-set method for ‖Rx - s‖, extended to lower ≤ [I; A]x ≤ upper.

A direction d is freed only if it lowers the residual by more than rounding error could. So the free directions' images
Rd stay independent whatever the rank of R, and x is as accurate as their condition number allows.
"""

import math

from ..linalg.vectors import axpy, copy, dot, fill, norm
from ..problem.status import StatusCode
from ..problem.tolerances import EPS, INSIGNIFICANT, ROUNDING
from ..runtime import Clock, PerConstraint, PerVariable, Signs, Struct, Vector, expired, kernel
from .tableau import (
    Tableau,
    add_directions,
    free_direction,
    give_owner,
    hold_constraint,
    rate,
    solve_triangle,
    strength,
)

CHANGES_PER_CONSTRAINT = 40  # the iteration limit, divided by the number of constraints
RELUCTANCE = 1e-2  # the factor on a pivot's merit if taking it would release a variable from its bound


class Descent(Struct):
    tableau: Tableau
    # Per constraint.
    lower: Vector
    upper: Vector
    side: Signs  # +1 if it is held at its upper limit, -1 at its lower one, and else 0
    start: Vector  # [I; A]x at the starting point
    values: PerConstraint[Vector]  # [I; A]x at the current point
    _change: PerConstraint[Vector]
    residual: Vector  # Q'(s - Rx)
    _gains: PerVariable[Vector]  # indexed by position in `tableau.order`, as is `_step`
    _step: PerVariable[Vector]
    steps: int
    least_length: float  # of the residual at the minimizer of a face
    stalls: int  # faces since that last fell


@kernel
def _limit(descent: Descent, c: int) -> float:
    return descent.upper[c] if descent.side[c] > 0 else descent.lower[c]


@kernel
def _hold_first_rows(descent: Descent) -> None:
    """Give each row of the first working set a direction, preferably an unheld variable's. Equalities go first."""
    tableau, side, lower, upper = descent.tableau, descent.side, descent.lower, descent.upper
    for c in range(side.size - 1, tableau.n - 1, -1):
        if not side[c]:
            continue
        pivot, best = -1, 0.0
        for j in range(tableau.n):
            owner = tableau.owner[j]
            merit = strength(tableau, j, c) * (RELUCTANCE if side[owner] else 1.0)
            if merit > best and owner < tableau.n and lower[owner] < upper[owner]:
                pivot, best = j, merit
        if pivot < 0:
            side[c] = 0
        else:
            side[tableau.owner[pivot]] = 0
            give_owner(tableau, pivot, c)


@kernel
def _locate(descent: Descent) -> None:
    """Put the held constraints at their limits. Then recompute x and the residual, so errors do not accumulate."""
    tableau, distances, n = descent.tableau, descent.tableau.distances, descent.tableau.n
    copy(descent.residual.size, tableau.images[n], descent.residual)
    for k in range(n):
        j, c = tableau.order[k], tableau.owner[tableau.order[k]]
        if k >= tableau.free and descent.side[c]:
            distances[j] = (_limit(descent, c) - descent.start[c]) / rate(tableau, j, c)
        descent._step[k] = distances[j]
        if distances[j] != 0:
            axpy(
                k + 1 if k < tableau.free else descent.residual.size, -distances[j], tableau.images[j], descent.residual
            )
    copy(descent.start.size, descent.start, descent.values)
    add_directions(tableau, n, descent._step, descent.values)


@kernel
def _step_on_face(descent: Descent) -> int:
    """Step to the face's minimizer and return -1, or to the first blocking constraint, and hold and return that."""
    tableau, step, change, values = descent.tableau, descent._step, descent._change, descent.values
    solve_triangle(tableau, descent.residual, step)
    fill(change.size, 0.0, change)
    add_directions(tableau, tableau.free, step, change)
    blocking, share = -1, 1.0
    for c in range(change.size):
        room = max(descent.upper[c] - values[c] if change[c] > 0 else values[c] - descent.lower[c], 0.0)
        if room < share * abs(change[c]) and _is_real_change(descent, c):
            blocking, share = c, room / abs(change[c])
    for k in range(tableau.free):
        tableau.distances[tableau.order[k]] += share * step[k]
    if blocking >= 0:
        descent.side[blocking] = 1 if change[blocking] > 0 else -1
        hold_constraint(tableau, blocking)
    return blocking


@kernel
def _is_real_change(descent: Descent, c: int) -> bool:
    tableau, terms = descent.tableau, 0.0
    for k in range(tableau.free):
        terms += abs(descent._step[k] * rate(tableau, tableau.order[k], c))
    return abs(descent._change[c]) > INSIGNIFICANT * terms


@kernel
def _find_gains(descent: Descent) -> None:
    """Set `_gains` to the relative slope of ½‖Rx - s‖² along each non-free direction, or 0 if descent is infeasible."""
    tableau, first = descent.tableau, descent.tableau.free
    residual = descent.residual[first:]
    for k in range(first, tableau.n):
        j, c = tableau.order[k], tableau.owner[tableau.order[k]]
        slope = dot(residual.size, tableau.images[j][first:], residual)
        may_move = descent.side[c] * rate(tableau, j, c) * slope <= 0 and descent.lower[c] < descent.upper[c]
        descent._gains[k] = abs(slope) / tableau.sizes[j] if may_move else 0.0


@kernel
def _is_real_gain(descent: Descent, position: int) -> bool:
    """Whether the slope exceeds the rounding error from the residual and from the image's part off the free span."""
    tableau, first, j = descent.tableau, descent.tableau.free, descent.tableau.order[position]
    image, residual, slope = tableau.images[j], descent.residual[first:], descent._gains[position] * tableau.sizes[j]
    length, terms = norm(residual.size, residual), tableau.sizes[j]
    noise = EPS * norm(residual.size, image[first:]) * norm(image.size, tableau.images[tableau.n])
    if slope <= noise + ROUNDING * terms * length:
        return False
    solve_triangle(tableau, image, descent._step)
    for k in range(first):
        terms += abs(descent._step[k]) * tableau.sizes[tableau.order[k]]
    return slope > noise + ROUNDING * terms * length


@kernel
def _release(descent: Descent, is_stalled: bool) -> bool:
    """Free the steepest direction, or after stalls the lowest owner's (Bland's rule). Return False if none descends."""
    tableau, gains, order = descent.tableau, descent._gains, descent.tableau.order
    _find_gains(descent)
    while True:
        chosen, best = -1, 0.0
        for k in range(tableau.free, tableau.n):
            merit = 1 / (1 + tableau.owner[order[k]]) if is_stalled and gains[k] > 0 else gains[k]
            if merit > best:
                chosen, best = k, merit
        if chosen < 0:
            return False
        if _is_real_gain(descent, chosen):
            descent.side[tableau.owner[order[chosen]]] = 0
            free_direction(tableau, chosen)
            return True
        gains[chosen] = 0.0


@kernel
def find_multipliers(descent: Descent, lam: Vector) -> None:
    """Set those of the held constraints, at a face's minimizer. One of the wrong sign is rounding error, and is 0."""
    tableau, first = descent.tableau, descent.tableau.free
    fill(lam.size, 0.0, lam)
    for j in tableau.order[first:]:
        c, residual = tableau.owner[j], descent.residual[first:]
        multiplier = dot(residual.size, tableau.images[j][first:], residual) / rate(tableau, j, c)
        lam[c] = multiplier if descent.side[c] * multiplier > 0 or descent.lower[c] == descent.upper[c] else 0.0


@kernel
def begin_descent(descent: Descent) -> None:
    descent.least_length = math.inf
    _hold_first_rows(descent)
    _locate(descent)


@kernel
def descend(descent: Descent, clock: Clock) -> StatusCode:
    """Minimize from a feasible point with the working set `side`."""
    tableau = descent.tableau
    while descent.steps < CHANGES_PER_CONSTRAINT * descent.side.size:
        is_blocked, descent.steps = _step_on_face(descent) >= 0, descent.steps + 1
        _locate(descent)
        if not is_blocked:
            length = norm(descent.residual.size - tableau.free, descent.residual[tableau.free :])
            descent.stalls = 0 if length < descent.least_length else descent.stalls + 1
            descent.least_length = min(descent.least_length, length)
            if descent.stalls > descent.side.size or not _release(descent, descent.stalls > 1):
                return StatusCode.OPTIMAL
            _locate(descent)
        if expired(clock):
            return StatusCode.TIME_LIMIT
    return StatusCode.NUMERICAL_ERROR
