"""A step that changes many constraints at once, for degenerate points at which single changes make no progress."""

from ...backends.face import factor_with_equalities, forget_curvature
from ...linalg.matrices import row_dot
from ...linalg.vectors import combine, dot, fill, largest
from ...model.load_norm import fix_norm
from ...model.pieces import hold_at_limits
from ...problem.tolerances import ROUNDING, TANGENT
from ...runtime import kernel
from ..projection.nearest import Nearest, move_to_nearest, origin_at_iterate, project_step
from ..state.checkpoints import Checkpoints, restore, save
from ..state.direction import Direction
from ..state.iterate import Iterate, natural_length, sphere_radius
from ..state.multipliers import Multipliers, clear_multipliers
from ..state.noise import dual_tolerance
from ..state.progress import Progress, record_progress
from ..state.states import Outcome
from ..state.working_set import WorkingSet, fails_licq, forget_dependent, remove_drift

STRIDE = 1e-2  # relative to `natural_length`: the first trial step
MAX_BACKTRACKS = 20  # trial step lengths in one anti-cycling step
MAX_IDLE_PROJECTIONS = 40  # steps with no fall in the objective, before x goes to the optimality check as it is


@kernel
def _take_multipliers(working: WorkingSet, it: Iterate, duals: Multipliers, near: Nearest, rate: float) -> None:
    """Keep x, and adopt the working set and the multipliers of a projected gradient step of length zero."""
    p = near.projection
    combine(it.model.size, 1 / (rate * near.scale), p.lam, 0.0, p.lam, duals.lam)
    duals.mu = near.multiplier / (rate * near.scale)
    fill(it.model.n, 0.0, p.point)
    if hold_at_limits(it.model, working.side, duals.lam):
        forget_curvature(working.face)
    move_to_nearest(working, it, near)


@kernel
def _is_at_least_norm(it: Iterate) -> bool:
    """Whether r_max is the least value of ‖Lx - g‖, which is positive if the offset g is outside L's range."""
    model, norm = it.model, it.model.norm
    if norm.is_centered or it.sphere == 0 or sphere_radius(it) < model.r_max or not fails_licq(it):
        return False
    # Where L is nearly singular the normal can be tiny on any sphere, so also compare with the value at the centre.
    at_center = 0.0
    for k in range(norm.count):
        at_center += norm.weights[k] * (row_dot(model.A, norm.first_row + k, norm.center) - norm.targets[k]) ** 2
    is_stationary = dot(model.n, it.normal, it.normal) <= TANGENT**2 * norm.lightest * it.squared
    return is_stationary and at_center >= (1 - TANGENT) * it.squared


@kernel
def _replace_norm_by_equalities(working: WorkingSet, it: Iterate, progress: Progress) -> Outcome:
    """Replace the norm constraint by equalities that fix Lx, for when all feasible points have the same Lx."""
    model, x, rows = it.model, it.x, it.x[it.model.linear :]
    for j in range(model.n):
        x[j] = min(max(x[j], model.lower[j]), model.upper[j])
    for k in range(model.norm.count):
        rows[k] = row_dot(model.A, model.norm.first_row + k, x)
    fix_norm(model, x, rows)
    it.sphere = progress.stalls = 0
    factor_with_equalities(working.face)
    forget_dependent(working)
    remove_drift(working, it)
    return Outcome.NEW_FACE


@kernel
def anti_cycling_step(
    working: WorkingSet,
    it: Iterate,
    d: Direction,
    duals: Multipliers,
    near: Nearest,
    progress: Progress,
    saved: Checkpoints,
) -> Outcome:
    """Project a gradient step on the whole feasible set. The result is either descent or KKT multipliers."""
    n, step = it.model.n, near.projection.point
    remove_drift(working, it)
    clear_multipliers(duals)
    record_progress(working, it, progress, saved)
    it.curvature_known = False
    if largest(n, it.g) <= dual_tolerance(it) or progress.stalls > MAX_IDLE_PROJECTIONS:
        return Outcome.KKT_POINT
    if _is_at_least_norm(it):
        return _replace_norm_by_equalities(working, it, progress)
    save(working, it, saved.before_trial)
    origin_at_iterate(working, it, near)
    rate = STRIDE * natural_length(it) / largest(n, it.g)
    # As steps without progress add up, loosen the stationarity tolerance, and leave the verdict to the KKT check.
    outcome, level = Outcome.FAILED, dual_tolerance(it) * min(max(progress.stalls - 1, 1) ** 4, 10_000)
    for _ in range(MAX_BACKTRACKS):
        combine(n, -rate, it.g, 0.0, it.g, near.goal)
        near.rate, near.projection.may_cross = rate, True
        outcome = project_step(working, it, near, False, d.Pu)
        if outcome == Outcome.MISSES_SPHERE:
            rate /= 10
            continue
        if outcome != Outcome.FEASIBLE:
            break
        if largest(n, step) <= rate * near.scale * level + ROUNDING * largest(n, it.x):
            saved.before_trial.exists = False
            _take_multipliers(working, it, duals, near, rate)
            return Outcome.KKT_POINT
        curvature = dot(n, step, d.Pu) / dot(n, step, step)
        if curvature * rate <= 1:  # which guarantees descent
            move_to_nearest(working, it, near)
            it.moved, saved.before_trial.exists = True, False
            return Outcome.NEW_FACE
        rate = 0.5 / curvature
    restore(working, it, saved.before_trial)
    return outcome if outcome == Outcome.DEGENERATE or outcome == Outcome.OUT_OF_TIME else Outcome.FAILED
