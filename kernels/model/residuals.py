"""Each KKT condition's residual and magnitude (`terms`: its sum of absolute values), from the caller's data.

`answer.py` has the layout of an answer. A positive multiplier is for an upper limit. Those of the wrong sign are never
written to an answer that is to be judged (see `write_multipliers`), so they show as a residual in the gradient.
The norm is ‖L(x - center) - g‖, where g is an offset and not the gradient.
"""

import math
from typing import Any

from ..linalg.matrices import multiply, row_axpy, row_axpy_and_size, row_axpy_size, row_dot, row_dot_and_size
from ..linalg.twofold import add_row, add_row_dot, subtract_product
from ..linalg.vectors import copy, fill, largest
from ..problem.data import as_limit, caller_limit, caller_limits, caller_row, has_norm_limit, map_rows
from ..problem.tolerances import CANCELLATION_ERROR, FEASIBLE, GRADIENT_TOL_SHARE, ROUNDING
from ..runtime import PerConstraint, PerVariable, Signs, Struct, Vector, kernel, only_for, unsigned
from ..runtime.compiler import exact
from .allowances import Floors
from .answer import FUN, HEAD, MU, mu_unit
from .model import Model, PricedModel
from .norm import add_normal_terms, normal_at
from .prices import caller_prices, is_hard


class Check(Struct):
    """The residuals and the verdict. Per-variable vectors are scaled as the model is; per-constraint ones are not."""

    residual: PerVariable[Vector]  # the gradient of the Lagrangian
    terms: PerVariable[Vector]  # |P||x| + |q| + |A'||λ|
    objective_terms: PerVariable[Vector]  # |P||x| + |q|
    norm_terms: PerVariable[Vector]  # |μ||L'|(|L||x - center| + |g|)
    slope: PerVariable[Vector]  # |Px + q|
    x: PerVariable[Vector]
    longest: float  # ‖x‖∞, if there are soft rows
    heaviest_price: float  # the largest multiplier of a soft row
    normal: PerVariable[Vector]  # L'(L(x - center) - g)
    norm_force: float  # ‖μ normal‖∞: the size of the norm's term in the gradient of the Lagrangian
    nearer: PerConstraint[Signs]  # for each row with a positive `miss`: +1 if a'x is nearer its upper limit, else -1
    excess: PerConstraint[Vector]  # for each row, a'x - `nearer_limit`. Only `sharpen_residuals` sets it.
    miss: PerConstraint[Vector]  # for each constraint: its violation, or its distance from the limit if λ ≠ 0
    sizes: PerConstraint[Vector]  # |a|'|x|, where `miss` is positive
    floors: Floors
    _work: PerVariable[Vector]
    _work_sizes: PerVariable[Vector]
    # The verdict.
    infeasibility: float  # the largest `miss` relative to its magnitude, or the norm's error if that is larger
    is_backward_stable: bool  # whether the answer passes the componentwise test and `tol`, and so needs no refinement
    is_out_of_range: bool  # whether the gradient's terms span too many orders of magnitude for twice the precision
    is_lost_in_rounding: bool  # whether the gradient's rounding error is too large for any verdict
    # The certificates of unboundedness and infeasibility, unscaled.
    ray: PerVariable[Vector]
    lam_norm: Vector  # the Farkas multiplier of each row of L


@kernel
def relative_error(residual: float, terms: float, net: float) -> float:
    """Return the larger of residual / terms, and the residual's excess over rounding error relative to `net`.

    `terms` is the sum of absolute values in the equation, and `net` is its size after cancellation. Where that is
    nearly 0, a share of `terms` stands in for it, so that a loose `tol` still allows more than rounding error.
    """
    error = max(residual / terms, (residual - CANCELLATION_ERROR * terms) / (net + 1e-7 * terms))
    return 0.0 if residual == 0 else error if residual < math.inf else math.inf


@exact
def _limit_error(value: float, low: float, high: float, multiplier: float) -> float:
    """Return the violation of low ≤ value ≤ high, or the distance from the limit that has a multiplier."""
    distance = high - value if multiplier > 0 else value - low if multiplier < 0 else 0.0
    return max(value - high, low - value, distance)


@kernel
def nearer_limit(check: Check, model: Model, c: int) -> float:
    """Return the caller's limit on row c that is nearer to a'x, or 0 if there is none or c is a bound."""
    limit = caller_limit(model.problem, c - model.n, float(check.nearer[c])) if c >= model.n else 0.0
    return limit if abs(limit) < math.inf else 0.0


@only_for(PricedModel)
@exact
def _relieve_soft_row(model: PricedModel, check: Check, c: int, value: float, origin: float, lam: float) -> None:
    """If c is soft, set its `miss` to the distance of a'x = origin + value from where its multiplier is `lam`."""
    if is_hard(model, c):
        return
    low, high, linear, quadratic = caller_prices(model.problem, c - model.n)
    low, high = low - origin, high - origin
    if lam != 0 and abs(lam) >= linear:  # the violation is (|λ| - p) / w, to within the rounding of λ
        stretch, rounding = abs(lam) - linear, CANCELLATION_ERROR * abs(lam)
        least, most = (
            (max(stretch - rounding, 0.0) / quadratic, (stretch + rounding) / quadratic)
            if quadratic
            else (0.0, math.inf)
        )
        low, high = (high + least, high + most) if lam > 0 else (low - most, low - least)
        lam = 0.0
    check.miss[c] = _limit_error(value, low, high, lam)


@only_for(PricedModel)
def _clear_violations(model: PricedModel, check: Check, answer: Vector) -> None:
    fill(model.problem.b.size, 0.0, answer[HEAD + model.n + model.linear :])
    check.longest = 0.0
    for j in range(model.n):
        check.longest = max(check.longest, abs(answer[HEAD + j]) / model.weight[j])


@only_for(PricedModel)
def _measure_soft_row(model: PricedModel, check: Check, row: int, value: float, answer: Vector) -> None:
    """If the row is soft, correct its `miss`, write its violation, and add what that costs to the objective.

    No row pays for its rounding error, which a high price would magnify. One whose multiplier is below its price
    belongs within its limits, and so is allowed the error of the steps too.
    """
    problem, c = model.problem, model.n + row
    if is_hard(model, c):
        return
    (low, high), lam, linear = caller_limits(problem, row), answer[HEAD + model.n + c], problem.soft[row]
    _relieve_soft_row(model, check, c, value, 0.0, lam)
    violation = max(value - high, low - value, 0.0)
    share = ROUNDING if abs(lam) >= linear else FEASIBLE
    if violation > CANCELLATION_ERROR * check.sizes[c] + share * model.weight[c] * check.longest:
        quadratic, answer[HEAD + model.n + model.linear + row] = problem.soft_quadratic[row], violation
        answer[FUN] += (linear + quadratic * violation / 2) * violation


@kernel
def _measure_rows(check: Check, model: Model, M: Any, first: int, count: int, answer: Vector) -> None:
    """Set `miss` and `sizes` for M, whose rows are the model's from `first` on, and add M'λ to `residual`."""
    n, units, x = model.n, model.weight, answer[HEAD:]
    columns, weights, lam = model.column[first:], model.weight[n + first :], answer[HEAD + 2 * n + first :]
    miss, sizes = check.miss[n + first :], check.sizes[n + first :]
    are_mostly_live = 2 * model.linear_live_count > model.linear - n
    if are_mostly_live:
        multiply(M, count, n, x, miss)
    for i in range(count):
        if are_mostly_live or columns[i] < 0:
            value = miss[i] if are_mostly_live else row_dot(M, i, x)
        else:
            j = unsigned(columns[i])
            value = weights[i] / units[j] * x[j]
        low, high = caller_limits(model.problem, first + i)
        if (lam[i] == 0) & (low < value) & (value < high):  # the usual case, in one branch
            miss[i] = 0.0
            continue
        miss[i] = _limit_error(value, low, high, lam[i]) if weights[i] else 0.0  # a zero row was tested when loaded
        if not miss[i] <= 0 or (lam[i] != 0 and not is_hard(model, n + first + i)):
            sizes[i] = row_dot_and_size(M, i, x)[1]
            check.nearer[n + first + i] = 1 if high - value <= value - low else -1
            _measure_soft_row(model, check, first + i, value, answer)
        if lam[i] != 0:
            row_axpy_and_size(M, i, lam[i], check.residual, check.terms)


@kernel
def _measure_linear(check: Check, model: Model, answer: Vector) -> None:
    """Set the objective, and all residuals and magnitudes apart from the norm's contribution."""
    problem, n, units = model.problem, model.n, model.weight
    q, lb, ub, x, lam = problem.q, problem.lb, problem.ub, answer[HEAD:], answer[HEAD + n :]
    residual, terms, slope, miss, sizes, fun = check.residual, check.terms, check.slope, check.miss, check.sizes, 0.0
    cost, objective_terms = model.scaling.cost, check.objective_terms
    for j in range(n):  # each loop has few arrays, since it vectorizes only after a test of each pair for overlap
        Px = residual[j]
        fun += (Px / 2 + q[j]) * x[j]
        residual[j], slope[j] = Px + q[j] + lam[j], cost * units[j] * abs(Px + q[j])
    for j in range(n):
        terms[j] += abs(q[j])
        objective_terms[j] = cost * units[j] * terms[j]
    for j in range(n):
        low, high = as_limit(lb[j]) if lb.size else -math.inf, as_limit(ub[j]) if ub.size else math.inf
        miss[j], sizes[j] = _limit_error(x[j], low, high, lam[j]), abs(x[j])
    answer[FUN] = fun
    _clear_violations(model, check, answer)
    _measure_rows(check, model, problem.A, 0, problem.b.size, answer)
    _measure_rows(check, model, problem.A_eq, problem.b.size, problem.b_eq.size, answer)
    for j in range(n):
        residual[j], terms[j] = cost * units[j] * residual[j], cost * units[j] * terms[j]
    for j in range(n):
        check.x[j], check.norm_terms[j] = x[j] / units[j], 0.0


@kernel
def _measure_map(check: Check, model: Model, x: Vector, mu: float) -> tuple[float, float]:
    """Set `normal` and `norm_terms` from the caller's L, centre and g. Return the squared norm and its magnitude."""
    problem, n, weight, units = model.problem, model.n, model.scaling.norm_weight, model.weight
    L, center, g, offset, sizes = problem.L, problem.center, problem.g, check._work, check._work_sizes
    for j in range(n):
        offset[j], sizes[j] = (x[j] - center[j], abs(x[j]) + abs(center[j])) if center.size else (x[j], abs(x[j]))
        check.normal[j] = 0.0
    squared = terms = 0.0
    for i in range(map_rows(problem)):
        value, size = row_dot(L, i, offset), row_dot_and_size(L, i, sizes)[1]
        value, size = (value - g[i], size + abs(g[i])) if g.size else (value, size)
        squared, terms = squared + (weight * value) ** 2, terms + abs(weight * value) * (weight * size)
        row_axpy(L, i, weight * value, check.normal)
        row_axpy_size(L, i, weight * size, check.norm_terms)
    for j in range(n):
        check.normal[j] *= weight * units[j]
        check.norm_terms[j] = abs(mu) * weight * units[j] * check.norm_terms[j] if mu else 0.0
    return squared, terms


@kernel
def _measure_norm(check: Check, model: Model, x: Vector, mu: float) -> float:
    """Add μ times the normal to `residual`, and return the relative error of the norm constraint."""
    problem, weight = model.problem, model.scaling.norm_weight
    if map_rows(problem):
        squared, terms = _measure_map(check, model, x, mu)
    else:  # with L = I the model's norm will do, since it is scaled by powers of two
        squared, terms = normal_at(model.norm, check.x, check.normal)
        if mu != 0:
            add_normal_terms(model.norm, abs(mu), check.x, check.norm_terms)
    if mu != 0:
        for j in range(model.n):
            check.residual[j] += mu * check.normal[j]
        check.norm_force = abs(mu) * largest(model.n, check.normal)
    distance = math.sqrt(squared)
    miss = _limit_error(distance, weight * problem.r_min, weight * as_limit(problem.r_max), mu)
    terms = max(terms / distance, distance) if distance else 0.0
    if model.norm.is_fixed:  # equalities have replaced the norm, so the error is relative to the size of x too
        terms = max(terms, GRADIENT_TOL_SHARE * math.sqrt(model.norm.bound) * largest(model.n, check.x))
        return miss / terms if miss else 0.0
    return relative_error(miss, terms, distance)


@kernel
def measure_residuals(check: Check, model: Model, answer: Vector) -> float:
    """Fill `check`, whose `residual` and `terms` must hold the unscaled Px and |P||x|. Return the norm's error."""
    _measure_linear(check, model, answer)
    check.norm_force = 0.0
    if not has_norm_limit(model.problem):
        return 0.0
    return _measure_norm(check, model, answer[HEAD:], answer[MU] / mu_unit(model))


@kernel
def _add_norm_precisely(model: Model, x: Vector, mu: float, high: Vector, low: Vector) -> None:
    problem = model.problem
    L, center, g = problem.L, problem.center, problem.g
    if map_rows(problem) == 0:
        for j in range(model.n):
            high[j], low[j] = subtract_product(
                high[j], low[j], -mu, 0.0, x[j] - center[j] if center.size else x[j], 0.0
            )
    for i in range(map_rows(problem)):
        value, value_low = add_row_dot(L, i, 1.0, x, -g[i] if g.size else 0.0, 0.0)
        if center.size:
            value, value_low = add_row_dot(L, i, -1.0, center, value, value_low)
        add_row(L, i, mu * value, 0.0, high, low)


@kernel
def sharpen_residuals(check: Check, model: Model, answer: Vector) -> None:
    """Recompute `residual`, `excess` and `miss` in twice the precision, and all `sizes`, after `measure_residuals`."""
    problem, n, x, lam = model.problem, model.n, answer[HEAD:], answer[HEAD + model.n :]
    high, low = check.residual, check._work
    copy(n, problem.q, high)
    fill(n, 0.0, low)
    for j in range(n):
        high[j], low[j] = subtract_product(high[j], low[j], -1.0, 0.0, lam[j], 0.0)
        if x[j] != 0:
            add_row(problem.P, j, x[j], 0.0, high, low)
    for c in range(n, model.linear):
        (M, i), (least, most) = caller_row(problem, c - n), caller_limits(problem, c - n)
        value, check.sizes[c] = row_dot_and_size(M, i, x)
        check.nearer[c] = 1 if most - value <= value - least else -1
        limit = nearer_limit(check, model, c)
        check.excess[c] = add_row_dot(M, i, 1.0, x, -limit, 0.0)[0]
        check.miss[c] = _limit_error(check.excess[c], least - limit, most - limit, lam[c]) if model.weight[c] else 0.0
        _relieve_soft_row(model, check, c, check.excess[c], limit, lam[c])
        if lam[c] != 0:
            add_row(M, i, lam[c], 0.0, high, low)
    if answer[MU] != 0:
        _add_norm_precisely(model, x, answer[MU], high, low)
    for j in range(n):
        high[j] *= model.scaling.cost * model.weight[j]
