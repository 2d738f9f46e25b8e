"""Entry points for the trust-region subproblem. Each is compiled on first use."""

import math
from typing import Any

import numpy as np

from ..linalg.matrices import Csr, multiply_with_sizes
from ..linalg.survey import survey
from ..linalg.vectors import copy, largest, normalize
from ..model.model import Model
from ..problem.tolerances import EXTREME
from ..runtime import Clock, Matrix, Vector, allocate, allocating, entry, kernel, start_clock
from ..trs.choice import solve_subproblem
from ..trs.dense import make_dense_operator, solve_inside
from ..trs.lanczos import Lanczos, allocate_lanczos, find_curvature_below, solve_by_lanczos
from ..trs.operator import IN_BALL, LOCAL_NONGLOBAL, ON_SPHERE, Minimizer, krylov_budget, solve_directly
from ..trs.probe import FOUND, UNDECIDED, make_probe
from .trs_model import judge, make_round_model
from .trs_scaling import is_stiff

# The least n at which Lanczos is tried before factoring, and that trial's budget of products, relative to n.
SMALLEST_TRIAL, TRIAL_BUDGET = 48, 0.6
SMALLEST_SHARING = 400  # from this n on, P outgrows the inner caches, so the probe shares each pass over it


@allocating
def open_lanczos(n: int, max_steps: int, floor: float, last_resort: bool, is_impatient: bool) -> Lanczos:
    """Return a Lanczos run that has no deadline but can be interrupted by Ctrl-C."""
    run, clock = Lanczos(), Clock()
    start_clock(clock, math.inf, True, False)
    allocate_lanczos(run, n, max_steps, clock)
    run.floor, run.last_resort, run.is_impatient = floor, last_resort, is_impatient
    return run


@entry
def allow_products(run: Lanczos, budget: int) -> None:
    run.budget = budget


@entry
def iterate(
    H: Any, run: Lanczos, g: Vector, radius: float, kind: int, guide: Vector, points: Matrix
) -> tuple[int, float, bool]:
    """`solve_by_lanczos`, into the two rows of `points`. `guide` estimates the leftmost eigenvector, or is empty.

    Returns the outcome, the multiplier or an estimate of it, and whether this is the hard case.
    """
    found = Minimizer()
    found.x, found.mirror = points[0], points[1]
    run.guided = guide.size > 0
    copy(guide.size, guide, run.eigenvector)
    outcome = solve_by_lanczos(H, run, g, radius, kind, found)
    return outcome, run.estimate if outcome == UNDECIDED else found.mu, found.hard_case


@entry
def seek_curvature(H: Any, run: Lanczos, level: float, normal: Vector) -> int:
    """Look for curvature below `level`, orthogonally to `normal` unless that is empty."""
    copy(normal.size, normal, run.deflated)
    run.deflating = normalize(normal.size, run.deflated) > 0
    return find_curvature_below(H, run, level, math.inf)


@allocating
def _lanczos_for(n: int, budget: int, floor: float) -> Lanczos:
    """Return a run for `budget` products. If that is 0, return a short trial run, as easy problems converge fast."""
    run = open_lanczos(n, budget if budget else int(TRIAL_BUDGET * n), floor, False, budget == 0)
    if n >= SMALLEST_SHARING:
        run.probe = make_probe(n, budget + 1)
    return run


@kernel
def _find(H: Any, run: Lanczos, g: Vector, radius: float, kind: int, may_iterate: bool, found: Minimizer) -> bool:
    if may_iterate and run.is_impatient and kind != LOCAL_NONGLOBAL:
        run.budget = run.tridiagonal.diagonal.size - 1
        if solve_by_lanczos(H, run, g, radius, kind, found) == FOUND:
            return True
        if kind == IN_BALL and run.tridiagonal.found.mu == 0 and solve_inside(H, g, radius, found):
            return True
    if may_iterate:
        return solve_subproblem(H, run, g, radius, kind, math.inf, found)
    return solve_directly(H, g, radius, kind, math.inf, found)


@allocating
def _judge(model: Model, P: Matrix, bound: float, x: Vector, mu: float) -> tuple[float, float]:
    """Return the objective and the KKT error at x."""
    work = np.empty((2, model.n))
    multiply_with_sizes(P, model.n, x, work[0], work[1])
    fun, error, _ = judge(model, x, mu, x[:0], work[0], work[1], bound)
    return fun, error


@allocating
def _is_stiff(P: Matrix, q: Vector, mu: float) -> bool:
    vectors = np.ones((2, q.size))
    for j in range(q.size):
        vectors[0, j] = P[j, j]
    return is_stiff(vectors[0], q, vectors[1], mu)


@entry
def solve_dense(
    P: Matrix, q: Vector, r: float, boundary: bool, local: bool, may_iterate: bool, points: Matrix
) -> tuple[int, float, float, float, bool, float, int, bool]:
    """Check the data, solve, and check the answer, in one call. The rows of `points` get the minimizers, global first.

    Return how many were found, the KKT error (infinite if P is too badly scaled to tell), the objective, μ, whether
    this is the hard case, the second minimizer's μ, the number of products, and whether P was factored.
    """
    n = q.size
    well_formed, lowest, bound = survey(P, n)
    size = bound + largest(n, q) / r
    H, found = make_dense_operator(P, Clock()), allocate(Minimizer(), n, 0)
    run = _lanczos_for(n, krylov_budget(H), lowest) if may_iterate and n >= SMALLEST_TRIAL else Lanczos()
    usable = well_formed and (size == 0 or 1 / EXTREME < size < EXTREME)
    if not (usable and _find(H, run, q, r, ON_SPHERE if boundary else IN_BALL, may_iterate, found)):
        return 0, math.inf, 0.0, 0.0, False, 0.0, run.products, H.is_factored
    mu, hard_case, has_second = found.mu, found.hard_case, found.hard_case
    copy(n, found.x, points[0])
    nothing = Csr()
    model = make_round_model(nothing, q, P[:0], q[:0], r, boundary, nothing)
    fun, error = _judge(model, P, bound, found.x, mu)
    if local and not hard_case and (boundary or mu > 0):
        has_second = _find(H, run, q, r, LOCAL_NONGLOBAL, may_iterate, found) and (boundary or found.mu > 0)
    if has_second:
        copy(n, found.mirror if hard_case else found.x, points[1])
        error = max(error, _judge(model, P, bound, points[1], found.mu)[1])
    error = math.inf if _is_stiff(P, q, mu) else error
    return 1 + has_second, error, fun, mu, hard_case, found.mu, run.products, H.is_factored
