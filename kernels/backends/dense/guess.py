"""A guess of the working set from matrix-vector products alone: an augmented Lagrangian, minimized by L-BFGS.

A norm constraint with a centre is enforced by radial scaling. Any other is penalized, as constraint `model.size`.
The problem is scaled to unit radius and unit gradient.
"""

import math
from typing import Any

import numpy as np

from ...linalg.matrices import multiply
from ...linalg.vectors import UNLIMITED, axpy, combine, copy, dot, fill, fill_random, norm, normalize, scale
from ...model.model import Model, ball_length, extend
from ...model.norm import add_weighed, energy, normal_at
from ...model.typical import radius_sets_scale
from ...runtime import (
    Clock,
    Matrix,
    PerConstraint,
    PerVariable,
    Struct,
    Vector,
    Zeros,
    allocate,
    allocating,
    expired,
    implements,
    kernel,
)
from ..guess import SMALLEST_ORDER, Guess, Hint, changes_before_guess, continue_guess, start_guess, suits_sweeps
from .gradient import Gradient, find_gradient, reserve_gradient, set_limits, store_hessian, store_rows

FEW_ROWS = 0.05  # relative to n: the most live rows for which coordinate descent is tried
MEMORY = 4  # the number of correction pairs (s, y) that L-BFGS keeps
FIRST_PENALTY = 20.0  # relative to ‖P‖ + ‖g‖/length. On random dense problems 10 is often too small, and 50 slower.
LAST_PENALTY = 1000.0  # in the units of FIRST_PENALTY: the iteration stops at a larger penalty
GUESS_ACCURACY = 1e-3  # relative to ‖λ‖ + |μ|: the KKT residual at which the guess is accepted
INNER_ACCURACY = 0.3  # relative to ‖trial_lam - lam‖: the gradient norm at which the multipliers are updated
STALE_UPDATES = 12  # the penalty doubles after this many multiplier updates that fail to halve the violation
MAX_GRADIENTS = 1000  # plus n: the most gradient evaluations, which cost about as much as a solve with no guess
RUNAWAY = 1e6  # relative to `length`: an iterate this far from the origin indicates an unbounded subproblem


class Penalty(Struct):
    model: Any
    gradient: Any
    origin: Zeros[PerConstraint[Vector]]  # a point x₀, followed by Ax₀
    length: float  # x = origin + length z
    r_min: float  # the radii that `_retract` enforces, if the origin is the norm's centre
    r_max: float
    curvature: float  # an estimate of ‖P‖
    linear: PerVariable[Vector]  # g, the objective's gradient at the origin
    gradient_scale: float
    penalty: float
    lam: Zeros[PerConstraint[Vector]]
    trial_lam: Vector  # the first-order multiplier update at the last point evaluated
    mu: float
    z: PerVariable[Vector]
    g: PerVariable[Vector]
    direction: PerVariable[Vector]
    previous_z: PerVariable[Vector]
    previous_g: PerVariable[Vector]
    moves: Matrix  # circular buffers of the L-BFGS pairs: the steps s in z, and the changes y in the gradient
    changes: Matrix
    products: Vector  # s'y for each pair
    weights: Vector
    pairs: int
    step_scale: float  # γ in the initial inverse Hessian γI
    steps: int  # the number of gradient evaluations in line searches
    violation: float  # the constraint violation when it last halved, or when the penalty last doubled
    stale_updates: int
    norm_slope: float  # the typical length of the norm's gradient if the norm is penalized, otherwise 0
    _point: PerVariable[Vector]
    _normal: PerVariable[Vector]


@allocating
def make_penalty(model: Model) -> Penalty:
    guess, n = Penalty(model, Gradient(model)), model.n
    if n >= SMALLEST_ORDER:
        reserve_gradient(guess.gradient)
        allocate(guess, n, model.size + 1)
        guess.trial_lam, guess.moves, guess.changes = guess.gradient.lam, np.empty((MEMORY, n)), np.empty((MEMORY, n))
        guess.products, guess.weights = np.empty(MEMORY), np.empty(MEMORY)
    return guess


@implements(changes_before_guess, Penalty)
def _changes_before_guess(guess: Penalty, is_patient: bool) -> int:
    model = guess.model
    is_linear = model.P_norm == 0 and model.r_max == math.inf  # on which the guess converges slowly
    if model.n < SMALLEST_ORDER * (2 if is_linear else 1):
        return UNLIMITED
    return 30 + model.n // 2 if is_patient else 5


@implements(suits_sweeps, Penalty)
def _suits_sweeps(guess: Penalty) -> bool:
    model = guess.model
    return model.n >= SMALLEST_ORDER and model.live_count <= FEW_ROWS * model.n


@kernel
def _penalize_norm(guess: Penalty) -> None:
    model, last, stiffness = guess.model, guess.model.size, guess.penalty / guess.length / guess.norm_slope
    combine(model.n, guess.length, guess.z, 1.0, guess.origin, guess._point)
    distance = math.sqrt(normal_at(model.norm, guess._point, guess._normal)[0])
    shifted = guess.lam[last] + stiffness * distance
    least = stiffness * model.r_min if model.r_min else -math.inf
    guess.trial_lam[last] = shifted - min(max(shifted, least), stiffness * model.r_max)
    guess.mu = guess.trial_lam[last] / (guess.norm_slope * distance) * guess.length if distance else 0.0
    axpy(model.n, guess.mu / guess.length, guess._normal, guess.g)


@kernel
def _evaluate(guess: Penalty) -> None:
    """Set g to the augmented Lagrangian's gradient at z. On an active sphere, add μCz with μ such that g'z = 0."""
    model, n, z, g = guess.model, guess.model.n, guess.z, guess.g
    find_gradient(guess.gradient, z, g)
    axpy(n, 1 / guess.gradient_scale, guess.linear, g)
    if guess.norm_slope:
        _penalize_norm(guess)
        return
    normal = z if model.norm.is_round else guess._normal
    if not model.norm.is_round:
        fill(n, 0.0, normal)
        add_weighed(model.norm, 1.0, z, normal)
    squared = dot(n, z, normal)
    mu, radius = -dot(n, g, z) / squared, math.sqrt(squared) * guess.length
    pressed = (mu > 0 and radius >= (1 - 1e-9) * guess.r_max) or (mu < 0 and radius <= (1 + 1e-9) * guess.r_min)
    guess.mu = mu if pressed else 0.0
    axpy(n, guess.mu, normal, g)


@kernel
def _take_multipliers(guess: Penalty) -> None:
    set_limits(guess.gradient, guess.origin, guess.length, guess.lam, guess.penalty)
    _evaluate(guess)


@kernel
def _retract(guess: Penalty, mu: float) -> None:
    """Scale z radially onto the outer sphere if mu > 0, onto the inner one if mu < 0, else to lie between them."""
    model = guess.model
    if guess.norm_slope:
        return
    radius = math.sqrt(energy(model.norm, guess.z)) * guess.length
    wanted = guess.r_max if mu > 0 else guess.r_min if mu < 0 else min(max(radius, guess.r_min), guess.r_max)
    if wanted != radius:
        scale(model.n, wanted / radius, guess.z)


@kernel
def _begin(guess: Penalty, x: Vector) -> None:
    """Scale the problem by `length`, reset the multipliers and L-BFGS, and start from x."""
    model, z, n = guess.model, guess.z, guess.model.n
    guess.gradient_scale = max(guess.curvature * guess.length + norm(n, guess.linear), 1e-300)
    store_hessian(guess.gradient, guess.length / guess.gradient_scale)
    guess.gradient.linear_unit = 1 / guess.gradient_scale
    guess.gradient.quadratic_unit = guess.length / guess.gradient_scale
    combine(n, 1.0, x, -1.0, guess.origin, guess.g)
    fill_random(n, 1, z)  # a small perturbation, as x may be 0 or a saddle point
    combine(n, 1 / guess.length, guess.g, 1e-3 / math.sqrt(n), z, z)
    fill(model.size + 1, 0.0, guess.lam)
    fill(model.size + 1, 0.0, guess.trial_lam)
    guess.penalty, guess.violation, guess.pairs = FIRST_PENALTY, math.inf, 0
    guess.stale_updates, guess.step_scale = 0, 0.3 / guess.penalty
    _retract(guess, 0.0)
    _take_multipliers(guess)


@implements(start_guess, Penalty)
def _start_guess(guess: Penalty, x: Vector) -> None:
    model, z, n, origin = guess.model, guess.z, guess.model.n, guess.origin
    fill_random(n, 0, z)
    for _ in range(4):  # power iteration
        normalize(n, z)
        multiply(model.P, n, n, z, guess.g)
        guess.curvature = norm(n, guess.g)
        copy(n, guess.g, z)
    guess.length = ball_length(model, model.r_max)
    keeps_ball = radius_sets_scale(model)
    keeps_norm = keeps_ball or model.r_min > 0
    guess.norm_slope = 0.0
    if not model.norm.is_centered and (model.r_min > 0 or model.r_max < math.inf):
        guess.norm_slope = math.sqrt(model.norm.trace / min(n, model.norm.count + n * model.norm.is_definite))
        guess.length = ball_length(model, model.r_max + math.sqrt(normal_at(model.norm, model.norm.center, z)[0]))
    guess.r_min, guess.r_max = model.r_min, model.r_max if keeps_norm else math.inf
    for j in range(n):
        origin[j] = model.norm.center[j] if keeps_norm else min(max(0.0, model.lower[j]), model.upper[j])
    extend(model, origin)
    multiply(model.P, n, n, origin, guess.linear)
    axpy(n, 1.0, model.q, guess.linear)
    if not keeps_ball:
        combine(n, 1.0, x, -1.0, origin, z)
        guess.length = max(norm(n, z), ball_length(model, model.r_min))
    if guess.length == 0:
        slope = norm(n, guess.linear)
        guess.length = slope / guess.curvature if guess.curvature > 0 and slope > 0 else 1.0
    store_rows(guess.gradient)
    guess.steps = 0
    _begin(guess, x)


@kernel
def _quasi_newton_direction(guess: Penalty) -> None:
    """Set `direction` by the L-BFGS two-loop recursion."""
    n, d, moves, changes = guess.model.n, guess.direction, guess.moves, guess.changes
    oldest = max(guess.pairs - MEMORY, 0)
    combine(n, -1.0, guess.g, 0.0, guess.g, d)
    for pair in range(guess.pairs - 1, oldest - 1, -1):
        k = pair % MEMORY
        guess.weights[k] = dot(n, moves[k], d) / guess.products[k]
        axpy(n, -guess.weights[k], changes[k], d)
    scale(n, guess.step_scale, d)
    for pair in range(oldest, guess.pairs):
        k = pair % MEMORY
        axpy(n, guess.weights[k] - dot(n, changes[k], d) / guess.products[k], moves[k], d)


@kernel
def _step(guess: Penalty) -> None:
    """Take one L-BFGS step. The line search uses only slopes, as single precision cannot resolve changes in value."""
    n, z, g, d, mu = guess.model.n, guess.z, guess.g, guess.direction, guess.mu
    _quasi_newton_direction(guess)
    copy(n, z, guess.previous_z)
    copy(n, g, guess.previous_g)
    slope, length = dot(n, g, d), min(1.0, 0.5 * max(1.0, norm(n, z)) / norm(n, d))
    for _ in range(8):
        combine(n, 1.0, guess.previous_z, length, d, z)
        _retract(guess, mu)
        _evaluate(guess)
        guess.steps += 1
        final_slope = dot(n, g, d)
        if final_slope <= -0.9 * slope:
            break
        length *= max(0.1, slope / (slope - final_slope))
    combine(n, 1.0, z, -1.0, guess.previous_z, d)
    combine(n, 1.0, g, -1.0, guess.previous_g, guess.previous_g)
    product, squared = dot(n, d, guess.previous_g), dot(n, guess.previous_g, guess.previous_g)
    if product > 1e-4 * math.sqrt(squared) * norm(n, d):
        k = guess.pairs % MEMORY
        copy(n, d, guess.moves[k])
        copy(n, guess.previous_g, guess.changes[k])
        guess.products[k], guess.step_scale = product, product / squared
        guess.pairs += 1
    else:  # the curvature s'y is negative or tiny: skip the pair, and lengthen the next step
        guess.step_scale *= 2


@kernel
def _multiplier_change(guess: Penalty) -> float:
    total, lam, trial = 0.0, guess.lam, guess.trial_lam
    for c in range(guess.model.size + 1):
        total += (trial[c] - lam[c]) ** 2
    return math.sqrt(total)


@kernel
def _update_multipliers(guess: Penalty, change: float) -> None:
    copy(guess.model.size + 1, guess.trial_lam, guess.lam)
    guess.stale_updates += 1
    violation = change / guess.penalty
    if violation <= guess.violation / 2 or guess.stale_updates == STALE_UPDATES:
        guess.penalty *= 1 if violation <= guess.violation / 2 else 2
        guess.violation, guess.stale_updates = violation, 0
    _take_multipliers(guess)


@implements(continue_guess, Penalty)
def _continue_guess(guess: Penalty, clock: Clock, hint: Hint) -> Guess:
    model = guess.model
    n = model.n
    while guess.steps < min(MAX_GRADIENTS + n, 10 * n) and guess.penalty <= LAST_PENALTY:
        slope, change, length = norm(n, guess.g), _multiplier_change(guess), norm(n, guess.z)
        if not (slope < math.inf and length < RUNAWAY):
            return Guess.ABANDONED
        multipliers = norm(model.size, guess.trial_lam) + abs(guess.mu)
        if max(slope, change) <= GUESS_ACCURACY * multipliers + 1e-6 * length:  # 1e-6: single-precision error
            break
        if slope <= INNER_ACCURACY * change:
            _update_multipliers(guess, change)
        _step(guess)
        if expired(clock):
            return Guess.UNFINISHED
    combine(n, guess.length, guess.z, 1.0, guess.origin, hint.x)
    combine(model.size, guess.gradient_scale, guess.trial_lam, 0.0, guess.trial_lam, hint.lam)
    hint.mu = guess.mu * guess.gradient_scale / guess.length
    return Guess.READY
