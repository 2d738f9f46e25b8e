"""Up-looking LDL': one row of L at a time, by a sparse triangular solve with the columns before it."""

from ..linalg.vectors import axpy
from ..runtime import ONE, Indices, Vector, kernel, signed, unsigned
from .storage import Ldl


@kernel
def trace_row(ldl: Ldl, k: int) -> int:
    """Put the pattern of row k of L in path[top:], in topological order (Davis's `ereach`). Returns top."""
    K, path, visited, node, top = ldl.K, ldl.path, ldl.visited, ldl.order[k], ldl.size
    for position in range(unsigned(K.starts[node]), unsigned(K.starts[node + 1])):
        j, count = ldl.place[K.columns[position]], 0
        while j < k and not visited[j]:
            path[count], visited[j], count = j, 1, count + 1
            j = ldl.rows[unsigned(ldl.starts[j])]
        while count:
            top, count = top - 1, count - 1
            path[top] = path[count]
    for i in range(top, ldl.size):
        visited[path[i]] = 0
    return top


@kernel
def find_slot(ldl: Ldl, k: int, j: int) -> int:
    """Return the index of L[k, j] in `values`, by binary search."""
    rows, low, count = ldl.rows, unsigned(ldl.starts[j]), unsigned(ldl.starts[j + 1] - ldl.starts[j])
    while count > ONE:
        half = count >> ONE
        low, count = low + half if rows[low + half] <= k else low, count - half
    return signed(low)


@kernel
def scatter_row(ldl: Ldl, k: int, end: int) -> None:
    """Scatter row k of the permuted K into `work`, for the columns before `end` that are on."""
    K, place, node = ldl.K, ldl.place, ldl.order[k]
    for position in range(unsigned(K.starts[node]), unsigned(K.starts[node + 1])):
        if place[K.columns[position]] < end and ldl.on[K.columns[position]]:
            ldl.work[place[K.columns[position]]] = K.values[position]


@kernel
def _subtract_column(rows: Indices, values: Vector, start: int, stop: int, y: float, work: Vector) -> None:
    """work[rows[start:stop]] -= y values[start:stop]. Consecutive rows take a vectorized path."""
    if stop - start >= 8 and signed(rows[stop - 1] - rows[start]) == stop - 1 - start:
        axpy(stop - start, -y, values[start:], work[rows[start] :])
        return
    slot = unsigned(start)
    while slot < unsigned(stop):
        work[rows[slot]] -= y * values[slot]
        slot += ONE


@kernel
def compute_row(ldl: Ldl, k: int, top: int, whole: bool) -> float:
    """Compute row k of L after `trace_row`, and return its pivot. If `whole`, leave pivot L[k + 1:, k] in `work`."""
    work, starts, values, pivot = ldl.work, ldl.starts, ldl.values, ldl.diagonal[ldl.order[k]]
    scatter_row(ldl, k, ldl.size if whole else k)
    for i in range(top, ldl.size):
        j = signed(ldl.path[i])
        y, work[j] = work[j], 0.0
        if y != 0:
            slot = find_slot(ldl, k, j)
            _subtract_column(ldl.rows, values, starts[j], starts[j + 1] if whole else slot, y, work)
            values[slot] = y * ldl.inverse_pivots[j]
            pivot -= y * values[slot]
    return pivot


@kernel
def clear_row(ldl: Ldl, k: int, top: int) -> None:
    """Zero row k of L and its inverse pivot, after `trace_row`."""
    for i in range(top, ldl.size):
        ldl.values[find_slot(ldl, k, signed(ldl.path[i]))] = 0.0
    ldl.inverse_pivots[k] = 0.0
