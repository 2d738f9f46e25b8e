"""Least squares on logarithms: the scales that bring a list of magnitudes nearest to 1 (Curtis and Reid).

Each *term* asks that exponent[a] + exponent[b] + exponent[c] + log₂|value| = 0, for three nodes. The last node
is the *ground*, whose exponent is 0, and which fills the places that a term does not need. The one before it is
shared by many terms. Only those two may be c.
"""

import numpy as np

from ..linalg.vectors import axpy, combine, dot, fill, largest
from ..runtime import Indices, PerConstraint, PerVariable, Struct, Vector, kernel
from ..runtime.fields import Vector32

MAX_CG_STEPS = 100  # of conjugate gradients
CG_TOLERANCE = 0.1  # in bits: the largest change that any one node still calls for


class LogFit(Struct):
    count: int  # of terms
    nodes: Indices  # three for each term
    logs: PerConstraint[Vector32]
    weights: PerConstraint[Vector32]
    exponents: PerVariable[Vector]
    stiffness: PerVariable[Vector]  # the diagonal of the normal equations
    residual: PerVariable[Vector]
    step: PerVariable[Vector]
    direction: PerVariable[Vector]
    image: PerVariable[Vector]


@kernel
def log2(value: float) -> float:
    """log₂|value| to within 0.1, from its bits. Doubling the value adds exactly 1, as it may not in `math.log2`."""
    return (np.float64(abs(value)).view(np.int64) >> 46) / 64 - 1023


@kernel
def add_term(fit: LogFit, a: int, b: int, c: int, log: float, weight: float) -> None:
    k = np.uint64(fit.count)
    nodes = fit.nodes[3 * fit.count :]
    nodes[0], nodes[1], nodes[2], fit.logs[k], fit.weights[k] = a, b, c, log, weight
    fit.count += 1


@kernel
def misfit(fit: LogFit, k: int) -> float:
    """log₂ of term k's magnitude, once it is scaled."""
    nodes, exponents = fit.nodes[3 * k :], fit.exponents
    return exponents[nodes[0]] + exponents[nodes[1]] + exponents[nodes[2]] + fit.logs[k]


@kernel
def refine(fit: LogFit) -> float:
    """Minimize the weighted squares of the misfits, by conjugate gradients. Returns the largest change."""
    size, nodes, weights, stiffness = fit.exponents.size, fit.nodes, fit.weights, fit.stiffness
    residual, step, direction, image = fit.residual, fit.step, fit.direction, fit.image
    for vector in (residual, step, direction):
        fill(size, 0.0, vector)
    fill(size, 1e-9, stiffness)
    for k in range(fit.count):
        force = weights[k] * misfit(fit, k)
        for node in nodes[3 * k : 3 * k + 3]:
            residual[node] -= force
            stiffness[node] += weights[k]
    stiffness[size - 1], previous = np.inf, np.inf  # the ground stays
    for _ in range(MAX_CG_STEPS):
        for node in range(size):
            image[node] = residual[node] / stiffness[node]
        if largest(size, image) <= CG_TOLERANCE:
            break
        energy = dot(size, residual, image)
        combine(size, 1.0, image, energy / previous, direction, direction)
        fill(size, 0.0, image)
        shared = 0.0  # kept out of memory, where every term would wait for the last
        for k in range(fit.count):
            a, b, c = nodes[3 * k], nodes[3 * k + 1], nodes[3 * k + 2]
            force = weights[k] * (direction[a] + direction[b] + direction[c])
            image[a] += force
            image[b] += force
            shared += force if c == size - 2 else 0.0
        image[size - 2] = shared
        length, previous = energy / dot(size, direction, image), energy
        axpy(size, length, direction, step)
        axpy(size, -length, image, residual)
    axpy(size, 1.0, step, fit.exponents)
    return largest(size, step)
