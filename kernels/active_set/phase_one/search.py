"""The search for a feasible point near a hint: the norm's centre, the caller's x0, the last answer, or a guess."""

import math

from ...backends.face import factor_with_equalities
from ...linalg.vectors import NONE, axpy, combine, copy, farthest, fill, fill_random, largest, normalize
from ...model.model import PricedModel, add_normal
from ...model.norm import energy, normal_at
from ...model.rescaling import needs_rescaling
from ...problem.tolerances import ROUNDING
from ...runtime import PerVariable, Struct, Vector, kernel, only_for
from ..projection.nearest import Nearest, begin_nearest, find_nearest, move_to_nearest, origin_at_zero
from ..projection.polyhedron import project_on_polyhedron
from ..state.checkpoints import Checkpoints, restore, rise_since, save_if_best
from ..state.direction import Direction
from ..state.iterate import Iterate, evaluate, measure_norm, sphere_radius
from ..state.multipliers import Multipliers
from ..state.states import Outcome
from ..state.working_set import WorkingSet, follow_pieces, forget_dependent, leave_pieces, most_violated, remove_drift
from .enter_ball import Entering, enter_ball

MAX_DIRECTIONS = 60  # restarts of the search for a point with ‖x‖ ≥ r_min
PUSH = 1e-3  # relative to the hint's length: how far the projection's target is moved outside each working constraint
WARM_PUSH = 0.3  # replaces PUSH in a warm solve, where new data can move the face a long way


class PhaseOne(Struct):
    is_outside: bool  # whether the search missed the ball, and is projecting on the polyhedron alone
    is_entering: bool  # whether x is in the polyhedron, and `enter_ball` is to be resumed
    entering: Entering
    restarts: int  # new directions tried in the search outwards for the inner sphere
    farthest: float  # the greatest ‖x‖ since the last restart
    _work: PerVariable[Vector]


@kernel
def _is_feasible(working: WorkingSet, it: Iterate) -> bool:
    """Put x on its face and sphere, and return whether it is then feasible."""
    model = it.model
    remove_drift(working, it)
    forget_dependent(working)
    measure_norm(it)
    slack = 20 * ROUNDING * it.squared_terms
    low, high = (sphere_radius(it), sphere_radius(it)) if it.sphere else (model.r_min, model.r_max)
    is_between = low * low - slack <= it.squared <= high * high + slack
    return is_between and most_violated(working, it, it.x, model.lower, model.upper, it.length) < 0


@kernel
def begin_phase_one(working: WorkingSet, it: Iterate, near: Nearest, phase: PhaseOne, is_warm: bool) -> None:
    """Set up the search from the current x, working set and sphere, unless x is already feasible."""
    model, side, goal = it.model, working.side, near.goal
    if not 0 < sphere_radius(it) < math.inf:
        it.sphere = 0
    longest, it.feasible = it.longest, False
    phase.is_outside, phase.is_entering, phase.restarts, phase.farthest = False, False, 0, 0.0
    if model.conflict != NONE:
        return
    it.feasible = _is_feasible(working, it)
    if it.feasible:
        return
    it.longest = longest  # a huge infeasible x must not loosen the tolerances
    origin_at_zero(near)
    copy(model.n, it.x, goal)
    # A target outside the working constraints gives them positive multipliers, so the projection tends to keep them.
    push = (WARM_PUSH if is_warm else PUSH) * min(largest(model.n, goal), farthest(model.n, goal, model.norm.center))
    for c in range(model.size):
        if side[c] and model.lower[c] < model.upper[c]:
            add_normal(model, c, side[c] * push, goal)
    if it.sphere:
        begin_nearest(working, near, sphere_radius(it), sphere_radius(it))
    else:
        begin_nearest(working, near, model.r_min, model.r_max)


@kernel
def _aim_outwards(working: WorkingSet, near: Nearest, phase: PhaseOne) -> None:
    """Choose a target after a projection fell short of r_min: farther out if the norm grew, else a new direction."""
    model, goal, point = working.model, near.goal, near.projection.point
    n, center = model.n, model.norm.center
    reached = math.sqrt(normal_at(model.norm, point, phase._work)[0])
    climbing = reached > (1 + 1e-6) * phase.farthest
    phase.farthest = reached if climbing else 0.0
    phase.restarts += not climbing
    fill(n, 0.0, goal)
    if climbing:
        combine(n, 1.0, point, -1.0, center, goal)
    elif phase.restarts == 1:
        axpy(n, -1.0, model.q, goal)
    elif phase.restarts == 2:  # the farthest corner of the bounds
        for j in range(n):
            reach = model.r_min / math.sqrt(max(model.norm.diagonal[j], model.norm.lightest))
            goal[j] = min(model.upper[j] - center[j], reach) + max(model.lower[j] - center[j], -reach)
    normalize(n, goal)
    # A random perturbation escapes saddles of the norm. If `goal` is 0, it gives random directions in opposite pairs.
    fill_random(n, phase.restarts // 2, phase._work)
    axpy(n, (1e-3 if phase.restarts % 2 else -1e-3) / math.sqrt(n), phase._work, goal)
    reach = model.r_min + math.sqrt(normal_at(model.norm, center, phase._work)[0])
    combine(n, reach / math.sqrt(energy(model.norm, goal)), goal, 1.0, center, goal)
    begin_nearest(working, near, model.r_min, model.r_max)


@kernel
def _search(working: WorkingSet, it: Iterate, d: Direction, near: Nearest, phase: PhaseOne) -> Outcome:
    model, p = it.model, near.projection
    if not (phase.is_outside or phase.is_entering):
        outcome = find_nearest(working, it, near, True)
        if outcome == Outcome.FEASIBLE or outcome == Outcome.DEGENERATE:
            move_to_nearest(working, it, near)
            return Outcome.FEASIBLE
        if outcome == Outcome.CONFLICT and near.scale == 0 and not it.sphere:
            copy(model.n, p.point, it.x)  # the polyhedron's least-norm point, from which the proof is made
        if outcome != Outcome.MISSES_SPHERE or it.sphere or not near.began_outside:
            return outcome
        near.multiplier, phase.is_outside = 0.0, True
        copy(model.n, near.goal, p.target)  # the last targets were far off
    if phase.is_outside:
        outcome = project_on_polyhedron(working, it, p, False)
        phase.is_outside = outcome == Outcome.OUT_OF_TIME
        if outcome != Outcome.FEASIBLE:
            return outcome
        copy(model.n, p.point, it.x)
        phase.entering.least, phase.entering.idle = math.inf, 0
    outcome = enter_ball(working, it, d, near, phase.entering)
    phase.is_entering = outcome == Outcome.OUT_OF_TIME or outcome == Outcome.MANY_CHANGES
    it.feasible = outcome == Outcome.FEASIBLE
    return outcome


@only_for(PricedModel, False)
def _drop_soft_rows(model: PricedModel, working: WorkingSet) -> bool:
    """The hint's soft rows are optional, so search without them. Returns whether any had a limit."""
    had_limit = False
    for c in model.prices.rows[: model.prices.count]:
        had_limit |= model.lower[c] > -math.inf or model.upper[c] < math.inf
        working.side[c], model.lower[c], model.upper[c] = 0, -math.inf, math.inf
    if had_limit:
        factor_with_equalities(working.face)
    return had_limit


@only_for(PricedModel)
def _begin_to_pay(model: PricedModel, working: WorkingSet, it: Iterate) -> None:
    leave_pieces(working)
    follow_pieces(working, it)
    evaluate(it)


@kernel
def continue_phase_one(
    working: WorkingSet,
    it: Iterate,
    d: Direction,
    duals: Multipliers,
    near: Nearest,
    phase: PhaseOne,
    saved: Checkpoints,
) -> Outcome:
    """Run or resume the search. If x was feasible before a guess, return to it unless the new point is no worse."""
    model, before = it.model, saved.before_trial
    if model.conflict != NONE:
        return Outcome.CONFLICT
    while True:
        outcome = Outcome.FEASIBLE if it.feasible else _search(working, it, d, near, phase)
        if outcome == Outcome.OUT_OF_TIME or outcome == Outcome.MANY_CHANGES:
            return outcome
        if outcome != Outcome.FEASIBLE and it.sphere:  # the hint's sphere is optional: allow any feasible norm
            it.sphere = 0
            begin_nearest(working, near, model.r_min, model.r_max)
            continue
        if outcome != Outcome.FEASIBLE and _drop_soft_rows(model, working):
            begin_phase_one(working, it, near, phase, False)
            continue
        if outcome == Outcome.FEASIBLE:
            _begin_to_pay(model, working, it)
        if before.exists and (outcome != Outcome.FEASIBLE or rise_since(it, before) > 0):
            restore(working, it, before)
            duals.from_hint, outcome = False, Outcome.FEASIBLE
        before.exists = False
        if outcome == Outcome.FEASIBLE:
            save_if_best(working, it, saved.best)
            return outcome
        if outcome != Outcome.MISSES_SPHERE:
            # Pass mu = 0, so that the norm does not determine the scaling.
            return Outcome.BADLY_SCALED if near.scale > 0 and needs_rescaling(model, 0.0) else outcome
        if phase.restarts == MAX_DIRECTIONS:
            may_be_units = not (model.norm.is_round or model.scaling.by_constraints)
            return Outcome.FAILED if may_be_units else Outcome.NO_FEASIBLE_POINT
        _aim_outwards(working, near, phase)
