"""In-place updates of the data. An empty array leaves its part unchanged. If validation fails, nothing changes."""

import math
from typing import Any

from ..active_set.workspace.workspace import NEW_HESSIAN, NEW_ROWS, NEW_VECTORS, Workspace
from ..linalg.matrices import Csr
from ..linalg.survey import is_symmetric
from ..linalg.symmetric import symmetrize
from ..linalg.vectors import copy
from ..model.answer import HEAD
from ..model.model import PricedModel
from ..model.prices import is_priced
from ..problem.data import is_soft
from ..problem.validation import check_soft_row, check_symmetry, check_values
from ..runtime import Matrix, Vector, allocating, brief, generic, implements, kernel, only_for, require
from ..runtime.addressing import as_one_row
from ..runtime.borrowing import Borrowed, borrow
from ..runtime.errors import MalformedError
from .control import note_change
from .resize import resize, trace_rows


@generic
def _check_hessian(old: Matrix, P: Any, n: int) -> bool:
    """Raise MalformedError unless P is symmetric to within rounding. Returns whether it is exactly so."""
    return check_symmetry(P)


@implements(_check_hessian, Csr)
@allocating
def _check_entries(old: Csr, P: Vector, n: int) -> bool:
    require(P.size == 0 or is_symmetric(Csr(old.starts, old.columns, P), n), "P is not symmetric")
    return True


@generic
def _overwrite_matrices(old: Matrix, ws: Workspace, P: Any, is_exact: bool, A: Any, A_eq: Any) -> None:
    problem = ws.model.problem
    if is_exact:
        _copy_rows(P, old)
    else:
        symmetrize(P, old)
    _copy_rows(A, problem.A)
    _copy_rows(A_eq, problem.A_eq)


@kernel
def _copy_rows(M: Any, out: Matrix) -> None:
    source, target = as_one_row(M, out), as_one_row(out, M)
    for i in range(source.shape[0]):
        copy(source.shape[1], source[i], target[i])


@implements(_overwrite_matrices, Csr)
def _overwrite_entries(old: Csr, ws: Workspace, P: Vector, is_exact: bool, A: Vector, A_eq: Vector) -> None:
    """The sparse back end takes a matrix as the values of its stored entries."""
    copy(P.size, P, old.values)
    copy(A.size, A, ws.model.problem.A.values)
    copy(A_eq.size, A_eq, ws.model.problem.A_eq.values)


@only_for(PricedModel, 0)
def _overwrite_prices(model: PricedModel, soft: Any, soft_quadratic: Any) -> int:
    """Copy the prices that are given. Returns the flags of what else that changes: the live rows, or the factors."""
    problem, changes = model.problem, 0
    for i in range(max(soft.size, soft_quadratic.size)):
        was_soft, linear, quadratic = is_soft(problem, i), problem.soft[i], problem.soft_quadratic[i]
        problem.soft[i] = soft[i] if soft.size else linear
        problem.soft_quadratic[i] = soft_quadratic[i] if soft_quadratic.size else quadratic
        changes |= NEW_ROWS if is_soft(problem, i) != was_soft else 0
        if problem.soft_quadratic[i] != quadratic or (problem.soft[i] == 0) != (linear == 0):
            changes |= NEW_HESSIAN
    return changes


@only_for(PricedModel)
def _check_new_limits(model: PricedModel, m: int, b: Any, b_lower: Any, soft: Any, soft_quadratic: Any) -> None:
    """`check_soft_limits` for the vectors as they will be, of which only those that change are given."""
    old = model.problem
    for i in range(m):
        high = b[i] if b.size else old.b[i]
        low = b_lower[i] if b_lower.size else old.b_lower[i] if old.b_lower.size else -math.inf
        linear = soft[i] if soft.size else old.soft[i]
        check_soft_row(low, high, linear, soft_quadratic[i] if soft_quadratic.size else old.soft_quadratic[i])


@kernel
def overwrite(ws: Workspace, data: Any, m: int, m_eq: int) -> None:
    """Validate `data`, as `check_values` takes it, and copy it over the problem's, which gets m and m_eq rows."""
    problem, (P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max, b_lower, soft, soft_quadratic) = ws.model.problem, data
    check_values(data)
    _check_new_limits(ws.model, m, b, b_lower, soft, soft_quadratic)
    is_exact, is_resized = _check_hessian(problem.P, P, ws.model.n), m != problem.b.size or m_eq != problem.b_eq.size
    if is_resized:
        resize(problem.A, ws, m, m_eq)
    _overwrite_matrices(problem.P, ws, P, is_exact, A, A_eq)
    copy(q.size, q, problem.q)
    copy(b.size, b, problem.b)
    copy(b_lower.size, b_lower, problem.b_lower)
    copy(b_eq.size, b_eq, problem.b_eq)
    copy(lb.size, lb, problem.lb)
    copy(ub.size, ub, problem.ub)
    problem.r_min, problem.r_max = r_min, r_max
    changes = _overwrite_prices(ws.model, soft, soft_quadratic) | (NEW_HESSIAN if P.size else 0)
    note_change(ws, NEW_VECTORS | changes | (NEW_ROWS if A.size or A_eq.size or is_resized else 0))


@generic
def _stored_shape(M: Any, rows: int) -> Any:
    return rows, M.shape[1]


@implements(_stored_shape, Csr)
def _sparse_stored_shape(M: Csr, rows: int) -> Any:
    return M.values.shape


@brief
def update_in_place(
    ws: Workspace,
    same: Borrowed,
    m: int,
    m_eq: int,
    P: Borrowed,
    q: Borrowed,
    A: Borrowed,
    b: Borrowed,
    A_eq: Borrowed,
    b_eq: Borrowed,
    lb: Borrowed,
    ub: Borrowed,
    r_min: float,
    r_max: float,
    b_lower: Borrowed,
    soft: Borrowed,
    soft_quadratic: Borrowed,
) -> None:
    """Call `overwrite` from Python. An argument that is the sentinel `same` leaves its part unchanged.

    A new number of rows must fit the room, and needs the matrix and every vector that goes with it.
    """
    old, room, n = ws.model.problem, ws.room, ws.model.n
    floors, prices = m if old.b_lower.size or room.b_lower.size else 0, m if is_priced(ws.model) else 0
    objective = borrow(P, same, _stored_shape(old.P, n)), borrow(q, same, (n,))
    rows = borrow(A, same, _stored_shape(old.A, m)), borrow(b, same, (m,))
    equalities = borrow(A_eq, same, _stored_shape(old.A_eq, m_eq)), borrow(b_eq, same, (m_eq,))
    limits = borrow(lb, same, old.lb.shape), borrow(ub, same, old.ub.shape), r_min, r_max
    more = borrow(b_lower, same, (floors,)), borrow(soft, same, (prices,)), borrow(soft_quadratic, same, (prices,))
    is_whole = rows[1].size == m and more[0].size == floors and more[1].size == more[2].size == prices
    if m != old.b.size and not (is_whole and m <= room.b.size):
        raise MalformedError
    if m_eq != old.b_eq.size and not equalities[1].size == m_eq <= room.b_eq.size:
        raise MalformedError
    moved = ws.direction.v
    has_moved = rows[0].size > 0 and trace_rows(old.A, rows[0], ws.answer[HEAD + 2 * n :], moved)
    overwrite(ws, objective + rows + equalities + limits + more, m, m_eq)
    if has_moved:
        copy(m, moved, ws.answer[HEAD + 2 * n :])
