"""Epigraphs that are only priced or limited, as `Norm`s.

An epigraph t is alone in the head of a cone, so that αt + β ≥ φ, where φ is the tail's length or its square. The two
rows of an absolute value are such a cone too. Apart from that, t may have a price, floors that φ ≥ 0 implies, and
rows that limit it. A limit on several of them must be on a 1-norm or on a sum of squares.
"""

from typing import Any, NamedTuple

import numpy as np

from .._input.arguments import Array
from .nesting import drop_mirrors, free_sums, pass_on_squares
from .program import DEAD, HEAD, INEQUALITY, SHORTFALL, TAIL, Cones, Entries, Point, Program, combination, first_of_each

ABSOLUTE, LENGTH, SQUARE = range(3)
MOST_ONE_NORMS = 8  # limits. Beyond that, the solver would only spend time on turning them back into rows.


class _Epigraphs(NamedTuple):
    variable: Any
    alpha: Array
    beta: Array
    form: Any
    rows: Any  # two for each, which define it

    def take(self, which: Any) -> "_Epigraphs":
        return _Epigraphs(*(part[which] for part in self))


def _of_cones(program: Program, e: Entries) -> _Epigraphs:
    """One for each cone. Where the head is not that of an epigraph, α is 0."""
    cones, (variable, alpha) = program.cones, np.zeros((2, program.h.size))
    found = (e.kind == HEAD) & e.is_single & (e.value < 0)
    variable[e.row[found]], alpha[e.row[found]] = e.column[found], -e.value[found]
    form = np.where(cones.square > 0, SQUARE, np.where(cones.stop - cones.start == 1, ABSOLUTE, LENGTH))
    factor, rows = np.where(cones.square > 0, cones.square, 1.0), np.column_stack([cones.head, cones.head])
    return _Epigraphs(
        variable[cones.head].astype(int), factor * alpha[cones.head], factor * program.h[cones.head], form, rows
    )


def _of_rows(program: Program, e: Entries) -> _Epigraphs:
    """Variables that just two rows bound from below, which are each other's mirror."""
    is_floor = (e.kind == INEQUALITY) & (e.value < 0) & ~e.is_single
    found = np.flatnonzero(is_floor & (program.may_go & (e.per_column(is_floor) == 2))[e.column])
    pairs = found[np.argsort(e.column[found], kind="stable")].reshape(-1, 2)
    pairs = pairs[e.value[pairs[:, 0]] == e.value[pairs[:, 1]]]
    if len(pairs):
        sums = combination(np.ones(pairs.shape), e.row[pairs], program.h.size) @ program.G
        pairs = pairs[(sums != 0) @ program.is_live.astype(float) == 1]
    rows, count = e.row[pairs], len(pairs)
    return _Epigraphs(
        e.column[pairs[:, 0]], -e.value[pairs[:, 0]], program.h[rows].mean(axis=1), np.full(count, ABSOLUTE), rows
    )


def _floors(program: Program, t: _Epigraphs) -> Array:
    """What φ ≥ 0 implies for each variable."""
    floors, t = np.full(program.q.size, -np.inf), t.take(t.alpha > 0)
    floors[t.variable] = -t.beta / t.alpha
    return floors


def _prices(program: Program, t: _Epigraphs) -> tuple[Array, Array]:
    """The objective gains the first times φ, and half the second times φ²."""
    curvature = program.diagonal[t.variable] / t.alpha**2
    return program.q[t.variable] / t.alpha - curvature * t.beta, curvature


def _foldable(program: Program, e: Entries, t: _Epigraphs) -> Any:
    linear, quadratic = _prices(program, t)
    is_good = (t.alpha > 0) & program.may_go[t.variable] & (linear >= 0) & ((quadratic == 0) | (t.form == LENGTH))
    owner = np.full(program.q.size, -1)
    owner[t.variable[is_good]] = np.flatnonzero(is_good)
    is_good &= owner[t.variable] == np.arange(is_good.size)
    own, is_row = owner[e.column], e.kind == INEQUALITY
    is_limit = is_row & (e.value > 0) & ~(e.is_single & (t.form[own] == ABSOLUTE))  # that on one entry is two rows
    is_implied = is_row & e.is_single & (e.value < 0) & (t.alpha[own] * program.h[e.row] / e.value + t.beta[own] <= 0)
    is_good[own[(own >= 0) & ~((t.rows[own] == e.row[:, None]).any(axis=1) | is_limit | is_implied)]] = False
    is_of_rows = (t.rows[:, 0] != t.rows[:, 1])[own]
    while True:
        members, sizes = is_limit & (own >= 0) & is_good[own], e.per_row(slice(None))
        is_sum = [e.per_row(members & (t.form[own] == form)) == sizes for form in (ABSOLUTE, SQUARE)]
        is_mixed = members & ~(e.is_single | (is_sum[0] | is_sum[1])[e.row])
        if np.count_nonzero(is_sum[0] & (sizes > 0)) > MOST_ONE_NORMS:
            is_mixed |= members & (e.per_row(members & is_of_rows) == sizes)[e.row]
        if not is_mixed.any():
            return is_good
        is_good[own[is_mixed]] = False


def _as_cones(program: Program, t: _Epigraphs) -> Cones:
    """The mean of two rows is the head, and half their difference is the tail."""
    count, program.kind[t.rows] = len(t.rows), DEAD
    weights = np.repeat([[0.5, 0.5], [0.5, -0.5]], count, axis=0)
    rows = program.append(combination(weights, np.tile(t.rows, (2, 1)), program.h.size), np.repeat([HEAD, TAIL], count))
    return Cones(rows[:count], rows[count:], rows[count:] + 1, np.zeros(count))


def _add_prices(program: Program, t: _Epigraphs, cones: Cones) -> None:
    (linear, quadratic), (rows, owners), e = _prices(program, t), cones.tails(), program.entries()
    form, price = t.form[owners], linear[owners]
    picks = np.flatnonzero(e.is_single & np.isin(e.row, rows[(form == ABSOLUTE) & (price > 0)]))
    is_pick = np.isin(rows, e.row[picks[first_of_each(e.column[picks])]])  # a 1-norm of single variables is faster
    for which in ((form == ABSOLUTE) & (price > 0) & is_kind for is_kind in (is_pick, ~is_pick)):
        if which.any():
            program.add_norm(rows[which], price[which] / price[which].max(), ord=1, weight=price[which].max())
    if (which := (curvature := np.where(form == SQUARE, 2 * price, quadratic[owners])) > 0).any():
        program.add_norm(rows[which], np.sqrt(curvature[which]), weight=1.0, power=2)
    for k in np.flatnonzero((t.form == LENGTH) & (linear > 0)):
        program.add_norm(np.arange(cones.start[k], cones.stop[k]), weight=linear[k])


def _add_limit(program: Program, row: int, weights: Array, t: _Epigraphs, cones: Cones) -> None:
    """Σ weights t ≤ h."""
    (rows, owners), form, shares = cones.tails(), t.form[0], weights / t.alpha
    level = program.h[row] + shares @ t.beta
    if level < -SHORTFALL * (1 + shares @ abs(t.beta)):
        program.conflict = row
        return
    level = max(level, 0.0)
    radius, factors = (np.sqrt(level), np.sqrt(shares)) if form == SQUARE else (level, shares)
    place = program.add_norm(rows, factors[owners], ord=1 if form == ABSOLUTE else 2, r_max=radius)

    def undo(point: Point) -> None:
        force = np.linalg.norm(point.lam_norms[place], np.inf if form == ABSOLUTE else 2)
        point.z[row] = force / (2 * radius) if form == SQUARE and force else force

    program.undo.append(undo)


def _remove(program: Program, t: _Epigraphs, cones: Cones) -> None:
    e, slack, gradient = program.entries(), program.slack_of(slice(None)), program.gradient_of(t.variable)
    is_square, owner = t.form == SQUARE, np.full(program.q.size, -1)

    def undo(point: Point) -> None:
        lengths = cones.lengths(slack(point.x))
        point.x[t.variable] = (np.where(is_square, lengths**2, lengths) - t.beta) / t.alpha
        point.z[cones.head] = gradient(point) / t.alpha * np.where(is_square, cones.square, 1.0)

    program.undo.append(undo)
    owner[t.variable] = np.arange(t.variable.size)
    limits = np.flatnonzero((owner[e.column] >= 0) & (e.kind == INEQUALITY) & (e.value > 0))
    for found in np.split(limits, np.flatnonzero(np.diff(e.row[limits])) + 1) if limits.size else ():
        own = owner[e.column[found]]
        _add_limit(program, e.row[found[0]], e.value[found], t.take(own), cones.take(own))
    _add_prices(program, t, cones)
    program.kind[e.row[owner[e.column] >= 0]], program.is_live[t.variable] = DEAD, False


def fold_epigraphs(program: Program, e: Entries) -> bool:
    of_cones, of_rows = _of_cones(program, e), _of_rows(program, e)
    t = _Epigraphs(*map(np.concatenate, zip(of_cones, of_rows, strict=True)))
    if not t.variable.size:
        return False
    if drop_mirrors(program, e, of_rows.rows, _floors(program, of_cones)):
        return True
    if not (is_good := _foldable(program, e, t)).any():
        return free_sums(program, e, floors := _floors(program, t)) or pass_on_squares(program, e, floors)
    goes, pairs = is_good[: of_cones.variable.size], of_rows.take(is_good[of_cones.variable.size :])
    cones, program.cones = program.cones.take(goes), program.cones.take(~goes)
    if pairs.variable.size:
        cones = Cones(*map(np.concatenate, zip(cones, _as_cones(program, pairs), strict=True)))
    _remove(program, t.take(is_good), cones)
    return True
