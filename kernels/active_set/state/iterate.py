"""The iterate x, and all that is updated along with it."""

import math
from typing import Any

from ...linalg.matrices import multiply_with_sizes
from ...linalg.vectors import axpy, dot, fill, largest
from ...model.norm import normal_at
from ...problem.tolerances import CANCELLATION_ERROR, INSIGNIFICANT, ROUNDING
from ...runtime import PerConstraint, PerVariable, Struct, Vector, Zeros, kernel

SHORTEST_STEP = 1e-10  # to the length of x: a shorter move is not counted


class Iterate(Struct):
    model: Any
    x: Zeros[PerConstraint[Vector]]  # extended
    g: Zeros[
        PerVariable[Vector]
    ]  # Px + q. After `check_multipliers` it may lack a part that does not matter on the face.
    fun: float
    feasible: bool
    moved: bool  # in this operation
    curvature_known: bool  # to be non-negative on the face
    sphere: int  # +1 on the outer sphere, -1 on the inner one, 0 between
    normal: Zeros[PerVariable[Vector]]  # C(x - center), on a sphere, as are the next three
    radial: Zeros[PerVariable[Vector]]  # Π normal
    squared: float  # ‖x - center‖²
    squared_terms: float
    # The sizes to which tolerances are relative.
    length: float  # of x
    longest: float
    terms: Zeros[PerVariable[Vector]]  # |P||x| + |q|
    gradient_terms: float  # the largest of them
    slope_noise: float  # a smaller slope or multiplier is rounding
    data_noise: float  # and one this small may have come with q


@kernel
def sphere_radius(it: Iterate) -> float:
    return it.model.r_max if it.sphere > 0 else it.model.r_min


@kernel
def natural_length(it: Iterate) -> float:
    """A length for trial steps: that of x, or of the ball if x is 0 or the ball is far away."""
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
    """The gradient, the objective and the sizes at x."""
    model, x, g, terms = it.model, it.x, it.g, it.terms
    n, q, fun = model.n, model.q, 0.0
    multiply_with_sizes(model.P, n, x, g, terms)
    for j in range(n):
        fun += (g[j] / 2 + q[j]) * x[j]
        g[j], terms[j] = g[j] + q[j], terms[j] + abs(q[j])
    it.fun, it.gradient_terms = fun, largest(n, terms)
    it.data_noise = CANCELLATION_ERROR * largest(n, q)
    it.slope_noise = ROUNDING * it.gradient_terms + it.data_noise
    _measure_length(it)


@kernel
def flush_to_zero(it: Iterate, former_length: float) -> None:
    """Set x to 0 if only rounding is left of it. That would shrink from solve to solve, until it underflowed."""
    if 0 < largest(it.model.n, it.x) <= INSIGNIFICANT * former_length:
        fill(it.model.size, 0.0, it.x)


@kernel
def move(it: Iterate, step: float, direction: Vector, image: Vector) -> None:
    """x += step times an extended direction, whose product with P is `image`."""
    n = it.model.n
    it.fun += step * (dot(n, it.g, direction) + step * dot(n, direction, image) / 2)
    axpy(it.model.size, step, direction, it.x)
    axpy(n, step, image, it.g)
    distance = abs(step) * largest(n, direction)
    it.moved |= distance > SHORTEST_STEP * it.length
    flush_to_zero(it, distance)
    _measure_length(it)
