"""Solving a problem that is separable apart from squares and a few rows."""

from typing import Any

import numpy as np

from ..linalg.vectors import copy, largest
from ..problem.status import StatusCode
from ..runtime import Clock, Matrix, Vector, allocate, sealed, start_clock
from ..separable.ascent import Ascent, ascend, begin_ascent
from ..separable.check import Verdict
from ..separable.finish import Candidate
from ..separable.primal import Primal
from ..separable.problem import Separable
from ..separable.system import make_system


@sealed
def open_separable(
    squares: Any,
    rows: Matrix,
    variables: Matrix,
    prices: Vector,
    terms: Matrix,
    primal_out: Matrix,
    dual_out: Matrix,
    most_free: int,
) -> Ascent:
    """`Separable` explains the data. The rows of `variables` and of `terms` are its vectors, in its order.

    `primal_out` gets x, lam_box and lam_norms, and `dual_out` gets y and the misses. x and y are also the start.
    """
    n, size, norms, x, y = rows.shape[0], terms.shape[1], prices.size, primal_out[0], dual_out[0]
    problem = Separable(
        squares, rows, variables[0], variables[1], variables[2], variables[3], variables[4 : 5 + norms],
        variables[5 + norms :], prices, terms[0], terms[1], terms[2], terms[3], Clock(), n, squares.shape[1],
        size - norms,
    )  # fmt: skip
    lines = np.zeros((2, norms + 1, n))
    primal = allocate(Primal(lines[0], lines[1], x, y, problem.lb.copy(), problem.ub.copy()), n, size)
    verdict = allocate(Verdict(primal_out[1], primal_out[2:], dual_out[1]), n, size)
    parts = allocate(problem, n, size), primal, make_system(problem), allocate(Candidate(), n, size)
    ascent = Ascent(parts[0], parts[1], parts[2], parts[3], verdict, most_free)
    begin_ascent(ascent, largest(size, y) > 0)
    return ascent


@sealed
def run_separable(ascent: Ascent, max_iter: int, seconds: float) -> tuple[int, int, float]:
    """Return the status code, the number of steps, and the KKT error. After a limit, another call carries on."""
    problem, primal, before = ascent.problem, ascent.primal, ascent.nit
    start_clock(problem.clock, seconds, True, False)
    ascent.max_iter = before + max_iter
    status = ascend(ascent, problem.clock)
    if status == StatusCode.OPTIMAL:
        copy(problem.n, ascent.candidate.x, primal.center)
        copy(primal.y.size, ascent.candidate.y, primal.y)
    return status.value, ascent.nit - before, ascent.verdict.error
