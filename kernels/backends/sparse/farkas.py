"""A proof of infeasibility from the barrier's multipliers, which diverge along one (Todd, 2004).

A proof is a λ with the right signs, such that [I; A]'λ = 0 and the sum of λ times the limits is negative. The barrier's
λ leaves the objective's gradient in place of that 0, so it is projected on the nullspace.
"""

import math

from ...linalg.matrices import row_axpy, row_axpy_and_size
from ...linalg.vectors import axpy, copy, fill, largest
from ...model.certificates import BALANCED
from ...model.model import Model
from ...problem.tolerances import CANCELLATION_ERROR, EPS, INSIGNIFICANT
from ...runtime import kernel
from .barrier import Barrier
from .newton import Newton, factor_convexified, solve_newton

MAX_PROJECTIONS = 30
SOLVES = 3  # for each, which remove the regularization
MAX_SETBACKS, NEARLY_BALANCED = 1, 1e-2  # projections that may fail to lessen an imbalance above this


@kernel
def _limit(model: Model, c: int, multiplier: float) -> float:
    return model.upper[c] if multiplier > 0 else model.lower[c] if multiplier < 0 else 0.0


@kernel
def is_regularized(barrier: Barrier) -> bool:
    """Whether the violation is what the regularization allows. Then λ grows only linearly, and its step is the ray."""
    return 3 * barrier.held_back > barrier.infeasibility


@kernel
def divergence(barrier: Barrier) -> float:
    """By the rows' multipliers, a feasible point is at least so many times as far out as x."""
    newton, model, n = barrier.newton, barrier.newton.model, barrier.newton.model.n
    y, needed, shortfall, reach = newton.step if is_regularized(barrier) else newton.lam, newton.right_side, 0.0, 0.0
    fill(n, 0.0, needed)
    for c in range(n, model.size):
        if y[c] != 0 and abs(_limit(model, c, y[c])) < math.inf:
            shortfall -= y[c] * _limit(model, c, y[c])
            row_axpy(model.A, c - n, -y[c], needed)
    for j in range(n):
        bound, length = barrier.upper[j] if needed[j] > 0 else barrier.lower[j], max(abs(newton.x[j]), newton.length)
        shortfall -= needed[j] * bound if abs(bound) < math.inf else 0.0
        reach += abs(needed[j]) * (length if math.isinf(bound) else EPS * length)
    return shortfall / reach


@kernel
def _balance(newton: Newton) -> None:
    """Give the variables the multipliers that cancel the rows'. `dual_residual` gets the terms of each sum."""
    model, lam = newton.model, newton.lam
    fill(model.n, 0.0, lam)
    fill(model.n, 0.0, newton.dual_residual)
    for c in range(model.n, model.size):
        if lam[c] != 0:
            row_axpy_and_size(model.A, c - model.n, -lam[c], lam, newton.dual_residual)


@kernel
def _project(newton: Newton) -> None:
    """Change the rows' multipliers, so that the variables with no weight need none."""
    n, size, lam = newton.model.n, newton.model.size, newton.lam
    for _ in range(SOLVES):
        _balance(newton)
        for c in range(size):
            newton.right_side[c] = lam[c] if c < n and newton.weight[c] == 0 else 0.0
        solve_newton(newton)
        axpy(size - n, 1.0, newton.step[n:], lam[n:])


@kernel
def _release(newton: Newton) -> int:
    """Leave out the constraints whose multipliers are rounding, or have no limit on their side. Returns how many."""
    model, lam, weight, count = newton.model, newton.lam, newton.weight, 0
    negligible = INSIGNIFICANT * largest(model.size - model.n, lam[model.n :])
    for c in range(model.n, model.size):
        if weight[c] and (abs(lam[c]) <= negligible or math.isinf(_limit(model, c, lam[c]))):
            lam[c], weight[c], count = 0.0, 0.0, count + 1
    _balance(newton)
    for j in range(model.n):
        if weight[j] and math.isinf(_limit(model, j, lam[j])):
            weight[j], count = 0.0, count + 1
    return count


@kernel
def _imbalance(newton: Newton) -> float:
    """The terms of λ that have no limit, at a typical x, over the negative sum of the others. A proof has none.

    It is infinite unless that sum is beyond rounding, and beyond the `tol` that rows give way by.
    """
    model, lam, terms, total, unlimited = newton.model, newton.lam, newton.dual_residual, 0.0, 0.0
    for c in range(model.size):
        if c < model.n and abs(lam[c]) <= BALANCED / 2 * terms[c]:
            lam[c] = 0.0
        term = lam[c] * _limit(model, c, lam[c])
        unlimited += 0.0 if term < math.inf else abs(lam[c]) * newton.length
        total += term + model.tol * abs(term) if term < math.inf else 0.0
        total += CANCELLATION_ERROR * (terms[c] * abs(newton.x[c]) if c < model.n else abs(lam[c]) * newton.length)
    return unlimited / -total if total < 0 else math.inf


@kernel
def prove_conflict(barrier: Barrier) -> bool:
    """Turn `lam` into a proof, and return whether it has. A constraint takes part while its weight is infinite."""
    newton, last, previous, setbacks = barrier.newton, barrier.newton.model.size, math.inf, 0
    if is_regularized(barrier):
        copy(last, newton.step, newton.lam)
    for c in range(last):
        newton.weight[c] = math.inf if min(-barrier.lower[c], barrier.upper[c]) < math.inf else 0.0
    newton.weight[last] = newton.lam[last] = newton.next_shift = 0.0
    for _ in range(MAX_PROJECTIONS):
        if not factor_convexified(newton):
            return False
        _project(newton)
        released, imbalance = _release(newton), _imbalance(newton)
        previous, setbacks = imbalance, setbacks + (imbalance > max(previous, NEARLY_BALANCED))
        if not 0 < imbalance < math.inf or released == 0 or setbacks > MAX_SETBACKS:
            return imbalance == 0
    return False
