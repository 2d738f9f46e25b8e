"""From a nearly right working set to the answer, by changing all that is wrong with it at once.

Each round solves the equations of the constraints that are held. Rounds need not converge, so they are limited.
"""

import math

from ...linalg.vectors import largest
from ...model.model import curvature_scale
from ...model.rescaling import is_stiff
from ...problem.tolerances import CURVED, ROUNDING
from ...runtime import kernel
from .held import SOFTNESS, Settling, count_faults, dual_terms, enter_face, limits, multiplier, solve_equations
from .newton import factor_with_shift, has_run_away, weigh_rows

FEW_FAULTS = 8  # faults: where so many keep coming back, only the first is mended, which breaks cycles (Murty)
MAX_IDLE_ROUNDS = 2  # rounds that may fail to lessen more faults than that
OUTSIZED = 1e5  # to the gradient's terms: a multiplier whose rounding could hide a slope
WEAK_MULTIPLIER = 1e4 * ROUNDING  # to the same: a multiplier that may be 0


@kernel
def conclude(settling: Settling) -> None:
    """Add the bounds' multipliers, and clear those of the wrong sign."""
    newton, held, lam = settling.newton, settling.held, settling.newton.lam
    for c in range(held.size):
        low, high = limits(newton, c)
        lam[c] = multiplier(newton, c) if held[c] * multiplier(newton, c) > 0 or low == high else 0.0


@kernel
def settle(settling: Settling, rounds: int, most_changes: int) -> bool:
    """Whether it reached a KKT point, to within rounding. It gives up on a round with more than `most_changes`."""
    newton, fewest, idle = settling.newton, most_changes + 1, 0
    settling.is_stuck, settling.first_faults = False, most_changes
    for round_number in range(rounds):
        if not enter_face(settling):
            return False
        is_solved = solve_equations(settling)
        if has_run_away(newton):
            return False
        changes = count_faults(settling, 0)
        if changes == 0 and is_solved:
            conclude(settling)
            return True
        settling.is_stuck, settling.first_faults = changes == 0, settling.first_faults if round_number else changes
        fewest, idle = min(fewest, changes), 0 if changes < fewest else idle + 1
        if not 0 < changes <= most_changes or (idle > MAX_IDLE_ROUNDS and changes > FEW_FAULTS):
            return False
        count_faults(settling, 1 if idle and changes <= FEW_FAULTS else changes)
    return False


@kernel
def has_outsized_multiplier(settling: Settling) -> bool:
    """On dependent rows it may be needlessly so, which only a working set of independent ones can tell."""
    n, last = settling.newton.model.n, settling.newton.model.size
    return largest(last + 1 - n, settling.newton.lam[n:]) > OUTSIZED * settling.terms


@kernel
def is_minimizer(settling: Settling) -> bool:
    """Of a KKT point: whether the Lagrangian is convex on the face of the constraints that have real multipliers.

    A margin beside the Hessian's norm could excuse a light variable that curves down, so a stiff one must exceed it.
    """
    newton, model = settling.newton, settling.newton.model
    mu = newton.lam[model.size] / newton.radius
    weak, size = WEAK_MULTIPLIER * dual_terms(settling), curvature_scale(model, mu)
    for c in range(model.size):
        is_held = model.lower[c] == model.upper[c] or settling.held[c] * newton.lam[c] > weak
        newton.weight[c] = math.inf if is_held else 0.0
    settling.is_factored, newton.weight[model.size] = False, 0.0
    newton.proximal, newton.softness = (-CURVED if is_stiff(model, mu) else CURVED) * size, SOFTNESS / size
    weigh_rows(newton)
    return factor_with_shift(newton, 0.0) == 0
