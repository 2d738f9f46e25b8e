"""The search for a ray along which the objective falls without end."""

import math

import numpy as np
import scipy.sparse as sp

from ..._input.arguments import Array
from ..._support.floats import length
from ...kernels.problem.tolerances import CANCELLATION_ERROR, CURVED, FEASIBLE
from .problem import BallProblem, Point
from .runner import Resumable, Runner
from .stack import Stack


def _recession(problem: BallProblem) -> BallProblem:
    """The problem as it looks from far away: every limit and offset is 0, and a limited or cubed norm must be 0 too."""
    limits, shapes = problem.limits.copy(), np.zeros_like(problem.shapes)
    limits[:2][np.isfinite(limits[:2])] = 0
    shapes[1] = np.where((problem.shapes[1] < math.inf) | (problem.shapes[3] > 0), 0, math.inf)
    shapes[2] = problem.shapes[2]
    return problem._replace(limits=limits, shapes=shapes)


def _curving_down(runner: Runner, cone: BallProblem, hint: Array) -> Resumable[Array | None]:
    """Linear prices do not matter beside negative curvature."""
    limits = cone.limits.copy()
    limits[2, limits[2] < math.inf] = 0
    data, _ = cone._replace(q=np.zeros(cone.n), limits=limits).linear_part(cone.shapes[1] == 0)
    result = yield from runner.solve_plain(data._replace(r_max=1.0), hint / (length(hint) or 1.0))
    d = result.x
    return d if d is not None and result.fun < -CURVED * (abs(d) @ abs(data.P) @ abs(d)) and length(d) > 0.5 else None


def _sloping_down(runner: Runner, cone: BallProblem, slopes: Array, is_flat: bool) -> Resumable[Array | None]:
    """The steepest direction with Pd = 0, or if not `is_flat`, the steepest of all if it happens to have d'Pd ≤ 0."""
    n, P, limits = cone.n, cone.P.matrix(), cone.limits.copy()
    limits[2, limits[3] > 0] = math.inf
    steepest = cone._replace(P=Stack([sp.eye_array(n, format="csr")], n), q=slopes, limits=limits)
    if is_flat:
        rows = np.tile([[0.0], [0.0], [math.inf], [0.0]], n)
        limits = np.hstack([limits[:, :n], rows, limits[:, n:]])
        steepest = steepest._replace(C=Stack([P, cone.C.matrix()], n), limits=limits, starts=cone.starts + n)
    found = yield from runner.solve(steepest, np.zeros(n))
    if found is None:
        return None
    d = found.values[:n]  # along which the slope, with the prices, is -d'd
    is_falling = d @ d > FEASIBLE * (abs(slopes) @ abs(d))
    return d if is_falling and d @ (P @ d) <= FEASIBLE * (abs(d) @ abs(P) @ abs(d)) else None


def _stays_in(cone: BallProblem, d: Array) -> bool:
    """Whether the hard rows and the limited balls hold along d, relative to the terms of each."""
    values, first, allowed = cone.at(d).values, cone.starts[0], cone.rounding(d) * (FEASIBLE / CANCELLATION_ERROR)
    rows_hold = (cone.misses(values) <= allowed[:first])[cone.limits[2, :first] == math.inf].all()
    return bool(rows_hold and (cone.lengths(values) <= cone.lengths(allowed))[cone.shapes[1] == 0].all())


def find_ray(
    runner: Runner, problem: BallProblem, point: Point, far: Array, is_convex: bool
) -> Resumable[tuple[Point, Array] | None]:
    """`point` is feasible, and `far` is where the method has got to. Returns the ray's origin and its direction."""
    cone, x = _recession(problem), point.values[: problem.n]
    if (cone.limits[:2, : cone.n] == 0).all():
        return None
    d = None if is_convex else (yield from _curving_down(runner, cone, far - x))
    if d is None:
        d = yield from _sloping_down(runner, cone, problem.q, True)
    if d is None and not is_convex:
        nearest = yield from runner.solve(problem.with_objective(sp.eye_array(x.size, format="csr"), -far), far, False)
        point = nearest or point
        x = point.values[: problem.n]
        d = yield from _sloping_down(runner, cone, problem.P.matrix() @ x + problem.q, False)
    if d is None or not _stays_in(cone, d):
        return None
    rates = cone.lengths(cone.at(d).values)
    leaves = (problem.shapes[0] > 0) & (rates > cone.lengths(cone.rounding(d)))  # so it starts past the inner sphere
    distance = ((problem.shapes[0] + problem.lengths(point.values))[leaves] / rates[leaves]).max(initial=0.0)
    return problem.at(x + distance * d), d
