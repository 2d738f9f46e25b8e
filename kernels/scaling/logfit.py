"""Weighted least squares on logarithms, for scale factors that bring given values near to 1 (Curtis and Reid).

It minimizes Σ weight (exponents[a] + exponents[b] + exponents[c] + log₂|value|)². Each summand is a *term*, and each
unknown a *node*. The last node, the *ground*, is fixed at 0 and pads the terms that have under three unknowns. The one
before it is shared by many terms. c must be one of those two, and a and b must not be the shared node.
"""

import numpy as np

from ..linalg.vectors import axpy, combine, dot, fill, largest
from ..runtime import Indices, PerConstraint, PerVariable, Struct, Vector, kernel
from ..runtime.fields import Vector32

MAX_CG_STEPS = 100  # conjugate gradient iterations per call of `refine`
CG_TOLERANCE = 0.1  # in bits: CG stops once no exponent's Jacobi correction is larger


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
    """Return log₂|value| to within 0.1, from its bits. Doubling adds exactly 1, which `math.log2` does not ensure."""
    return (np.float64(abs(value)).view(np.int64) >> 46) / 64 - 1023


@kernel
def add_term(fit: LogFit, a: int, b: int, c: int, log: float, weight: float) -> None:
    k = np.uint64(fit.count)
    nodes = fit.nodes[3 * fit.count :]
    nodes[0], nodes[1], nodes[2], fit.logs[k], fit.weights[k] = a, b, c, log, weight
    fit.count += 1


@kernel
def misfit(fit: LogFit, k: int) -> float:
    """Return the residual of term k: log₂ of its scaled absolute value."""
    nodes, exponents = fit.nodes[3 * k :], fit.exponents
    return exponents[nodes[0]] + exponents[nodes[1]] + exponents[nodes[2]] + fit.logs[k]


@kernel
def refine(fit: LogFit, size: int) -> float:
    """Minimize over the first `size` exponents, by CG with a Jacobi preconditioner. Return the largest change."""
    nodes, weights, stiffness = fit.nodes, fit.weights, fit.stiffness
    residual, step, direction, image = fit.residual, fit.step, fit.direction, fit.image
    for vector in (residual, step, direction):
        fill(size, 0.0, vector)
    fill(size, 1e-9, stiffness)  # nonzero even for a node that is in no term
    for k in range(fit.count):
        force = weights[k] * misfit(fit, k)
        for node in nodes[3 * k : 3 * k + 3]:
            residual[node] -= force
            stiffness[node] += weights[k]
    stiffness[size - 1], previous = np.inf, np.inf  # this fixes the ground at 0
    for _ in range(MAX_CG_STEPS):
        for node in range(size):
            image[node] = residual[node] / stiffness[node]
        if largest(size, image) <= CG_TOLERANCE:
            break
        energy = dot(size, residual, image)
        combine(size, 1.0, image, energy / previous, direction, direction)
        fill(size, 0.0, image)
        shared = 0.0  # summed in a register: in memory, each update would wait for the previous store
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
