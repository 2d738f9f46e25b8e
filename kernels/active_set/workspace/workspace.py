"""All the state of a solve, allocated once."""

from enum import Enum, auto
from typing import Any

import numpy as np

from ...model.model import NONE, Model
from ...model.residuals import Check, make_check
from ...problem.status import StatusCode
from ...runtime.clock import Clock
from ...runtime.compiler import allocating, kernel
from ...runtime.structs import Struct, Vector
from ..phase_one.continuation import Continuation, make_continuation
from ..phase_one.guess import make_guessing
from ..phase_one.search import PhaseOne, begin_phase_one, make_phase_one
from ..projection.nearest import make_nearest
from ..refinement.refine import Refinement, make_refinement
from ..state.checkpoints import Checkpoints, make_checkpoints
from ..state.direction import Direction, make_direction
from ..state.iterate import make_iterate
from ..state.multipliers import Multipliers, make_multipliers
from ..state.progress import Progress
from ..state.states import State
from ..state.working_set import make_working_set, take_sides
from ..steps.subproblem import Subproblem, make_subproblem

NEW_VECTORS, NEW_HESSIAN, NEW_ROWS, NEW_CENTER = 1, 2, 4, 8  # the flags in `Request.changes`


class Start(Enum):
    """How the next run begins."""

    RESUME = auto()  # where the last one stopped
    COLD = auto()
    FROM_ANSWER = auto()
    WARM = auto()  # from the present point, working set and factors, on new data


class Request(Struct):
    """What the caller has said since the last run."""

    start: Start
    changes: int  # what is still to be loaded
    x0: Vector  # in the caller's units
    has_x0: bool


class Workspace(Struct):
    model: Any
    working_set: Any
    iterate: Any
    nearest: Any
    guessing: Any
    shortcut: Any
    direction: Direction
    multipliers: Multipliers
    subproblem: Subproblem
    phase_one: PhaseOne
    continuation: Continuation
    refinement: Refinement
    progress: Progress
    checkpoints: Checkpoints
    check: Check
    clock: Clock
    request: Request
    state: State
    status: StatusCode  # once the state is DONE
    answer: Vector
    answer_is_newer: bool  # than the iterate, because the shortcut wrote it


@allocating
def make_workspace(model: Model, face: Any, guesser: Any, shortcut: Any, may_guess: bool, answer: Vector) -> Workspace:
    n, size, clock, request = model.n, model.size, model.clock, Request()
    request.start, request.changes, request.x0 = Start.COLD, NEW_ROWS, np.empty(n)
    working, guessing = make_working_set(model, face), make_guessing(model, guesser, clock, may_guess)
    ws = Workspace(model, working, make_iterate(model), make_nearest(model, clock), guessing, shortcut)
    ws.direction, ws.multipliers = make_direction(n, size), make_multipliers(n, size)
    ws.subproblem, ws.phase_one = make_subproblem(n, size, clock), make_phase_one(n)
    ws.progress, ws.checkpoints, ws.check = Progress(), make_checkpoints(n, size), make_check(n, size)
    ws.continuation, ws.clock, ws.request, ws.answer = make_continuation(size), clock, request, answer
    ws.refinement, ws.state, ws.status = make_refinement(n, size), State.DONE, StatusCode.STOPPED
    return ws


@kernel
def restart_phase_one(ws: Workspace) -> None:
    """Take the present point, working set and sphere as a hint."""
    if ws.model.conflict == NONE:
        take_sides(ws.working_set)
    begin_phase_one(ws.working_set, ws.iterate, ws.nearest, ws.phase_one, ws.progress.is_warm)
