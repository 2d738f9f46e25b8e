"""Where to cut a box in two."""

from ..model.model import NONE
from ..runtime.compiler import kernel
from ..runtime.structs import Matrix
from .lagrangian import Bounder

TOWARDS_MIDDLE = 0.5
WIDTH_WEIGHT = 1e-4  # to a square's error: what a wide interval counts for, so that none is passed over for ever
NARROWEST = 1e-11  # to an interval's ends


@kernel
def choose_cut(it: Bounder, box: Matrix) -> tuple[int, float]:
    """The coordinate whose square the relaxation gains most from, and a place near its minimizer.

    It is NONE if the box is down to rounding. The box may have shrunk since it was posed.
    """
    r, z, s = it.relaxation, it.interior.z, it.interior.s
    chosen, best, place = NONE, 0.0, 0.0
    for i in range(r.n):
        low, high = box[0, i], box[1, i]
        if high - low > NARROWEST * max(-low, high):
            kept = (high - low) / (2 * r.half[i])
            concave = max(-r.objective.curvature[i], -it.curvature[i], 0.0)
            size = abs(r.objective.curvature[i]) + abs(r.objective.slope[i]) + r.signs[1] ** 2 * r.shell.curvature[i]
            error = min(max(s[i] - z[i] ** 2, 0.0), kept**2)
            score = concave * error + WIDTH_WEIGHT * size * kept**2
            if score > best:
                inside = min(max(r.middle[i] + r.half[i] * z[i], low), high)
                chosen, best, place = i, score, inside + TOWARDS_MIDDLE * ((low + high) / 2 - inside)
    return chosen, place
