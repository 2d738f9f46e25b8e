"""The problem as dense arrays, in variables z of order 1 about a point on its equalities.

An *error* bounds rounding. It is a polynomial in the distance from that point, listed from the constant on.
"""

import math
from typing import NamedTuple

import numpy as np

from .._input.arguments import Array
from .._input.compiled import as_dense
from .._support.floats import length
from ..kernels.problem.tolerances import ROUNDING
from .basis import split
from .problem import Problem

INDEPENDENT = 1e-6  # the least singular value of unit equalities that are eliminated. The others stay as rows.


class Scaled(NamedTuple):
    """Minimize value + slope'z + ½z'Pz with rows z ≤ limits, z between the sides, and ‖Lz + y‖ between the radii."""

    origin: Array
    scaling: Array  # x = origin + scaling z
    space: Array  # an orthonormal basis along the equalities
    rounding: float  # of a sum, relative to its terms
    blur: Array  # the error in z, and so in a row, which has unit length
    P: Array
    slope: Array
    value: float
    objective_error: Array  # from its terms at the origin
    rows: Array
    limits: Array
    sides: Array
    L: Array  # of unit size, or zero if the norm has no limits
    y: Array
    norm_blur: Array  # the error in Lz + y
    r_min: float
    r_max: float


def _unit_rows(A: Array, b: Array, origin: Array, scaling: Array) -> tuple[Array, Array, Array]:
    """In the scaled variables: the rows, their limits, and the terms of those. An empty row stays 0."""
    rows = A @ scaling
    largest = abs(rows).max(axis=1, initial=0.0)
    largest[largest == 0] = 1.0
    lengths = largest * np.maximum(np.linalg.norm(rows / largest[:, None], axis=1), 1.0)
    return rows / lengths[:, None], (b - A @ origin) / lengths, (abs(b) + abs(A) @ abs(origin)) / lengths


def _eliminate(A: Array, b: Array, origin: Array, scaling: Array, rounding: float) -> tuple[Array, Array, Array]:
    """A point on the equalities, an orthonormal basis along them, and the error: how far a feasible x is from those."""
    rows, misses, _ = _unit_rows(A, b, origin, scaling)
    normals, stretches, space = split(rows, np.eye(scaling.shape[1]), INDEPENDENT)
    if not stretches.size:
        return origin, space, np.zeros(2)
    left = rows @ normals / stretches
    origin = origin + scaling @ (normals @ (left.T @ misses / stretches))
    _, misses, terms = _unit_rows(A, b, origin, scaling)
    offset = length(left.T @ misses) + rounding * length(terms)
    return origin, space, np.array([offset, rounding * stretches[0]]) / stretches[-1]


def scale(problem: Problem, near: Array) -> Scaled:
    """Rounding is least close to the point `near`."""
    data, moves, A_eq = problem.data, problem.units > 0, as_dense(problem.data.A_eq)
    rounding = ROUNDING * (2 * near.size + data.b.size + data.b_eq.size + problem.g.size + 10)
    scaling = np.diag(problem.units)[:, moves]
    origin, space, off = _eliminate(A_eq, data.b_eq, near.clip(problem.lb, problem.ub), scaling, rounding)
    blur = off + [0, rounding]

    A, b = as_dense(data.A[problem.rows]), data.b[problem.rows]
    if space.shape[1] + data.b_eq.size > moves.sum():
        A, b = np.vstack([A, A_eq, -A_eq]), np.r_[b, data.b_eq, -data.b_eq]
    rows, limits, terms = _unit_rows(A, b, origin, scaling)
    sides = (np.array([problem.lb, problem.ub]) - origin)[:, moves] / problem.units[moves]
    sides += [[-1], [1]] * (blur[0] + rounding * (abs(sides) + abs(origin[moves]) / problem.units[moves]))

    gradient_terms = length(scaling.T @ (abs(data.P) @ abs(origin) + abs(data.q)))
    L = problem.L * (problem.r_max < math.inf or data.r_min > 0)
    scaled_L, y = L @ scaling, L @ (origin - problem.center) - problem.g
    size, y_terms = length(scaled_L) or 1.0, length(abs(L) @ (abs(origin) + abs(problem.center)) + abs(problem.g))
    return Scaled(
        origin,
        scaling,
        space,
        rounding,
        blur,
        P=scaling.T @ (data.P @ scaling),
        slope=scaling.T @ (data.P @ origin + data.q),
        value=float(origin @ (data.P @ origin / 2 + data.q)),
        objective_error=np.array([problem.terms(origin), gradient_terms, 0]) * rounding,
        rows=rows,
        limits=limits + rounding * terms + blur[0],
        sides=sides,
        L=scaled_L / size,
        y=y / size,
        norm_blur=blur + [rounding * y_terms / size, 0],
        r_min=data.r_min / size,
        r_max=problem.r_max / size,
    )
