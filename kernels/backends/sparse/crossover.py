"""Crossover from the end of the central path to a KKT point, one constraint at a time, for when `settle` cycles.

Each step moves towards the solution of the active constraints' KKT equations, until an inactive constraint reaches its
limit and is added, or a multiplier reaches 0 and is dropped. So x stays feasible and λ keeps its signs (Megiddo).
The equations are regularized as in `settle`, so the constraints need not be independent. If they have no solution, the
regularized solution lies far along a ray in x or in λ, and the same ratio test is applied to that ray.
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
    """Ratio test: return the blocking constraint or -1, its new side, and the step length (≤ 1 unless `is_ray`)."""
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
    """Step along a ray: in x if the dual residual dominates (unbounded face), else in λ (inconsistent rows)."""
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
    """Change up to `most_changes` constraints, one at a time. Returns whether a KKT point was reached."""
    newton, n, size = settling.newton, settling.newton.model.n, settling.held.size
    for _ in range(most_changes):
        if not (enter_face(settling) and settling.is_factored):
            return False
        _mark_start(settling)
        is_solved = solve_equations(settling, True)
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
