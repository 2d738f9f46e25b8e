"""From the right face to the answer, by iterative refinement on its KKT equations.

The dual steps compute x from y, which magnifies the rounding of y. Here x and y are unknowns of equal standing.
"""

import math

from ..linalg.matrices import multiply_rows, row_dot
from ..linalg.vectors import axpy, copy, fill
from ..problem.tolerances import EPS, NOISE
from ..runtime import PerConstraint, PerVariable, Struct, Vector, heed, kernel
from .check import Verdict, is_optimal
from .primal import Primal, set_mobility
from .problem import Separable, add_column, norm_slope, one_norm
from .system import System, choose_pieces, factor, solve

FINEST = 1e-11  # the least proximity: with less, the factors' rounding error would stop the refinement


class Candidate(Struct):
    x: PerVariable[Vector]
    y: PerConstraint[Vector]
    _mobility: PerVariable[Vector]
    _held_values: PerConstraint[Vector]  # of the terms, less what the free variables add


@kernel
def energy(problem: Separable, x: Vector, y: Vector) -> float:
    """Return the squared length of (x, y), in the problem's own scales."""
    total = 0.0
    for j in range(problem.n):
        total += problem.stiffness[j] * x[j] ** 2
    for i in range(y.size):
        total += problem.flexibility[i] * y[i] ** 2
    return total


@kernel
def _sum_held(problem: Separable, primal: Primal, candidate: Candidate) -> None:
    x, values = candidate.x, candidate._held_values
    copy(problem.n, primal.x, x)
    fill(values.size, 0.0, values)
    for j in primal.free[: primal.free_count]:
        x[j] = 0.0
    for j in range(problem.n):
        if x[j] != 0:
            add_column(problem, j, x[j], values)
    copy(problem.n, primal.x, x)
    for k in range(problem.prices.size):
        values[problem.first_norm + k] = one_norm(problem, k, x)


@kernel
def _pose(problem: Separable, primal: Primal, system: System, candidate: Candidate) -> None:
    """Set the residuals. On the face, a 1-norm is linear, with the slopes that it has at `primal.x`."""
    x, y, gaps, slopes, first_norm = candidate.x, candidate.y, system.gaps, system.slopes, problem.first_norm
    fill(y.size, 0.0, gaps)
    multiply_rows(problem.squares, primal.free, primal.free_count, y, slopes)
    for place in range(primal.free_count):
        j = primal.free[place]
        add_column(problem, j, x[j], gaps)
        slopes[place] += problem.d[j] * x[j] + problem.q[j] + row_dot(problem.rows, j, y[problem.first_row :])
        for k in range(problem.prices.size):
            slope = norm_slope(problem, k, j, primal.x[j])
            slopes[place] += (problem.prices[k] + y[first_norm + k]) * slope
            gaps[first_norm + k] += slope * (x[j] - primal.x[j])
    for i in range(y.size):
        gaps[i] += (candidate._held_values[i] - system.limit[i]) - system.compliance[i] * y[i]


@kernel
def _refine(problem: Separable, primal: Primal, system: System, candidate: Candidate) -> None:
    """Correct x and y until the corrections are rounding error, or no longer halve."""
    previous, size = math.inf, energy(problem, candidate.x, candidate.y)
    while True:
        _pose(problem, primal, system, candidate)
        solve(problem, primal, system, candidate._mobility, False)
        axpy(candidate.y.size, 1.0, system.dy, candidate.y)
        moved = 0.0
        for place in range(primal.free_count):
            candidate.x[primal.free[place]] += system.dx[place]
            moved += problem.stiffness[primal.free[place]] * system.dx[place] ** 2
        for i in range(candidate.y.size):
            moved += problem.flexibility[i] * system.dy[i] ** 2
        if not EPS**2 * size < moved < previous / 4:
            return
        previous = moved
        heed(problem.clock, primal.free_count * candidate.y.size)


@kernel
def _confine(problem: Separable, primal: Primal, system: System, candidate: Candidate, noise: float) -> bool:
    """Move what is beyond its piece, or within `noise` of an end or of 0, to there. True if `noise` mattered."""
    x, y, has_snapped = candidate.x, candidate.y, False
    for j in primal.free[: primal.free_count]:
        inside, near = min(max(x[j], problem.lb[j]), problem.ub[j]), noise / math.sqrt(problem.stiffness[j])
        x[j] = 0.0 if abs(inside) <= near and problem.lb[j] <= 0 <= problem.ub[j] else inside
        for k in range(problem.prices.size):
            kink = problem.kinks[k, j]
            x[j] = kink if abs(inside - kink) <= near and problem.lb[j] <= kink <= problem.ub[j] else x[j]
        has_snapped |= x[j] != inside
    for i in range(y.size):
        if y[i] != 0 and problem.flexibility[i] * y[i] ** 2 < noise**2:
            y[i], has_snapped = 0.0, True
        if i >= problem.first_row:
            y[i] = min(max(y[i], system.least[i]), system.most[i]) if y[i] else 0.0
    return has_snapped


@kernel
def solve_face(
    problem: Separable, primal: Primal, system: System, candidate: Candidate, verdict: Verdict, damping: float
) -> bool:
    """Return whether the face of `primal` has the answer, which is then the candidate.

    What should be 0, or at a kink, must be so exactly to pass the check. But a tiny number may also be right as it is.
    """
    choose_pieces(problem, primal, system)
    set_mobility(problem, FINEST, candidate._mobility)
    if not factor(problem, primal, system, candidate._mobility, damping):
        return False
    _sum_held(problem, primal, candidate)
    copy(candidate.y.size, primal.y, candidate.y)
    noise = NOISE * math.sqrt(energy(problem, candidate.x, candidate.y))
    while True:
        _refine(problem, primal, system, candidate)
        has_snapped = _confine(problem, primal, system, candidate, noise)
        is_answer = is_optimal(problem, verdict, candidate.x, candidate.y)
        if is_answer or not has_snapped:
            return is_answer
        noise = 0.0
