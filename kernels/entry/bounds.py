"""Entry points for bounding boxes in branch and bound. Threads may share a region and an objective."""

import numpy as np

from ..active_set.workspace.workspace import Workspace
from ..bound.branching import choose_cut
from ..bound.lagrangian import find_bound, make_bounder, shrink
from ..bound.relaxation import Region, Separable
from ..model.typical import typical_length
from ..runtime import Clock, Matrix, Vector, entry, sealed, start_clock

# Columns of `found`: the lower bound, the branching coordinate and value, then the relaxation's minimizer.
BOUND, COORDINATE, PLACE, POINT = range(4)


@entry
def write_units(ws: Workspace, units: Vector) -> None:
    """Set `units` to a typical size of each variable, from the last solve's scaling."""
    length = typical_length(ws.model)
    for j in range(units.size):
        units[j] = length * ws.model.weight[j]


@entry
def open_separable(curvature: Vector, slope: Vector, constant: float, error: Vector) -> Separable:
    return Separable(curvature, slope, constant, error)


@entry
def open_region(rows: Matrix, limits: Vector, row_error: float, shell: Separable, least: float, most: float) -> Region:
    return Region(rows, limits, row_error, shell, least, most)


@sealed
def explore(
    region: Region, objective: Separable, boxes: np.ndarray, cutoff: float, share: float, seconds: float, found: Matrix
) -> None:
    """Bound the objective on each box. If that is below `cutoff`, tighten the box and choose where to branch."""
    clock = Clock()
    start_clock(clock, seconds, False, False)
    bounder = make_bounder(region, clock)
    for k in range(len(boxes)):
        box, out, r = boxes[k], found[k], bounder.relaxation
        out[BOUND] = find_bound(bounder, region, objective, box, cutoff, share)
        if out[BOUND] < cutoff:
            shrink(bounder, box, cutoff - out[BOUND])
            out[COORDINATE], out[PLACE] = choose_cut(bounder, box, cutoff - out[BOUND])
            for i in range(r.n):
                out[POINT + i] = r.middle[i] + r.half[i] * bounder.interior.z[i]
