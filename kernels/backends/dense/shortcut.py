"""A shortcut for small, strictly convex problems: the Goldfarb-Idnani method, then iterative refinement.

It ignores the norm constraint and inverts P explicitly, so its answer is accepted only if it passes the KKT check.
"""

import math
from typing import Any

from ...linalg.matrices import multiply, row_dot
from ...linalg.strips import add_combination, add_multiple, combine_rows, subtract_rows
from ...linalg.vectors import NONE, axpy, largest
from ...model.answer import HEAD, write_multiplier, write_point
from ...model.check import check_answer
from ...model.model import PricedModel, add_normal
from ...model.norm import normal_at
from ...model.prices import caller_prices, clip_to_prices
from ...model.residuals import Check
from ...problem.tolerances import EPS, REFINEMENTS
from ...runtime import Signs, Struct, Vector, implements, kernel, only_for
from ..shortcut import (
    forget_shortcut,
    forget_shortcut_rows,
    found_ill_conditioned,
    prepare_shortcut,
    suits_size,
    take_shortcut,
)
from .dual import (
    MOST_CONSTRAINTS,
    Dual,
    adopt,
    constraint_of,
    find_gram_row,
    held_limit,
    held_residual,
    invert_hessian,
    may_hide_conflict,
    minimize,
    most_changes,
    pose,
    reserve_dual,
    take_rows,
)

MOST_VARIABLES = 128  # the largest n for which the shortcut is tried
WORST_CONDITION = 1e9  # the limit on P's condition estimate, so that each refinement step gains several digits


class ConvexShortcut(Struct):
    dual: Any
    is_inverted: bool  # whether the inversion of the current P has been attempted
    has_rows: bool  # whether the dual method is set up for the current rows
    condition: float  # the estimate from `invert_hessian`, or ∞ if P is not positive definite


@implements(forget_shortcut, ConvexShortcut)
def _forget_shortcut(shortcut: ConvexShortcut) -> None:
    shortcut.is_inverted = False


@implements(forget_shortcut_rows, ConvexShortcut)
def _forget_shortcut_rows(shortcut: ConvexShortcut) -> None:
    shortcut.has_rows = False


@implements(suits_size, ConvexShortcut)
def _suits_size(shortcut: ConvexShortcut) -> bool:
    model = shortcut.dual.model
    return model.n <= MOST_VARIABLES and model.linear <= MOST_CONSTRAINTS


@kernel
def _is_usable(shortcut: ConvexShortcut) -> bool:
    model = shortcut.dual.model
    if not shortcut.is_inverted:
        shortcut.is_inverted, shortcut.has_rows, shortcut.condition = True, False, math.inf
        for entry in model.P_diagonal:
            if not entry > 0:
                return False
        reserve_dual(shortcut.dual)
        shortcut.condition = invert_hessian(shortcut.dual)
    if shortcut.condition < WORST_CONDITION and not shortcut.has_rows:
        take_rows(shortcut.dual)
        shortcut.has_rows = True
    return shortcut.condition < WORST_CONDITION


@implements(found_ill_conditioned, ConvexShortcut)
def _found_ill_conditioned(shortcut: ConvexShortcut) -> bool:
    return shortcut.is_inverted and WORST_CONDITION <= shortcut.condition < math.inf


@implements(prepare_shortcut, ConvexShortcut)
def _prepare_shortcut(shortcut: ConvexShortcut) -> bool:
    reserve_dual(shortcut.dual)  # a later P may be convex, if this one is not
    if _is_usable(shortcut):
        for normal in range(shortcut.dual.width):
            find_gram_row(shortcut.dual, normal)
    return _is_usable(shortcut)


@only_for(PricedModel)
def _add_paid_prices(model: PricedModel, dual: Dual, residual: Vector) -> None:
    for normal in range(model.n, dual.width):
        if dual.piece[normal]:
            c = constraint_of(model, normal)
            add_normal(model, c, dual.piece[normal] * model.prices.linear[c], residual)


@only_for(PricedModel)
def _write_paid_prices(model: PricedModel, dual: Dual, answer: Vector) -> None:
    """Add to the multipliers that `answer` has from the working set."""
    for normal in range(model.n, dual.width):
        if dual.piece[normal]:
            c = constraint_of(model, normal)
            answer[HEAD + model.n + c] += dual.piece[normal] * caller_prices(model.problem, c - model.n)[2]
    clip_to_prices(model, answer)


@kernel
def _find_residual(dual: Dual, residual: Vector) -> None:
    model = dual.model
    multiply(model.P, model.n, model.n, dual.point, residual)
    axpy(model.n, 1.0, model.q, residual)
    for k in range(dual.count):
        add_normal(model, constraint_of(model, dual.held[k]), dual.lam[k], residual)
    _add_paid_prices(model, dual, residual)


@kernel
def _refine(dual: Dual, residual: Vector) -> None:
    """Take one step of iterative refinement on the KKT equations, to recover the accuracy lost by inverting P."""
    model, n, point = dual.model, dual.model.n, dual.point
    add_combination(dual.gram, n, residual, -1.0, n, point)
    for k in range(dual.count):
        normal = dual.held[k]
        value = point[normal] if normal < n else row_dot(model.A, model.live[normal - n], point)
        dual.trial[k] = held_residual(dual, k, value)
    multiply(dual.factor.R, dual.count, dual.count, dual.trial, dual.work)
    combine_rows(dual.factor.R, dual.count, dual.work, 0, dual.count, dual.trial)
    add_multiple(dual.count, 1.0, dual.trial, dual.lam)
    subtract_rows(dual.gram, dual.held, dual.count, dual.trial, n, point)


@kernel
def _write_answer(dual: Dual, answer: Vector) -> None:
    model, point = dual.model, dual.point
    for k in range(dual.count):
        point[dual.held[k]] = held_limit(dual, dual.held[k])
    write_point(model, point, EPS * largest(model.n, point), answer)
    for k in range(dual.count):
        if dual.sign[k] * dual.lam[k] > 0 or dual.sign[k] == 0:
            write_multiplier(model, constraint_of(model, dual.held[k]), dual.lam[k], answer)
    _write_paid_prices(model, dual, answer)


@kernel
def _is_between_spheres(dual: Dual, x: Vector) -> bool:
    model = dual.model
    has_norm = model.r_min > 0 or model.r_max < math.inf
    return not has_norm or model.r_min**2 <= normal_at(model.norm, x, dual.work)[0] <= model.r_max**2


@implements(take_shortcut, ConvexShortcut)
def _take_shortcut(
    shortcut: ConvexShortcut, side: Signs, is_warm: bool, max_iter: int, check: Check, answer: Vector
) -> int:
    dual, model = shortcut.dual, shortcut.dual.model
    if max_iter <= most_changes(model) or model.conflict != NONE or model.norm.is_fixed or not _is_usable(shortcut):
        return NONE
    if side.size:
        adopt(dual, side, is_warm)
    pose(dual)
    if not (is_warm or _is_between_spheres(dual, dual.free_minimizer)):  # the norm is likely to be active
        return NONE
    changes = minimize(dual, not is_warm)
    if changes == NONE or not _is_between_spheres(dual, dual.point):
        return NONE
    _find_residual(dual, check.residual)  # most answers need one refinement, which costs far less than a check
    for _ in range(REFINEMENTS):
        _refine(dual, check.residual)
        _write_answer(dual, answer)
        check_answer(check, model, answer, False)
        if check.is_backward_stable:
            return NONE if check.is_lost_in_rounding or check.is_out_of_range or may_hide_conflict(dual) else changes
    return NONE
