"""Saved iterates, for comparing x with an earlier point and for returning to that point."""

import math

from ...backends.face import rebuild
from ...linalg.vectors import copy, largest
from ...model.pieces import translate_sides
from ...model.typical import typical_length
from ...problem.tolerances import FEASIBLE_ANSWER, NOISE, OUTLYING
from ...runtime import Part, PerConstraint, PerVariable, Signs, Struct, Vector, kernel
from .iterate import Iterate, sphere_radius
from .noise import feasibility_tolerance
from .working_set import WorkingSet, forget_dependent, leave_pieces, remove_drift


class Checkpoint(Struct):
    exists: bool
    x: PerVariable[Vector]
    fun: float
    side: PerConstraint[Signs]
    sphere: int


class Checkpoints(Struct):
    best: Part[Checkpoint]  # the feasible point with the lowest objective so far
    before_trial: Part[Checkpoint]  # x before a guess or a projection, whose result may be worse
    last_descent: Part[Checkpoint]  # x when `record_progress` last found that the objective had fallen


@kernel
def save(working: WorkingSet, it: Iterate, point: Checkpoint) -> None:
    point.exists, point.fun, point.sphere = True, it.fun, it.sphere
    copy(it.model.n, it.x, point.x)
    copy(it.model.size, working.side, point.side)
    translate_sides(it.model, point.side)


@kernel
def recall(working: WorkingSet, it: Iterate, point: Checkpoint) -> None:
    """Copy a saved point, its working set and its sphere back, without updating the factors or the gradient."""
    it.sphere = point.sphere
    leave_pieces(working)
    copy(it.model.n, point.x, it.x)
    copy(it.model.size, point.side, working.side)


@kernel
def restore(working: WorkingSet, it: Iterate, point: Checkpoint) -> None:
    """Return to a saved feasible point, refactor its working set, and clear the checkpoint."""
    recall(working, it, point)
    point.exists, it.feasible = False, True
    forget_dependent(working)
    rebuild(working.face)
    remove_drift(working, it)


@kernel
def rise_since(it: Iterate, point: Checkpoint) -> int:
    """The sign of the objective's change since a saved point, or 0 if that is rounding error."""
    rise, noise = it.fun - point.fun, NOISE * it.model.n * it.gradient_terms * it.length
    return 1 if rise > noise else -1 if rise < -noise else 0


@kernel
def save_if_best(working: WorkingSet, it: Iterate, best: Checkpoint) -> None:
    """Save x if it is the best feasible point so far. On nearly dependent rows, later ones may lose feasibility."""
    if not it.fun < (best.fun if best.exists else math.inf):
        return
    model, x, length = it.model, it.x, it.length
    lower, upper = model.lower, model.upper
    # Skip an x far larger than the last best point and the data: tolerances relative to `length` are too loose there.
    if best.exists and length > OUTLYING * largest(model.n, best.x) and length > OUTLYING * typical_length(model):
        return
    for c in range(model.size):
        violation = max(x[c] - upper[c], lower[c] - x[c])
        if not (violation <= 0 or violation <= 1e3 * feasibility_tolerance(it, c, length, x[c])):
            return
    if it.sphere and abs(it.squared - sphere_radius(it) ** 2) > FEASIBLE_ANSWER * it.squared_terms:
        return
    save(working, it, best)
