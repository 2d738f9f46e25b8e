"""The search for negative curvature into weakly active constraints: those whose multipliers vanish."""

import math

from ...linalg.matrices import row_dot
from ...linalg.vectors import combine, dot, norm, scale
from ...model.model import Model, PricedModel, add_normal, curvature_scale, least_eigenvalue
from ...model.norm import add_weighed
from ...model.prices import is_square, linear_price
from ...problem.tolerances import CURVED
from ...runtime import Signs, Vector, kernel, only_for, signed
from ..projection.nearest import Nearest, move_to_nearest, origin_at_iterate, project_step
from ..projection.polyhedron import Projection
from ..state.checkpoints import Checkpoint, restore, save
from ..state.direction import Direction
from ..state.iterate import Iterate, natural_length
from ..state.multipliers import Multipliers
from ..state.noise import objective_noise, rough_tolerance
from ..state.states import Outcome
from ..state.working_set import WorkingSet, cross_limit, drop_constraint, fails_licq, find_radial
from .curvature import find_negative_curvature
from .subproblem import Subproblem

PROBE = 1e-3  # relative to `natural_length`: the length of a trial step that tests curvature
MIN_PROBE_FRACTION = 1e-9  # relative to that trial step: a shorter projection of it counts as zero
SMALL = 30  # the most variables for which a search starts from every weakly active constraint


@kernel
def _is_weak(model: Model, side: Signs, lam: Vector, c: int, level: float) -> bool:
    return side[c] != 0 and abs(lam[c]) <= level and (model.lower[c] < model.upper[c] or linear_price(model, c) == 0)


@only_for(PricedModel, 0)
def _expose_weak_prices(model: PricedModel, working: WorkingSet, it: Iterate, lam: Vector, level: float) -> int:
    """Move rows that may cross a limit at no first-order cost. Returns how many the working set does not show.

    A working row whose multiplier equals its price is weakly active in the next piece. A curved row whose multiplier
    is 0 may hide negative curvature on its other side.
    """
    prices, hidden = model.prices, 0
    for c in prices.rows[: prices.count]:
        if prices.piece[c] and is_square(model, c):
            continue
        if working.side[c] and not prices.piece[c] and abs(lam[c]) > max(level, prices.linear[c] - level):
            direction = 1 if lam[c] > 0 else -1
            cross_limit(model, working, it, c, direction)
            working.side[c], lam[c] = -direction, lam[c] - direction * prices.linear[c]
        elif prices.piece[c] and not working.side[c] and prices.linear[c] == 0 and abs(prices.stretch[c]) <= level:
            cross_limit(model, working, it, c, -signed(prices.piece[c]))
            hidden += 1
    return hidden


@only_for(PricedModel)
def _remove_smooth_limits(model: PricedModel, side: Signs, p: Projection) -> None:
    """With no linear price, a limit is no wall. `_cost_past_limits` accounts for it instead."""
    for c in model.prices.rows[: model.prices.count]:
        if model.prices.linear[c] == 0 and not side[c]:
            p.lower[c], p.upper[c] = -math.inf, math.inf


@only_for(PricedModel, 0.0)
def _cost_past_limits(model: PricedModel, x: Vector, step: Vector) -> float:
    prices, total = model.prices, 0.0
    for c in prices.rows[: prices.count]:
        if prices.piece[c] and is_square(model, c):
            continue
        value = x[c] + row_dot(model.A, c - model.n, step)
        if prices.linear[c] == 0 and prices.piece[c] <= 0:
            total += prices.quadratic[c] * max(value - prices.upper[c], 0.0) ** 2 / 2
        if prices.linear[c] == 0 and prices.piece[c] >= 0:
            total += prices.quadratic[c] * max(prices.lower[c] - value, 0.0) ** 2 / 2
    return total


@kernel
def _probe(working: WorkingSet, it: Iterate, near: Nearest, image: Vector, mu: float, on_sphere: bool) -> Outcome:
    """Run projected power iteration from `near.goal`. Returns NEW_FACE if a feasible step lowers the objective."""
    model, goal, step = it.model, near.goal, near.projection.point
    n, size = model.n, PROBE * natural_length(it)
    for _ in range(20 if n <= SMALL else 3):
        scale(n, size / norm(n, goal), goal)
        outcome = project_step(working, it, near, on_sphere, image)
        squared = dot(n, step, step)
        if outcome != Outcome.FEASIBLE or squared <= (MIN_PROBE_FRACTION * size) ** 2:
            return outcome if outcome == Outcome.OUT_OF_TIME else Outcome.FACE_MINIMIZER
        curvature, bound = dot(n, step, image), curvature_scale(model, mu)
        if (
            dot(n, it.g, step) + curvature / 2 + _cost_past_limits(model, it.x, step)
            < -objective_noise(it, math.sqrt(squared)) - CURVED * bound * squared
        ):
            return Outcome.NEW_FACE
        combine(n, 1.01 * bound, step, -1.0, image, goal)
        add_weighed(model.norm, -mu, step, goal)
    return Outcome.FACE_MINIMIZER


@kernel
def leave_saddle(
    working: WorkingSet,
    it: Iterate,
    d: Direction,
    sub: Subproblem,
    duals: Multipliers,
    near: Nearest,
    before_trial: Checkpoint,
) -> Outcome:
    """Look for descent from a KKT point. The question is NP-hard, so FACE_MINIMIZER does not prove there is none."""
    model, p, lam, mu, active = it.model, near.projection, duals.lam, duals.mu, before_trial.side
    n, level, is_tangent = model.n, 10 * rough_tolerance(it), fails_licq(it)
    if least_eigenvalue(model, mu) >= 0:
        return Outcome.FACE_MINIMIZER
    on_sphere = it.sphere != 0 and (model.r_min == model.r_max or abs(mu) * norm(n, it.normal) > level)
    weak = _expose_weak_prices(model, working, it, lam, level)
    for c in range(model.size):
        weak += _is_weak(model, working.side, lam, c, level)
    if not (weak or is_tangent or (it.sphere and not on_sphere)):
        return Outcome.FACE_MINIMIZER
    save(working, it, before_trial)
    origin_at_iterate(working, it, near)
    for c in range(model.size):
        if _is_weak(model, active, lam, c, level):
            drop_constraint(working, c)
        elif working.side[c] and not is_tangent:
            p.lower[c] = p.upper[c] = 0.0
    _remove_smooth_limits(model, working.side, p)
    find_radial(working, it)
    outcome = find_negative_curvature(working.face, it, d, sub, on_sphere and not fails_licq(it), mu)
    if outcome == Outcome.NEGATIVE_CURVATURE:
        normals = model.size if n <= SMALL else 0
        for start in range(-2, normals):  # from u, from -u, and from each inward normal
            if start >= 0 and not _is_weak(model, active, lam, start, level):
                continue
            combine(n, 1.0 if start == -2 else -1.0 if start == -1 else 0.0, d.u, 0.0, d.u, near.goal)
            if start >= 0:
                add_normal(model, start, -float(active[start]), near.goal)
            outcome = _probe(working, it, near, d.Pu, mu, on_sphere)
            if outcome != Outcome.FACE_MINIMIZER:
                break
    if outcome == Outcome.NEW_FACE:
        move_to_nearest(working, it, near)
        it.moved, duals.from_hint, before_trial.exists = True, False, False
        return outcome
    restore(working, it, before_trial)
    return outcome if outcome == Outcome.OUT_OF_TIME else Outcome.FACE_MINIMIZER
