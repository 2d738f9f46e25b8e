"""The problem in coordinates t that make it separable, with all the rounding that this brings.

Squares that do not fit the basis get further coordinates, which rows *tie* to the others. Errors are in ‖t‖₁.
"""

import math
from typing import NamedTuple

import numpy as np

from .._input.arguments import Array
from .._support.floats import length
from .basis import separating_basis
from .ranges import everywhere, find_ranges, image, intersect
from .scaled import Scaled
from .shifts import convexifying_shifts

LEFT_OVER = 1e-11  # to a matrix: less than this off its diagonal counts as error


class Terms(NamedTuple):
    """constant + Σ slope t + ½ curvature t²."""

    curvature: Array
    slope: Array
    constant: float
    error: Array


class Form(NamedTuple):
    """Minimize `objective` subject to rows t ≤ limits, and least ≤ shell ≤ most. `box` may have infinite ends."""

    origin: Array
    basis: Array  # x = origin + basis t
    objective: Terms
    rows: Array
    limits: Array
    row_error: float
    shell: Terms
    least: float
    most: float
    box: Array


def _separate(M: Array, size: float) -> tuple[Array, Array, Array, float]:
    """M as a diagonal, plus weights times the squares of further rows, and a bound on what that leaves out."""
    rest = (M + M.T) / 2 - np.diag(M.diagonal())
    is_large = abs(rest) > LEFT_OVER * size
    coupled = is_large.any(axis=0)
    values, vectors = np.linalg.eigh((rest * is_large)[np.ix_(coupled, coupled)])
    kept = abs(values) > LEFT_OVER * size
    rows = np.zeros((kept.sum(), len(M)))
    rows[:, coupled] = vectors.T[kept]
    return M.diagonal(), values[kept], rows, abs(rest - rows.T * values[kept] @ rows).max(initial=0.0)


def _basis_and_box(z: Scaled, P: Array, weighs: bool) -> tuple[Array, Array]:
    boxed, has_ball = np.isfinite(z.sides).all(axis=0), z.r_max < math.inf
    T, closed = separating_basis(P, z.L * weighs, np.vstack([np.eye(boxed.size)[boxed], z.L * has_ball]), z.space)
    ball = z.L @ T[:, :closed] * has_ball, z.y, z.r_max if has_ball else 0.0, z.norm_blur
    return T, np.hstack([find_ranges(T[boxed, :closed], z.sides[:, boxed], *ball), everywhere(T.shape[1] - closed)])


def _assemble(z: Scaled, axes: Array, shifts: Array, moved: Array) -> Form:
    """The variables that `axes` picks are further coordinates, with -`shifts` of P's diagonal and `moved` of C's."""
    P, C = z.P + np.diag(shifts @ axes), z.L.T @ z.L - np.diag(moved @ axes)
    T, box = _basis_and_box(z, P, not moved.any())
    size = length(z.P) + length(shifts)
    diagonal, weights, ties, left_out = _separate(T.T @ P @ T, size)
    norm_diagonal, norm_weights, norm_ties, norm_left_out = _separate(T.T @ C @ T, 1.0)
    ties = np.vstack([ties, norm_ties, axes @ T])
    none, further = np.zeros(len(ties)), [(0, 0), (0, len(ties))]

    error = np.convolve(z.blur, [length(z.slope) + size * z.blur[0], size * (1 + z.blur[1])])
    error += z.objective_error + [0, 0, left_out + z.rounding * abs(weights).max(initial=0.0)]
    objective = Terms(np.r_[diagonal, weights, 0 * norm_weights, -shifts], np.r_[z.slope @ T, none], z.value, error)
    error = np.convolve(z.norm_blur, z.norm_blur + [length(z.y), 1]) + [0, 0, norm_left_out]
    shell = Terms(
        np.r_[norm_diagonal, 0 * weights, norm_weights, moved], np.r_[z.y @ z.L @ T, none], float(z.y @ z.y) / 2, error
    )
    radii = z.r_min**2 / 2 * (1 - z.rounding) if z.r_min else -math.inf, z.r_max**2 / 2 * (1 + z.rounding)

    box, rows, limits = np.hstack([box, image(ties, box)]), z.rows @ T, z.limits
    if len(axes):
        blur = z.blur[1] * abs(box).max(axis=0).sum()
        box[:, -len(axes) :] = intersect(box[:, -len(axes) :], z.sides + [[-blur], [blur]])
    else:
        rows, limits = np.vstack([rows, -T, T]), np.r_[limits, -z.sides[0], z.sides[1]]
    tied = np.hstack([ties, -np.eye(len(ties))])
    rows, limits = (
        np.vstack([np.pad(rows[limits < np.inf], further), tied, -tied]),
        np.r_[limits[limits < np.inf], none, none],
    )
    return Form(z.origin, np.pad(z.scaling @ T, further), objective, rows, limits, z.blur[1], shell, *radii, box)


def along_eigenvectors(z: Scaled) -> Form:
    """The form in which the ball lends its curvature to the objective."""
    return _assemble(z, np.empty((0, len(z.P))), np.empty(0), np.empty(0))


def along_axes(z: Scaled) -> Form:
    """The form in which all that is concave is in the variables' own squares, which are exact at a box's corners."""
    C = z.L.T @ z.L
    is_moved = z.r_min > 0 and np.count_nonzero(C) == np.count_nonzero(C.diagonal())
    return _assemble(z, np.eye(len(C)), convexifying_shifts(z), C.diagonal() * is_moved)
