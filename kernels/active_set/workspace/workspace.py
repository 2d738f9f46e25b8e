"""All the state of a solve, allocated once."""

from enum import Enum, auto
from typing import Any

from ...model.model import Model
from ...model.residuals import Check
from ...problem.status import StatusCode
from ...runtime import Matrix, Part, PerVariable, Struct, Vector, allocate, allocating
from ...trs.lanczos import allocate_lanczos
from ..phase_one.continuation import Continuation
from ..phase_one.guess import Guessing
from ..phase_one.search import PhaseOne
from ..projection.nearest import Nearest
from ..projection.polyhedron import Projection
from ..refinement.refine import Refinement
from ..state.checkpoints import Checkpoints
from ..state.direction import Direction
from ..state.iterate import Iterate
from ..state.multipliers import Multipliers
from ..state.progress import Progress
from ..state.states import State
from ..state.working_set import WorkingSet
from ..steps.subproblem import Subproblem

NEW_VECTORS, NEW_HESSIAN, NEW_ROWS, NEW_CENTER, NEW_MODEL = 1, 2, 4, 8, 16  # the flags in `Request.changes`
MAX_LANCZOS_STEPS = 3000  # in one run of the iteration, whatever the problem's size


class Start(Enum):
    """How the next run begins."""

    RESUME = auto()  # where the last one stopped
    COLD = auto()
    FROM_ANSWER = auto()
    WARM = auto()  # from the present point, working set and factors, on new data


class Request(Struct):
    """The start and the changes of data that the caller has asked for since the last run."""

    start: Start
    changes: int  # what is still to be loaded
    x0: PerVariable[Vector]  # in the caller's units
    has_x0: bool
    is_dual_only: bool  # whether a run keeps the scaling, and stops where the primal method would begin


class Room(Struct):
    """The full-length arrays of a dense workspace whose number of rows may change. It uses their beginnings."""

    A: Matrix
    b: Vector
    A_eq: Matrix
    b_eq: Vector
    b_lower: Vector
    soft: Vector
    soft_quadratic: Vector
    answer: Vector


class Workspace(Struct):
    model: Any
    working_set: Part[Any]
    iterate: Part[Any]
    nearest: Part[Any]
    guessing: Part[Any]
    shortcut: Any  # the back end's quicker method for some problems: the dense one's is the dual method
    direction: Part[Direction]
    multipliers: Part[Multipliers]
    subproblem: Part[Subproblem]
    phase_one: Part[PhaseOne]
    continuation: Part[Continuation]
    refinement: Part[Refinement]
    progress: Progress
    checkpoints: Part[Checkpoints]
    check: Part[Check]
    request: Part[Request]
    room: Room
    state: State
    status: StatusCode  # once the state is DONE
    answer: Vector
    answer_is_newer: bool  # whether the dual method wrote `answer`, so that the iterate is out of date
    has_started: bool  # whether any solve has begun


@allocating
def make_workspace(model: Model, face: Any, guesser: Any, shortcut: Any) -> Workspace:
    working, nearest = WorkingSet(model, face, face.side), Nearest(Projection(model))
    ws = allocate(Workspace(model, working, Iterate(model), nearest, Guessing(guesser), shortcut), model.n, model.size)
    allocate_lanczos(ws.subproblem.lanczos, model.n, min(10 * model.n + 10, MAX_LANCZOS_STEPS), model.clock)
    return ws
