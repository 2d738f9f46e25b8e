"""In-place updates of the data. An empty array leaves its part unchanged. If validation fails, nothing changes."""

from typing import Any

from ..active_set.workspace.workspace import NEW_HESSIAN, NEW_ROWS, NEW_VECTORS, Workspace
from ..linalg.matrices import Csr
from ..linalg.survey import is_symmetric
from ..linalg.symmetric import symmetrize
from ..linalg.vectors import copy
from ..problem.validation import check_symmetry, check_values
from ..runtime import Matrix, Vector, allocating, brief, generic, implements, kernel, require
from ..runtime.borrowing import Borrowed, borrow
from .control import note_change


@generic
def _overwrite_matrices(old: Matrix, ws: Workspace, P: Any, A: Any, A_eq: Any) -> None:
    problem = ws.model.problem
    if check_symmetry(P):
        _copy_rows(P, old)
    else:
        symmetrize(P, old)
    _copy_rows(A, problem.A)
    _copy_rows(A_eq, problem.A_eq)


@kernel
def _copy_rows(M: Any, out: Matrix) -> None:
    for i in range(M.shape[0]):
        copy(M.shape[1], M[i], out[i])


@implements(_overwrite_matrices, Csr)
@allocating
def _overwrite_entries(old: Csr, ws: Workspace, P: Vector, A: Vector, A_eq: Vector) -> None:
    """The sparse back end takes a matrix as the values of its stored entries."""
    require(P.size == 0 or is_symmetric(Csr(old.starts, old.columns, P), ws.model.n), "P is not symmetric")
    copy(P.size, P, old.values)
    copy(A.size, A, ws.model.problem.A.values)
    copy(A_eq.size, A_eq, ws.model.problem.A_eq.values)


@kernel
def overwrite(ws: Workspace, data: Any) -> None:
    """Validate `data`, the arguments of `check_values`, and copy it over the problem's arrays of the same shapes."""
    problem, (P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max) = ws.model.problem, data
    check_values(P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max)
    _overwrite_matrices(problem.P, ws, P, A, A_eq)
    copy(q.size, q, problem.q)
    copy(b.size, b, problem.b)
    copy(b_eq.size, b_eq, problem.b_eq)
    copy(lb.size, lb, problem.lb)
    copy(ub.size, ub, problem.ub)
    problem.r_min, problem.r_max = r_min, r_max
    note_change(ws, NEW_VECTORS | (NEW_HESSIAN if P.size else 0) | (NEW_ROWS if A.size or A_eq.size else 0))


@generic
def _stored_shape(M: Any) -> Any:
    return M.shape


@implements(_stored_shape, Csr)
def _sparse_stored_shape(M: Csr) -> Any:
    return M.values.shape


@brief
def update_in_place(
    ws: Workspace,
    same: Borrowed,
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
) -> None:
    """Call `overwrite` from Python. An argument that is the sentinel `same` leaves its part unchanged."""
    old = ws.model.problem
    objective = borrow(P, same, _stored_shape(old.P)), borrow(q, same, old.q.shape)
    rows = borrow(A, same, _stored_shape(old.A)), borrow(b, same, old.b.shape)
    equalities = borrow(A_eq, same, _stored_shape(old.A_eq)), borrow(b_eq, same, old.b_eq.shape)
    limits = borrow(lb, same, old.lb.shape), borrow(ub, same, old.ub.shape), r_min, r_max
    overwrite(ws, objective + rows + equalities + limits)
