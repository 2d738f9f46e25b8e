"""Crossover from the end of the central path to a KKT point, one constraint at a time, for when `settle` cycles.

Each step moves towards the solution of the active constraints' KKT equations, until an inactive constraint reaches its
limit and is added, or a multiplier reaches 0 and is dropped. So x stays feasible and λ keeps its signs (Megiddo).
The equations are regularized as in `settle`, so the constraints need not be independent. If they have no solution, the
regularized solution lies far along a ray in x or in λ, and the same ratio test is applied to that ray.
"""

import math

from ...linalg.vectors import axpy, combine, copy
from ...runtime import kernel, signed
from .held import (
    Settling,
    enter_face,
    fault,
    multiplier,
    next_state,
    rounding_errors,
    solve_equations,
    state_range,
)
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
    """Ratio test: return the blocking constraint or -1, its new state, and the step length (≤ 1 unless `is_ray`)."""
    newton, held, chosen, chosen_state, least = settling.newton, settling.held, -1, 0, math.inf
    overstep, noise = rounding_errors(settling)
    for c in range(held.size):
        by_multiplier, low, high = state_range(newton, c, signed(held[c]))
        start, rounding = (settling.start_lam[c], noise) if by_multiplier else (settling.start_x[c], overstep)
        change = (multiplier(newton, c) if by_multiplier else newton.x[c]) - start
        direction = int(change > rounding) - int(change < -rounding) if is_ray else fault(settling, c, overstep, noise)
        if direction:
            room = (high - start if direction > 0 else start - low) + rounding
            share = room / (direction * change) if room > 0 else 0.0
            if share < least:
                chosen, chosen_state, least = c, next_state(newton, c, signed(held[c]), direction), share
    return chosen, chosen_state, least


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
        c, state, share = _first_fault(settling, False)
        if c < 0 and is_solved:
            conclude(settling)
            return not has_run_away(newton)
        if c < 0:
            _step_along_ray(settling)
            c, state, share = _first_fault(settling, True)
        if c < 0:
            return False
        combine(n, share, newton.x, 1 - share, settling.start_x, newton.x)
        combine(size - n, share, newton.lam[n:], 1 - share, settling.start_lam[n:], newton.lam[n:])
        settling.held[c] = state
    return False
