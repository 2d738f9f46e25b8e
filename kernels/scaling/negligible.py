"""Curvature that is only rounding, such as the computed variance of a constant, must not choose a variable's unit.

That unit would be so long that the other variables vanished from the rows that they share with it.
"""

import math

from ..linalg.matrices import element, span
from ..linalg.vectors import fill, largest
from ..problem.data import Problem, caller_row, informative_limit
from ..problem.tolerances import FAR_LIMIT
from ..runtime.compiler import kernel
from ..runtime.structs import Vector, signed

NEGLIGIBLE = 1e-12  # to the greatest curvature, and to the variable's own slope, over the lengths that limits give


@kernel
def _may_run(problem: Problem, j: int, way: float, is_flat: bool) -> bool:
    bounds = problem.ub if way > 0 else problem.lb
    return is_flat and not (bounds.size and abs(bounds[j]) < FAR_LIMIT)


@kernel
def _measure_row(problem: Problem, row: int, diagonal: Vector, flat: float, lengths: Vector, stops: Vector) -> None:
    """A row stops a variable unless another, which nothing holds either, can make room for it."""
    (M, i), q, is_equality = caller_row(problem, row), problem.q, row >= problem.b.size
    limit = problem.b_eq[row - problem.b.size] if is_equality else problem.b[row]
    start, stop = span(M, i)
    stop, lowering, raising = stop if abs(limit) < FAR_LIMIT else start, 0, 0
    for position in range(start, stop):
        j, value = element(M, i, position)
        lowering += _may_run(problem, signed(j), -value, value != 0 and abs(diagonal[j]) <= flat)
        raising += _may_run(problem, signed(j), value, value != 0 and abs(diagonal[j]) <= flat)
    for position in range(start, stop):
        j, value = element(M, i, position)
        if value != 0:
            is_flat, push = abs(diagonal[j]) <= flat, -value * q[j]
            stops_rise = lowering == _may_run(problem, signed(j), -value, is_flat)
            stops_fall = raising == _may_run(problem, signed(j), value, is_flat)
            lengths[j] = max(lengths[j], abs(limit / value))
            stops[j] += (
                stops_rise if push > 0 else is_equality and stops_fall if push < 0 else stops_rise and stops_fall
            )


@kernel
def _measure_limits(problem: Problem, diagonal: Vector, flat: float, lengths: Vector, is_stopped: Vector) -> None:
    """How far each variable goes by its rows or its box, or 0, and whether any of them stands in its way downhill."""
    q, lb, ub = problem.q, problem.lb, problem.ub
    fill(q.size, 0.0, lengths)
    fill(q.size, 0.0, is_stopped)
    for row in range(problem.b.size + problem.b_eq.size):
        _measure_row(problem, row, diagonal, flat, lengths, is_stopped)
    for j in range(q.size):
        low, high = lb[j] if lb.size else -math.inf, ub[j] if ub.size else math.inf
        box, downhill = informative_limit(max(abs(low), abs(high))), low if q[j] > 0 else high
        lengths[j] = box if box and (box < lengths[j] or lengths[j] == 0) else lengths[j]
        lengths[j] = lengths[j] if lengths[j] else informative_limit(downhill)
        is_stopped[j] += q[j] != 0 and lengths[j] > 0 and abs(downhill) < FAR_LIMIT


@kernel
def _is_dragged(problem: Problem, j: int, diagonal: Vector, flat: float, is_stopped: Vector) -> bool:
    """Whether P ties it to a variable that only such slight curvature holds, which must then be real."""
    start, stop = span(problem.P, j)
    for position in range(start, stop):
        k, value = element(problem.P, j, position)
        if value and problem.q[k] and 0 < abs(diagonal[k]) <= flat and not is_stopped[k]:
            return True
    return False


@kernel
def drop_negligible_curvature(problem: Problem, diagonal: Vector, lengths: Vector, is_stopped: Vector) -> None:
    """From this copy of P's diagonal. The last two arguments are scratch space."""
    q, greatest, flat = problem.q, 0.0, NEGLIGIBLE * largest(diagonal.size, diagonal)
    _measure_limits(problem, diagonal, flat, lengths, is_stopped)
    for j in range(q.size):
        if diagonal[j] and (lengths[j] or not is_stopped[j] or abs(diagonal[j]) > flat):
            greatest = max(greatest, abs(diagonal[j]) * (lengths[j] if lengths[j] else q[j] / diagonal[j]) ** 2)
    for j in range(q.size):
        if is_stopped[j] and lengths[j]:
            beside = min(abs(q[j]) * lengths[j], greatest) if q[j] else greatest
            is_negligible = abs(diagonal[j]) * lengths[j] ** 2 < NEGLIGIBLE * beside
        else:  # rows through the origin give no length, but it cannot fall by so much more than the others can
            is_negligible = is_stopped[j] > 0 and 0 < greatest * abs(diagonal[j]) < (NEGLIGIBLE * q[j]) ** 2
        if is_negligible and not _is_dragged(problem, j, diagonal, flat, is_stopped):
            diagonal[j] = 0.0
