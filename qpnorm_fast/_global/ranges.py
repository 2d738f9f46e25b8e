"""The ranges of new coordinates, from the box and the ball alone."""

import numpy as np

from .._input.arguments import Array

MARGIN = 1e-9  # to a range


def everywhere(count: int) -> Array:
    return np.array([[-np.inf], [np.inf]]).repeat(count, axis=1)


def intersect(box: Array, other: Array) -> Array:
    return np.array([np.maximum(box[0], other[0]), np.minimum(box[1], other[1])])


def _around(middle: Array, half: Array) -> Array:
    half = half + MARGIN * (half + abs(middle))
    return np.array([middle - half, middle + half])


def image(W: Array, box: Array) -> Array:
    """The range of Wt on a box."""
    is_open = np.isinf(box).any(axis=0)
    (low, high), closed = box[:, ~is_open], W[:, ~is_open]
    return _around(
        closed @ (low + high) / 2, np.where(W[:, is_open].any(axis=1), np.inf, abs(closed) @ (high - low) / 2)
    )


def find_ranges(B: Array, sides: Array, L: Array, y: Array, radius: float, blur: Array) -> Array:
    """Of t, given that Bt lies between `sides`, and ‖Lt + y‖ ≤ radius, up to the error `blur`.

    Any left inverse gives ranges. That of both gives the first, and then that of each alone may do better.
    """
    count, widths = B.shape[1], (sides[1] - sides[0]) / 2
    box = everywhere(count)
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
        box = intersect(box, _around(middle, half))
    return box
