"""A shortcut for small, strictly convex problems: the dual method's answer, refined.

That method ignores the norm and inverts P, so its answer stands only if the check finds it clear.
"""

import math
from typing import Any

from ...linalg.cholesky import solve_lower, solve_upper
from ...linalg.matrices import add_rows, multiply, row_dot
from ...linalg.vectors import NONE, axpy, largest
from ...model.answer import write_multiplier, write_point
from ...model.check import check_answer
from ...model.model import add_normal
from ...model.norm import normal_at
from ...model.residuals import Check
from ...problem.tolerances import EPS
from ...runtime import Signs, Struct, Vector, implements, kernel
from ..shortcut import forget_shortcut, found_ill_conditioned, prepare_shortcut, suits_size, take_shortcut
from .dual import (
    Dual,
    adopt,
    constraint_of,
    find_gram_row,
    held_limit,
    invert_hessian,
    may_hide_conflict,
    minimize,
    most_changes,
    pose,
    reserve_dual,
)

MOST_VARIABLES = 128
MOST_CONSTRAINTS = 1500  # G takes up to 18 MB
REFINEMENTS = 3
WORST_CONDITION = 1e9  # so that each refinement still gains several digits


class ConvexShortcut(Struct):
    dual: Any
    is_inverted: bool  # whether that has been tried
    condition: float


@implements(forget_shortcut, ConvexShortcut)
def _forget_shortcut(it: ConvexShortcut) -> None:
    it.is_inverted = False


@implements(suits_size, ConvexShortcut)
def _suits_size(it: ConvexShortcut) -> bool:
    model = it.dual.model
    return model.n <= MOST_VARIABLES and model.linear <= MOST_CONSTRAINTS


@kernel
def _is_usable(it: ConvexShortcut) -> bool:
    model = it.dual.model
    if not it.is_inverted:
        may_be_convex = suits_size(it)
        for j in range(model.n if may_be_convex else 0):
            may_be_convex &= model.P_diagonal[j] > 0
        if may_be_convex:
            reserve_dual(it.dual)
        it.is_inverted, it.condition = True, invert_hessian(it.dual) if may_be_convex else math.inf
    return it.condition < WORST_CONDITION


@implements(found_ill_conditioned, ConvexShortcut)
def _found_ill_conditioned(it: ConvexShortcut) -> bool:
    return it.is_inverted and WORST_CONDITION <= it.condition < math.inf


@implements(prepare_shortcut, ConvexShortcut)
def _prepare_shortcut(it: ConvexShortcut) -> bool:
    reserve_dual(it.dual)  # a later P may be convex, if this one is not
    for normal in range(it.dual.width if _is_usable(it) else 0):
        find_gram_row(it.dual, normal)
    return _is_usable(it)


@kernel
def _find_residual(it: Dual, residual: Vector) -> None:
    model = it.model
    multiply(model.P, model.n, model.n, it.point, residual)
    axpy(model.n, 1.0, model.q, residual)
    for k in range(it.count):
        add_normal(model, constraint_of(model, it.held[k]), it.lam[k], residual)


@kernel
def _refine(it: Dual, residual: Vector) -> None:
    """One step of iterative refinement, which wins back what the explicit inverse loses."""
    model, n, point = it.model, it.model.n, it.point
    multiply(it.gram, n, n, residual, it.work)
    axpy(n, -1.0, it.work, point)
    for k in range(it.count):
        normal = it.held[k]
        value = point[normal] if normal < n else row_dot(model.A, model.live[normal - n], point)
        it.trial[k] = value - held_limit(it, normal)
    solve_lower(it.factor, 0, it.count, it.trial)
    solve_upper(it.factor, it.count, it.trial)
    axpy(it.count, 1.0, it.trial, it.lam)
    add_rows(it.gram, it.held, it.count, n, -1.0, it.trial, point)


@kernel
def _write_answer(it: Dual, answer: Vector) -> None:
    model, point = it.model, it.point
    for k in range(it.count):
        point[it.held[k]] = held_limit(it, it.held[k])
    write_point(model, point, EPS * largest(model.n, point), answer)
    for k in range(it.count):
        normal = it.held[k]
        if it.side[normal] * it.lam[k] > 0 or it.lower[normal] == it.upper[normal]:
            write_multiplier(model, constraint_of(model, normal), it.lam[k], answer)


@kernel
def _is_between_spheres(it: Dual, x: Vector) -> bool:
    model = it.model
    has_norm = model.r_min > 0 or model.r_max < math.inf
    return not has_norm or model.r_min**2 <= normal_at(model.norm, x, it.work)[0] <= model.r_max**2


@implements(take_shortcut, ConvexShortcut)
def _take_shortcut(it: ConvexShortcut, side: Signs, is_warm: bool, max_iter: int, check: Check, answer: Vector) -> int:
    dual, model = it.dual, it.dual.model
    if max_iter <= most_changes(model.n) or model.conflict != NONE or model.norm.is_fixed or not _is_usable(it):
        return NONE
    pose(dual)
    if not (is_warm or _is_between_spheres(dual, dual.free_minimizer)):  # then a sphere is likely to bind
        return NONE
    if side.size:
        adopt(dual, side)
    changes = minimize(dual, not is_warm)
    if changes == NONE or not _is_between_spheres(dual, dual.point):
        return NONE
    _find_residual(dual, check.residual)  # most answers need one refinement, which costs far less than a check
    for _ in range(REFINEMENTS):
        _refine(dual, check.residual)
        _write_answer(dual, answer)
        check_answer(check, model, answer, False)
        if check.is_clear:
            return NONE if check.is_lost_in_rounding or check.is_out_of_range or may_hide_conflict(dual) else changes
    return NONE
