"""One step of Newton's method on the augmented Lagrangian, with its proximal term:

φ(x) = ½ x'Px + q'x + ½ `proximity` Σⱼ stiffnessⱼ (x - `center`)ⱼ² + Σ h(t) + y²/2σ,   with t and y from `respond`
"""

import math

from ..linalg.matrices import multiply
from ..linalg.vectors import axpy, copy, dot, fill, fill_random, scale
from ..problem.tolerances import CANCELLATION_ERROR, FLAT_ENOUGH
from ..runtime import PerConstraint, PerVariable, Struct, Vector, Zeros, kernel
from .problem import Balls, add_forces, extend, find_values, primal_energy, rows_of
from .response import Response, curvature_along, respond
from .system import System, factor_system, solve_for_both, solve_for_step


class Descent(Struct):
    response: Response
    values: Zeros[PerConstraint[Vector]]  # beginning with x
    center: PerVariable[Vector]
    multipliers: Zeros[PerConstraint[Vector]]  # ȳ
    penalties: PerConstraint[Vector]
    proximity: float
    shift: float  # what had to be added to the proximity in the last factorization, to make it definite
    last_shift: float  # the last one that was not 0
    slopes: PerVariable[Vector]  # the gradient of φ's quadratic part
    gradient: PerVariable[Vector]
    fall: float  # about twice that of φ, over the steps since φ last changed
    level: float  # the rest of φ
    _step: PerConstraint[Vector]
    _trial: PerConstraint[Vector]
    _bend: PerConstraint[Vector]
    _tangent: PerConstraint[Vector]
    _image: PerVariable[Vector]  # the change in `slopes` along `_step`
    _bend_image: PerVariable[Vector]


@kernel
def _find_gradient(problem: Balls, descent: Descent) -> None:
    copy(problem.n, descent.slopes, descent.gradient)
    add_forces(problem, descent.response.y, descent.gradient)


@kernel
def evaluate(problem: Balls, descent: Descent) -> None:
    """After a change in x, or in φ."""
    x, slopes = descent.values, descent.slopes
    find_values(problem, x)
    multiply(problem.P, problem.n, problem.n, x, slopes)
    for j in range(problem.n):
        slopes[j] += problem.q[j] + descent.proximity * problem.stiffness[j] * (x[j] - descent.center[j])
    descent.level = respond(problem, x, descent.multipliers, descent.penalties, descent.response)
    _find_gradient(problem, descent)


@kernel
def factor_convexified(problem: Balls, system: System, descent: Descent) -> bool:
    """Returns False if no shift helps."""
    give, descent.shift = descent._trial, 0.0
    for c in range(problem.size):
        give[c] = 1 / descent.penalties[c]
    while not factor_system(
        problem, system, descent.response, give, descent.proximity + descent.shift, problem.stiffness
    ):
        descent.shift = 3 * descent.shift if descent.shift else max(descent.last_shift / 4, descent.proximity)
        if not descent.shift < 1 / CANCELLATION_ERROR:
            return False
    descent.last_shift = descent.shift if descent.shift else descent.last_shift
    return True


@kernel
def _multiply_quadratic(problem: Balls, descent: Descent, d: Vector, out: Vector) -> None:
    multiply(problem.P, problem.n, problem.n, d, out)
    for j in range(problem.n):
        out[j] += descent.proximity * problem.stiffness[j] * d[j]


@kernel
def _find_bend(problem: Balls, system: System, descent: Descent) -> None:
    """A second-order correction: the arc x + α `_step` + α² `_bend` keeps to the spheres that hold x."""
    response, step, bend, drift = descent.response, descent._step, descent._bend, descent._trial
    fill(problem.size, 0.0, drift)
    for k in range(problem.count):
        first, rows = rows_of(problem, k)
        if abs(response.piece[first]) == 1:
            u, radius = response.normal[first:], problem.r_max[k] if response.piece[first] > 0 else problem.r_min[k]
            across = dot(rows, step[first:], step[first:]) - dot(rows, u, step[first:]) ** 2
            axpy(rows, across / (2 * radius), u, drift[first:])
    fill(problem.n, 0.0, descent._bend_image)
    solve_for_both(problem, system, descent._bend_image, drift, bend, descent._tangent)
    extend(problem, bend)
    _multiply_quadratic(problem, descent, bend, descent._bend_image)


@kernel
def _search_arc(problem: Balls, descent: Descent, first_slope: float, longest: float) -> float:
    """Return an α near a minimizer of φ, by Newton's method within a bracket. `_trial` gets its values."""
    n, size, step, bend, response = problem.n, problem.size, descent._step, descent._bend, descent.response
    trial, tangent, image, bend_image = descent._trial, descent._tangent, descent._image, descent._bend_image
    c1, c2 = dot(n, descent.slopes, step), dot(n, descent.slopes, bend) + dot(n, image, step) / 2
    c3, c4 = dot(n, image, bend), dot(n, bend_image, bend) / 2  # φ's quadratic part rises by Σ cᵢαⁱ
    start, low, high, a = descent.level, 0.0, math.inf, min(1.0, longest)
    for tries in range(40):
        for c in range(size):
            trial[c], tangent[c] = descent.values[c] + a * (step[c] + a * bend[c]), step[c] + 2 * a * bend[c]
        descent.level = respond(problem, trial, descent.multipliers, descent.penalties, response)
        rise = a * (c1 + a * (c2 + a * (c3 + a * c4))) + descent.level - start
        has_risen = rise > CANCELLATION_ERROR * size * (start + descent.level) - FLAT_ENOUGH**3 * a * first_slope
        slope = c1 + a * (2 * c2 + a * (3 * c3 + a * 4 * c4)) + dot(size, response.y, tangent)
        is_flat = abs(slope) <= -FLAT_ENOUGH * first_slope or (slope < 0 and a == longest)
        if (is_flat and not has_risen) or tries == 39:
            break
        low, high = (low, a) if slope > 0 or has_risen else (a, high)
        curvature = 2 * c2 + a * (6 * c3 + a * 12 * c4) + 2 * dot(size, response.y, bend)
        guess = a - slope / (curvature + curvature_along(problem, response, descent.penalties, tangent))
        is_trusted = low < guess < min(high, 10 * a) and tries % 3 < 2
        a = min(guess if is_trusted else min(low + (high - low) / (2 if low else 8), 4 * a), longest)
    return a


@kernel
def descend(problem: Balls, system: System, descent: Descent, farthest: float) -> float:
    """Take the step of the factored system, of an energy up to `farthest`. Returns about twice the fall in φ."""
    n, step = problem.n, descent._step
    solve_for_step(problem, system, descent.gradient, step)
    slope = dot(n, descent.gradient, step)
    if not slope < 0:
        return 0.0
    extend(problem, step)
    _multiply_quadratic(problem, descent, step, descent._image)
    _find_bend(problem, system, descent)
    length = _search_arc(problem, descent, slope, math.sqrt(farthest / primal_energy(problem, step)))
    copy(problem.size, descent._trial, descent.values)
    axpy(n, length, descent._image, descent.slopes)
    axpy(n, length**2, descent._bend_image, descent.slopes)
    _find_gradient(problem, descent)
    descent.fall -= slope * length
    return -slope * max(length, 1.0)


@kernel
def leave_saddle(problem: Balls, system: System, descent: Descent, seed: int) -> None:
    """Move x a little way along negative curvature, which inverse iteration with the shifted factor finds."""
    n, d, x = problem.n, descent._step, descent.values
    fill_random(n, seed // 2, d)
    for j in range(n):
        d[j] /= math.sqrt(problem.stiffness[j])
    for _ in range(10):
        for j in range(n):
            d[j] *= -problem.stiffness[j]
        solve_for_step(problem, system, d, d)
        scale(n, 1 / math.sqrt(primal_energy(problem, d)), d)
    length = 0.1 * math.sqrt(problem.energy)
    axpy(n, length if seed % 2 else -length, d, x)
    evaluate(problem, descent)
