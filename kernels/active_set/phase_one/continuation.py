"""A starting point by continuation: the problem is convexified, and its minimizer tracked as that is undone.

The objective gains ½s‖(x - middle) / widths‖², and the shift s falls geometrically from about the least that makes it
convex. Each s gets one sweep of coordinate descent. The rows enter by an augmented Lagrangian, linearized once a sweep.

For a convex problem s = 0, and the sweeps estimate the working set. They read P only for variables that move.
"""

import math

from ...backends.guess import Hint
from ...linalg.matrices import element, multiply, multiply_hessian, row_axpy, span
from ...linalg.vectors import NONE, axpy, copy, fill, fill_random, normalize, three_term_step
from ...model.model import Model, extend
from ...model.prices import limit_force, linear_price, quadratic_price
from ...model.typical import typical_length
from ...runtime import PerConstraint, PerVariable, Struct, Vector, expired, kernel

SWEEPS, SWEEPS_WITH_ROWS = 40, 100  # the number of sweeps, without and with general linear constraints
LAST_SHIFT = 0.05  # relative to the first shift
OVER_RELAXATION = 1.7  # relative to the exact coordinate step, as in SOR
PENALTY = 8.0  # relative to the first shift: the greatest curvature that the rows' penalty adds
CONVEX_PENALTY = 3.0  # replaces PENALTY for a convex problem, relative to the mean of P's scaled diagonal
TRIAL_SWEEPS = 10  # sweeps after which a convex problem is abandoned unless half its variables are at bounds
LANCZOS_STEPS, ROW_POWER_STEPS = 10, 5  # iterations that estimate P's least eigenvalue, and the rows' norm
NONCONVEX = 1e-3  # relative to ‖P‖: less negative curvature seldom makes a second minimizer
WIDEST_BOX = 16.0  # relative to `typical_length`: a wider box is no guide to the size of x
FARTHEST_WIDTHS = 100.0  # relative to a variable's width: farther from the middle, x is probably on a ray


class Continuation(Struct):
    is_convex: bool  # whether no significant negative curvature was found in P
    widths: PerVariable[Vector]
    middle: PerVariable[Vector]
    weights: PerConstraint[Vector]  # for each row, 1 / ‖row * widths‖²
    _u: PerConstraint[Vector]  # extended, as are the next two
    _v: PerConstraint[Vector]
    _w: PerConstraint[Vector]
    _alphas: PerConstraint[Vector]
    _betas: PerConstraint[Vector]


@kernel
def _is_shaped_by_inequalities(model: Model) -> bool:
    """Whether there are inequalities or bounds and no sphere can be reached. In a ball, the start matters little."""
    norm, lower, upper, corner = model.norm, model.lower, model.upper, 0.0
    if model.r_max < math.inf:
        for j in range(model.n):
            corner += norm.diagonal[j] * max(upper[j] - norm.center[j], norm.center[j] - lower[j]) ** 2
        if norm.count or not corner <= model.r_max**2:
            return False
    for c in range(model.linear):
        if lower[c] < upper[c] and min(-lower[c], upper[c]) < math.inf:
            return model.r_min == 0
    return False


@kernel
def _choose_box(model: Model, sweeps: Continuation) -> None:
    typical = typical_length(model)
    for j in range(model.n):
        low, high = model.lower[j], model.upper[j]
        width = sweeps.widths[j] = min(high - low, WIDEST_BOX * typical) if high - low < math.inf else typical
        sweeps.middle[j] = min(max(0.0, low + width / 2), high - width / 2)


@kernel
def _is_below_spectrum(sweeps: Continuation, order: int, value: float) -> bool:
    """Whether `value` is below all eigenvalues of the Lanczos tridiagonal matrix, by the signs of its pivots."""
    pivot = sweeps._alphas[0] - value
    for k in range(1, order):
        if pivot > 0:
            pivot = sweeps._alphas[k] - value - sweeps._betas[k - 1] ** 2 / pivot
    return pivot > 0


@kernel
def _convexifying_shift(model: Model, sweeps: Continuation) -> float:
    """Estimate minus the least eigenvalue of P, scaled by `widths`, by Lanczos. Returns 0 if P seems convex."""
    n, previous, v, w, beta, size, order = model.n, sweeps._u, sweeps._v, sweeps._w, 0.0, 0.0, 0
    fill(n, 0.0, previous)
    fill_random(n, 0, v)
    normalize(n, v)
    while order < min(n, LANCZOS_STEPS) and (order == 0 or beta > NONCONVEX * size):
        for j in range(n):
            sweeps.weights[j] = sweeps.widths[j] * v[j]
        multiply(model.P, n, n, sweeps.weights, w)
        for j in range(n):
            w[j] *= sweeps.widths[j]
        alpha = three_term_step(n, beta, previous, v, w)
        beta = normalize(n, w)
        sweeps._alphas[order], sweeps._betas[order], size, order = alpha, beta, max(size, abs(alpha), beta), order + 1
        copy(n, v, previous)
        copy(n, w, v)
    low, high = NONCONVEX * size, 3 * size
    if not 0 < low < high < math.inf or _is_below_spectrum(sweeps, order, -low):
        return 0.0
    while high > 1.02 * low:
        middle = low * math.sqrt(high / low)
        low, high = (low, middle) if _is_below_spectrum(sweeps, order, -middle) else (middle, high)
    return high


@kernel
def _add_rows(model: Model, multipliers: Vector, out: Vector) -> None:
    fill(model.n, 0.0, out)
    for k in range(model.linear_live_count):
        if multipliers[model.n + model.live[k]]:
            row_axpy(model.A, model.live[k], multipliers[model.n + model.live[k]], out)


@kernel
def _weigh_rows(model: Model, sweeps: Continuation) -> float:
    """Set `weights`, and return the largest eigenvalue of the rows' penalty Hessian, by power iteration."""
    n, v, greatest = model.n, sweeps._v, 1.0
    for k in range(model.linear_live_count):
        row, squared = model.live[k], 0.0
        start, stop = span(model.A, row)
        for position in range(start, stop):
            j, entry = element(model.A, row, position)
            squared += (entry * sweeps.widths[j]) ** 2
        sweeps.weights[n + row] = 1 / squared if squared else 0.0
    fill_random(n, 1, v)
    for _ in range(ROW_POWER_STEPS):
        for j in range(n):
            v[j] *= sweeps.widths[j]
        extend(model, v)
        for k in range(model.linear_live_count):
            v[n + model.live[k]] *= sweeps.weights[n + model.live[k]]
        _add_rows(model, v, v)
        for j in range(n):
            v[j] *= sweeps.widths[j]
        greatest = normalize(n, v)
    return max(greatest, 1.0)


@kernel
def _update_multipliers(model: Model, sweeps: Continuation, penalty: float, x: Vector, lam: Vector) -> None:
    extend(model, x)
    for k in range(model.linear_live_count):
        c = model.n + model.live[k]
        stiffness = penalty * sweeps.weights[c]
        if stiffness:
            shifted = lam[c] + stiffness * x[c]
            force = shifted - min(max(shifted, stiffness * model.lower[c]), stiffness * model.upper[c])
            lam[c] = limit_force(force, stiffness, linear_price(model, c), quadratic_price(model, c))


@kernel
def _sweep(
    model: Model, sweeps: Continuation, shift: float, damping: float, pull: Vector, x: Vector, g: Vector
) -> bool:
    """Do one sweep, keeping g = Px + q. `pull` is A'lam. Returns False if x goes beyond FARTHEST_WIDTHS."""
    for j in range(model.n):
        low, high, width, offset = model.lower[j], model.upper[j], sweeps.widths[j], x[j] - sweeps.middle[j]
        slope = (g[j] + pull[j]) * width**2 + shift * offset
        curvature = model.P_diagonal[j] * width**2 + shift + damping
        if curvature > 0:
            value = min(max(x[j] - OVER_RELAXATION * slope / curvature, low), high)
        else:
            value = low if slope > curvature * offset else high
        if not abs(value - sweeps.middle[j]) <= FARTHEST_WIDTHS * width:
            return False
        if value != x[j]:
            row_axpy(model.P, j, value - x[j], g)
            x[j] = value
    return True


@kernel
def _count_free(model: Model, x: Vector) -> int:
    count = 0
    for j in range(model.n):
        count += model.lower[j] < x[j] < model.upper[j]
    return count


@kernel
def _mean_curvature(model: Model, sweeps: Continuation) -> float:
    """Return the mean of P's scaled diagonal, or 0 if an entry is ≤ 0: that variable would jump between bounds."""
    total = 0.0
    for j in range(model.n):
        if not model.P_diagonal[j] > 0:
            return 0.0
        total += model.P_diagonal[j] * sweeps.widths[j] ** 2
    return total / model.n


@kernel
def sweep_to_start(model: Model, sweeps: Continuation, even_if_convex: bool, hint: Hint) -> bool:
    """Run the sweeps if they suit the problem. Returns whether a point and its multipliers were written to `hint`."""
    if (model.P_lowest >= 0 and not even_if_convex) or model.conflict != NONE or not _is_shaped_by_inequalities(model):
        return False
    _choose_box(model, sweeps)
    first_shift = 0.0 if model.P_lowest >= 0 else _convexifying_shift(model, sweeps)
    sweeps.is_convex = first_shift == 0
    curvature = CONVEX_PENALTY * _mean_curvature(model, sweeps) if sweeps.is_convex else PENALTY * first_shift
    if not 0 < curvature < math.inf or (sweeps.is_convex and not even_if_convex):
        return False
    n, has_rows, x, g, pull = model.n, model.linear_live_count > 0, sweeps._u, sweeps._v, sweeps._w
    damping, count = curvature if has_rows else 0.0, SWEEPS_WITH_ROWS if has_rows else SWEEPS
    penalty = damping / _weigh_rows(model, sweeps) if has_rows else 0.0
    for j in range(n):
        x[j] = min(max(0.0, model.lower[j]), model.upper[j]) if sweeps.is_convex else sweeps.middle[j]
    multiply_hessian(model.P, n, x, g)
    axpy(n, 1.0, model.q, g)
    fill(model.size, 0.0, hint.lam)
    for sweep in range(count):
        _update_multipliers(model, sweeps, penalty, x, hint.lam)
        _add_rows(model, hint.lam, pull)
        if not _sweep(model, sweeps, first_shift * LAST_SHIFT ** (sweep / (count - 1)), damping, pull, x, g):
            return False
        if sweeps.is_convex and sweep >= TRIAL_SWEEPS and 2 * _count_free(model, x) > n:
            return False
        if sweep % 4 == 3 and expired(model.clock):
            break
    copy(n, x, hint.x)
    for j in range(n):
        slope = g[j] + pull[j]
        hint.lam[j] = -slope if x[j] == (model.lower[j] if slope > 0 else model.upper[j]) else 0.0
    hint.mu = 0.0
    return True
