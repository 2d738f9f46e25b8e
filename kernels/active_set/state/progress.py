"""The counts that tell whether a solve is getting anywhere."""

from ...runtime import Struct, kernel
from .checkpoints import Checkpoints, rise_since, save
from .iterate import Iterate
from .working_set import WorkingSet


class Progress(Struct):
    is_warm: bool  # whether the solve began from an earlier answer
    nit: int  # steps in this call
    max_iter: int
    unblocked: int  # steps in a row that neither met a constraint nor reached a minimizer on the face
    stalls: int  # drops and anti-cycling steps since the objective last fell
    refinements: int  # of x, on this face
    refined_slope: float  # the slope before the last of them
    retries: int


@kernel
def count_stall(working: WorkingSet, it: Iterate, progress: Progress, saved: Checkpoints) -> None:
    """Note whether the objective has fallen since the last time that this was asked."""
    progress.stalls += 1
    if not saved.last_descent.exists or rise_since(it, saved.last_descent) < 0:
        save(working, it, saved.last_descent)
        progress.stalls = 0


@kernel
def forget_progress(it: Iterate, progress: Progress, saved: Checkpoints) -> None:
    """Clear all that was learnt from the iterates so far."""
    saved.best.exists = saved.last_descent.exists = False
    progress.stalls = progress.unblocked = progress.refinements = progress.retries = 0
    it.longest = 0.0
