"""The problem in coordinates t that make it separable, with a bound on all the rounding that this brings.

The equalities are eliminated. What is left of P or C off the diagonal gets coordinates of its own, which rows tie to
the others. An *error* is a polynomial in ‖t‖₁, by its coefficients from the constant on.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._data.arguments import Array, Matrix
from ..kernels.problem.tolerances import ROUNDING
from .basis import separating_basis, split
from .problem import Problem, as_limits

INDEPENDENT = 1e-6  # the least singular value of unit equalities that are eliminated. The others stay as rows.
LEFT_OVER = 1e-11  # to a matrix: less than this off its diagonal counts as error
MARGIN = 1e-9  # to the ranges of t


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


def _dense(M: Matrix) -> Array:
    return M.toarray() if sp.issparse(M) else M


def _unit_rows(A: Array, b: Array, origin: Array, scaling: Array) -> tuple[Array, Array, Array]:
    """In the scaled variables: the rows, their limits, and the terms of those. An empty row stays 0."""
    rows = A @ scaling
    largest = abs(rows).max(axis=1, initial=0.0)
    largest[largest == 0] = 1.0
    lengths = largest * np.maximum(np.linalg.norm(rows / largest[:, None], axis=1), 1.0)
    return rows / lengths[:, None], (b - A @ origin) / lengths, (abs(b) + abs(A) @ abs(origin)) / lengths


def _eliminate(A: Array, b: Array, origin: Array, scaling: Array, gamma: float) -> tuple[Array, Array, Array]:
    """A point on the equalities, an orthonormal basis along them, and the error: how far a feasible x is from those."""
    rows, misses, _ = _unit_rows(A, b, origin, scaling)
    normals, stretches, space = split(rows, np.eye(scaling.shape[1]), INDEPENDENT)
    if not stretches.size:
        return origin, space, np.zeros(2)
    left = rows @ normals / stretches
    origin = origin + scaling @ (normals @ (left.T @ misses / stretches))
    _, misses, terms = _unit_rows(A, b, origin, scaling)
    offset = np.linalg.norm(left.T @ misses) + gamma * np.linalg.norm(terms)
    return origin, space, np.array([offset, gamma * stretches[0]]) / stretches[-1]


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


def _image(W: Array, box: Array) -> Array:
    """The range of Wt on a box."""
    is_open = np.isinf(box).any(axis=0)
    middle, half = (
        W[:, ~is_open] @ box[:, ~is_open].mean(axis=0),
        abs(W[:, ~is_open]) @ np.ptp(box[:, ~is_open], axis=0) / 2,
    )
    half = np.where(W[:, is_open].any(axis=1), np.inf, half + MARGIN * (half + abs(middle)))
    return np.array([middle - half, middle + half])


def _find_ranges(B: Array, sides: Array, L: Array, y: Array, radius: float, blur: Array) -> Array:
    """Of t, given that Bt lies between `sides`, and ‖Lt + y‖ ≤ radius, up to the error `blur`.

    Any left inverse gives ranges. That of both gives the first, and then that of each alone may do better.
    """
    count, widths = B.shape[1], (sides[1] - sides[0]) / 2
    box = np.array([[-np.inf], [np.inf]]).repeat(count, axis=1)
    for in_box, in_ball, cut in (1, 1, 1e-14), (1, 0, 1e-7), (0, 1, 1e-7):
        W = np.linalg.pinv(np.vstack([in_box * B, in_ball * L]), cut) if count else np.empty((0, len(B) + len(L)))
        of_box, of_ball = np.hsplit(W, [len(B)])
        middle = of_box @ sides.mean(axis=0) - of_ball @ y
        half = abs(of_box) @ widths + radius * np.linalg.norm(of_ball, axis=1) + blur[0] * abs(W).sum(axis=1)
        missed = abs(np.eye(count) - of_box @ B - of_ball @ L) + blur[1] * abs(W).sum(axis=1)[:, None]
        if np.isfinite(box).all():
            half += missed @ abs(box).max(axis=0)
        elif (share := missed.sum(axis=1).max()) < 0.5:
            half += 2 * share * (abs(middle) + half).max()
        else:
            break
        half += MARGIN * (half + abs(middle))
        box = np.array([np.maximum(box[0], middle - half), np.minimum(box[1], middle + half)])
    return box


def _inequalities(problem: Problem, has_weak_equalities: bool) -> tuple[Array, Array]:
    data, identity = problem.data, np.eye(problem.lb.size)
    A, b = [_dense(data.A), identity, -identity], [as_limits(data.b), problem.ub, -problem.lb]
    if has_weak_equalities:
        A, b = [*A, _dense(data.A_eq), -_dense(data.A_eq)], [*b, data.b_eq, -data.b_eq]
    limits = np.concatenate(b)
    return np.vstack(A)[limits < np.inf], limits[limits < np.inf]


def separate(problem: Problem, near: Array) -> Form:
    """Rounding is least close to the point `near`."""
    data, n, moves = problem.data, near.size, problem.units > 0
    gamma, scaling = (
        ROUNDING * (2 * n + data.b.size + data.b_eq.size + problem.g.size + 10),
        np.diag(problem.units)[:, moves],
    )
    origin, space, off = _eliminate(_dense(data.A_eq), data.b_eq, near.clip(problem.lb, problem.ub), scaling, gamma)
    blur = off + [0, gamma]  # in the scaled variables

    has_ball, has_norm = problem.r_max < math.inf, problem.r_max < math.inf or data.r_min > 0
    P, L = scaling.T @ (data.P @ scaling), problem.L @ scaling * has_norm
    y = (problem.L @ (origin - problem.center) - problem.g) * has_norm
    y_terms = np.linalg.norm(abs(problem.L) @ (abs(origin) + abs(problem.center)) + abs(problem.g)) * has_norm
    weight = np.linalg.norm(L) or 1.0
    L, y, y_blur = L / weight, y / weight, blur + [gamma * y_terms / weight, 0]

    sides = (np.array([problem.lb, problem.ub]) - origin)[:, moves] / problem.units[moves]
    boxed = np.isfinite(sides).all(axis=0)
    T, closed = separating_basis(P, L, np.vstack([np.eye(boxed.size)[boxed], L * has_ball]), space)
    box = np.array([[-np.inf], [np.inf]]).repeat(T.shape[1], axis=1)
    radius = problem.r_max / weight
    box[:, :closed] = _find_ranges(
        T[boxed, :closed], sides[:, boxed], L @ T[:, :closed] * has_ball, y, radius if has_ball else 0.0, y_blur
    )

    P_size, slope = float(np.linalg.norm(P)), scaling.T @ (data.P @ origin + data.q)
    diagonal, weights, ties, left_out = _separate(T.T @ P @ T, P_size)
    norm_diagonal, norm_weights, norm_ties, norm_left_out = _separate((L @ T).T @ (L @ T), 1.0)
    ties, none = np.vstack([ties, norm_ties]), np.zeros(weights.size + norm_weights.size)

    slope_terms = np.linalg.norm(scaling.T @ (abs(data.P) @ abs(origin) + abs(data.q)))
    error = np.convolve(blur, [np.linalg.norm(slope) + P_size * blur[0], P_size * (1 + blur[1])])
    error += [gamma * problem.terms(origin), gamma * slope_terms, left_out + gamma * abs(weights).max(initial=0.0)]
    value = origin @ (data.P @ origin / 2 + data.q)
    objective = Terms(np.r_[diagonal, weights, 0 * norm_weights], np.r_[T.T @ slope, none], value, error)
    error = np.convolve(y_blur, y_blur + [np.linalg.norm(y), 1]) + [0, 0, norm_left_out]
    shell = Terms(np.r_[norm_diagonal, 0 * weights, norm_weights], np.r_[y @ L @ T, none], y @ y / 2, error)

    is_weak = space.shape[1] + data.b_eq.size > scaling.shape[1]
    rows, limits, terms = _unit_rows(*_inequalities(problem, is_weak), origin, scaling)
    ties_rows = np.hstack([ties, -np.eye(len(ties))])
    rows = np.vstack([np.pad(rows @ T, [(0, 0), (0, len(ties))]), ties_rows, -ties_rows])
    limits = np.r_[limits + gamma * terms + blur[0], none, none]
    least = (data.r_min / weight) ** 2 / 2 * (1 - gamma) if data.r_min else -math.inf
    basis, box = np.pad(scaling @ T, [(0, 0), (0, len(ties))]), np.hstack([box, _image(ties, box)])
    return Form(origin, basis, objective, rows, limits, blur[1], shell, least, radius**2 / 2 * (1 + gamma), box)
