"""Where to cut a box in two."""

import math

from ..linalg.vectors import NONE, largest
from ..runtime import Matrix, kernel
from .lagrangian import Bounder

TOWARDS_MIDDLE = 0.5  # the fraction of the way from the relaxation's minimizer to the midpoint at which to cut
WIDTH_WEIGHT = 1e-4  # relative to the relaxation error: the score for width, so that every interval is cut eventually
NARROWEST = 1e-11  # relative to the larger absolute value of its ends: a narrower interval is not cut


@kernel
def choose_cut(bounder: Bounder, box: Matrix, room: float) -> tuple[int, float]:
    """Return the coordinate with the largest relaxation error, curvature times (s - z²), and the place to cut it.

    If the objective varies far less than `room`, the gap from bound to cutoff, only infeasibility can prune the box, so
    the coordinate that changes the constraints most is cut. The coordinate is NONE if no interval is wide enough.
    """
    r, z, s = bounder.relaxation, bounder.interior.z, bounder.interior.s
    chosen, best, place, weight = NONE, 0.0, 0.0, min(r.unit / room, 1.0) if room < math.inf else 1.0
    for i in range(r.n):
        low, high = box[0, i], box[1, i]
        if high - low > NARROWEST * max(-low, high):
            kept = (high - low) / (2 * r.half[i])  # the fraction that `shrink` has left of the interval
            error = max(-r.objective.curvature[i], -bounder.curvature[i], 0.0) * min(
                max(s[i] - z[i] ** 2, 0.0), kept**2
            )
            size = weight * (abs(r.objective.curvature[i]) + abs(r.objective.slope[i]))
            size += largest(r.m, r.columns[i]) + abs(r.signs[1] * r.shell.curvature[i])
            score = weight * error + WIDTH_WEIGHT * size * kept**2
            if score > best:
                inside = min(max(r.middle[i] + r.half[i] * z[i], low), high)
                chosen, best, place = i, score, inside + TOWARDS_MIDDLE * ((low + high) / 2 - inside)
    return chosen, place
