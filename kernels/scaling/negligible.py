"""Curvature that is only rounding, such as the computed variance of a constant, must not choose a variable's unit.

That unit would be so long that the other variables vanished from the rows that they share with it.
"""

import math

from ..linalg.matrices import element, span
from ..linalg.vectors import largest
from ..problem.data import Problem, caller_row, informative_limit
from ..problem.tolerances import FAR_LIMIT
from ..runtime.compiler import kernel
from ..runtime.structs import Vector

NEGLIGIBLE = 1e-12  # to the greatest curvature, and to the variable's own slope, over the lengths that limits give


@kernel
def _measure_limits(problem: Problem, lengths: Vector, is_stopped: Vector) -> None:
    """How far each variable goes by its rows or its box, or 0, and whether any of them stands in its way downhill."""
    q, lb, ub, m = problem.q, problem.lb, problem.ub, problem.b.size
    for j in range(q.size):
        lengths[j], is_stopped[j] = 0.0, 0.0
    for row in range(m + problem.b_eq.size):
        M, i = caller_row(problem, row)
        limit = problem.b[row] if row < m else problem.b_eq[row - m]
        start, stop = span(M, i)
        for position in range(start, stop if informative_limit(limit) or limit == 0 else start):
            j, value = element(M, i, position)
            if value != 0:
                lengths[j] = max(lengths[j], abs(limit / value))
                is_stopped[j] += row >= m or value * q[j] <= 0
    for j in range(q.size):
        low, high = lb[j] if lb.size else -math.inf, ub[j] if ub.size else math.inf
        box, downhill = informative_limit(max(abs(low), abs(high))), low if q[j] > 0 else high
        lengths[j] = box if box and (box < lengths[j] or lengths[j] == 0) else lengths[j]
        lengths[j] = lengths[j] if lengths[j] else informative_limit(downhill)
        is_stopped[j] += q[j] != 0 and lengths[j] > 0 and abs(downhill) < FAR_LIMIT


@kernel
def drop_negligible_curvature(problem: Problem, diagonal: Vector, lengths: Vector, is_stopped: Vector) -> None:
    """From this copy of P's diagonal. The last two arguments are scratch space."""
    _measure_limits(problem, lengths, is_stopped)
    q, greatest, plain = problem.q, 0.0, NEGLIGIBLE * largest(diagonal.size, diagonal)
    for j in range(q.size):
        if diagonal[j] and (lengths[j] or not is_stopped[j] or abs(diagonal[j]) > plain):
            greatest = max(greatest, abs(diagonal[j]) * (lengths[j] if lengths[j] else q[j] / diagonal[j]) ** 2)
    for j in range(q.size):
        if is_stopped[j] and lengths[j]:
            beside = min(abs(q[j]) * lengths[j], greatest) if q[j] else greatest
            is_negligible = abs(diagonal[j]) * lengths[j] ** 2 < NEGLIGIBLE * beside
        else:  # rows through the origin give no length, but it cannot fall by so much more than the others can
            is_negligible = is_stopped[j] > 0 and 0 < greatest * abs(diagonal[j]) < (NEGLIGIBLE * q[j]) ** 2
        diagonal[j] = 0.0 if is_negligible else diagonal[j]
