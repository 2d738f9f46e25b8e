"""The norm from compiled callers. An argument that is None stays as it was."""

import math
from typing import Any

import numpy as np

from ..active_set.workspace.workspace import Workspace
from ..linalg.matrices import Csr, make_csr
from ..linalg.vectors import axpy, copy, is_finite
from ..problem.data import is_nearly_symmetric, map_rows
from ..problem.tolerances import EXTREME_ENTRY, INDEFINITE, ROUNDING
from ..runtime.compiler import allocating, entry
from ..runtime.structs import Matrix, Vector
from .control import replace_center, replace_norm


@allocating
def _with_all_entries(L: Any) -> Csr:
    rows, n = L.shape
    starts, columns, values = np.zeros(rows + 1, np.int64), np.empty(rows * n, np.uint32), np.empty(rows * n)
    for i in range(rows):
        starts[i + 1] = (i + 1) * n
        for j in range(n):
            columns[i * n + j], values[i * n + j] = j, L[i, j]
    return make_csr(starts, columns, values)


@allocating
def _root_of_diagonal(C: Any, n: int) -> Matrix:
    L = np.zeros((n, n))
    for j in range(n):
        L[j, j] = math.sqrt(C[j])
    return L


@allocating
def _root_of_matrix(C: Any, n: int) -> Matrix:
    """By Cholesky's method with pivoting, on a diagonal of 1. The rows beyond the rank are 0."""
    L, rest, roots = np.zeros((n, n)), np.empty((n, n)), np.empty(n)
    for j in range(n):
        roots[j] = math.sqrt(C[j, j]) if C[j, j] > 0 else 1.0
    for i in range(n):
        for j in range(n):
            rest[i, j] = (C[i, j] / 2 + C[j, i] / 2) / roots[i] / roots[j]
    for k in range(n):
        pivot = 0
        for j in range(n):
            pivot = j if rest[j, j] > rest[pivot, pivot] else pivot
        if rest[pivot, pivot] <= ROUNDING * n:
            break
        axpy(n, 1 / math.sqrt(rest[pivot, pivot]), rest[pivot], L[k])
        for i in range(n):
            axpy(n, -L[k, i], L[k], rest[i])
    for i in range(n):
        for j in range(n):
            if abs(rest[i, j]) > INDEFINITE:
                raise ValueError("norm_matrix is not positive semidefinite")
            L[i, j] *= roots[j]
    return L


@entry
def root_of(C: Any, n: int) -> Matrix:
    """A square L with L'L = C, which may be a vector for its diagonal."""
    if C.shape[0] != n or C.shape[C.ndim - 1] != n:
        raise ValueError("norm_matrix has the wrong shape: it must be n by n, or a vector for its diagonal")
    if C.ndim == 1:
        for j in range(n):
            if not 0 <= C[j] < math.inf:
                raise ValueError("norm_matrix contains NaN, or an infinite or negative value")
        return _root_of_diagonal(C, n)
    for i in range(n):
        if not is_finite(C[i]) or C[i, i] < 0:
            raise ValueError("norm_matrix contains NaN or an infinite value, or is negative on its diagonal")
    if not is_nearly_symmetric(C):
        raise ValueError("norm_matrix is not symmetric")
    return _root_of_matrix(C, n)


@entry
def check_norm(ws: Workspace, L: Any, g: Any, center: Any) -> None:
    n, rows = ws.model.n, ws.model.size - ws.model.linear
    if L is not None:
        if rows == 0 or L.shape[0] != rows or L.shape[1] != n:
            raise ValueError(
                "norm_map has the wrong shape: it needs a column for each variable, and at least one row, "
                "and keeps the shape that the workspace was made with"
            )
        top = 0.0
        for i in range(rows):
            if not is_finite(L[i]):
                raise ValueError("norm_map contains NaN or an infinite value")
            for j in range(n):
                top = max(top, abs(np.float64(L[i, j])))
        if top > EXTREME_ENTRY or 0 < top < 1 / EXTREME_ENTRY:
            raise ValueError("norm_map's largest entry cannot be squared; scale it, with the radii")
    if g is not None:
        if g.ndim != 1 or g.size != (rows if rows else n):
            raise ValueError("norm_offset has the wrong shape: it must be a vector with one entry for each row of L")
        if not is_finite(g):
            raise ValueError("norm_offset contains NaN or an infinite value")
    if center is not None:
        if center.ndim != 1 or center.size != n or not is_finite(center):
            raise ValueError("center must be a finite vector with one entry for each variable")


@allocating
def _stored(v: Any, old: Vector) -> Vector:
    """In the old one's place, if there is one."""
    new = old if old.size else np.empty(v.size)
    copy(v.size, v, new)
    return new


@entry
def take_norm(ws: Workspace, L: Any, g: Any, center: Any) -> None:
    """After `check_norm`. Only a new L, or a first g or centre, allocates. With no map, the two are one vector."""
    problem = ws.model.problem
    if L is not None:
        replace_norm(ws, _with_all_entries(L), problem.center, problem.g)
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
