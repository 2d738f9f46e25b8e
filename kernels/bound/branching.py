"""Where to cut a box in two."""

import math

from ..linalg.vectors import NONE, largest
from ..runtime import Matrix, kernel
from .lagrangian import Bounder

TOWARDS_MIDDLE = 0.5
WIDTH_WEIGHT = 1e-4  # to a square's error: what a wide interval counts for, so that none is passed over for ever
NARROWEST = 1e-11  # to an interval's ends


@kernel
def choose_cut(bounder: Bounder, box: Matrix, room: float) -> tuple[int, float]:
    """The coordinate whose square the relaxation gains most from, and a place near its minimizer.

    Where the objective varies by far less than the `room` up to the cutoff, only a row can close the box, and the
    coordinate that is widest in the rows is cut. It is NONE if the box is down to rounding.
    """
    r, z, s = bounder.relaxation, bounder.interior.z, bounder.interior.s
    chosen, best, place, weight = NONE, 0.0, 0.0, min(r.unit / room, 1.0) if room < math.inf else 1.0
    for i in range(r.n):
        low, high = box[0, i], box[1, i]
        if high - low > NARROWEST * max(-low, high):
            kept = (high - low) / (2 * r.half[i])  # the box has shrunk since it was posed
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
