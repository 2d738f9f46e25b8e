"""Checks on the arguments of compiled callers, for whom no Python code can name a fault.

An argument that is None is absent, and its branch is compiled away.
"""

import math
from typing import Any

import numpy as np

from ..active_set.workspace.workspace import Workspace
from ..linalg.symmetric import symmetrize
from ..linalg.vectors import copy, has_nan, is_finite
from ..problem.data import is_nearly_symmetric
from ..problem.tolerances import INFINITY
from ..runtime.compiler import allocating, entry, kernel
from ..runtime.structs import Matrix, Vector
from .control import overwrite_hessian, overwrite_rows, overwrite_vectors, start_from_point


def _named(name: str, function: Any) -> Any:
    """Messages must be constants, so each argument has its own copy of a check, under its own symbol."""
    function.__qualname__ = f"{function.__name__}_{name}"
    return allocating(function)


def _vector_check(name: str, length: str, may_be_infinite: bool) -> Any:
    wrong_shape = f"{name} has the wrong shape: it must be a vector with one entry for each {length}"
    wrong_value = f"{name} contains NaN" if may_be_infinite else f"{name} contains NaN or an infinite value"

    def check(v: Any, size: int) -> None:
        if v is not None:
            if v.ndim != 1 or v.size != size:
                raise ValueError(wrong_shape)
            if has_nan(v) or not (may_be_infinite or is_finite(v)):
                raise ValueError(wrong_value)

    return _named(name, check)


def _matrix_check(name: str, side: str) -> Any:
    missing, wrong_value = f"{side} is given without {name}", f"{name} contains NaN or an infinite value"
    wrong_shape = f"{name} has the wrong shape: it needs a row for each entry of {side}, and a column for each variable"

    def check(M: Any, rows: int, columns: int) -> None:
        if M is None:
            if rows:
                raise ValueError(missing)
            return
        if M.shape[0] != rows or (rows and M.shape[1] != columns):
            raise ValueError(wrong_shape)
        for i in range(rows):
            if not is_finite(M[i]):
                raise ValueError(wrong_value)

    return _named(name, check)


_check_q, _check_x0 = _vector_check("q", "variable", False), _vector_check("x0", "variable", False)
_check_lb, _check_ub = _vector_check("lb", "variable", True), _vector_check("ub", "variable", True)
_check_b, _check_b_eq = _vector_check("b", "row of A", True), _vector_check("b_eq", "row of A_eq", False)
_check_P, _check_A, _check_A_eq = _matrix_check("P", "q"), _matrix_check("A", "b"), _matrix_check("A_eq", "b_eq")


@kernel
def _check_radii(r_min: float, r_max: float) -> None:
    if not (0 <= r_min <= r_max and r_min < INFINITY):
        raise ValueError("the radii must satisfy 0 <= r_min <= r_max, with r_min finite")


@allocating
def _copy_vector(v: Any, size: int, default: float) -> Vector:
    out = np.full(size, default)
    if v is not None:
        copy(size, v, out)
    return out


@allocating
def _copy_matrix(M: Any, rows: int, columns: int) -> Matrix:
    out = np.empty((rows, columns))
    if M is not None:
        for i in range(rows):
            copy(columns, M[i], out[i])
    return out


@kernel
def _check_hessian(P: Any, n: int) -> None:
    _check_P(P, n, n)
    if not is_nearly_symmetric(P):
        raise ValueError("P is not symmetric")


@kernel
def _length(v: Any) -> int:
    return 0 if v is None else v.size


@entry
def read_data(
    P: Any, q: Any, A: Any, b: Any, A_eq: Any, b_eq: Any, lb: Any, ub: Any, r_min: float, r_max: float, tol: float
) -> Any:
    """Checked copies of the arrays, in the order that `open_dense` takes."""
    n, m, m_eq = q.size, _length(b), _length(b_eq)
    if n == 0 or not 0 < tol < math.inf:
        raise ValueError("q must not be empty, and tol must be positive")
    _check_vectors(q, b, b_eq, lb, ub, n, m, m_eq)
    _check_radii(r_min, r_max)
    _check_hessian(P, n)
    _check_A(A, m, n)
    _check_A_eq(A_eq, m_eq, n)
    hessian = np.empty((n, n))
    symmetrize(P, hessian)
    return (
        hessian,
        _copy_vector(q, n, 0.0),
        _copy_matrix(A, m, n),
        _copy_vector(b, m, 0.0),
        _copy_matrix(A_eq, m_eq, n),
        _copy_vector(b_eq, m_eq, 0.0),
        _copy_vector(lb, n, -math.inf),
        _copy_vector(ub, n, math.inf),
    )


@allocating
def _check_vectors(q: Any, b: Any, b_eq: Any, lb: Any, ub: Any, n: int, m: int, m_eq: int) -> None:
    _check_q(q, n)
    _check_b(b, m)
    _check_b_eq(b_eq, m_eq)
    _check_lb(lb, n)
    _check_ub(ub, n)


@entry
def apply_changes(
    ws: Workspace, P: Any, q: Any, A: Any, b: Any, A_eq: Any, b_eq: Any, lb: Any, ub: Any, r_min: Any, r_max: Any
) -> None:
    """Check everything, and only then change anything. Nothing is allocated."""
    problem = ws.model.problem
    n, m, m_eq, same = problem.q.size, problem.b.size, problem.b_eq.size, problem.q[:0]
    low, high = problem.r_min if r_min is None else float(r_min), problem.r_max if r_max is None else float(r_max)
    _check_vectors(q, b, b_eq, lb, ub, n, m, m_eq)
    _check_radii(low, high)
    if A is not None:
        _check_A(A, m, n)
    if A_eq is not None:
        _check_A_eq(A_eq, m_eq, n)
    if P is not None:
        _check_hessian(P, n)
        overwrite_hessian(ws, P, False)
    if A is not None:
        overwrite_rows(ws, A, problem.A)
    if A_eq is not None:
        overwrite_rows(ws, A_eq, problem.A_eq)
    overwrite_vectors(
        ws,
        same if q is None else q,
        same if b is None else b,
        same if b_eq is None else b_eq,
        same if lb is None else lb,
        same if ub is None else ub,
        low,
        high,
    )


@entry
def restart(ws: Workspace, x0: Any) -> None:
    if x0.size:
        _check_x0(x0, ws.model.n)
        start_from_point(ws, x0)
