"""A shortcut for small, strictly convex problems that are solved again and again, as in MPC.

Such a problem is a projection in the metric P. With G = CP⁻¹C' kept between solves, a dual
active-set method changes its working set in O(k²) for k working constraints, and never touches the
QR factors. It ignores the norm: its answer stands only if it passes the usual check.
"""

import math
from typing import Any

import numpy as np

from ...linalg.matrices import multiply, row_dot
from ...linalg.vectors import axpy, copy, dot, fill, largest, scale
from ...model.answer import KKT_ERROR, write_multiplier, write_point
from ...model.check import CLEAN, check_answer
from ...model.model import NONE, Model, add_normal, extend
from ...model.norm import normal_at
from ...model.residuals import Check
from ...problem.tolerances import EPS, OVERSTEP
from ...runtime.compiler import allocating, implements, kernel
from ...runtime.structs import Integers, Matrix, Signs, Struct, Vector, signed
from ..shortcut import forget_shortcut, take_shortcut

MOST_VARIABLES = 128
MOST_CONSTRAINTS = 1500  # G takes up to 18 MB
DEFINITE = 1e-10  # to a diagonal entry: a smaller pivot, of P or of G, ends the attempt
REFINEMENTS = 3

UNKNOWN, USABLE, UNUSABLE = range(3)


class ConvexShortcut(Struct):
    model: Any
    state: int
    inverse: Matrix  # of P
    gram: Matrix  # G, each row computed when it is first needed
    known: Signs
    factor: Matrix  # Cholesky's, of G on the working set, with its diagonal inverted
    held: Integers
    side: Signs
    count: int
    lam: Vector  # for each of `held`, as is `trial`
    trial: Vector
    free_minimizer: Vector  # extended, as is `point`
    point: Vector
    work: Vector


@allocating
def make_convex_shortcut(model: Model) -> ConvexShortcut:
    return ConvexShortcut(model)


@implements(forget_shortcut, ConvexShortcut)
@kernel
def _forget_shortcut(it: ConvexShortcut) -> None:
    it.state = UNKNOWN


@kernel
def _finish_row(L: Matrix, k: int) -> bool:
    """Turn row k of a symmetric matrix into that of its Cholesky factor, if its pivot is positive."""
    row, diagonal = L[k], L[k, k]
    for j in range(k):
        row[j] = (row[j] - dot(j, row, L[j])) * L[j, j]
    pivot = diagonal - dot(k, row, row)
    row[k] = 1 / math.sqrt(pivot)
    return pivot > DEFINITE * abs(diagonal)


@kernel
def _solve(L: Matrix, k: int, y: Vector) -> None:
    for i in range(k):
        y[i] = (y[i] - dot(i, L[i], y)) * L[i, i]
    for i in range(k - 1, -1, -1):
        y[i] *= L[i, i]
        axpy(i, -y[i], L[i], y)


@allocating
def _prepare(it: ConvexShortcut) -> None:
    n, size = it.model.n, it.model.size
    it.state, it.count = UNUSABLE, 0
    if n > MOST_VARIABLES or size > MOST_CONSTRAINTS:
        return
    if it.known.size == 0:
        it.inverse, it.gram, it.factor = np.empty((n, n)), np.empty((size, size)), np.empty((n + 1, n + 1))
        it.known, it.side, it.held = np.zeros(size, np.int8), np.zeros(size, np.int8), np.empty(n + 1, np.int64)
        it.lam, it.trial, it.work = np.empty(n + 1), np.empty(n + 1), np.empty(n)
        it.free_minimizer, it.point = np.zeros(size), np.zeros(size)
    fill(size, 0, it.known)
    fill(size, 0, it.side)
    for i in range(n):
        copy(i + 1, it.model.P[i], it.factor[i])
        if not _finish_row(it.factor, i):
            return
    for i in range(n):
        fill(n, 0.0, it.inverse[i])
        it.inverse[i, i] = 1.0
        _solve(it.factor, n, it.inverse[i])
    it.state = USABLE


@kernel
def _factor_from(it: ConvexShortcut, first: int) -> bool:
    for k in range(first, it.count):
        for j in range(k + 1):
            it.factor[k, j] = it.gram[it.held[k], it.held[j]]
        if not _finish_row(it.factor, k):
            return False
    return True


@kernel
def _hold(it: ConvexShortcut, c: int, side: int) -> bool:
    model = it.model
    if not it.known[c]:
        fill(model.size, 0.0, it.gram[c])
        fill(model.n, 0.0, it.work)
        add_normal(model, c, 1.0, it.work)
        multiply(it.inverse, model.n, model.n, it.work, it.gram[c])
        extend(model, it.gram[c])
    it.held[it.count], it.lam[it.count], it.side[c], it.known[c] = c, 0.0, side, 1
    it.count += 1
    return _factor_from(it, it.count - 1) and it.count <= model.n


@kernel
def _step_multipliers(it: ConvexShortcut, longest: float, last: int) -> int:
    """lam += trial, as far as signs allow among the first `last`. Returns the one to vanish, or NONE."""
    model, step, leaving = it.model, longest, NONE
    for k in range(last):
        c = it.held[k]
        rate = -it.side[c] * it.trial[k]
        if rate > 0 and it.side[c] * it.lam[k] < step * rate and model.lower[c] < model.upper[c]:
            step, leaving = max(it.side[c] * it.lam[k], 0.0) / rate, k
    axpy(it.count, step, it.trial, it.lam)
    return leaving


@kernel
def _release(it: ConvexShortcut, position: int) -> bool:
    it.side[it.held[position]] = 0
    it.count -= 1
    for k in range(position, it.count):
        it.held[k], it.lam[k] = it.held[k + 1], it.lam[k + 1]
    return _factor_from(it, position)


@kernel
def _exchange(it: ConvexShortcut) -> bool:
    """The newest constraint depends on the others: shift multipliers to it until one of them goes."""
    last = it.count - 1
    c = it.held[last]
    for k in range(last):
        it.trial[k] = -it.side[c] * it.gram[c, it.held[k]]
    _solve(it.factor, last, it.trial)
    it.trial[last] = it.side[c]
    leaving = _step_multipliers(it, math.inf, last)
    return leaving != NONE and _release(it, leaving)


@kernel
def _minimize(it: ConvexShortcut) -> int:
    """Find `point` and `lam`. Returns how many changes of the working set it took, or NONE."""
    model, point, side = it.model, it.point, it.side
    n, lower, upper = model.n, model.lower, model.upper
    multiply(it.inverse, n, n, model.q, it.free_minimizer)
    scale(n, -1.0, it.free_minimizer)
    extend(model, it.free_minimizer)
    for changes in range(4 * n + 10):
        for k in range(it.count):
            c = it.held[k]
            it.trial[k] = it.free_minimizer[c] - (upper[c] if side[c] > 0 else lower[c])
        _solve(it.factor, it.count, it.trial)
        axpy(it.count, -1.0, it.lam, it.trial)
        leaving = _step_multipliers(it, 1.0, it.count)
        if leaving != NONE:
            if not _release(it, leaving):
                break
            continue
        copy(model.size, it.free_minimizer, point)
        for k in range(it.count):
            axpy(model.size, -it.lam[k], it.gram[it.held[k]], point)
        worst, chosen = 10 * OVERSTEP * largest(n, point), NONE
        for c in range(model.size):
            violation = max(point[c] - upper[c], lower[c] - point[c])
            if violation > worst and not side[c]:
                worst, chosen = violation, c
        if chosen == NONE:
            return changes
        if not _hold(it, chosen, 1 if point[chosen] > upper[chosen] else -1) and not _exchange(it):
            break
    return NONE


@kernel
def _adopt(it: ConvexShortcut, side: Signs) -> None:
    """Start from another method's working set."""
    it.count = 0
    fill(it.model.size, 0, it.side)
    for c in range(it.model.size):
        if side[c] and not _hold(it, c, signed(side[c])):
            _release(it, it.count - 1)


@kernel
def _find_residual(it: ConvexShortcut, residual: Vector) -> None:
    model = it.model
    multiply(model.P, model.n, model.n, it.point, residual)
    axpy(model.n, 1.0, model.q, residual)
    for k in range(it.count):
        add_normal(model, it.held[k], it.lam[k], residual)


@kernel
def _write_answer(it: ConvexShortcut, answer: Vector) -> None:
    model, point, side = it.model, it.point, it.side
    for k in range(it.count):
        c = it.held[k]
        point[c] = model.upper[c] if side[c] > 0 else model.lower[c]
    write_point(model, point, EPS * largest(model.n, point), answer)
    for k in range(it.count):
        c = it.held[k]
        if side[c] * it.lam[k] > 0 or model.lower[c] == model.upper[c]:
            write_multiplier(model, c, it.lam[k], answer)


@kernel
def _refine(it: ConvexShortcut, residual: Vector) -> None:
    """One step of iterative refinement, which wins back what the explicit inverse loses."""
    model, n, point = it.model, it.model.n, it.point
    multiply(it.inverse, n, n, residual, it.work)
    axpy(n, -1.0, it.work, point)
    for k in range(it.count):
        c = it.held[k]
        value = point[c] if c < n else row_dot(model.A, c - n, point)
        it.trial[k] = value - (model.upper[c] if it.side[c] > 0 else model.lower[c])
    _solve(it.factor, it.count, it.trial)
    for k in range(it.count):
        it.lam[k] += it.trial[k]
        axpy(n, -it.trial[k], it.gram[it.held[k]], point)


@implements(take_shortcut, ConvexShortcut)
@kernel
def _take_shortcut(it: ConvexShortcut, side: Signs, check: Check, answer: Vector) -> int:
    model = it.model
    if it.state == UNKNOWN:
        _prepare(it)
    if it.state != USABLE or model.conflict != NONE:
        return NONE
    if side.size:
        _adopt(it, side)
    changes = _minimize(it)
    if changes == NONE:
        return NONE
    has_norm = model.r_min > 0 or model.r_max < math.inf
    if has_norm and not model.r_min**2 <= normal_at(model.norm, it.point, it.work)[0] <= model.r_max**2:
        return NONE
    _find_residual(it, check.residual)  # most answers need one refinement, which costs far less than a check
    for _ in range(REFINEMENTS):
        _refine(it, check.residual)
        _write_answer(it, answer)
        check_answer(check, model, answer)
        if answer[KKT_ERROR] <= min(CLEAN, model.tol):
            return NONE if check.is_lost_in_rounding else changes
    return NONE
