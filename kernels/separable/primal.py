"""The x that minimizes the Lagrangian, with the proximal terms ½ρⱼ(xⱼ - centerⱼ)², along a line in the multipliers.

Let uₖ minimize the quadratic that holds just left of kink k. As the function is convex, its minimizer is the largest
of min(uₖ, kink k), clipped to the bounds. That needs neither branches nor sorted kinks.
"""

import math

from ..linalg.vectors import axpy, copy
from ..problem.tolerances import FLAT_ENOUGH
from ..runtime import Integers, Matrix, PerConstraint, PerVariable, Struct, Vector, Zeros, kernel
from .problem import Separable, add_column, find_forces, one_norm


class Primal(Struct):
    unbounded: Matrix  # the uₖ
    rates: Matrix  # their derivatives along the line
    center: Vector
    y: Vector
    lb: Vector  # the problem's bounds, apart from the variables that `admission.py` has pinned
    ub: Vector
    batch: int  # how many of those to admit next, or 0 if there are none
    x: Zeros[PerVariable[Vector]]
    values: Zeros[PerConstraint[Vector]]  # of each term at x
    mobility: PerVariable[Vector]  # 1 / (dⱼ + ρⱼ)
    forces: PerVariable[Vector]  # `find_forces` of y
    free: PerVariable[Integers]  # the first `free_count` are the variables that are at no bound or priced kink
    free_count: int
    _pieces: Zeros[PerVariable[Vector]]  # for each variable, a number that tells its pieces and breakpoints apart
    trial: PerVariable[Vector]
    _change: PerVariable[Vector]  # of `forces` along the line
    _work: PerVariable[Vector]
    _prices: PerConstraint[Vector]


@kernel
def _solve_pieces(problem: Separable, mobility: Vector, forces: Vector, prices: Vector, out: Matrix) -> None:
    """Set each row of `out` to the uₖ for these forces and these prices of the 1-norms."""
    for k in range(out.shape[0]):
        u, own = out[k], problem.kinks[k]
        for j in range(problem.n):
            u[j] = -mobility[j] * forces[j]
        for other in range(problem.prices.size):
            price, kinks, sizes = prices[other], problem.kinks[other], problem.sizes[other]
            for j in range(problem.n):
                u[j] -= mobility[j] * sizes[j] * (price if own[j] > kinks[j] else -price)


@kernel
def set_mobility(problem: Separable, proximity: float, mobility: Vector) -> None:
    """Choose the least ρⱼ that give each variable at least `proximity` times its stiffness."""
    for j in range(problem.n):
        mobility[j] = 1 / max(problem.d[j], proximity * problem.stiffness[j])


@kernel
def find_minimizer(problem: Separable, primal: Primal, lb: Vector, ub: Vector, step: float) -> None:
    """Set `trial` to the minimizer within these bounds, after this step along the line."""
    x, last = primal.trial, problem.prices.size
    u, rates = primal.unbounded[last], primal.rates[last]
    for j in range(problem.n):
        x[j] = u[j] + step * rates[j]
    for k in range(last):
        u, rates, kinks = primal.unbounded[k], primal.rates[k], problem.kinks[k]
        for j in range(problem.n):
            x[j] = max(x[j], min(u[j] + step * rates[j], kinks[j]))
    for j in range(problem.n):
        x[j] = min(max(x[j], lb[j]), ub[j])


@kernel
def _list_free(problem: Separable, primal: Primal) -> bool:
    """Update `free`. Returns whether any variable has changed its piece."""
    x, pieces, is_held, lb, ub = primal.x, primal._work, primal.trial, primal.lb, primal.ub
    for j in range(problem.n):
        pieces[j] = (1.0 if x[j] > lb[j] else 0.0) + (1.0 if x[j] >= ub[j] else 0.0)
        is_held[j] = 0.0 if lb[j] < x[j] and x[j] < ub[j] else 1.0
    for k in range(problem.prices.size):
        if problem.prices[k] + primal.y[problem.first_norm + k] > 0:
            kinks, sizes = problem.kinks[k], problem.sizes[k]
            for j in range(problem.n):
                pieces[j] += 2.0 if x[j] > kinks[j] else 1.0 if x[j] == kinks[j] else 0.0
                is_held[j] += sizes[j] if x[j] == kinks[j] else 0.0
    count = changes = 0
    for j in range(problem.n):
        primal.free[count], count = j, count + (is_held[j] == 0)
        changes += pieces[j] != primal._pieces[j]
    copy(problem.n, pieces, primal._pieces)
    primal.free_count = count
    return changes > 0


@kernel
def _accept_trial(problem: Separable, primal: Primal) -> bool:
    """Make the trial point x. Returns whether any variable has changed its piece."""
    x, trial = primal.x, primal.trial
    for j in range(problem.n):
        if trial[j] != x[j]:
            add_column(problem, j, trial[j] - x[j], primal.values)
            x[j] = trial[j]
    for k in range(problem.prices.size):
        primal.values[problem.first_norm + k] = one_norm(problem, k, x)
    return _list_free(problem, primal)


@kernel
def pose_subproblem(problem: Separable, primal: Primal, proximity: float) -> None:
    """Find the uₖ afresh, for a new centre or `proximity`."""
    set_mobility(problem, proximity, primal.mobility)
    for j in range(problem.n):
        pull = max(proximity * problem.stiffness[j] - problem.d[j], 0.0) * primal.center[j]
        primal._work[j] = primal.forces[j] + problem.q[j] - pull
    for k in range(problem.prices.size):
        primal._prices[k] = problem.prices[k] + primal.y[problem.first_norm + k]
    _solve_pieces(problem, primal.mobility, primal._work, primal._prices, primal.unbounded)


@kernel
def minimize_lagrangian(problem: Separable, primal: Primal) -> None:
    find_minimizer(problem, primal, primal.lb, primal.ub, 0.0)
    _accept_trial(problem, primal)


@kernel
def proximal_energy(problem: Separable, primal: Primal, proximity: float) -> float:
    """Return Σ ρⱼ(xⱼ - centerⱼ)²."""
    total = 0.0
    for j in range(problem.n):
        total += max(proximity * problem.stiffness[j] - problem.d[j], 0.0) * (primal.x[j] - primal.center[j]) ** 2
    return total


@kernel
def _slope_change(problem: Separable, primal: Primal, dy: Vector, step: float) -> float:
    """Return dy'(the change in `values`) over a step, without a product with the matrices."""
    find_minimizer(problem, primal, primal.lb, primal.ub, step)
    x, trial, total = primal.x, primal.trial, 0.0
    for j in range(problem.n):
        total += primal._change[j] * (trial[j] - x[j])
    for k in range(problem.prices.size):
        if dy[problem.first_norm + k] != 0:
            kinks, sizes, growth = problem.kinks[k], problem.sizes[k], 0.0
            for j in range(problem.n):
                growth += sizes[j] * (abs(trial[j] - kinks[j]) - abs(x[j] - kinks[j]))
            total += dy[problem.first_norm + k] * growth
    return total


@kernel
def search_line(problem: Separable, primal: Primal, dy: Vector, slope: float, curvature: float) -> tuple[float, float]:
    """Return a step of at most 1 near the dual's maximum along dy, and the slope that is left there.

    `curvature` is that which the compliances give. The slope is piecewise linear, and may fall sharply. So a
    wide bracket is cut at its geometric mean.
    """
    find_forces(problem, dy, primal._change)
    _solve_pieces(problem, primal.mobility, primal._change, dy[problem.first_norm :], primal.rates)
    low, high, at_low, at_high, step = 0.0, 1.0, slope, 0.0, 1.0
    while True:
        reached = slope - step * curvature + _slope_change(problem, primal, dy, step)
        if reached > 0:
            low, at_low = step, reached
        else:
            high, at_high = step, reached
        has_risen = low * at_low + (step - low) * reached >= -(FLAT_ENOUGH**6) * step * slope  # as the slope only falls
        if (has_risen and abs(reached) <= FLAT_ENOUGH * slope) or not (slope > 0 and low < 0.999 * high):
            return step, reached
        share = at_low / (at_low - at_high)
        if low == 0:
            step = (share if share > 1 - FLAT_ENOUGH and high == 1 else min(share, 0.5)) * high
        else:
            step = math.sqrt(low * high) if high > 2 * low else low + min(max(share, 0.2), 0.8) * (high - low)


@kernel
def take_step(problem: Separable, primal: Primal, dy: Vector, step: float) -> bool:
    """Move to where `search_line` ended. Returns whether any variable has changed its piece."""
    axpy(dy.size, step, dy, primal.y)
    axpy(problem.n, step, primal._change, primal.forces)
    for k in range(primal.rates.shape[0]):
        axpy(problem.n, step, primal.rates[k], primal.unbounded[k])
    return _accept_trial(problem, primal)
