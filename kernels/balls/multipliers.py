"""The proximal method of multipliers (Rockafellar, 1976): minimize φ roughly, and then move its centre and multipliers.

Every step lowers φ, so this needs no convexity. Small penalties make φ easy to minimize, and large ones make the
multipliers converge fast. So they rise only after an easy subproblem, or where a violation will not fall.
"""

import math

from ..ldl.extended import can_extend
from ..linalg.vectors import copy, fill
from ..problem.tolerances import EPS, FIRST_PROXIMITY, PROXIMAL
from ..runtime import PerConstraint, Struct, Vector, Zeros, kernel
from .advice import Advice
from .descent import Descent, descend, evaluate, factor_convexified, leave_saddle
from .finish import MILD_SHIFT
from .problem import Balls, dual_energy, is_equation, primal_energy, rows_of
from .system import System, count_changes

MOST_SUBPROBLEMS = 100  # a quarter of them may pass before a doubt. Each may take half as many steps.


class Subproblems(Struct):
    descent: Descent
    count: int
    most: int  # fewer than MOST_SUBPROBLEMS where they only follow the barrier
    saddles: int  # stationary points that have failed the test of curvature
    kicks: int  # calls of `leave_saddle`
    # Of the present one.
    steps: int
    changes: int  # of pieces
    has_kicked: bool
    _violations: Zeros[PerConstraint[Vector]]  # the last one's (v - t)² / flexibility. A ball's rows hold their sum.


@kernel
def begin_subproblem(problem: Balls, subproblems: Subproblems) -> None:
    descent = subproblems.descent
    subproblems.steps, subproblems.changes, subproblems.has_kicked, descent.fall = 0, 0, False, 0.0
    copy(problem.n, descent.values, descent.center)
    evaluate(problem, descent)


@kernel
def start_subproblems(problem: Balls, subproblems: Subproblems, firmness: float, closeness: float) -> None:
    """`closeness` lowers the first proximity. An equation adds no kink to φ, so its penalty is large at once."""
    descent = subproblems.descent
    descent.proximity = FIRST_PROXIMITY / closeness
    for c in range(problem.size):
        is_smooth = c < problem.starts[0] and is_equation(problem, c)
        descent.penalties[c] = max(3 * firmness, 0.1 / PROXIMAL if is_smooth else 0.0) / problem.flexibility[c]
    begin_subproblem(problem, subproblems)


@kernel
def _movements(problem: Balls, descent: Descent) -> tuple[float, float]:
    """Return the squared lengths of the subproblem's steps in x and in y, in the metric of the proximal terms."""
    x, y, of_x, of_y = descent.values, descent.response.y, 0.0, 0.0
    for j in range(problem.n):
        of_x += descent.proximity * problem.stiffness[j] * (x[j] - descent.center[j]) ** 2
    for c in range(problem.size):
        of_y += (y[c] - descent.multipliers[c]) ** 2 / descent.penalties[c]
    return of_x, of_y


@kernel
def _measure_violations(problem: Balls, descent: Descent, out: Vector) -> float:
    """Returns the largest."""
    worst = 0.0
    for c in range(problem.size):
        out[c] = ((descent.response.y[c] - descent.multipliers[c]) / descent.penalties[c]) ** 2 / problem.flexibility[c]
    for k in range(problem.count):
        (first, rows), total = rows_of(problem, k), 0.0
        for c in range(first, first + rows):
            total += out[c]
        fill(rows, total, out[first:])
    for c in range(problem.size):
        worst = max(worst, out[c])
    return worst


@kernel
def _raise_penalties(problem: Balls, subproblems: Subproblems, growth: float, most: float) -> bool:
    """Multiply all by `growth`, and by more where a violation falls slowly. Returns whether `most` stops that."""
    descent, old, flexibility, is_spent = subproblems.descent, subproblems._violations, problem.flexibility, False
    penalties, new = descent.penalties, descent.response.gap
    worst = _measure_violations(problem, descent, new)
    is_settled = descent.fall < 3 * _movements(problem, descent)[1]  # else x is still travelling, which explains them
    for c in range(problem.size):
        is_lagging = is_settled and new[c] > old[c] / 16 > 0
        factor = growth * (max(1.0, 10 * math.sqrt(new[c] / worst)) if is_lagging else 1.0)
        is_spent |= is_lagging and new[c] == worst and penalties[c] >= most / flexibility[c]
        penalties[c], old[c] = max(penalties[c], min(factor * penalties[c], most / flexibility[c])), new[c]
    return is_spent


@kernel
def _end_subproblem(problem: Balls, system: System, subproblems: Subproblems, is_cleared: bool) -> Advice:
    descent, steps, subproblems.count = subproblems.descent, subproblems.steps, subproblems.count + 1
    least = PROXIMAL**1.5 if system.ldl.is_extended else PROXIMAL
    growth, fading = (10.0, 10.0) if steps <= 2 else (2.0, 3.0) if steps <= 5 else (1.0, 3.0 if steps <= 10 else 1.0)
    is_spent = _raise_penalties(problem, subproblems, growth, 1 / least)
    descent.proximity = min(descent.proximity, max(descent.proximity / fading, least))
    is_clear = subproblems.changes <= 1 + problem.size / 20 and descent.shift < MILD_SHIFT
    is_due = subproblems.has_kicked or subproblems.count % 8 == 0
    copy(problem.size, descent.response.y, descent.multipliers)
    begin_subproblem(problem, subproblems)
    has_run_away = primal_energy(problem, descent.values) * PROXIMAL**1.5 > problem.energy
    if not is_cleared and (is_spent or has_run_away or 4 * subproblems.count > subproblems.most):
        return Advice.DOUBT
    return (
        Advice.OVER if subproblems.count >= subproblems.most else Advice.FINISH if is_clear or is_due else Advice.GO_ON
    )


@kernel
def _step(problem: Balls, system: System, subproblems: Subproblems) -> bool:
    """Returns whether the subproblem is over: solved well enough, or unbounded at these penalties."""
    descent, typical = subproblems.descent, problem.energy * problem.n
    if not factor_convexified(problem, system, descent):
        return True
    energy = typical + primal_energy(problem, descent.values)
    fall = descend(problem, system, descent, 4 * energy)
    subproblems.changes += count_changes(system, descent.response)
    if primal_energy(problem, descent.values) > 1e3 * (typical + primal_energy(problem, descent.center)):
        return True
    noise, (of_x, of_y) = EPS**1.5 * energy, _movements(problem, descent)
    if descent.shift <= (0.0 if subproblems.saddles else MILD_SHIFT / 10):
        return min(fall, dual_energy(problem, descent.gradient)) <= max(of_x + of_y, noise)
    is_at_saddle = fall <= max(PROXIMAL * problem.energy * min(descent.shift, 1.0), noise)
    if is_at_saddle and not subproblems.has_kicked:
        subproblems.kicks, subproblems.has_kicked = subproblems.kicks + 1, True
        leave_saddle(problem, system, descent, subproblems.kicks + 1)
        return False
    return is_at_saddle


@kernel
def advance_subproblems(problem: Balls, system: System, subproblems: Subproblems, is_cleared: bool) -> Advice:
    """Take one step."""
    system.ldl.is_extended, subproblems.steps = is_cleared and can_extend(system.ldl), subproblems.steps + 1
    if _step(problem, system, subproblems) or 2 * subproblems.steps >= MOST_SUBPROBLEMS:
        return _end_subproblem(problem, system, subproblems, is_cleared)
    return Advice.GO_ON
