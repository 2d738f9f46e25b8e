"""Steps for a variable that stands above epigraphs, as where one atom is inside another.

They rest on the `floors` that the epigraphs have because a norm is not negative. Other variables have the floor -∞.
"""

import numpy as np

from .._input.arguments import Array
from .program import DEAD, INEQUALITY, Entries, Point, Program, combination


def free_sums(program: Program, e: Entries, floors: Array) -> bool:
    """Take the bounds off a variable that stands for a sum of epigraphs, so that its one row is left, and is tight.

    Its floors must be implied. Its ceilings become limits on the sum.
    """
    is_row = e.kind == INEQUALITY
    is_term, is_bound = (e.value > 0) & (floors[e.column] > -np.inf), is_row & e.is_single
    is_linear_or_uncapped = (program.diagonal == 0) | (e.per_column(is_bound & (e.value > 0)) == 0)
    is_lone = program.may_go & is_linear_or_uncapped & (program.q >= 0) & (e.per_column(~is_bound) == 1)
    found = np.flatnonzero(is_row & ~is_bound & (e.value < 0) & is_lone[e.column] & (e.per_row(~is_term) == 1)[e.row])
    least = np.bincount(e.row[is_term], (e.value * floors[e.column])[is_term], e.shape[0]) - program.h
    entry = np.full(program.q.size, -1)
    entry[e.column[found]] = found
    is_needed = (e.value < 0) & (program.h[e.row] / e.value > (-least[e.row] / e.value)[entry[e.column]])
    entry[e.column[is_bound & is_needed]] = -1
    if not (bounds := np.flatnonzero(is_bound & (entry[e.column] >= 0))).size:
        return False
    program.kind[e.row[bounds]], ceilings = DEAD, bounds[e.value[bounds] > 0]
    pairs = np.column_stack([ceilings, entry[e.column[ceilings]]])
    program.append(combination(abs(e.value[pairs[:, ::-1]]), e.row[pairs], program.h.size), INEQUALITY)
    return True


def drop_mirrors(program: Program, e: Entries, pairs: np.ndarray, floors: Array) -> bool:
    """Of the two rows of an absolute value, one is enough if its argument is an epigraph that is not negative."""
    mirror = np.full(e.shape[0], -1)
    mirror[pairs] = pairs[:, ::-1]
    found = np.flatnonzero((mirror[e.row] >= 0) & (e.value > 0) & (e.per_row(slice(None)) == 2)[e.row])
    rows, mirrors = e.row[found], mirror[e.row[found]]
    is_implied = 2 * e.value[found] * floors[e.column[found]] >= program.h[rows] - program.h[mirrors]
    program.kind[mirrors[is_implied]] = DEAD
    return bool(is_implied.any())


def pass_on_squares(program: Program, e: Entries, floors: Array) -> bool:
    """A variable with a quadratic cost, which pushes it down onto one epigraph, hands that cost to the epigraph."""
    is_lone = program.may_go & (program.diagonal > 0) & (e.per_column(slice(None)) == 1)
    is_pair = (e.kind == INEQUALITY) & (e.per_row(slice(None)) == 2)[e.row]
    found = np.flatnonzero(is_pair & is_lone[e.column] & (e.value < 0))
    others = np.where((found > 0) & (e.row[found - 1] == e.row[found]), found - 1, found + 1)
    ratios, q, curvatures = (
        -e.value[others] / e.value[found],
        program.q[e.column[found]],
        program.diagonal[e.column[found]],
    )
    slopes = q + curvatures * program.h[e.row[found]] / e.value[found]  # where the epigraph is 0
    is_tight = (ratios > 0) & (slopes + curvatures * ratios * floors[e.column[others]] >= 0)
    if not (which := np.flatnonzero(is_tight)).size:
        return False
    found, others = found[which], others[which]
    ratios, q, curvatures, slopes = ratios[which], q[which], curvatures[which], slopes[which]
    rows, variables, entries, slack = e.row[found], e.column[found], e.value[found], program.slack_of(e.row[found])
    program.q = program.q + np.bincount(e.column[others], ratios * slopes, program.q.size)
    program.diagonal = program.diagonal + np.bincount(e.column[others], ratios**2 * curvatures, program.q.size)
    program.kind[rows], program.is_live[variables] = DEAD, False

    def undo(point: Point) -> None:
        point.x[variables] = slack(point.x) / entries
        point.z[rows] = -point.weight * (q + curvatures * point.x[variables]) / entries

    program.undo.append(undo)
    return True
