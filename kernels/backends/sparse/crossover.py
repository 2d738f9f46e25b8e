"""From the end of the central path to the answer, one constraint at a time, where `settle` goes in circles.

Each step goes towards the solution of the held constraints' equations, until a free constraint reaches its limit or
a multiplier reaches 0, and changes that one. So x stays feasible and λ keeps its signs, as in Megiddo's crossover.
The equations are those of `settle`, so the constraints need not be independent. Where they have no solution, their
regularized one lies far along a ray in x or in λ, which is followed in the same way.
"""

import math

from ...linalg.vectors import axpy, combine, copy
from ...runtime import kernel
from .held import Settling, enter_face, limits, multiplier, rounding_errors, solve_equations, wanted_side
from .newton import evaluate_residuals, has_run_away, solve_newton
from .settle import conclude


@kernel
def _mark_start(settling: Settling) -> None:
    newton = settling.newton
    copy(settling.held.size, newton.x, settling.start_x)
    for c in range(settling.held.size):
        settling.start_lam[c] = multiplier(newton, c)


@kernel
def _first_fault(settling: Settling, is_ray: bool) -> tuple[int, int, float]:
    """On the way from the start: the constraint or -1, its new side, and the share of the way. A ray has no end."""
    newton, held, chosen, chosen_side, least = settling.newton, settling.held, -1, 0, math.inf
    overstep, noise = rounding_errors(settling)
    for c in range(held.size):
        low, high = limits(newton, c)
        if held[c]:
            side, room = 0, held[c] * settling.start_lam[c]
            rate, rounding = room - held[c] * multiplier(newton, c), noise
        else:
            side = 1 if newton.x[c] > settling.start_x[c] else -1
            side = wanted_side(settling, c, overstep, noise) if not is_ray else side
            room = high - settling.start_x[c] if side > 0 else settling.start_x[c] - low
            rate, rounding = side * (newton.x[c] - settling.start_x[c]), overstep
        if low < high and (rate > rounding if is_ray else wanted_side(settling, c, overstep, noise) != held[c]):
            share = (room + rounding) / rate if room + rounding > 0 else 0.0
            if share < least:
                chosen, chosen_side, least = c, side, share
    return chosen, chosen_side, least


@kernel
def _step_along_ray(settling: Settling) -> None:
    """A slope that no multiplier balances gives a ray in x. Rows that cannot all hold give one in λ."""
    newton, n, size = settling.newton, settling.newton.model.n, settling.held.size
    _mark_start(settling)
    solve_newton(newton)
    if settling.slope > settling.miss:
        axpy(n, 1.0, newton.step, newton.x)
    else:
        axpy(size - n, 1.0, newton.step[n:], newton.lam[n:])
    evaluate_residuals(newton)


@kernel
def cross_over(settling: Settling, most_changes: int) -> bool:
    """Whether it reached a KKT point, to within rounding."""
    newton, n, size = settling.newton, settling.newton.model.n, settling.held.size
    for _ in range(most_changes):
        if not (enter_face(settling) and settling.is_factored):
            return False
        _mark_start(settling)
        is_solved = solve_equations(settling)
        c, side, share = _first_fault(settling, False)
        if c < 0 and is_solved:
            conclude(settling)
            return not has_run_away(newton)
        if c < 0:
            _step_along_ray(settling)
            c, side, share = _first_fault(settling, True)
        if c < 0:
            return False
        combine(n, share, newton.x, 1 - share, settling.start_x, newton.x)
        combine(size - n, share, newton.lam[n:], 1 - share, settling.start_lam[n:], newton.lam[n:])
        settling.held[c] = side
    return False
