"""Multipliers at a minimizer on the face, and the constraint that they say to drop."""

import math

from ..codes import CHANGED, SETTLED, STATIONARY, STUCK, UNBALANCED
from ..face import from_face, prepare_metric, prepare_operator, project, resolve, to_face
from ..matrices import element, row_axpy_and_size, span
from ..model import add_normal, extend_off_face
from ..norm import add_normal_terms
from ..runtime.compiler import kernel
from ..runtime.structs import Vector
from ..scaling.choice import curvature_spread
from ..tolerances import EPS, KRYLOV, ROUNDING
from ..trs.operator import factor_pencil, factor_shifted, solve_shifted
from ..vectors import axpy, combine, copy, dot, fill, largest, norm
from ..workspace import Workspace
from .iterate import (
    allowance,
    count_stall,
    is_pinched,
    most_violated,
    note_refuge,
    refresh,
    release,
    rough_tolerance,
)
from .load import is_unbalanced

MAX_POLISHES = 6
SHORT = 1e-3  # to the length of x: the longest correction by Newton's method
DECISIVE = 1e3  # to the slope on the face: a wrong multiplier that no polishing would mend
STALLED = 4.0  # to the noise in a multiplier: what is let pass at a degenerate point
UNEVEN = 2.0**12  # the spread of the Hessian's diagonal beyond which small variables get a polish of their own
CHEAP_TO_FACTOR = 2000  # variables
MAX_STALLS = 3  # drops that gain nothing, before a leap


@kernel
def _find_residual(ws: Workspace, residual: Vector) -> None:
    """The gradient of the Lagrangian, less the entries that are only rounding.

    Left in, the rounding of large entries would spread to small ones in every correction.
    """
    model, lam, sizes = ws.model, ws.lam, ws.sizes
    n, excusing = model.n, ws.finest_slope < math.inf
    combine(n, 1.0, ws.g, 1.0, lam, residual)
    copy(n, ws.terms, sizes)
    if ws.mu:
        axpy(n, ws.mu, ws.normal, residual)
        add_normal_terms(model.norm, abs(ws.mu), ws.x, sizes)
    for c in range(n, model.size):
        if lam[c] != 0:
            row_axpy_and_size(model.A, c - n, lam[c], residual, sizes)
    for j in range(n):
        if abs(residual[j]) <= max(EPS * sizes[j], ws.excused[j] if excusing else 0.0):
            residual[j] = 0.0


@kernel
def correct_multipliers(ws: Workspace) -> float:
    """Make the least-squares change to mu and the working multipliers. The slope that is left goes to Pu."""
    n, residual, slope = ws.model.n, ws.Pv, ws.Pu
    if not ws.sphere:
        ws.mu = 0.0
    _find_residual(ws, residual)
    project(ws.face, residual, slope)
    if ws.sphere and not is_pinched(ws):
        change = -dot(n, slope, ws.radial) / dot(n, ws.radial, ws.radial)
        ws.mu += change
        axpy(n, change, ws.normal, residual)
        axpy(n, change, ws.radial, slope)
    resolve(ws.face, residual, ws.coefficients)
    axpy(ws.model.size, -1.0, ws.coefficients, ws.lam)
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
def _slope_noise(ws: Workspace) -> float:
    """On a round sphere, no more is asked than Lanczos iteration gives, as a factorization may be out of reach."""
    pull = abs(ws.mu) * largest(ws.model.n, ws.normal) if ws.mu and ws.model.norm.is_round else 0.0
    return ws.slope_noise + 8 * KRYLOV * pull


@kernel
def _is_excused(ws: Workspace, c: int) -> bool:
    """Whether the check would pass the residual that leaving out a multiplier makes."""
    model, size = ws.model, abs(ws.lam[c])
    if ws.finest_slope == math.inf:
        return False
    if c < model.n:
        return size <= ws.excused[c]
    start, stop = span(model.A, c - model.n)
    for position in range(start, stop):
        j, value = element(model.A, c - model.n, position)
        if size * abs(value) > ws.excused[j]:
            return False
    return True


@kernel
def worst_multiplier(ws: Workspace) -> tuple[int, float]:
    """The constraint whose multiplier is most wrong (`model.size` for the sphere, -1 for none), and by how much."""
    model, side, lam = ws.model, ws.face.side, ws.lam
    noise = max(
        _slope_noise(ws),
        (STALLED if ws.stalls or ws.carried else 1.0) * max(ws.slope_noise, ROUNDING * largest(model.size, lam)),
    )
    worst, chosen = -min(noise, ws.finest_slope), -1
    for c in range(model.size):
        if side[c] * lam[c] < worst and model.lower[c] < model.upper[c] and not _is_excused(ws, c):
            worst, chosen = side[c] * lam[c], c
    if model.r_min < model.r_max and ws.sphere and ws.sphere * ws.mu * norm(model.n, ws.normal) < worst:
        return model.size, abs(ws.mu) * norm(model.n, ws.normal)
    return chosen, -worst


@kernel
def _newton_step(ws: Workspace) -> bool:
    """Remove the slope in Pu by a short step on the sphere.

    The subproblem's solution is accurate relative to ‖x‖. Where P is badly scaled that is not
    enough, and a correction is accurate relative to itself.
    """
    H, size, n = ws.face.operator, prepare_operator(ws.face), ws.model.n
    reduced, step, bend = ws.work, ws.u, ws.v
    if ws.model.norm.is_round:
        factor_shifted(H, ws.mu)
    else:
        prepare_metric(ws.face)
        factor_pencil(H, 1.0, ws.mu, 0.0)
    to_face(ws.face, ws.Pu, reduced)
    solve_shifted(H, reduced, step)
    to_face(ws.face, ws.normal, reduced)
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
def _estimate_multipliers(ws: Workspace) -> tuple[float, int, float]:
    """The slope on the face, and `worst_multiplier`. Where the rounding of one solve could decide, they are refined."""
    slope = correct_multipliers(ws)
    c, wrong = worst_multiplier(ws)
    for _ in range(2 if ws.finest_slope < math.inf else 1):
        if wrong <= 1e5 * ws.slope_noise and (c >= 0 or slope > ws.slope_noise or ws.finest_slope < math.inf):
            slope = correct_multipliers(ws)
            c, wrong = worst_multiplier(ws)
    return slope, c, wrong


@kernel
def _unevenness(ws: Workspace) -> float:
    """How much finer the rounding in some variables' gradients is than the largest, as the norm's units allow."""
    model = ws.model
    if not model.norm.is_round or model.n > CHEAP_TO_FACTOR:
        return 1.0
    spread = curvature_spread(model.P_diagonal, model.q, model.norm.diagonal, abs(ws.mu))
    return math.sqrt(spread) if spread > UNEVEN else 1.0


@kernel
def _needs_polish(ws: Workspace, slope: float, c: int, wrong: float) -> bool:
    enough = min(_slope_noise(ws), ws.finest_slope)
    if c < 0 and ws.polishes == 0 and 0 < slope <= enough:
        enough /= _unevenness(ws)
    if slope <= enough or ws.polishes == MAX_POLISHES:
        return False
    if c >= 0 and wrong > DECISIVE * slope and not (ws.sphere and slope > 10 * rough_tolerance(ws)):
        return False
    return ws.polishes == 0 or slope < ws.polished_slope / 2 or slope > 10 * enough


@kernel
def _strip_gradient(ws: Workspace) -> None:
    """Take from g the part that the working set balances. On the face nothing changes, but less is rounded."""
    model, lam, side = ws.model, ws.lam, ws.face.side
    combine(model.n, 1.0, ws.Pu, -ws.mu if ws.mu else 0.0, ws.normal, ws.g)
    for c in range(model.size):
        if lam[c] != 0 and not side[c]:
            add_normal(model, c, -lam[c], ws.g)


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
    slope, c, wrong = _estimate_multipliers(ws)
    # On dependent rows a hint's multipliers can be so large that their rounding hides everything.
    if ws.carried and (c >= 0 or largest(ws.model.size, ws.lam) > 1e5 * ws.gradient_terms):
        clear_multipliers(ws)
        slope, c, wrong = _estimate_multipliers(ws)
    if c >= 0 and ws.stalls > 0 and is_unbalanced(ws, ws.mu):
        return UNBALANCED
    if _needs_polish(ws, slope, c, wrong):
        ws.polishes, ws.polished_slope = ws.polishes + 1, slope
        if ws.sphere and _newton_step(ws):
            return SETTLED
        if c < 0 or not ws.sphere:
            _strip_gradient(ws)
            return CHANGED
    if c < 0:
        return STATIONARY
    count_stall(ws)
    ws.polishes = 0
    if ws.stalls >= MAX_STALLS:
        return STUCK
    if c == ws.model.size:
        ws.sphere = 0
    else:
        release(ws, c)
    if wrong < 1e5 * ws.slope_noise:
        _strip_gradient(ws)
    return CHANGED
