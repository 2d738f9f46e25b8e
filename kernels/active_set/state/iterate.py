"""The iterate x, and the quantities that are updated with it.

The *face* is the set on which the working constraints hold with equality, and Π projects on their null space. The
*spheres* are ‖x - center‖ = r_min and r_max, in the problem's norm. C is the Hessian of half that norm squared, and
`is_round` means C = I. An *extended* vector is [v; Av]: one entry for each bound, then one for each row.
"""

import math
from typing import Any

from ...linalg.matrices import multiply_hessian, multiply_with_sizes
from ...linalg.vectors import axpy, dot, fill, largest
from ...model.model import Model
from ...model.norm import normal_at
from ...model.pieces import add_curvature, add_prices, least_gradient, stretch_along
from ...problem.tolerances import CANCELLATION_ERROR, INSIGNIFICANT, ROUNDING
from ...runtime import PerConstraint, PerVariable, Struct, Vector, Zeros, kernel

SHORTEST_STEP = 1e-10  # relative to `Iterate.length`: a shorter step does not count as a move


class Iterate(Struct):
    model: Any
    x: Zeros[PerConstraint[Vector]]  # extended: [x; Ax]
    g: Zeros[PerVariable[Vector]]  # Px + q + soft rows' forces. `check_multipliers` may remove its normal part.
    fun: float
    feasible: bool
    moved: bool  # whether the current operation of the state machine took a step
    curvature_known: bool  # whether the curvature on the face is known to be non-negative
    sphere: int  # +1 on the outer sphere, -1 on the inner one, 0 between
    normal: Zeros[PerVariable[Vector]]  # C(x - center). This field and the next three are current only on a sphere.
    radial: Zeros[PerVariable[Vector]]  # Π normal: the sphere's normal, projected on the face
    squared: float  # ‖x - center‖²
    squared_terms: float  # the sum of absolute values in `squared`, to which its rounding error is relative
    # The sizes to which tolerances are relative.
    length: float  # ‖x‖∞, and on a sphere at least `norm.offset`, the size of the sphere's centre
    longest: float  # the largest `length` so far
    terms: Zeros[PerVariable[Vector]]  # |P||x| + |q|
    gradient_terms: float  # the largest entry of `terms`
    slope_noise: float  # the error in g: a smaller reduced gradient or multiplier counts as zero
    data_noise: float  # the part of `slope_noise` that allows for rounding error in the caller's q


@kernel
def sphere_radius(it: Iterate) -> float:
    return it.model.r_max if it.sphere > 0 else it.model.r_min


@kernel
def natural_length(it: Iterate) -> float:
    """Return a scale for trial steps: ‖x‖∞, at most r_max if C = I. At x = 0 it is the ball's size, at most 1."""
    radius = it.model.r_max / math.sqrt(it.model.norm.bound)
    if it.length == 0:
        return min(radius, 1.0)
    return min(it.length, radius) if it.model.norm.is_round else it.length


@kernel
def measure_norm(it: Iterate) -> None:
    it.squared, it.squared_terms = normal_at(it.model.norm, it.x, it.normal)


@kernel
def _measure_length(it: Iterate) -> None:
    it.length = max(largest(it.model.n, it.x), it.model.norm.offset if it.sphere else 0.0)
    it.longest = max(it.longest, it.length)


@kernel
def evaluate(it: Iterate) -> None:
    """Recompute the gradient, the objective, and the sizes to which tolerances are relative."""
    model, x, g, terms = it.model, it.x, it.g, it.terms
    n, q, fun = model.n, model.q, 0.0
    multiply_with_sizes(model.P, n, x, g, terms)
    for j in range(n):
        fun += (g[j] / 2 + q[j]) * x[j]
        g[j], terms[j] = g[j] + q[j], terms[j] + abs(q[j])
    it.fun = fun + add_prices(model, x, g, terms)
    _measure_length(it)
    it.gradient_terms = max(largest(n, terms), least_gradient(model, it.length))
    it.data_noise = CANCELLATION_ERROR * largest(n, q)
    it.slope_noise = ROUNDING * it.gradient_terms + it.data_noise


@kernel
def multiply_by_hessian(model: Model, v: Vector, out: Vector) -> None:
    """out = Pv, plus the part of the soft rows. The steps mean this sum wherever they speak of P."""
    multiply_hessian(model.P, model.n, v, out)
    add_curvature(model, 1.0, v, out)


@kernel
def flush_to_zero(it: Iterate, former_length: float) -> bool:
    """Set x to 0, and return True, if it is negligible beside `former_length`. Such a residue meets no row."""
    is_residue = 0 < largest(it.model.n, it.x) <= INSIGNIFICANT * former_length
    if is_residue:
        fill(it.model.size, 0.0, it.x)
    return is_residue


@kernel
def move(it: Iterate, step: float, direction: Vector, image: Vector) -> None:
    """Add step * direction to x, and update g and the objective. `direction` is extended; `image` is P times it."""
    n = it.model.n
    it.fun += step * (dot(n, it.g, direction) + step * dot(n, direction, image) / 2)
    axpy(it.model.size, step, direction, it.x)
    axpy(n, step, image, it.g)
    stretch_along(it.model, step, direction)
    distance = abs(step) * largest(n, direction)
    it.moved |= distance > SHORTEST_STEP * it.length
    flush_to_zero(it, distance)
    _measure_length(it)
