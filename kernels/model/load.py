"""Loading the caller's objective and linear constraints into the model. The order is rows, norm, vectors.

With D = diag(units), which is also `weight[:n]`, the model's variables are D⁻¹x, and its data is cost DPD and cost Dq.
Each row of AD is scaled to unit 2-norm, or becomes a bound if it is hard and has one nonzero.
"""

import math

from ..linalg.matrices import diagonal_entry, scale_symmetric
from ..linalg.survey import gershgorin
from ..linalg.vectors import NONE, largest
from ..problem.data import Problem, as_limit, caller_limits, caller_row, is_soft
from ..problem.tolerances import INFINITY, NOISE, RELAXATION
from ..runtime import kernel, unsigned
from .allowances import net_size
from .load_norm import load_radii
from .model import HUGE, Model, heed_if_huge
from .prices import load_prices
from .rows import store_row, survey_row

EMPTY_ROW = 1e-10  # relative to min(1, the largest right-hand side): the violation allowed in a zero row, 0 ≤ b


@kernel
def load_hessian(model: Model) -> None:
    scale_symmetric(model.problem.P, model.scaling.cost, model.scaling.units, model.P)
    model.P_lowest, model.P_norm = gershgorin(model.P, model.n)
    for j in range(model.n):
        model.P_diagonal[j] = diagonal_entry(model.P, j)


@kernel
def load_rows(model: Model) -> None:
    n, units = model.n, model.scaling.units
    for j in range(n):
        model.weight[j] = units[j]
    model.live_count = 0
    for row in range(model.linear - n):
        if row % HUGE == HUGE - 1:
            heed_if_huge(model)
        source, i = caller_row(model.problem, row)
        count, column, total = survey_row(source, i, units)
        is_live = count > 1 or is_soft(model.problem, row)
        model.column[row] = column if count == 1 and not is_live else NONE
        if is_live:
            total = abs(total) if count else 1.0
            model.live[model.live_count] = row
            model.live_count += 1
        model.weight[n + row] = total
        store_row(model.A, row, source, i, 1 / total if is_live else 0.0, units)
    model.linear_live_count = model.live_count


@kernel
def load_q(model: Model) -> None:
    problem, scaling, q, units = model.problem, model.scaling, model.q, model.weight
    for j in range(model.n):
        q[j] = scaling.cost * units[j] * problem.q[j]


@kernel
def load_vectors(model: Model) -> None:
    """Scale and load q, the right-hand sides, the bounds and the radii. Record any evident `conflict`."""
    problem, n = model.problem, model.n
    lower, upper, lb, ub = model.lower, model.upper, problem.lb, problem.ub
    lower_source, upper_source, weights, columns = model.lower_source, model.upper_source, model.weight, model.column
    load_q(model)
    model.conflict = NONE
    for j in range(n):
        lower[j] = as_limit(lb[j]) / weights[j] if lb.size else -math.inf
        upper[j] = as_limit(ub[j]) / weights[j] if ub.size else math.inf
        lower_source[j] = upper_source[j] = j
    for row in range(model.linear - n):
        c, j = n + row, columns[row]
        (low, high), weight = caller_limits(problem, row), weights[c]
        lower[c], upper[c] = -math.inf, math.inf
        if not low - high <= 0:  # the limits cross, or are at the same infinity
            model.conflict = model.conflict if is_soft(problem, row) else c
        elif j != NONE:
            k, least, most = unsigned(j), (low if weight > 0 else high) / weight, (high if weight > 0 else low) / weight
            if least > lower[k]:
                lower[k], lower_source[k] = least, c
            if most < upper[k]:
                upper[k], upper_source[k] = most, c
        elif weight != 0:
            lower[c], upper[c] = low / weight, high / weight
        elif not (low <= 0 <= high or is_negligible_limit(problem, min(max(0.0, low), high))):
            model.conflict = c
    load_prices(model)
    load_radii(model)
    for j in range(n):
        if lower[j] == math.inf or upper[j] == -math.inf:
            model.conflict = j
        elif lower[j] > upper[j]:
            _reconcile_bounds(model, j)


@kernel
def is_negligible_limit(problem: Problem, limit: float) -> bool:
    """Whether the right-hand side of a zero row, which has no scale of its own, is negligible beside the others."""
    others = largest(problem.b_eq.size, problem.b_eq)
    for limits in (problem.b, problem.b_lower):
        for value in limits:
            others = max(others, abs(value) if abs(value) < INFINITY else 0.0)
    return abs(limit) <= EMPTY_ROW * min(others, 1.0)


@kernel
def _reconcile_bounds(model: Model, j: int) -> None:
    """Fix xⱼ if its bounds cross by no more than a row's tolerance, else record a conflict. lb and ub never move."""
    low, high = model.lower[j], model.upper[j]
    own_low, own_high = model.lower_source[j] == j, model.upper_source[j] == j
    c = model.lower_source[j] if own_high else model.upper_source[j]  # the constraint to relax
    net = net_size(model, c, (low if own_high else high) * model.weight[c]) if c < model.linear else abs(low)
    if c == j or low - high > max(RELAXATION * model.tol * net, NOISE * abs(low)):
        model.conflict = j
        return
    value, problem = low if own_low else high, model.problem
    value = max(value, problem.lb[j] / model.weight[j]) if problem.lb.size else value
    model.lower[j] = model.upper[j] = value
