"""What a second thread can do for a large dense solve."""

from ..active_set.state.states import State
from ..active_set.workspace.workspace import Workspace
from ..backends.dense.gradient import SHARED_ENTRIES, help_with_gradients
from ..backends.dense.guess import SMALLEST_ORDER
from ..runtime.compiler import sealed


def has_work_to_share(n: int, rows: int) -> bool:
    return n >= SMALLEST_ORDER and n * (n + rows) >= SHARED_ENTRIES


@sealed
def assist(ws: Workspace) -> None:
    """Share the work of a guess, if one is under way, and return when it pauses."""
    if ws.state == State.GUESS:
        help_with_gradients(ws.guessing.guesser.gradient)
