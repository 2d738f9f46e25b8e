"""The direction of a step, and the ratio test along it."""

import math

from ...linalg.vectors import largest
from ...model.certificates import FAINT
from ...problem.tolerances import NOISE
from ...runtime import PerConstraint, PerVariable, Struct, Vector, Zeros, kernel
from .iterate import Iterate
from .noise import feasibility_tolerance
from .working_set import WorkingSet, add_constraint


class Direction(Struct):
    """A line x + tu, or an arc x + u sin θ + v (1 - cos θ). After an unbounded step, u is the ray."""

    u: Zeros[PerConstraint[Vector]]  # extended, [u; Au], as is v
    v: Zeros[PerConstraint[Vector]]
    Pu: PerVariable[Vector]
    Pv: PerVariable[Vector]


@kernel
def _ratio_test(
    working: WorkingSet, it: Iterate, u: Vector, longest_step: float, negligible: float
) -> tuple[int, float]:
    """Return the first constraint that blocks x + step u, or -1, and the step, which is at most `longest_step`.

    Harris's ratio test: each constraint may be violated by its tolerance, so that among near ties the largest pivot
    wins. The step puts the chosen constraint exactly at its limit. A `negligible` rate of approach counts as 0.
    """
    model, x, side, dependent = it.model, it.x, working.side, working.dependent
    lower, upper = model.lower, model.upper
    chosen, step, relaxed = -1, longest_step, longest_step
    for c in range(model.size):
        rate = abs(u[c])
        slack = max(upper[c] - x[c] if u[c] > 0 else x[c] - lower[c], 0.0)
        if slack < relaxed * rate and rate > negligible and not (side[c] or dependent[c]):
            reach = (slack + feasibility_tolerance(it, c, it.length, x[c])) / rate
            if reach < relaxed:
                chosen, step, relaxed = c, slack / rate, reach
    return chosen, step


@kernel
def add_blocking_constraint(working: WorkingSet, it: Iterate, u: Vector, longest_step: float) -> tuple[int, float]:
    """Add the first independent constraint that blocks x + step u. Returns its index, or -1, and the step.

    FAINT rates alone do not block an endless step. They are probably errors in u, and would send x so far out that no
    verdict could be reached there. If they are real, the check rejects the ray, and refinement follows them.
    """
    size = largest(it.model.n, u)
    while True:
        c, step = _ratio_test(working, it, u, longest_step, NOISE * size)
        is_faint = c >= 0 and longest_step == math.inf and abs(u[c]) <= FAINT * size
        if is_faint and _ratio_test(working, it, u, longest_step, FAINT * size)[0] < 0:
            return -1, math.inf
        if c < 0 or add_constraint(working, c, 1 if u[c] > 0 else -1):
            return c, step
