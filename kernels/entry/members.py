"""The members of a batch, copied one at a time into a worker's own arrays.

A *stack* has one entry, row or matrix for each member. It is empty if that part is shared or absent.
"""

from typing import Any

from ..active_set.workspace.workspace import NEW_CENTER, NEW_MODEL, Start, Workspace
from ..backends.dense.shortcut import WORST_CONDITION
from ..backends.shortcut import suits_size
from ..linalg.vectors import copy, is_finite, largest
from ..model.answer import NO_POINT, STANDING
from ..problem.data import set_norm_map
from ..problem.status import StatusCode
from ..problem.tolerances import EXTREME_ENTRY
from ..runtime import Matrix, Vector, inlined, kernel, require
from ..runtime.prefetch import DISTANCE, prefetch_ahead
from .control import note_change, start_from_point
from .fingerprint import mix
from .updates import overwrite


@inlined
def _member(stack: Any, k: int, nothing: Any) -> Any:
    return stack[k] if stack.shape[0] else nothing


@kernel
def stamp_matrices(stacks: Any, k: int, stamp: int) -> int:
    """It costs least just before they are read."""
    for stack in (stacks[0], stacks[2], stacks[4]):
        stamp = mix(stamp, stack[k]) if stack.shape[0] else stamp
    return stamp


@kernel
def fetch_matrices(stacks: Any, k: int) -> None:
    """Start loading those of member k, if there is one. A small solve is over before the processor would guess that."""
    for stack in (stacks[0], stacks[2], stacks[4]):
        if k < stack.shape[0]:
            for position in range(0, min(stack[k].size, 2 * DISTANCE), 8):
                prefetch_ahead(stack[k], position - DISTANCE)


@kernel
def take_data(ws: Workspace, stacks: Any, k: int) -> None:
    """Validate and copy member k. `stacks` is in the order of `check_values`, and always has the radii."""
    P, q, A, b, A_eq, b_eq, lb, ub, r_min, r_max, b_lower, soft, soft_quadratic = stacks
    problem = ws.model.problem
    no_rows, none = problem.P[:0], problem.q[:0]
    objective = _member(P, k, no_rows), _member(q, k, none)
    rows = _member(A, k, no_rows), _member(b, k, none), _member(A_eq, k, no_rows), _member(b_eq, k, none)
    limits = _member(lb, k, none), _member(ub, k, none), r_min[k], r_max[k]
    more = _member(b_lower, k, none), _member(soft, k, none), _member(soft_quadratic, k, none)
    overwrite(ws, objective + rows + limits + more, problem.b.size, problem.b_eq.size)


@kernel
def take_norm(ws: Workspace, L: Matrix, g: Matrix, center: Matrix, k: int) -> None:
    """The same for the norm. A row of L has all of a member's entries, for which the workspace's pattern has room."""
    problem = ws.model.problem
    if L.shape[0]:
        top = largest(L.shape[1], L[k])
        require(top == 0 or 1 / EXTREME_ENTRY < top < EXTREME_ENTRY, "norm_map cannot be squared")
        copy(L.shape[1], L[k], problem.L.values)
        set_norm_map(problem, problem.L)
    for stack, stored in ((g, problem.g), (center, problem.center)):
        if stack.shape[0]:
            require(is_finite(stack[k]), "the norm's offset contains NaN or an infinite value")
            copy(stored.size, stack[k], stored)
            note_change(ws, NEW_CENTER)


@kernel
def start_member(ws: Workspace, x0: Matrix, earlier: Matrix, k: int) -> None:
    """Start from the member's x0 or earlier answer, or else cold, and never from the member before."""
    start_from_point(ws, _member(x0, k, ws.answer[:0]))
    if earlier.shape[0] and earlier[k, STANDING] != NO_POINT:
        require(is_finite(earlier[k][STANDING:]), "warm_start contains NaN or an infinite value")
        copy(earlier.shape[1], earlier[k], ws.answer)
        ws.request.start = Start.FROM_ANSWER


@kernel
def forget_member(ws: Workspace) -> None:
    """Make a workspace that only the dual method has used as good as new."""
    ws.request.changes, ws.answer_is_newer, ws.has_started = NEW_MODEL, False, False


@kernel
def can_share_factors(ws: Workspace) -> bool:
    """After a run: whether the dual method may take this P, in a scaling that P alone has chosen."""
    shortcut = ws.shortcut
    is_refused = shortcut.is_inverted and not shortcut.condition < WORST_CONDITION
    return ws.model.scaling.is_from_diagonal and suits_size(shortcut) and not is_refused


@kernel
def write_member(ws: Workspace, code: int, answer: Vector, certificate: Vector) -> None:
    copy(answer.size, ws.answer, answer)
    if code == StatusCode.UNBOUNDED.value:
        copy(ws.model.n, ws.check.ray, certificate)
    elif code == StatusCode.INFEASIBLE.value:
        copy(ws.check.lam_norm.size, ws.check.lam_norm, certificate)
