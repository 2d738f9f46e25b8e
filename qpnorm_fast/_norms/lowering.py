"""From the lifted problem's answer back to the caller's."""

from typing import Any

import numpy as np

from .._data.result import Result, Status
from .._input.arguments import Array
from .._input.terms import Term
from .._support.floats import length
from ..kernels.model.answer import HEAD, MU, STANDING, STATIONARY
from ..kernels.problem.tolerances import CANCELLATION_ERROR, FEASIBLE
from .answer import Point, make_result
from .layout import Layout, Role

SOLVED = (Status.OPTIMAL, Status.DEGENERATE)


def lower_iterate(layout: Layout, iterate: Any) -> Any:
    """For a callback."""
    if iterate.x is None:
        return iterate
    problem, x = layout.problem, iterate.x[: layout.problem.n]
    return iterate._replace(x=x, fun=problem.objective(x, problem.violation(x), problem.residuals(x)))


def _lower_point(layout: Layout, lifted: Result) -> tuple[Array, list[Array]]:
    """x and the residuals. What the solver holds at its kink to within rounding is put there exactly."""
    problem, z = layout.problem, lifted.x
    x, kinks = np.zeros(problem.n) if z is None else z[: problem.n].copy(), {}
    for place, (term, part) in enumerate(layout.pairs):
        if z is None or lifted.status not in SOLVED or part.g.size != term.g.size or part.g.size == 0:
            continue
        if part.role is Role.SPLIT:
            rounding = np.minimum(CANCELLATION_ERROR * abs(term.g).sum(), FEASIBLE * abs(term.g))
            kinks[place] = z[part.variables].reshape(2, -1).max(axis=0) <= rounding
        else:
            kinks[place] = lifted.violation[part.rows] == 0
        if term.L is None and term.ord == 1:
            x[term.places] = np.where(kinks[place] & (term.entries != 0), term.kinks(), x[term.places])
            x.clip(problem.lb, problem.ub, x)
    residuals = problem.residuals(x)
    for place, is_at_kink in kinks.items():
        residuals[place][is_at_kink] = 0
    return x, residuals


def _lower_multipliers(layout: Layout, lifted: Result, rows: Array, x: Array, residuals: list[Array]) -> list[Array]:
    multipliers, mu, has_point = [], lifted._answer[MU], lifted.x is not None
    of_balls = dict(zip(layout.problem.balls, getattr(lifted, "_lam_norms", ()), strict=False))
    for place, (term, part) in enumerate(layout.pairs):
        if part.role is Role.SPLIT:
            y = rows[layout.m :][part.rows].copy()
        elif part.role is Role.SOFT and part.g.size == term.g.size:
            y = rows[part.rows].copy()
        else:
            y = residuals[place] * (term.weight if has_point and term.is_square else 0.0)
        if place in of_balls:
            y += of_balls[place][: y.size]
        elif place == layout.problem.ball and mu and lifted.status is Status.INFEASIBLE:
            proof = lifted._certificate[: y.size]
            y = proof if proof.size == y.size and proof.any() else np.ones(y.size)  # which only marks it
        elif place == layout.problem.ball and has_point:
            y += mu * term.residual(x)
        multipliers.append(y)
    return multipliers


def _lower_certificate(layout: Layout, lifted: Result) -> Array:
    """The ray, or else a conflict's multipliers for the norm that the keywords of `solve` give."""
    problem, own, y = layout.problem, layout.problem.distance.map, lifted._certificate
    if lifted.status is Status.UNBOUNDED:
        return y[: problem.n] / length(y[: problem.n])
    if None in problem.balls:
        y = lifted._lam_norms[-1]
        return y if own is None else own.in_callers_terms(y, problem.n)
    if problem.ball is not None or not problem.has_ball:
        return np.zeros(problem.n if own is None or own.C is not None else own.rows)
    if own is None:
        return y[: problem.n]
    return y if layout.n == problem.n else own.in_callers_terms(y, problem.n)


def _keyword_mu(ball: Term, lifted: Result) -> float:
    """In a conflict, it only marks that the ball takes part."""
    y = lifted._lam_norms[-1]
    if lifted.x is None or not y.any():
        return float(y.any())
    normal = ball.residual(lifted.x[: ball.entries.size])
    return float(y @ normal / (normal @ normal)) if ball.r_max > 0 else 0.0


def lower_result(layout: Layout, lifted: Result) -> Result:
    problem, head, proof = layout.problem, lifted._answer[:HEAD].copy(), lifted._proof
    box, rows = lifted._answer[HEAD + layout.n :][: problem.n], lifted._answer[HEAD + 2 * layout.n : lifted._end()]
    own_rows = np.concatenate([rows[: problem.m], rows[layout.m :][: problem.data.b_eq.size]])
    x, residuals = _lower_point(layout, lifted)
    multipliers = _lower_multipliers(layout, lifted, rows, x, residuals)
    head[MU] = head[MU] if problem.ball is None else 0.0  # a `Norm` has its own multipliers
    if None in problem.balls:
        head[MU] = _keyword_mu(problem.balls[None], lifted)
    point = Point(x, box, own_rows, lifted.violation[: problem.m], residuals, multipliers)
    result = make_result(problem, lifted.status, head, point)
    result.solve_time = lifted.solve_time
    if isinstance(proof, tuple):  # from `solve_global`
        result._proof = proof[0] if lifted.x is None else min(proof[0], result.fun), proof[1]
    elif head[STANDING] == STATIONARY:
        result._proof = lifted
    if lifted.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        result._certificate = _lower_certificate(layout, lifted)
    return result
