"""Between the caller's problem and its `BallProblem`: starting points one way, and results the other."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._data.evidence import save
from ..._data.result import Result, Status
from ..._input.arguments import EMPTY, Array, Matrix
from ..._input.terms import Term
from ...kernels.model.answer import FEASIBLE_POINT, FUN, GLOBAL, HAS_PROOF, HEAD, KKT_ERROR, NIT, STANDING, STATIONARY
from ..general import GeneralSolver
from ..lifting import lift_point, lift_result
from ..lowering import SOLVED, lower_result
from ..problem import NormProblem
from .problem import BallProblem, Point, describe


class Ending(NamedTuple):
    status: Status
    point: Point | None  # feasible, or else with the multipliers of a conflict
    ray: Array = EMPTY
    has_proof: bool = True  # of a conflict
    is_global: bool = False  # whether that is known already


def curvatures(problem: BallProblem, point: Point, has_multipliers: bool) -> Iterator[tuple[Matrix, float]]:
    """Each L, and a μ such that its price and limits grow by at least ½μ‖Ld‖² beyond first order.

    That is the force over the length t. But a price on a length is straight along the radius. So its part counts only
    at r_max, and only as far as the rest makes up for it on the way in to the centre.
    """
    C, lengths = problem.C.matrix(), problem.lengths(point.values)
    for span, t, (r_min, r_max, price, cubic) in zip(problem.spans(), lengths, problem.shapes.T, strict=True):
        side = point.pieces[span.start]
        if t > 0 and side != 2:
            mu = point.y[span] @ point.values[span] / t**2 - price / t
            if side > 0:
                mu += price / t if r_min == r_max else min(price / t, mu - 2 * cubic * t / 3)
            mu = max(mu, 0.0) if side == 0 else mu
            yield C[span.start - problem.n : span.stop - problem.n], mu if has_multipliers else min(mu, 0.0)


class Translation:
    """`data` is the lifted problem without its balls. Most problems need no lifting, which a small solve notices."""

    def __init__(self, given: NormProblem, general: GeneralSolver) -> None:
        self.given, self.general, self.is_direct = given, general, given.has_only_balls
        self.data = given.data._replace(lb=given.lb, ub=given.ub) if self.is_direct else general.lift(given).data
        self.problem = describe(self.data, given.balls.values())
        self.spans = self.problem.spans()

    def start_at(self, x0: Array) -> Point:
        return self.problem.at(x0 if self.is_direct else lift_point(self.general.lift(self.given).layout, x0))

    def start_from(self, earlier: Result) -> Point:
        problem, stored = self.problem, earlier.lam_norms
        lifted = earlier if self.is_direct else lift_result(self.general.lift(self.given).layout, earlier)
        values, y = np.zeros((2, problem.starts[-1]))
        values[: problem.n], y[: problem.starts[0]] = lifted._answer[HEAD : HEAD + problem.n], lifted._multipliers()
        for (place, ball), span in zip(self.given.balls.items(), self.spans, strict=True):
            own = EMPTY if place is None or place >= len(stored) else stored[place]
            if place is None:
                y[span] = earlier.mu * ball.residual(values[: self.given.n])
            elif ball.given.matrix is not None and own.size == self.given.n:  # it is L' times the multipliers
                normal = ball.in_callers_terms(residual := ball.residual(values[: own.size]))
                y[span] = residual * (own @ normal / (normal @ normal or 1.0) - ball.weight * ball.is_square)
            elif own.size == ball.g.size > 0:
                y[span] = own - ball.weight * ball.residual(values[: self.given.n]) if ball.is_square else own
        return Point(values, y if np.isfinite(y).all() else np.zeros(y.size))

    def _violation(self, status: Status, point: Point) -> Array:
        rows = slice(self.problem.n, self.problem.n + self.data.b.size)
        is_paid = abs(point.pieces[rows]) == 2 if point.pieces.size else self.problem.limits[2, rows] < math.inf
        return np.where(is_paid & (status is not Status.INFEASIBLE), self.problem.misses(point.values)[rows], 0)

    def _lifted_result(self, ending: Ending, point: Point, nit: int) -> Result:
        data, problem, status = self.data, self.problem, ending.status
        n, spans, head = problem.n, self.spans, np.zeros(HEAD)
        if status is Status.OPTIMAL and None in self.given.balls and problem.shapes[1, -1] == 0:
            status = Status.DEGENERATE if point.y[spans[-1]].any() else status  # as `mu` cannot stand for them
        head[NIT], head[KKT_ERROR] = nit, point.kkt_error if status is Status.OPTIMAL else math.inf
        if status is Status.INFEASIBLE:
            head[HAS_PROOF] = ending.has_proof
        elif ending.point:
            head[STANDING] = GLOBAL if ending.is_global else STATIONARY if status in SOLVED else FEASIBLE_POINT
        violation = self._violation(status, point) if data.is_priced else EMPTY
        answer = np.concatenate([head, point.values[:n], point.y[: spans[0].start], violation])
        result = Result(status, answer, n, data.b.size, 0.0)
        result._lam_norms, result._certificate = [point.y[span].copy() for span in spans], ending.ray
        if data.is_priced:
            result._is_priced = True
        if status in SOLVED and not ending.is_global:
            of_balls = functools.partial(curvatures, problem, point, status is Status.OPTIMAL)
            result._proof = [save(data), None, of_balls, answer.tobytes()]
        return result

    def result(self, ending: Ending, nit: int) -> Result:
        given, point = self.given, ending.point or Point(*np.zeros((2, self.problem.starts[-1])))
        result = self._lifted_result(ending, point, nit)
        if not (self.is_direct and result.status is Status.OPTIMAL):
            return lower_result(self.general.lift(given).layout, result)
        residuals = [point.values[span] for span in self.spans]
        violation = result.violation if self.data.is_priced else EMPTY
        result._answer[FUN] = given.objective(point.values[: given.n], violation, residuals)
        result._lam_norms = list(map(Term.in_callers_terms, given.terms, result._lam_norms))
        del result._certificate
        return result
