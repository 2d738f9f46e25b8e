"""The answer in the caller's terms, and its check on the caller's own data."""

import math
from typing import Any

import numpy as np

from .matrices import element, row_dot_and_size, span
from .model import Model, make_model
from .problem import as_limit, make_problem
from .runtime.compiler import entry, kernel
from .runtime.structs import Vector
from .tolerances import MOST_PULL, PULL
from .vectors import largest

# An answer is one vector: these scalars, then x, lam_box, lam_ineq and lam_eq.
FUN, MU, KKT_ERROR, NIT, LENGTH, HAS_X, HEAD = range(7)


@kernel
def credit(model: Model, c: int, multiplier: float, answer: Vector) -> None:
    """Give the multiplier of the model's constraint c to the caller's constraint behind it."""
    if c < model.n:
        c = model.upper_source[c] if multiplier > 0 else model.lower_source[c]
    answer[HEAD + model.n + c] = multiplier / model.weight[c] if model.weight[c] != 0 else multiplier


@kernel
def error_scale(terms: float, normwise: float) -> float:
    """What a residual is relative to: the size of its terms, or their normwise bound up to 1.

    So the error is never less than the usual one, relative to max(1, terms), and tiny data cannot
    pass for being tiny.
    """
    return max(terms, min(1.0, normwise), 1e-300)


@kernel
def _limit_error(value: float, low: float, high: float, multiplier: float) -> float:
    """The violation of the limits, or the distance from the one that has a multiplier."""
    distance = high - value if multiplier > 0 else value - low if multiplier < 0 else 0.0
    return max(value - high, low - value, distance)


@kernel
def check_answer(
    model: Model, answer: Vector, normal: Vector, distance: float, length: float, residual: Vector, pull: Vector
) -> float:
    """Set the objective and the scaled KKT error of an answer, and return the error's primal part.

    `normal` and `distance` are x and ‖x‖ in the problem's norm. `length` is at least ‖x‖∞.
    """
    problem, n = model.problem, model.n
    P, q, b, lb, ub = problem.P, problem.q, problem.b, problem.lb, problem.ub
    x, lam, mu = answer[HEAD:], answer[HEAD + n :], answer[MU]
    fun = terms = primal = 0.0
    for j in range(n):
        Px, size = row_dot_and_size(P, j, x)
        fun += (Px / 2 + q[j]) * x[j]
        terms = max(terms, size + abs(q[j]))
        residual[j], pull[j] = Px + q[j] + lam[j] + mu * normal[j], 0.0
        low, high = as_limit(lb[j]) if lb.size else -math.inf, as_limit(ub[j]) if ub.size else math.inf
        primal = max(primal, _limit_error(x[j], low, high, lam[j]) / error_scale(abs(x[j]), length))
    for row in range(model.size - n):
        M, i = (problem.A, row) if row < b.size else (problem.A_eq, row - b.size)
        high = as_limit(b[i]) if row < b.size else problem.b_eq[i]
        multiplier, weight, j = lam[n + row], model.weight[n + row], model.column[row]
        value, size = row_dot_and_size(M, i, x) if j < 0 else (weight * x[j], abs(weight * x[j]))
        error = _limit_error(value, -math.inf if row < b.size else high, high, multiplier)
        if error > 0 and weight != 0:  # a zero row was judged when it was loaded
            primal = max(primal, error / error_scale(size, abs(weight) * length))
        if multiplier != 0:
            start, stop = span(M, i)
            for position in range(start, stop):
                column, entry = element(M, i, position)
                residual[column] += multiplier * entry
                pull[column] += abs(multiplier * entry)
    error = _limit_error(distance, model.r_min, model.r_max, mu)
    primal = max(primal, error / max(distance, 1e-300))
    # Large multipliers earn the rounding that they cause, but cannot hide the gradient itself.
    dual_scale = error_scale(terms, model.P_norm * length)
    dual = largest(n, residual) / min(max(dual_scale, PULL * largest(n, pull)), MOST_PULL * dual_scale)
    answer[FUN], answer[KKT_ERROR] = fun, max(primal, dual) if dual < math.inf else math.inf
    answer[LENGTH] = length
    return primal


@entry
def check_on_data(
    P: Any,
    q: Vector,
    A: Any,
    b: Vector,
    A_eq: Any,
    b_eq: Vector,
    lb: Vector,
    ub: Vector,
    r_min: float,
    r_max: float,
    answer: Vector,
    normal: Vector,
    distance: float,
    length: float,
) -> float:
    """`check_answer` for a problem that has no workspace."""
    model = make_model(make_problem(P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max))
    return check_answer(model, answer, normal, distance, length, np.empty(q.size), np.empty(q.size))
