"""Multipliers at a minimizer on the face, and the constraint that they say to drop."""

from ..codes import CHANGED, SETTLED, STATIONARY, STUCK
from ..face import from_face, prepare_operator, project, resolve, to_face
from ..model import add_normal, extend_off_face
from ..runtime.compiler import kernel
from ..tolerances import ROUNDING
from ..trs.operator import factor_shifted, solve_shifted
from ..vectors import axpy, combine, copy, dot, fill, largest
from ..workspace import Workspace
from .iterate import (
    allowance,
    dual_tolerance,
    is_pinched,
    most_violated,
    note_refuge,
    objective_noise,
    refresh,
    release,
    sphere_radius,
)

MAX_POLISHES = 6
SHORT = 1e-3  # to the length of x: the longest correction by Newton's method
MAX_STALLS = 3  # drops that gain nothing, before a leap


@kernel
def correct_multipliers(ws: Workspace) -> float:
    """Make the least-squares change to mu and the working multipliers. Returns the slope that is left."""
    model, lam, residual, slope = ws.model, ws.lam, ws.Pv, ws.Pu
    n = model.n
    if not ws.sphere:
        ws.mu = 0.0
    combine(n, 1.0, ws.g, ws.mu, ws.x, residual)
    for c in range(model.size):
        if lam[c] != 0:
            add_normal(model, c, lam[c], residual)
    project(ws.face, residual, slope)
    if ws.sphere and not is_pinched(ws):
        change = -dot(n, slope, ws.radial) / dot(n, ws.radial, ws.radial)
        ws.mu += change
        axpy(n, change, ws.x, residual)
        axpy(n, change, ws.radial, slope)
    resolve(ws.face, residual, ws.coefficients)
    axpy(model.size, -1.0, ws.coefficients, lam)
    return largest(n, slope)


@kernel
def clear_multipliers(ws: Workspace) -> None:
    fill(ws.model.size, 0.0, ws.lam)
    ws.mu, ws.carried = 0.0, False


@kernel
def _keep_active_multipliers(ws: Workspace) -> None:
    """At a degenerate point, the hint's multipliers on all active constraints may prove optimality."""
    model, lam, side, x = ws.model, ws.lam, ws.face.side, ws.x
    for c in range(model.size):
        if lam[c] != 0 and not side[c]:
            slack = model.upper[c] - x[c] if lam[c] > 0 else x[c] - model.lower[c]
            if slack > 10 * allowance(ws, c, ws.length, x[c]):
                lam[c] = 0.0


@kernel
def worst_multiplier(ws: Workspace) -> int:
    """The constraint whose multiplier is most wrong: `model.size` for the sphere, -1 for none."""
    model, side, lam = ws.model, ws.face.side, ws.lam
    worst, chosen = -max(dual_tolerance(ws), ROUNDING * largest(model.size, lam)), -1
    for c in range(model.size):
        if side[c] * lam[c] < worst and model.lower[c] < model.upper[c]:
            worst, chosen = side[c] * lam[c], c
    if model.r_min < model.r_max and ws.sphere and ws.sphere * ws.mu * sphere_radius(ws) < worst:
        return model.size
    return chosen


@kernel
def _newton_step(ws: Workspace) -> bool:
    """Remove the slope in Pu by a short step on the sphere.

    The subproblem's solution is accurate relative to ‖x‖. Where P is badly scaled that is not
    enough, and a correction is accurate relative to itself.
    """
    H, size, n = ws.face.operator, prepare_operator(ws.face), ws.model.n
    reduced, step, bend = ws.work, ws.u, ws.v
    factor_shifted(H, ws.mu)
    to_face(ws.face, ws.Pu, reduced)
    solve_shifted(H, reduced, step)
    to_face(ws.face, ws.x, reduced)
    solve_shifted(H, reduced, bend)
    combine(size, -1.0, step, dot(size, reduced, step) / dot(size, reduced, bend), bend, reduced)
    if not largest(size, reduced) <= SHORT * ws.length:
        return False
    from_face(ws.face, reduced, step)
    axpy(n, 1.0, ws.x, step)
    extend_off_face(ws.model, ws.face.side, step)
    if most_violated(ws, step, ws.model.lower, ws.model.upper, ws.length) >= 0:
        return False
    copy(n, step, ws.x)
    return True


@kernel
def price(ws: Workspace) -> int:
    refresh(ws)
    note_refuge(ws)
    if is_pinched(ws):
        return STUCK
    if ws.carried:
        _keep_active_multipliers(ws)
    else:
        clear_multipliers(ws)
    slope = correct_multipliers(ws)
    c = worst_multiplier(ws)
    # On dependent rows a hint's multipliers can be so large that their rounding hides everything.
    if ws.carried and (c >= 0 or ROUNDING * largest(ws.model.size, ws.lam) > 10 * dual_tolerance(ws)):
        clear_multipliers(ws)
        slope = correct_multipliers(ws)
        c = worst_multiplier(ws)
    if slope > dual_tolerance(ws) and ws.polishes < MAX_POLISHES:
        ws.polishes += 1
        if ws.sphere and _newton_step(ws):
            return SETTLED
        if c < 0:
            return CHANGED
    if c < 0:
        return STATIONARY
    ws.stalls = 0 if ws.fun < ws.fun_at_last_drop - objective_noise(ws) else ws.stalls + 1
    ws.fun_at_last_drop, ws.polishes = min(ws.fun, ws.fun_at_last_drop), 0
    if ws.stalls >= MAX_STALLS:
        return STUCK
    if c == ws.model.size:
        ws.sphere = 0
    else:
        release(ws, c)
    return CHANGED
