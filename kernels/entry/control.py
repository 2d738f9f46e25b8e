"""Requests to a workspace between runs of the state machine. New data is loaded at the start of the next run."""

from ..active_set.finish.conflict import reserve_conflict
from ..active_set.state.states import State
from ..active_set.state.working_set import distrust_face
from ..active_set.workspace.workspace import NEW_CENTER, NEW_HESSIAN, NEW_MODEL, NEW_ROWS, Start, Workspace
from ..backends.face import reserve_kkt
from ..linalg.matrices import Csr, empty_like
from ..linalg.vectors import copy, is_finite
from ..model.model import room_for_rows
from ..problem.data import set_norm_map
from ..problem.status import StatusCode
from ..runtime import Vector, allocating, entry, kernel, require
from ..scaling.fit import reserve_fit
from .resize import keep_room

# The default step limit, for each entry of the answer. A solve needs far fewer unless it cycles.
STEPS_PER_UNKNOWN = 100


@kernel
def start_from_point(ws: Workspace, x0: Vector) -> None:
    """Start cold from x0, or from the centre if that is empty."""
    require(is_finite(x0), "x0 contains NaN or an infinite value")
    copy(x0.size, x0, ws.request.x0)
    ws.request.start, ws.request.has_x0 = Start.COLD, x0.size > 0
    ws.model.clock.has_cut = False


@allocating
def start_afresh(ws: Workspace, x0: Vector, may_guess: bool, answer: Vector) -> None:
    """Reset the workspace for a new problem, so that the next run loads all data and starts cold from x0."""
    ws.guessing.is_allowed, ws.answer, ws.answer_is_newer, ws.has_started = may_guess, answer, False, False
    ws.request.changes, ws.state, ws.status = NEW_MODEL, State.DONE, StatusCode.STOPPED
    start_from_point(ws, x0)


@entry
def start_from_answer(ws: Workspace) -> None:
    """Start from the point and multipliers in `ws.answer`."""
    ws.request.start = Start.FROM_ANSWER


@entry
def ask_for_other_minimizer(ws: Workspace, local: bool) -> None:
    """After an optimum on a sphere, request its face's local-nonglobal minimizer if `local`, or a second global one."""
    ws.state, ws.subproblem.wants_local = State.OTHER_MINIMIZER, local


@entry
def recover(ws: Workspace) -> None:
    """After an exception interrupted a run, restart cold from the iterate, or from the one before a pending trial."""
    request, before = ws.request, ws.checkpoints.before_trial
    if request.start == Start.RESUME and ws.state != State.DONE:
        x = before.x if before.exists else ws.iterate.x
        for j in range(ws.model.n):
            request.x0[j] = ws.model.weight[j] * x[j]
        request.start, request.has_x0 = Start.COLD, is_finite(request.x0)
        distrust_face(ws.working_set)


@kernel
def note_change(ws: Workspace, what: int) -> None:
    ws.request.changes |= what
    ws.model.clock.has_cut = False
    if ws.request.start == Start.RESUME:
        ws.request.start = Start.WARM


@entry
def replace_sparse_hessian(ws: Workspace, P: Csr) -> None:
    """Adopt a validated P with any sparsity pattern. If the pattern is unchanged, the symbolic analysis is kept."""
    ws.model.problem.P, ws.model.P = P, empty_like(P)
    note_change(ws, NEW_HESSIAN)


@entry
def replace_sparse_rows(ws: Workspace, A: Csr, A_eq: Csr) -> None:
    """Adopt validated A and A_eq, with any sparsity patterns."""
    model = ws.model
    model.problem.A, model.problem.A_eq = A, A_eq
    model.A = model.norm.A = room_for_rows(A, model.problem, model.size - model.n)
    note_change(ws, NEW_ROWS)


@entry
def replace_center(ws: Workspace, center: Vector, g: Vector) -> None:
    """Adopt a new centre and offset g for the norm, without copying them."""
    ws.model.problem.center, ws.model.problem.g = center, g
    note_change(ws, NEW_CENTER)


@entry
def replace_norm(ws: Workspace, L: Csr, center: Vector, g: Vector) -> None:
    """Adopt a new norm map, centre and offset. The workspace must have been opened with room for the rows of L."""
    model = ws.model
    set_norm_map(model.problem, L)
    model.A = model.norm.A = room_for_rows(model.A, model.problem, model.size - model.n)
    replace_center(ws, center, g)
    note_change(ws, NEW_MODEL)


@entry
def ask_to_prepare(ws: Workspace) -> None:
    """Allocate all that later runs may need, and make the next run do only the setup for the first solve."""
    reserve_conflict(ws.check, ws.model)
    reserve_kkt(ws.working_set.face)
    reserve_fit(ws.model.scaling.fit, ws.model.problem)
    keep_room(ws.model.problem.A, ws)
    ws.state = State.PREPARE


@entry
def certificate(ws: Workspace, code: int) -> Vector:
    """Return a copy of the unbounded ray if `code` is UNBOUNDED, or else the norm's multipliers for infeasibility."""
    return (ws.check.ray if code == StatusCode.UNBOUNDED.value else ws.check.lam_norm).copy()


@entry
def position(ws: Workspace) -> tuple[int, int]:
    """Return the size of the working set (at most n), and which sphere x is on."""
    held = 0
    for side in ws.working_set.side:
        held += side != 0
    return min(held, ws.model.n), ws.iterate.sphere
