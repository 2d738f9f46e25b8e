"""Whether the balls meet, within the bounds and the hard rows.

The measure is the least θ for which some x has ‖Lx - g‖ ≤ θ r_max in every ball. That problem always has multipliers.
If θ > 1 they prove a conflict. If θ = 1 they show which balls only touch, and so hold Lx at one point.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._data.result import Status
from ...kernels.model.answer import HAS_PROOF, HEAD
from ...kernels.problem.tolerances import FEASIBLE, RELAXATION
from .problem import FREE_ROW, BallProblem, Point
from .runner import Resumable, Runner
from .stack import Stack

SHELL_STARTS = 12  # of the search for a point beyond each r_min
CLEAR = 0.99  # a θ so small needs no more search


class Meeting(NamedTuple):
    """OPTIMAL if x is feasible apart from r_min, DEGENERATE if balls only touch there, or else INFEASIBLE."""

    status: Status
    point: Point  # with the multipliers that show either
    has_proof: bool = True  # limits that cross have only marks
    ratio: float = 0.0  # θ


def _limited(problem: BallProblem) -> Any:
    return np.flatnonzero((problem.shapes[1] > 0) & (problem.shapes[1] < math.inf))


def _largest_ratio(problem: BallProblem, point: Point) -> float:
    limited = _limited(problem)
    return float((problem.lengths(point.values)[limited] / problem.shapes[1, limited]).max(initial=0.0))


def _meet_rows(runner: Runner, problem: BallProblem) -> Resumable[Meeting]:
    """With the balls of radius 0."""
    (data, rows), x = problem.linear_part(problem.shapes[1] == 0), np.zeros(problem.n)
    if rows.size == 0 and ((data.lb <= data.ub) & (data.lb < math.inf) & (data.ub > -math.inf)).all():
        return Meeting(Status.OPTIMAL, problem.at(x.clip(data.lb, data.ub)))
    result = yield from runner.solve_plain(data)
    if result.status is not Status.INFEASIBLE:
        return Meeting(
            Status.NUMERICAL_ERROR if result.x is None else Status.OPTIMAL,
            problem.at(x if result.x is None else result.x),
        )
    point = problem.at(x)
    point.y[np.r_[: problem.n, rows]] = result._answer[HEAD + problem.n :]
    return Meeting(Status.INFEASIBLE, point, bool(result._answer[HAS_PROOF]))


def widened(problem: BallProblem, point: Point) -> BallProblem:
    """The general solver relaxes limits that conflict by less than `tol`. These are then moved to its point."""
    values, first = point.values, problem.starts[0]
    is_hard = np.r_[problem.limits[2, :first] == math.inf, (problem.shapes[1] == 0).repeat(np.diff(problem.starts))]
    is_missed = np.r_[problem.misses(values), abs(values[first:])] > problem.rounding(values[: problem.n])
    limits, reached = problem.limits.copy(), np.r_[values[:first], values[first:] + problem.limits[1, first:]]
    lower, upper, is_equality = limits[0], limits[1], limits[0] == limits[1]
    moved = is_hard & is_missed & (reached.clip(lower, upper) != 0)  # a limit of 0 is missed only by noise in x
    if not moved.any():
        return problem
    lower[moved] = np.where(is_equality, reached, np.minimum(lower, reached))[moved]
    upper[moved] = np.where(is_equality, reached, np.maximum(upper, reached))[moved]
    return problem._replace(limits=limits)


def _squares_problem(problem: BallProblem) -> BallProblem:
    """Minimize Σ (‖Lx - g‖ / r_max)², whose answer has a θ near the least. Its balls are soft rows."""
    limits, radii = problem.limits.copy(), problem.shapes[1].repeat(np.diff(problem.starts))
    rows = limits[:, problem.starts[0] :]
    rows[2, radii > 0], rows[3, radii > 0] = 0, radii[radii > 0] ** -2.0
    rows[:, radii == math.inf] = FREE_ROW
    return problem._replace(limits=limits, starts=problem.starts[-1:], shapes=np.empty((4, 0)))


def _ratio_problem(problem: BallProblem, scale: float) -> tuple[BallProblem, Any]:
    """Maximize a new variable τ subject to ‖(Lx - g, τ scale r)‖ ≤ √2 scale r, so that θ² = scale² (2 - τ²).

    Each ball gets a last row for τ. Also returns the places of the old constraints.
    """
    n, starts, count, limited = problem.n, problem.starts, problem.starts.size - 1, _limited(problem)
    owners = np.searchsorted(starts, np.arange(starts[-1]), side="right") - 1
    places = np.arange(starts[-1]) + (np.arange(starts[-1]) >= n) + owners.clip(min=0)
    new_starts, shapes = starts + 1 + np.arange(count + 1), problem.shapes.copy()
    shapes[0], shapes[1, limited] = 0, math.sqrt(2) * scale * shapes[1, limited]
    old, limits = problem.C.matrix().tocoo(), np.zeros((4, new_starts[-1]))
    rows = np.r_[places[n + old.row], new_starts[limited + 1] - 1] - n - 1
    entries = np.r_[old.data, scale * problem.shapes[1, limited]], (rows, np.r_[old.col, np.full(limited.size, n)])
    C = sp.csr_array(entries, (new_starts[-1] - n - 1, n + 1))
    limits[2], limits[:2, n] = math.inf, (-math.inf, math.inf)
    limits[:, places] = problem.limits
    P, q = Stack([sp.csr_array((n + 1, n + 1))], n + 1), np.r_[np.zeros(n), -1.0]
    return BallProblem(P, q, Stack([C], n + 1), limits, new_starts, shapes), places


def meet(runner: Runner, problem: BallProblem) -> Resumable[Meeting]:
    """The status is NUMERICAL_ERROR if that cannot be decided."""
    problem = problem.with_objective(None, np.zeros(problem.n))
    meeting = yield from _meet_rows(runner, problem)
    if meeting.status is not Status.OPTIMAL:
        return meeting
    point, problem, scale = meeting.point, widened(problem, meeting.point), math.inf
    if _largest_ratio(problem, point) > 2 and (found := (yield from runner.solve(_squares_problem(problem), None))):
        point = problem.at(found.values[: problem.n])
    # θ² has an error relative to scale², so the search is repeated until the two are alike.
    while CLEAR < (ratio := _largest_ratio(problem, point)) < scale / 2:
        scale = ratio
        auxiliary, places = _ratio_problem(problem, scale)
        found = yield from runner.solve(auxiliary, None)
        if found is None:
            return Meeting(Status.NUMERICAL_ERROR, point)
        point = Point(found.values[places], found.y[places])
    limited = _limited(problem)
    radii, forces = problem.shapes[1, limited], problem.lengths(point.y)[limited]
    errors = problem.lengths(problem.rounding(point.values[: problem.n]))[limited]
    rounding = float(errors @ forces) / (float(radii @ forces) or 1.0)
    # Σ r‖y‖ is θ / (τ scale²). If it is far less, the true θ is 0, and `ratio` and y are only rounding error.
    if ratio <= CLEAR or scale * (radii @ forces) < 0.1:
        return Meeting(Status.OPTIMAL if ratio <= 1 else Status.NUMERICAL_ERROR, point)
    if ratio > 1 + max(RELAXATION * runner.options.tol, rounding):
        return Meeting(Status.INFEASIBLE, point)
    return Meeting(Status.DEGENERATE if ratio > 1 - max(FEASIBLE, rounding) else Status.OPTIMAL, point, ratio=ratio)


def pinned(problem: BallProblem, contact: Point) -> BallProblem:
    """With each ball that only touches the others replaced by its point of contact."""
    limits, shapes, limited = problem.limits.copy(), problem.shapes.copy(), _limited(problem)
    shares, spans = problem.lengths(contact.y)[limited] * shapes[1, limited], problem.spans()
    reached = problem.rows() @ contact.values[: problem.n]  # g + (Lx - g) could cancel, and the points then conflict
    for k in limited[shares > math.sqrt(FEASIBLE) * shares.max()]:
        limits[:2, spans[k]], shapes[:, k] = reached[spans[k]], 0
    return problem._replace(limits=limits, shapes=shapes)


def unpinned(problem: BallProblem, reduced: BallProblem, contact: Point, point: Point) -> tuple[Point, bool]:
    """The answer to `problem` from that to its `pinned` form, and whether the multipliers lie along the normals.

    Those of the contact add up to 0, so enough of them may be added to make every force point outwards.
    """
    first, touching = problem.starts[0], reduced.shapes[1] < problem.shapes[1]
    rows = first + np.flatnonzero(touching.repeat(np.diff(problem.starts)))
    values, pieces = point.values.copy(), point.pieces.copy()
    values[rows], pieces[rows] = values[rows] + reduced.limits[1, rows] - problem.limits[1, rows], 1
    lengths, sizes = problem.lengths(values)[touching], np.diff(problem.starts)[touching]
    forces = np.add.reduceat(point.y * values, problem.starts[:-1])[touching] / lengths
    across = point.y[rows] - (forces / lengths).repeat(sizes) * values[rows]
    if (abs(across) > FEASIBLE * problem.lengths(point.y)[touching].repeat(sizes)).any():
        return Point(values, point.y, pieces), False
    prices = problem.shapes[2, touching] + problem.shapes[3, touching] * lengths**2
    share = ((prices - forces) / problem.lengths(contact.y)[touching]).max(initial=0.0)
    return Point(values, point.y + share * contact.y, pieces, point.kkt_error), True


def reach_shells(runner: Runner, problem: BallProblem, point: Point) -> Resumable[Point | None]:
    """A point beyond every r_min too, from one within the rest. To find none proves nothing."""
    if not problem.shapes[0].any():
        return point
    x, problem = point.values[: problem.n], problem.with_objective(None, np.zeros(problem.n))
    rng, C = np.random.default_rng(0), problem.C.matrix()
    for _ in range(SHELL_STARTS):
        if problem.is_feasible(point):
            return point._replace(y=np.zeros(point.y.size))
        d = rng.standard_normal(problem.n)
        rates = problem.lengths(np.r_[d, C @ d])
        reach = (problem.shapes[0, rates > 0] / rates[rates > 0]).max(initial=0.0)
        point = (yield from runner.solve(problem, x + 2 * reach * d, is_cleared=False)) or point
    return point if problem.is_feasible(point) else None
