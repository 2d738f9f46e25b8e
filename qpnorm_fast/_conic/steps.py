"""Steps that remove variables by their linear rows. Each returns whether it has done anything."""

import numpy as np

from .._input.arguments import Array
from .._input.compiled import DENSEST_SPARSE
from ..kernels.problem.tolerances import ROUNDING
from .program import DEAD, EQUALITY, HEAD, INEQUALITY, SOFT, Entries, Point, Program, first_of_each

FEW_ROWS = 16  # beside which, or one for every two variables, a square has a method of its own


def _is_bound(e: Entries) -> np.ndarray:
    return e.is_single & (e.kind == INEQUALITY)


def _add_to_objective(program: Program, rows: np.ndarray, z: Array) -> None:
    """q += G[rows]'z. What cancels becomes 0, or its rounding error could make a free variable unbounded."""
    G, weights = program.G, np.zeros(program.h.size)
    weights[rows] = z
    total = program.q + weights @ G
    program.q = np.where(abs(total) > ROUNDING * (abs(program.q) + abs(weights) @ abs(G)), total, 0.0)


def fix_at_limits(program: Program, e: Entries) -> bool:
    """A variable that costs nothing, and that every other row wants large, takes its upper bound.

    So `norm(u) <= t` and `t <= r` become a limit. So they do if an equality fixes t or r.
    """
    may_go, is_bound = program.may_go[e.column], _is_bound(e)
    wants_large = ((e.kind == INEQUALITY) | (e.kind == HEAD)) & (e.value < 0) & ~is_bound
    is_idle = (program.q == 0) & (program.diagonal == 0) & (e.per_column(~(is_bound | wants_large)) == 0)
    is_ceiling = is_bound & (e.value > 0) & (is_idle & (e.per_column(wants_large) > 0))[e.column]
    has_head = e.per_row((e.per_column(e.kind == HEAD) > 0)[e.column] & ((e.kind == INEQUALITY) | (e.kind == HEAD))) > 0
    is_pin = e.is_single & (e.kind == EQUALITY) & (e.per_column(has_head[e.row]) > 0)[e.column]
    if not (found := np.flatnonzero(may_go & (is_ceiling | is_pin))).size:
        return False
    found = found[first_of_each(e.column[found], program.h[e.row[found]] / e.value[found])]
    rows, variables, entries = e.row[found], e.column[found], e.value[found]
    x, gradient = np.zeros(program.q.size), program.gradient_of(variables)
    x[variables] = program.h[rows] / entries
    program.h, program.kind[rows], program.is_live[variables] = program.h - program.G @ x, DEAD, False

    def undo(point: Point) -> None:
        point.x[variables] = x[variables]
        point.z[rows] = -gradient(point) / entries

    program.undo.append(undo)
    return True


def drop_tight_rows(program: Program, e: Entries) -> bool:
    """A variable with a linear cost and a single row, which it pushes against, hands that cost to the row's others."""
    is_lone = program.may_go & (program.diagonal == 0) & (e.per_column(slice(None)) == 1)
    is_tight = is_lone[e.column] & (e.kind == INEQUALITY) & ~e.is_single & (program.q[e.column] * e.value <= 0)
    if not (found := np.flatnonzero(is_tight)).size:
        return False
    found = found[first_of_each(e.row[found])]
    rows, variables, entries = e.row[found], e.column[found], e.value[found]
    z, slack = -program.q[variables] / entries, program.slack_of(rows)
    _add_to_objective(program, rows, z)
    program.kind[rows], program.is_live[variables] = DEAD, False

    def undo(point: Point) -> None:
        point.x[variables], point.z[rows] = slack(point.x) / entries, point.weight * z

    program.undo.append(undo)
    return True


def _residuals(program: Program, e: Entries) -> np.ndarray:
    """The entries of variables that only name the residual of an equality, so that it can be squared."""
    is_lone = program.may_go & (program.diagonal > 0) & (program.q == 0) & (e.per_column(slice(None)) == 1)
    found = np.flatnonzero(is_lone[e.column] & (e.kind == EQUALITY) & ~e.is_single)
    return found[::-1][first_of_each(e.row[found][::-1])]  # the last, as new variables tend to be


def _remove_residuals(program: Program, e: Entries, found: np.ndarray) -> None:
    rows, variables, entries = e.row[found], e.column[found], e.value[found]
    slack, curvatures = program.slack_of(rows), program.diagonal[variables]
    program.kind[rows], program.is_live[variables] = DEAD, False

    def undo(point: Point) -> None:
        point.x[variables] = slack(point.x) / entries
        point.z[rows] = -point.weight * curvatures * point.x[variables] / entries

    program.undo.append(undo)


def fold_copies(program: Program, e: Entries) -> bool:
    """The square of such a residual joins the diagonal, if its row has only one other variable."""
    found = _residuals(program, e)
    if not (found := found[e.per_row(slice(None))[e.row[found]] == 2]).size:
        return False
    others = np.where((found > 0) & (e.row[found - 1] == e.row[found]), found - 1, found + 1)
    weights, n = program.diagonal[e.column[found]] / e.value[found] ** 2 * e.value[others], program.q.size
    _remove_residuals(program, e, found)
    program.q = program.q - np.bincount(e.column[others], weights * program.h[e.row[found]], n)
    program.diagonal = program.diagonal + np.bincount(e.column[others], weights * e.value[others], n)
    return True


def fold_squares(program: Program, e: Entries) -> bool:
    """The others become one priced square, if they are few or dense, and few other rows remain.

    Otherwise the square would have no method of its own, and the general solver does better with the equalities.
    """
    if not (found := _residuals(program, e)).size:
        return False
    is_general = (e.kind == INEQUALITY) & ~e.is_single | (e.kind == EQUALITY) | (e.kind == SOFT)
    rest, n = np.count_nonzero(e.per_row(is_general)) - found.size, np.count_nonzero(program.is_live) - found.size
    is_dense = e.per_row(slice(None))[e.row[found]].mean() > DENSEST_SPARSE * n
    if rest > max(FEW_ROWS, n / 2) or not (is_dense or found.size**2 <= n):
        return False
    _remove_residuals(program, e, found)
    program.add_norm(e.row[found], np.sqrt(program.diagonal[e.column[found]]) / e.value[found], weight=1.0, power=2)
    return True


def fold_slacks(program: Program, e: Entries) -> bool:
    """A priced variable with a floor, which otherwise only relaxes one row, makes that row soft."""
    relaxes = (e.kind == INEQUALITY) & (e.value < 0)
    counts = e.per_column(relaxes & ~e.is_single), e.per_column(relaxes & e.is_single), e.per_column(~relaxes)
    is_slack = program.may_go & (counts[0] == 1) & (counts[1] > 0) & (counts[2] == 0)
    if not is_slack.any():
        return False
    floors = np.flatnonzero(is_slack[e.column] & e.is_single)
    floors = floors[first_of_each(e.column[floors], -program.h[e.row[floors]] / e.value[floors])]
    floor, floor_entry = np.zeros(program.q.size), np.zeros(program.q.size, int)
    floor[e.column[floors]], floor_entry[e.column[floors]] = program.h[e.row[floors]] / e.value[floors], floors
    price = program.q + program.diagonal * floor
    found = np.flatnonzero((is_slack & (price >= 0) & (price + program.diagonal > 0))[e.column] & ~e.is_single)
    if not (found := found[e.per_row(found)[e.row[found]] == 1]).size:  # a row with several is no soft row, but a mix
        return False
    rows, variables, entries = e.row[found], e.column[found], e.value[found]
    floors, gradient = floor_entry[variables], program.gradient_of(variables)
    program.h, program.is_live[variables] = program.h.copy(), False
    program.h[rows] -= entries * floor[variables]
    program.kind[e.row[~program.is_live[e.column]]], program.kind[rows], slack = DEAD, SOFT, program.slack_of(rows)
    program.soft.append((rows, -price[variables] / entries, program.diagonal[variables] / entries**2))

    def undo(point: Point) -> None:
        point.x[variables] = floor[variables] + np.maximum(slack(point.x) / entries, 0.0)
        point.z[e.row[floors]] = np.maximum(-gradient(point) / e.value[floors], 0.0)

    program.undo.append(undo)
    return True
