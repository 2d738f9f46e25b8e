"""Following the central path, until the active set is clear."""

from ..problem.tolerances import FINAL_GAP, MAX_BARRIER_STEPS, MOST_REGULARIZATION, NEAR_END
from ..runtime import Struct, kernel
from .advice import Advice
from .barrier import Barrier, start_barrier, take_barrier_step, widen_margins
from .problem import Balls, primal_energy
from .system import System

GAP_CUT = 0.01  # the factor by which the gap and the residuals fall between two attempts to finish


class Path(Struct):
    barrier: Barrier
    steps: int
    short_steps: int  # in a row
    restarts: int
    first_gap: float
    wanted: float  # the `_distance` at which to try to finish


@kernel
def _distance(problem: Balls, path: Path) -> float:
    """Return the larger of the relative gap and the relative residuals."""
    barrier = path.barrier
    energy = min(path.first_gap, problem.energy + primal_energy(problem, barrier.values) / problem.n)
    return max(barrier.gap / energy, barrier.progress) if barrier.degree else 0.0


@kernel
def follow_path(problem: Balls, system: System, path: Path, is_cleared: bool) -> Advice:
    """Take one step. On a problem without a solution they get ever shorter, or the gap grows."""
    barrier, patience = path.barrier, 2 if is_cleared else 1
    if path.steps == 0:
        start_barrier(problem, system, barrier)
        path.steps, path.first_gap, path.wanted = 1, barrier.gap, GAP_CUT
        return Advice.GO_ON
    take_barrier_step(problem, system, barrier)
    path.steps, path.short_steps = path.steps + 1, path.short_steps + 1 if barrier.length < 0.05 else 0
    if path.short_steps >= 2 and barrier.progress > GAP_CUT and path.restarts < 3 and widen_margins(problem, barrier):
        path.short_steps, path.restarts, path.first_gap = 0, path.restarts + 1, barrier.gap
    distance = _distance(problem, path)
    is_stuck = (
        path.short_steps >= 4 * patience
        or 2 * path.steps >= patience * MAX_BARRIER_STEPS
        or barrier.regularization > MOST_REGULARIZATION
    )
    if distance < FINAL_GAP or (is_stuck and (is_cleared or distance < NEAR_END)):
        return Advice.OVER
    if distance <= path.wanted:
        path.wanted = GAP_CUT * distance
        return Advice.FINISH
    return Advice.DOUBT if is_stuck or NEAR_END * barrier.gap > path.first_gap else Advice.GO_ON
