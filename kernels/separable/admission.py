"""A working set of variables for the first subproblems of a cold solve, as in celer and skglm.

From y = 0, a step may free nearly every variable although the answer has few, and with many squares that one Newton
matrix would cost more than all the rest. So variables at a bound or kink are pinned there, and admitted in batches.
"""

from ..linalg.blocked import PANEL
from ..linalg.vectors import copy, largest
from ..runtime import Vector, kernel
from .primal import Primal, find_minimizer
from .problem import Separable, add_column, excess, one_norm


@kernel
def pin_variables(problem: Separable, primal: Primal) -> None:
    """If the squares are many and the centre is feasible, pin it, and give the squares the multipliers that it has."""
    x, values, y = primal.x, primal.values, primal.y
    if problem.first_row < 2 * PANEL:
        return
    for j in range(problem.n):
        x[j] = primal.center[j] = min(max(primal.center[j], problem.lb[j]), problem.ub[j])
        if x[j] != 0:
            add_column(problem, j, x[j], values)
    for i in range(problem.first_row, y.size):
        value = values[i] if i < problem.first_norm else one_norm(problem, i - problem.first_norm, x)
        if excess(problem, i, 0.0, value, 1.0) > 0 or excess(problem, i, 0.0, value, -1.0) < 0:
            return
    for j in range(problem.n):
        is_held = x[j] == problem.lb[j] or x[j] == problem.ub[j]
        for k in range(problem.prices.size):
            is_held |= x[j] == problem.kinks[k, j]
        if is_held:
            primal.lb[j] = primal.ub[j] = x[j]
            primal.batch = PANEL
    if primal.batch:
        for i in range(problem.first_row):
            y[i] = (values[i] - problem.lower[i]) / problem.compliance[i]


@kernel
def _count_above(values: Vector, threshold: float) -> int:
    count = 0
    for value in values:
        count += value > threshold
    return count


@kernel
def admit_variables(problem: Separable, primal: Primal) -> None:
    """Unpin the `batch` that would move farthest. If no more than that would move, unpin all."""
    n, gains = problem.n, primal.trial
    find_minimizer(problem, primal, problem.lb, problem.ub, 0.0)
    for j in range(n):
        gains[j] = problem.stiffness[j] * (gains[j] - primal.lb[j]) ** 2 if primal.lb[j] == primal.ub[j] else 0.0
    if _count_above(gains, 0.0) <= primal.batch:
        copy(n, problem.lb, primal.lb)
        copy(n, problem.ub, primal.ub)
        primal.batch = 0
        return
    low, high = 0.0, largest(n, gains)
    for _ in range(PANEL):
        middle = (low + high) / 2
        low, high = (middle, high) if _count_above(gains, middle) >= primal.batch else (low, middle)
    for j in range(n):
        if gains[j] > low:
            primal.lb[j], primal.ub[j] = problem.lb[j], problem.ub[j]
    primal.batch *= 3
