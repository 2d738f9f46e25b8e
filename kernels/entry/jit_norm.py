"""The norm's data from compiled callers. An argument that is None leaves its part unchanged."""

import math
from typing import Any

import numpy as np

from ..active_set.workspace.workspace import NEW_CENTER, NEW_MODEL, Workspace
from ..linalg.matrices import Csr
from ..linalg.survey import is_finite_matrix
from ..linalg.vectors import copy, dot, is_finite, largest
from ..problem.data import map_rows, set_norm_map
from ..problem.tolerances import EXTREME_ENTRY, INDEFINITE, ROUNDING
from ..problem.validation import is_nearly_symmetric
from ..runtime import Matrix, Vector, allocating, entry, require, signed
from ..runtime.lapack import UPPER, dpstrf
from .control import note_change, replace_center
from .jit_arguments import fits


@allocating
def _with_all_entries(L: Any, old: Csr) -> Csr:
    """Copy L into `old`, which is an earlier such copy, or into a new matrix if that is empty. Returns the copy."""
    rows, n = L.shape
    new = old if old.values.size else Csr(np.zeros(rows + 1, np.int64), np.empty(L.size, np.uint32), np.empty(L.size))
    for i in range(rows):
        new.starts[i + 1] = (i + 1) * n
        for j in range(n):
            new.columns[i * n + j], new.values[i * n + j] = j, L[i, j]
    return new


@allocating
def _root_of_matrix(C: Any, n: int) -> Matrix:
    """Return L with L'L = C, by pivoted Cholesky on C scaled to a unit diagonal. Rows beyond the rank are 0."""
    L, R, roots, order = np.zeros((n, n)), np.empty((n, n)), np.empty(n), np.empty(n + 1, np.int32)
    for j in range(n):
        roots[j] = math.sqrt(C[j, j]) if C[j, j] > 0 else 1.0
    for i in range(n):
        for j in range(n):
            R[i, j] = (C[i, j] / 2 + C[j, i] / 2) / roots[i] / roots[j]
    dpstrf(UPPER, n, R, n, order, order[n:], ROUNDING * n, np.empty(2 * n))
    rank = signed(order[n])
    for j in range(n):
        row, column = R[j][: min(j + 1, rank)], order[j] - 1
        for i in range(j + 1):
            other = order[i] - 1
            rest = C[column, other] / 2 + C[other, column] / 2
            rest = rest / roots[column] / roots[other] - dot(min(i + 1, rank), row, R[i])
            require(abs(rest) <= INDEFINITE, "norm_matrix is not positive semidefinite")
        for k in range(row.size):
            L[k, column] = roots[column] * row[k]
    return L


@entry
def root_of(C: Any, n: int) -> Matrix:
    """Return a square L with L'L = C. A vector C stands for a diagonal matrix."""
    require(C.shape == (n, n) or C.shape == (n,), "norm_matrix has the wrong shape: it must be n by n, or of length n")
    require(is_finite_matrix(C), "norm_matrix contains NaN or an infinite value")
    if C.ndim == 2:
        require(is_nearly_symmetric(C), "norm_matrix is not symmetric")
        return _root_of_matrix(C, n)
    L = np.zeros((n, n))
    for j in range(n):
        require(C[j] >= 0, "norm_matrix is not positive semidefinite: it has a negative entry on its diagonal")
        L[j, j] = math.sqrt(C[j])
    return L


@entry
def check_norm(ws: Workspace, L: Any, g: Any, center: Any) -> None:
    n, rows = ws.model.n, ws.model.size - ws.model.linear
    if L is not None:
        require(rows > 0 and fits(L, (rows, n)), "norm_map has the wrong shape: it must stay k by n, for some k > 0")
        require(is_finite_matrix(L), "norm_map contains NaN or an infinite value")
        top = 0.0
        for i in range(rows):
            top = max(top, largest(n, L[i]))
        is_moderate = top == 0 or 1 / EXTREME_ENTRY <= top <= EXTREME_ENTRY
        require(is_moderate, "norm_map's largest entry cannot be squared; scale it, with the radii")
    if g is not None:
        require(fits(g, (rows if rows else n,)), "norm_offset has the wrong shape: it needs an entry for each row of L")
        require(is_finite(g), "norm_offset contains NaN or an infinite value")
    if center is not None:
        require(fits(center, (n,)) and is_finite(center), "center must be finite, with one entry for each variable")


@allocating
def _stored(v: Any, old: Vector) -> Vector:
    """Copy v into `old`, or into a new array if that is empty, and return the copy."""
    new = old if old.size else np.empty(v.size)
    copy(v.size, v, new)
    return new


@entry
def take_norm(ws: Workspace, L: Any, g: Any, center: Any) -> None:
    """Store a norm that passed `check_norm`. Only the first L, g or centre allocates, as a dense model has room for L.

    Without a norm map, g and the centre are stored as their sum, in `center`.
    """
    problem = ws.model.problem
    if L is not None:
        set_norm_map(problem, _with_all_entries(L, problem.L))
        note_change(ws, NEW_CENTER | NEW_MODEL)
    if center is not None:
        replace_center(ws, _stored(center, problem.center), problem.g)
    if g is not None:
        if map_rows(problem) > 0:
            replace_center(ws, problem.center, _stored(g, problem.g))
        elif center is None:
            replace_center(ws, _stored(g, problem.center), problem.g)
        else:
            for j in range(g.size):
                problem.center[j] += g[j]
