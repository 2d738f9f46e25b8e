"""Counters that detect a lack of progress."""

from ...runtime import Struct, kernel
from .checkpoints import Checkpoints, rise_since, save
from .iterate import Iterate
from .working_set import WorkingSet


class Progress(Struct):
    is_warm: bool  # whether the solve began from an earlier answer
    nit: int  # steps in this call
    max_iter: int
    unblocked: int  # consecutive steps that neither met a constraint nor reached a minimizer on the face
    stalls: int  # drops and anti-cycling steps since the objective last fell
    refinements: int  # attempts by `check_multipliers` to improve x since the last drop
    refined_slope: float  # the size of the reduced gradient before the last such attempt
    retries: int


@kernel
def record_progress(working: WorkingSet, it: Iterate, progress: Progress, saved: Checkpoints) -> None:
    """Increment `stalls`, or reset it and save x if the objective has fallen since the last reset."""
    progress.stalls += 1
    if not saved.last_descent.exists or rise_since(it, saved.last_descent) < 0:
        save(working, it, saved.last_descent)
        progress.stalls = 0


@kernel
def forget_progress(it: Iterate, progress: Progress, saved: Checkpoints) -> None:
    """Reset the counters, the largest length of x, and the checkpoints `best` and `last_descent`."""
    saved.best.exists = saved.last_descent.exists = False
    progress.stalls = progress.unblocked = progress.refinements = progress.retries = 0
    it.longest = 0.0
