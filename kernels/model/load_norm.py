"""Loading ‖L(x - center) - g‖ and its radii into the model, and replacing the norm constraint by equalities."""

import math

from ..linalg.matrices import row_axpy_size, row_dot, span
from ..linalg.vectors import NONE, fill, largest
from ..problem.data import as_limit, map_rows, norm_diagonal
from ..problem.tolerances import CANCELLATION_ERROR, RELAXATION, ROUNDING
from ..runtime import Vector, kernel, signed
from .model import Model
from .rows import store_row, survey_row


@kernel
def _load_map(model: Model) -> None:
    """Split L into diagonal weights and rows with several nonzeros. `norm.center` gets the shift that g causes."""
    problem, norm, units, weight = model.problem, model.norm, model.scaling.units, model.scaling.norm_weight
    L, g, diagonal, shift = problem.L, problem.g, norm.diagonal, norm.center
    for i in range(map_rows(problem)):
        (count, j, size), offset = survey_row(L, i, units), g[i] if g.size else 0.0
        if count > 1:
            k = norm.count
            store_row(model.A, norm.first_row + k, L, i, 1 / size, units)
            norm.weights[k], norm.count = (weight * size) ** 2, k + 1
            norm.targets[k] = (offset + (row_dot(L, i, problem.center) if problem.center.size else 0.0)) / size
        elif count == 1:
            diagonal[j] += (weight * size) ** 2
            shift[j] += weight * size * (weight * offset)
    for j in range(model.n):
        shift[j] = shift[j] / diagonal[j] if diagonal[j] else 0.0
    for i in range(g.size):
        count, j, size = survey_row(L, i, units)
        rest = g[i] - (size * shift[j] if count == 1 else 0.0)
        norm.constant += (weight * rest) ** 2 if count <= 1 and abs(rest) > ROUNDING * abs(g[i]) else 0.0
    norm.is_centered = norm.count == 0 or largest(g.size, g) == 0


@kernel
def _measure_rows(model: Model) -> None:
    """Update `norm.bound` (by Gershgorin's theorem or the trace) and `norm.offset` for the norm's rows."""
    norm, n, trace, targets = model.norm, model.n, 0.0, 0.0
    fill(n, 0.0, norm.row_sums)
    for k in range(norm.count):
        start, stop = span(model.A, norm.first_row + k)
        row_axpy_size(model.A, norm.first_row + k, norm.weights[k] * math.sqrt(signed(stop - start)), norm.row_sums)
        trace, targets = trace + norm.weights[k], targets + norm.weights[k] * norm.targets[k] ** 2
    rows_bound = min(largest(n, norm.row_sums), trace)
    norm.bound += rows_bound
    norm.offset = max(norm.offset, math.sqrt(targets / (rows_bound * n)))


@kernel
def load_norm(model: Model) -> None:
    """Scale the caller's norm into `model.norm`. Call after `load_rows`."""
    problem, norm, n, units, weight = model.problem, model.norm, model.n, model.scaling.units, model.scaling.norm_weight
    norm.is_round, norm.is_centered, norm.count, norm.constant = model.scaling.is_round, True, 0, 0.0
    fill(n, 0.0, norm.diagonal)
    fill(n, 0.0, norm.center)
    if map_rows(problem):
        _load_map(model)
    for row in range(norm.first_row, model.size - n):
        model.column[row], model.live[model.linear_live_count + row - norm.first_row] = NONE, row
        if row >= norm.first_row + norm.count:
            store_row(model.A, row, problem.L, 0, 0.0, units)
    for j in range(problem.center.size):
        norm.center[j] += problem.center[j] / units[j]
    norm.is_definite, norm.trace, norm.lightest = True, 0.0, 1.0
    if norm.is_round:
        fill(n, 1.0, norm.diagonal)
        norm.trace = float(n)
    else:
        for j in range(n):
            entry = (weight * units[j]) ** 2 * norm_diagonal(problem, j)
            if not map_rows(problem):
                norm.diagonal[j] = entry
            norm.trace, norm.lightest = norm.trace + entry, min(norm.lightest, entry if entry else 1.0)
            norm.is_definite &= norm.diagonal[j] > 0
    norm.bound, norm.offset = largest(n, norm.diagonal), largest(n, norm.center)
    if norm.count:
        _measure_rows(model)


@kernel
def fix_norm(model: Model, x: Vector, row_values: Vector) -> None:
    """Replace the norm constraint by equalities that fix its variables at x and its rows at `row_values`."""
    norm, lower, upper = model.norm, model.lower, model.upper
    for j in range(model.n):
        if norm.diagonal[j] and x[j] > lower[j]:
            lower[j], model.lower_source[j] = x[j], model.linear
        if norm.diagonal[j] and x[j] < upper[j]:
            upper[j], model.upper_source[j] = x[j], model.linear
    for k in range(norm.count):
        lower[model.linear + k] = upper[model.linear + k] = row_values[k]
    model.live_count = model.linear_live_count + norm.count
    model.r_min, model.r_max, norm.is_fixed = 0.0, math.inf, True


@kernel
def load_radii(model: Model) -> None:
    """Scale the radii, and take `norm.constant` off their squares. Call after the bounds are loaded."""
    problem, norm, weight = model.problem, model.norm, model.scaling.norm_weight
    low, high, constant = weight * problem.r_min, weight * as_limit(problem.r_max), norm.constant
    model.live_count, norm.is_fixed = model.linear_live_count, False
    for c in range(model.linear, model.size):
        model.lower[c], model.upper[c] = -math.inf, math.inf
    if constant or norm.bound == 0:
        allowed, noise = 2 * RELAXATION * model.tol * constant, CANCELLATION_ERROR * constant
        low, high = low * low - constant, high * high - constant
        if high < -allowed or (norm.bound == 0 and low > allowed):
            model.conflict = model.linear
        low, high = math.sqrt(low) if low > noise else 0.0, math.sqrt(high) if high > noise else 0.0
    model.r_min, model.r_max = (low, high) if norm.bound else (0.0, math.inf)
    if model.r_max == 0:
        fix_norm(model, norm.center, norm.targets)
