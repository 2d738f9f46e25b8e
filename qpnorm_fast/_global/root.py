"""The first box: finite, and as small as the constraints make it."""

import math
from typing import Any

import numpy as np

from .._input.arguments import Array
from .._support.threads import in_threads
from ..kernels.entry.bounds import BOUND, POINT, explore, open_region, open_separable
from ..kernels.problem.tolerances import ROUNDING
from .budget import Budget
from .separable import Form, Terms

HORIZONS = (1e3, 1e7)  # to the variables' units: the boxes in which open ranges are sought
MOST_WORK = 3e9  # operations in a pass that is only for speed
MAX_PASSES = 4
ACCURACY = 1e-3  # to the box, in a range


def compile_region(form: Form, shell: Terms, least: float, most: float) -> Any:
    return open_region(form.rows, form.limits, form.row_error, open_separable(*shell), least, most)


def node_work(form: Form) -> float:
    """About how many operations a bound takes."""
    m, n = form.rows.shape
    return 8.0 * (n + 20) * (n + 20) * (m + n / 3 + 10) / 2


def _tighten(region: Any, box: Array, wanted: Any, accuracy: float, budget: Budget) -> Array:
    """The ends of the wanted coordinates within a region. They cross if it is empty."""
    n, ends = box.shape[1], [(side, i) for i in np.flatnonzero(wanted) for side in (0, 1)]

    def bound_end(index: int) -> float:
        (side, i), slope, found = ends[index], np.zeros(n), np.full((1, POINT + n), -math.inf)
        slope[i] = 1 - 2 * side
        objective = open_separable(np.zeros(n), slope, 0.0, np.array([0.0, ROUNDING * (n + 4), 0.0]))
        if budget.time_left() > 0:
            explore(region, objective, box[None].copy(), math.inf, accuracy, budget.time_left(), found)
        return found[0, BOUND]

    tight = box.copy()
    for (side, i), bound in zip(ends, in_threads(bound_end, len(ends), budget.threads if n > 12 else 1), strict=True):
        tight[side, i] = min(box[1, i], -bound) if side else max(box[0, i], bound)
    return tight


def _close(region: Any, box: Array, budget: Budget) -> Array | None:
    """Finite ranges for a convex region. If its part in a box keeps clear of the sides, there is no other part."""
    is_open = np.isinf(box).any(axis=0)
    for horizon in HORIZONS:
        tight = _tighten(region, np.where(is_open, [[-horizon], [horizon]], box), is_open, 0.0, budget)
        if (tight[0] <= tight[1]).all() and abs(tight[:, is_open]).max() < horizon / 2:
            return tight
    return None


def _close_by_objective(form: Form, ceiling: float, budget: Budget) -> Array | None:
    """The points that are no worse than a known one may be bounded, if the objective is convex where t is not."""
    objective, is_open = form.objective, np.isinf(form.box).any(axis=0)
    if ceiling == math.inf or (objective.curvature[is_open] < -objective.error[2]).any():
        return None
    convex = objective._replace(curvature=np.where(is_open, objective.curvature.clip(0), objective.curvature))
    return _close(compile_region(form, convex, -math.inf, ceiling), form.box, budget)


def find_root(form: Form, ceiling: float, is_tight: bool, budget: Budget) -> Array | None:
    """A box that holds every feasible point with an objective up to `ceiling`, or None if there may be none."""
    box: Array | None = form.box
    if np.isinf(form.box).any():
        box = _close(compile_region(form, form.shell, -math.inf, form.most), form.box, budget)
        box = _close_by_objective(form, ceiling, budget) if box is None else box
    if box is None or is_tight or 2 * box.shape[1] * node_work(form) > MOST_WORK:
        return box
    region = compile_region(form, form.shell, form.least, form.most)
    for _ in range(MAX_PASSES):
        widths, box = box[1] - box[0], _tighten(region, box, box[0] < box[1], ACCURACY, budget)
        if (box[0] > box[1]).any() or (box[1] - box[0] >= widths / 10).all():
            break
    return box
