"""The componentwise check of Farkas certificates and of rays of unboundedness, on the caller's own data."""

import math

from ..linalg.matrices import multiply_with_sizes, row_axpy_and_size, row_dot, row_dot_and_size
from ..linalg.vectors import largest, norm, normalize, scale
from ..problem.data import as_limit, caller_limit, caller_row, is_soft, map_rows
from ..problem.tolerances import CANCELLATION_ERROR, INFINITY, ROUNDING
from ..runtime import Vector, kernel, only_for
from .answer import HEAD
from .model import Model, PricedModel
from .prices import caller_prices
from .residuals import Check

BALANCED = 1e-11  # relative to its sum of absolute values: the residual allowed in a sum that should be 0
FAINT = 1e-9  # relative to ‖u‖∞: the error that a null vector u may have on an ill-conditioned face


@kernel
def _add_norm(check: Check, model: Model, y: Vector) -> tuple[float, float]:
    """Add L'y to `check.residual`. Return y'(g + L center) + r_max‖y‖, and its sum of absolute values."""
    problem = model.problem
    center, g, total = problem.center, problem.g, problem.r_max * norm(y.size, y)
    terms = total
    for i in range(y.size):
        if map_rows(problem):
            row_axpy_and_size(problem.L, i, y[i], check.residual, check.terms)
            target, size = row_dot_and_size(problem.L, i, center) if center.size else (0.0, 0.0)
            target, size = (target + g[i], size + abs(g[i])) if g.size else (target, size)
        else:
            check.residual[i], check.terms[i] = check.residual[i] + y[i], check.terms[i] + abs(y[i])
            target, size = (center[i], abs(center[i])) if center.size else (0.0, 0.0)
        total, terms = total + y[i] * target, terms + abs(y[i]) * size
    return total, terms


@kernel
def proves_conflict(check: Check, model: Model, answer: Vector, lam_norm: Vector) -> bool:
    """Whether the multipliers combine the constraints into r'x ≤ a negative number, with r = `residual` ≈ 0."""
    problem, n, lam = model.problem, model.n, answer[HEAD + model.n :]
    residual, terms, gap, gap_terms = check.residual, check.terms, 0.0, 0.0
    for j in range(n):
        residual[j], terms[j] = lam[j], abs(lam[j])
    for c in range(model.linear):
        if lam[c] == 0:
            continue
        if c < n:
            bounds = problem.ub if lam[c] > 0 else problem.lb
            term = lam[c] * as_limit(bounds[c]) if bounds.size else math.inf
        else:
            M, i = caller_row(problem, c - n)
            row_axpy_and_size(M, i, lam[c], residual, terms)
            term = math.inf if is_soft(problem, c - n) else lam[c] * caller_limit(problem, c - n, lam[c])
        gap, gap_terms = gap + term, gap_terms + abs(term)
    if largest(lam_norm.size, lam_norm) > 0:
        term, size = _add_norm(check, model, lam_norm)
        gap, gap_terms = gap + term, gap_terms + size
    is_balanced = True
    for j in range(n):
        is_balanced &= abs(residual[j]) <= BALANCED * terms[j]
    return is_balanced and gap < -2 * ROUNDING * gap_terms


@kernel
def _keeps_constraints(model: Model, ray: Vector) -> bool:
    problem = model.problem
    for j in range(model.n):
        bounds = problem.ub if ray[j] > 0 else problem.lb
        if ray[j] != 0 and bounds.size and abs(bounds[j]) < INFINITY:
            return False
    for row in range(model.linear - model.n):
        M, i = caller_row(problem, row)
        rate, terms = row_dot_and_size(M, i, ray)
        if (
            abs(rate) > BALANCED * terms
            and abs(caller_limit(problem, row, rate)) < math.inf
            and not is_soft(problem, row)
        ):
            return False
    if problem.r_max >= INFINITY:
        return True
    for i in range(map_rows(problem)):
        rate, terms = row_dot_and_size(problem.L, i, ray)
        if abs(rate) > BALANCED * terms:
            return False
    return map_rows(problem) > 0


@only_for(PricedModel, (0.0, 0.0, 0.0))
def _prices_along(model: PricedModel, ray: Vector, x: Vector) -> tuple[float, float, float]:
    """Return the soft rows' curvature far along a ray from the scaled x, their slope, and that slope's magnitude."""
    problem, curvature, slope, slope_terms = model.problem, 0.0, 0.0, 0.0
    for c in model.prices.rows[: model.prices.count]:
        row = c - model.n
        (rate, terms), (low, high, linear, quadratic) = (
            row_dot_and_size(problem.A, row, ray),
            caller_prices(problem, row),
        )
        limit = high if rate > 0 else low
        if abs(rate) > BALANCED * terms and abs(limit) < math.inf:
            stretch = quadratic * (model.weight[c] * row_dot(model.A, row, x) - limit) * rate
            curvature, slope = curvature + quadratic * rate**2, slope + linear * abs(rate) + stretch
            slope_terms += linear * terms + abs(stretch)
    return curvature, slope, slope_terms


@kernel
def falls_without_end(check: Check, model: Model, x: Vector) -> bool:
    """Whether the objective is unbounded below along `check.ray`, from the scaled point x."""
    ray = check.ray
    n, q, image, sizes = model.n, model.problem.q, check.residual, check.terms
    multiply_with_sizes(model.problem.P, n, ray, image, sizes)
    curvature = curvature_terms = slope = slope_terms = 0.0
    for j in range(n):
        curvature, curvature_terms = curvature + ray[j] * image[j], curvature_terms + abs(ray[j]) * sizes[j]
        bend = model.weight[j] * x[j] * image[j] if abs(image[j]) > BALANCED * sizes[j] else 0.0
        slope, slope_terms = slope + q[j] * ray[j] + bend, slope_terms + abs(q[j] * ray[j]) + abs(bend)
    bend, rise, rise_terms = _prices_along(model, ray, x)
    if abs(curvature + bend) > CANCELLATION_ERROR * (curvature_terms + bend):
        return curvature + bend < 0
    return slope + rise < -CANCELLATION_ERROR * (slope_terms + rise_terms)


@kernel
def confirm_ray(check: Check, model: Model, x: Vector, u: Vector) -> bool:
    """Whether the scaled direction u is a ray of unboundedness from x, for some threshold of zeroing its tiny entries.

    If so, `check.ray` is that ray, unscaled and of length 1.
    """
    n, ray, top = model.n, check.ray, largest(model.n, u)
    for negligible in (ROUNDING, 1e-13, 1e-11, FAINT, 0.0):
        for j in range(n):
            ray[j] = model.weight[j] * u[j] if abs(u[j]) > negligible * top else 0.0
        scale(n, 1 / largest(n, ray), ray)
        normalize(n, ray)
        if _keeps_constraints(model, ray) and falls_without_end(check, model, x):
            return True
    return False
