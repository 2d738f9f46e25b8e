"""New data from Python, copied over the old in one call. If any of it is unfit, nothing changes.

A part that is the object `same` stays as it was, as do radii that are NaN. The sparse back end takes a matrix
as the values of its stored entries.
"""

import math

from ..active_set.workspace.workspace import NEW_HESSIAN, NEW_ROWS, Workspace
from ..linalg.matrices import Csr, make_csr
from ..linalg.survey import is_finite_matrix, is_symmetric
from ..linalg.vectors import has_nan, is_finite
from ..problem.data import is_nearly_symmetric
from ..runtime.borrowing import Borrowed, borrow
from ..runtime.compiler import allocating, brief, generic, implements, kernel
from ..runtime.errors import MalformedError
from ..runtime.structs import Matrix, Vector
from .control import overwrite_hessian, overwrite_rows, overwrite_values, overwrite_vectors


@generic
def _take_matrices(old: Matrix, ws: Workspace, same: Borrowed, P: Borrowed, A: Borrowed, A_eq: Borrowed) -> None:
    problem = ws.model.problem
    hessian = borrow(P, same, old.shape)
    rows, equalities = borrow(A, same, problem.A.shape), borrow(A_eq, same, problem.A_eq.shape)
    are_finite = is_finite_matrix(hessian) and is_finite_matrix(rows) and is_finite_matrix(equalities)
    is_exact = is_symmetric(hessian, hessian.shape[0])
    if not (are_finite and (is_exact or is_nearly_symmetric(hessian))):
        raise MalformedError
    overwrite_hessian(ws, hessian, is_exact)
    overwrite_rows(ws, rows, problem.A)
    overwrite_rows(ws, equalities, problem.A_eq)


@allocating
def _is_symmetric_with(M: Csr, values: Vector) -> bool:
    return is_symmetric(make_csr(M.starts, M.columns, values), M.starts.size - 1)


@implements(_take_matrices, Csr)
@kernel
def _take_values(old: Csr, ws: Workspace, same: Borrowed, P: Borrowed, A: Borrowed, A_eq: Borrowed) -> None:
    problem = ws.model.problem
    hessian = borrow(P, same, old.values.shape)
    rows, equalities = borrow(A, same, problem.A.values.shape), borrow(A_eq, same, problem.A_eq.values.shape)
    are_finite = is_finite(hessian) and is_finite(rows) and is_finite(equalities)
    if not (are_finite and (hessian.size == 0 or _is_symmetric_with(old, hessian))):
        raise MalformedError
    overwrite_values(ws, hessian, old, NEW_HESSIAN)
    overwrite_values(ws, rows, problem.A, NEW_ROWS)
    overwrite_values(ws, equalities, problem.A_eq, NEW_ROWS)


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
    problem = ws.model.problem
    slopes, lower, upper = (
        borrow(q, same, problem.q.shape),
        borrow(lb, same, problem.lb.shape),
        borrow(ub, same, problem.ub.shape),
    )
    limits, targets = borrow(b, same, problem.b.shape), borrow(b_eq, same, problem.b_eq.shape)
    if not (is_finite(slopes) and is_finite(targets)) or has_nan(limits) or has_nan(lower) or has_nan(upper):
        raise MalformedError
    _take_matrices(problem.P, ws, same, P, A, A_eq)
    r_min, r_max = (problem.r_min, problem.r_max) if math.isnan(r_min) else (r_min, r_max)
    overwrite_vectors(ws, slopes, limits, targets, lower, upper, r_min, r_max)
