"""Access to the workspace for a trust-region solver written in Python."""

import math
from typing import Any

from ..active_set.workspace.workspace import Workspace
from ..linalg.vectors import copy
from ..runtime import Vector, entry, expired
from ..trs.lanczos import Lanczos
from ..trs.operator import solve_directly


@entry
def delegate(ws: Workspace, address: int) -> None:
    """Send subproblems to the `Callback` at this address. Address 0 restores the built-in solver."""
    ws.subproblem.external = address


@entry
def posed(ws: Workspace) -> tuple[Any, Lanczos, Vector, float]:
    """Return the pending subproblem: its operator, Lanczos storage, linear term and radius."""
    sub = ws.subproblem
    return ws.working_set.face.operator, sub.lanczos, sub.linear[: sub.lanczos.n], sub.radius


@entry
def accept(ws: Workspace, y: Vector, mu: float, mirror: Vector) -> None:
    """Store the external solver's minimizer y and multiplier. `mirror` is empty except in the hard case."""
    found = ws.subproblem.found
    copy(y.size, y, found.x)
    copy(mirror.size, mirror, found.mirror)
    found.mu, found.hard_case = mu, mirror.size > 0


@entry
def fall_back(ws: Workspace, kind: int) -> bool:
    """Solve the subproblem by factoring, if there is time. Returns whether the minimizer was found."""
    sub = ws.subproblem
    return not expired(ws.model.clock) and solve_directly(
        ws.working_set.face.operator, sub.linear, sub.radius, kind, math.inf, sub.found
    )
