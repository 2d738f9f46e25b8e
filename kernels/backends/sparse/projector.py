"""Projection on the working set's nullspace, by an updated factorization of [I A'; A 0].

Variables are eliminated first, so the rows' pivots are those of AA' and reveal dependence. Dense
columns are the exception: they go last, and the rows then need a small regularization.
"""

import math
from typing import Any

from ...ldl.analysis import ANALYSIS, analyze
from ...ldl.extended import FINER, can_extend
from ...ldl.factor import factor
from ...ldl.solve import solve_refined
from ...ldl.storage import Ldl
from ...ldl.updates import switch_off, switch_on
from ...linalg.vectors import UNLIMITED, copy, fill
from ...problem.tolerances import NOISE
from ...runtime import PerConstraint, Signs, Struct, Vector, Zeros, allocating, heed_ahead, kernel
from .pattern import kkt_matrix

ROW_REGULARIZATION = 1e-9  # relative to the rows' unit length: their regularization if there are dense columns
LEAST_EIGENVALUE = 1e-10  # the least eigenvalue of AA' that `rebuild` accepts; rejected rows can be added singly
MAX_UPDATES = 200  # limit on the updates between factorizations


class Projector(Struct):
    model: Any
    ldl: Ldl
    side: Zeros[PerConstraint[Signs]]
    row_count: int  # the number of working rows. With none, no factor is needed.
    is_current: bool  # whether `ldl.K` has the model's current values
    has_norm_rows: bool  # whether the pattern has the norm's rows, which are added once they become constraints
    has_dense_columns: bool
    regularization: float
    updates_left: int  # 0 if the factor is out of date
    right_side: PerConstraint[Vector]
    solution: PerConstraint[Vector]


@kernel
def switch_to_working_set(ldl: Ldl, n: int, side: Signs) -> None:
    """Select the nodes of the KKT matrix: the free variables and the working rows."""
    on = ldl.on
    for c in range(ldl.size):
        on[c] = (side[c] == 0) == (c < n)


@allocating
def _analyze(projector: Projector) -> None:
    model, ldl = projector.model, projector.ldl
    projector.has_norm_rows = model.live_count > model.linear_live_count
    rows = (model.size if projector.has_norm_rows else model.linear) - model.n
    analyze(ldl, kkt_matrix(model, False, rows), True, math.inf)
    projector.is_current, projector.has_dense_columns = True, False
    for j in range(model.n):
        for position in range(ldl.K.starts[j], ldl.K.starts[j + 1]):
            projector.has_dense_columns |= ldl.place[ldl.K.columns[position]] < ldl.place[j]


@kernel
def _lacks_rows(projector: Projector) -> bool:
    return projector.model.live_count > projector.model.linear_live_count and not projector.has_norm_rows


@kernel
def _factor(projector: Projector, drop_dependent: bool) -> int:
    """Factor, leaving out dependent rows if `drop_dependent`. Returns the number of rows that remain."""
    ldl, n, fine = projector.ldl, projector.model.n, FINER if projector.ldl.is_extended else 1.0
    projector.regularization = fine * ROW_REGULARIZATION if projector.has_dense_columns else 0.0
    fill(n, 1.0, ldl.diagonal)
    fill(ldl.size - n, -projector.regularization, ldl.diagonal[n:])
    switch_to_working_set(ldl, n, projector.side)
    ldl.least = fine * LEAST_EIGENVALUE + 100 * projector.regularization if drop_dependent else 0.0
    return factor(ldl, UNLIMITED)


@kernel
def refactor(projector: Projector, drop_dependent: bool) -> None:
    ldl, n, side, projector.updates_left = projector.ldl, projector.model.n, projector.side, 0
    if not projector.is_current or _lacks_rows(projector):
        heed_ahead(ldl.clock, ANALYSIS)
        _analyze(projector)
    rows = _factor(projector, drop_dependent)
    if rows < projector.row_count and drop_dependent and not ldl.is_extended and can_extend(ldl):
        ldl.is_extended = True  # the rejected rows may be only nearly dependent, so retry in twice the precision
        if _factor(projector, True) <= rows:
            ldl.is_extended = False
            _factor(projector, True)
    projector.updates_left = MAX_UPDATES
    for c in range(n, ldl.size):
        if side[c] and not ldl.on[c]:
            side[c] = 0
            projector.row_count -= 1


@kernel
def set_side(projector: Projector, c: int, side: int) -> None:
    """Add constraint c to the working set, or drop it if `side` is 0. Update the factor, or mark it out of date."""
    is_row = c >= projector.model.n
    projector.side[c] = side
    projector.row_count += (1 if side else -1) if is_row else 0
    if _lacks_rows(projector) or projector.ldl.is_extended:
        projector.updates_left = 0
    if projector.updates_left > 0:
        joins = (side != 0) == is_row
        stable = switch_on(projector.ldl, c, -1.0 if is_row else 1.0) if joins else switch_off(projector.ldl, c)
        projector.updates_left = projector.updates_left - 1 if stable else 0


@kernel
def solve_projection(projector: Projector) -> None:
    """Solve [I A'; A 0] solution = right_side on the free variables and the working rows."""
    model, side, ldl, v, out = projector.model, projector.side, projector.ldl, projector.right_side, projector.solution
    if projector.row_count == 0:
        fill(model.size, 0.0, out)
        for j in range(model.n):
            out[j] = 0.0 if side[j] else v[j]
        return
    if projector.updates_left == 0:
        refactor(projector, False)
    solve_refined(ldl, projector.regularization, NOISE, v, out)


@kernel
def split(projector: Projector, v: Vector) -> None:
    """Set `solution` to Πv, followed by the coefficients of the working rows in v - Πv."""
    n = projector.model.n
    copy(n, v, projector.right_side)
    fill(projector.model.size - n, 0.0, projector.right_side[n:])
    solve_projection(projector)
