"""`norm_map` and `norm_offset` from compiled callers. An argument that is None stays as it was."""

from typing import Any

import numpy as np

from ..active_set.workspace.workspace import Workspace
from ..linalg.matrices import Csr, make_csr
from ..linalg.vectors import copy, is_finite
from ..problem.data import map_rows
from ..runtime.compiler import allocating, entry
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


@entry
def check_norm(ws: Workspace, L: Any, g: Any) -> None:
    n, rows = ws.model.n, ws.model.size - ws.model.linear
    if L is not None:
        if rows == 0 or L.shape[0] != rows or L.shape[1] != n:
            raise ValueError(
                "norm_map has the wrong shape: it needs a column for each variable, and at least one row, "
                "and keeps the shape that the workspace was made with"
            )
        for i in range(rows):
            if not is_finite(L[i]):
                raise ValueError("norm_map contains NaN or an infinite value")
    if g is not None:
        if g.ndim != 1 or g.size != (rows if rows else n):
            raise ValueError("norm_offset has the wrong shape: it must be a vector with one entry for each row of L")
        if not is_finite(g):
            raise ValueError("norm_offset contains NaN or an infinite value")


@entry
def take_norm(ws: Workspace, L: Any, g: Any) -> None:
    """After `check_norm`. Only a new L or a first g allocates."""
    problem = ws.model.problem
    if L is not None:
        replace_norm(ws, _with_all_entries(L), problem.center, problem.g)
    if g is not None:
        has_map = map_rows(problem) > 0  # without one, the offset is a centre
        offset = problem.g if has_map else problem.center
        offset = offset if offset.size else np.empty(g.size)
        copy(g.size, g, offset)
        replace_center(ws, problem.center if has_map else offset, offset if has_map else problem.g)
