"""A Farkas certificate of infeasibility from the barrier's multipliers, which diverge along one (Todd, 2004).

A certificate is a λ with the right signs, such that [I; A]'λ = 0 and the sum of λ times the limits is negative. For
the barrier's λ, [I; A]'λ is about minus the objective's gradient, so λ is projected on the nullspace of [I; A]'.
"""

import math

from ...linalg.matrices import row_axpy, row_axpy_and_size
from ...linalg.vectors import axpy, copy, fill, largest
from ...model.certificates import BALANCED
from ...model.model import Model
from ...model.prices import hard_limit, is_hard
from ...problem.tolerances import CANCELLATION_ERROR, EPS, INSIGNIFICANT, REFINEMENTS
from ...runtime import kernel
from .barrier import Barrier
from .newton import Newton, factor_convexified, solve_newton

MAX_PROJECTIONS = 30  # limit on the rounds of projecting λ and dropping constraints
MAX_SETBACKS, NEARLY_BALANCED = 1, 1e-2  # how often `_imbalance` may grow to a value above NEARLY_BALANCED


@kernel
def _limit(model: Model, c: int, multiplier: float) -> float:
    """Return the limit of constraint c that a multiplier of this sign belongs to."""
    return hard_limit(model, c, multiplier) if multiplier else 0.0


@kernel
def is_regularization_error(barrier: Barrier) -> bool:
    """Whether the dual regularization explains the violation. λ then grows only linearly, and its step is the ray."""
    return 3 * barrier.held_back > barrier.infeasibility


@kernel
def divergence(barrier: Barrier) -> float:
    """Return the factor by which, according to the rows' multipliers, any feasible point must be larger than x."""
    newton, model, n = barrier.newton, barrier.newton.model, barrier.newton.model.n
    y = newton.step if is_regularization_error(barrier) else newton.lam
    needed, shortfall, reach = newton.right_side, 0.0, 0.0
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
    """Set the bounds' multipliers to -A'λ, and `dual_residual` to the magnitudes |A|'|λ|."""
    model, lam = newton.model, newton.lam
    fill(model.n, 0.0, lam)
    fill(model.n, 0.0, newton.dual_residual)
    for c in range(model.n, model.size):
        if lam[c] != 0:
            row_axpy_and_size(model.A, c - model.n, -lam[c], lam, newton.dual_residual)


@kernel
def _project(newton: Newton) -> None:
    """Correct the rows' multipliers so that A'λ = 0 at the variables with weight 0, which have no usable bound."""
    n, size, lam = newton.model.n, newton.model.size, newton.lam
    for _ in range(REFINEMENTS):  # which remove the effect of the regularization
        _balance(newton)
        for c in range(size):
            newton.right_side[c] = lam[c] if c < n and newton.weight[c] == 0 else 0.0
        solve_newton(newton)
        axpy(size - n, 1.0, newton.step[n:], lam[n:])


@kernel
def _release(newton: Newton) -> int:
    """Drop the constraints whose multipliers are negligible, or belong to an infinite limit. Returns how many."""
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
    """Return Σ|λ| × `length` over the infinite limits, divided by -Σ λ × limit over the rest. A certificate gives 0.

    The result is ∞ unless Σ λ × limit stays negative after allowing for rounding error and relaxing limits by `tol`.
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
    """Try to turn `lam` into a certificate, and return whether it is one. Constraints with weight ∞ take part."""
    newton, last, previous, setbacks = barrier.newton, barrier.newton.model.size, math.inf, 0
    if is_regularization_error(barrier):
        copy(last, newton.step, newton.lam)
    for c in range(last):
        newton.weight[c] = math.inf if min(-barrier.lower[c], barrier.upper[c]) < math.inf else 0.0
        if not is_hard(newton.model, c):
            newton.weight[c] = newton.lam[c] = 0.0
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
