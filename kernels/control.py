"""What a caller can tell a workspace between runs of the state machine."""

from .codes import FROM_ANSWER, FROM_POINT
from .runtime.compiler import entry, kernel
from .runtime.structs import Vector
from .vectors import copy, fill
from .workspace import Workspace

# For each entry of the answer, by default: far more than a solve takes unless it goes in circles.
STEPS_PER_UNKNOWN = 100


@kernel
def start_from_point(ws: Workspace, x0: Vector) -> None:
    """Start cold from x0, or from 0 if that is empty."""
    fill(ws.model.n, 0.0, ws.hint.x)
    copy(x0.size, x0, ws.hint.x)
    ws.state = FROM_POINT


@entry
def start_from_answer(ws: Workspace) -> None:
    """Start from the point and multipliers in `ws.answer`."""
    ws.state = FROM_ANSWER


@entry
def position(ws: Workspace) -> tuple[int, int]:
    """The size of the working set, and the sphere that x is on."""
    return ws.model.n - ws.face.dimension, ws.sphere
