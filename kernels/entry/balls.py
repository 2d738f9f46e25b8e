"""Solving a problem with several balls, or with a price on a length."""

from typing import TypeAlias

import numpy as np

from ..balls.barrier import Barrier
from ..balls.check import Candidate
from ..balls.descent import Descent
from ..balls.finish import Finish
from ..balls.method import Method, iterate
from ..balls.multipliers import Subproblems
from ..balls.path import Path
from ..balls.problem import Balls
from ..balls.response import Response
from ..balls.scales import choose_scales
from ..balls.system import System
from ..ldl.storage import Ldl
from ..linalg.matrices import Csr
from ..linalg.vectors import copy
from ..problem.status import StatusCode
from ..runtime import Clock, Indices, Integers, Matrix, Vector, allocate, sealed, start_clock

Rows: TypeAlias = tuple[Integers, Indices, Vector]  # the fields of a `Csr`, which cost less to pass from Python


@sealed
def compress_rows(M: Matrix) -> Rows:
    starts, count = np.zeros(M.shape[0] + 1, np.int64), 0
    for i in range(M.shape[0]):
        for value in M[i]:
            count += value != 0
        starts[i + 1] = count
    columns, values, count = np.empty(count, np.uint32), np.empty(count), 0
    for i in range(M.shape[0]):
        for j in range(M.shape[1]):
            if M[i, j] != 0:
                columns[count], values[count], count = j, M[i, j], count + 1
    return starts, columns, values


@sealed
def make_factor(memory: int) -> Ldl:
    """Successive problems may share one, and its analysis is kept while their pattern stays."""
    return Ldl(Clock(), memory)


@sealed
def open_balls(
    P: Rows,
    q: Vector,
    C: Rows,
    limits: Matrix,
    starts: Integers,
    shapes: Matrix,
    tol: float,
    start: Matrix,
    ldl: Ldl,
    firmness: float,
) -> Method:
    """`Balls` explains the data. The rows of `limits` and `shapes` are its vectors, and those of `start` x and y.

    `firmness` multiplies the first penalties, and so keeps the iterates near the start. With 0, there is no start.
    """
    n, size, count = q.size, limits.shape[1], shapes.shape[1]
    problem = Balls(
        Csr(P[0], P[1], P[2]), q, Csr(C[0], C[1], C[2]), limits[0], limits[1], limits[2], limits[3], starts, shapes[0],
        shapes[1], shapes[2], shapes[3], tol, Clock(), n, size, count,
    )  # fmt: skip
    choose_scales(allocate(problem, n, size))
    descent = allocate(Descent(allocate(Response(np.empty(count)), n, size)), n, size)
    candidate = allocate(Candidate(allocate(Response(np.empty(count)), n, size)), n, size)
    system, finish = allocate(System(ldl), n, size), allocate(Finish(candidate), n, size)
    for j in range(n):
        descent.values[j] = min(max(start[0, j], limits[0, j]), limits[1, j])
    copy(size, start[1], descent.multipliers)
    path = Path(allocate(Barrier(descent.response, descent.values, descent.multipliers), n, size))
    return Method(problem, system, finish, path, allocate(Subproblems(descent), n, size), firmness)


@sealed
def run_balls(method: Method, max_iter: int, seconds: float, is_cleared: bool, out: Matrix) -> tuple[int, int, float]:
    """Return the status code, the number of steps, and the KKT error. Another call carries on.

    The rows of `out` get the values, which begin with x, the multipliers, and the pieces.
    """
    problem, candidate, descent = method.problem, method.finish.candidate, method.subproblems.descent
    before = method.steps + method.finishes
    start_clock(problem.clock, seconds, True, False)
    method.max_iter, method.is_cleared = before + max_iter, is_cleared
    status = iterate(method, problem.clock)
    is_optimal = status == StatusCode.OPTIMAL
    copy(problem.size, candidate.values if is_optimal else descent.values, out[0])
    copy(problem.size, candidate.response.y if is_optimal else descent.multipliers, out[1])
    for c in range(problem.size):
        out[2, c] = candidate.response.piece[c] if is_optimal else 0
    return status.value, method.steps + method.finishes - before, candidate.error
