"""`stiffness`, `flexibility` and `energy`. They steer the iteration, and tell the check what is far or mere noise."""

import math

import numpy as np

from ..linalg.matrices import Csr, diagonal_entry, element, span
from ..linalg.vectors import copy, fill, norm
from ..problem.data import Problem, informative_limit
from ..problem.tolerances import FAR_LIMIT, OUTLYING
from ..runtime import Signs, Vector, allocating, kernel
from ..scaling.fit import UnitFit, fit_units
from .problem import Balls, add_squares, rows_of


@kernel
def _squared_length(M: Csr, i: int, squared_units: Vector) -> float:
    (start, stop), total = span(M, i), 0.0
    for position in range(start, stop):
        j, value = element(M, i, position)
        total += value**2 * squared_units[j]
    return total


@kernel
def _measure_rows(problem: Balls, squared_units: Vector) -> None:
    """Set `flexibility` for these units."""
    n, flexibility = problem.n, problem.flexibility
    for c in range(problem.size):
        flexibility[c] = squared_units[c] if c < n else _squared_length(problem.C, c - n, squared_units)
    for k in range(problem.count):
        (first, rows), total = rows_of(problem, k), 0.0
        for c in range(first, first + rows):
            total += flexibility[c]
        fill(rows, total / rows, flexibility[first:])


@allocating
def _find_cylinders(problem: Balls) -> Signs:
    """Mark the balls with fewer rows than variables. However thin they are, x may be long."""
    C, marks, are_cylinders = problem.C, np.zeros(problem.n, np.int64), np.empty(problem.count, np.int8)
    for k in range(problem.count):
        (first, rows), variables = rows_of(problem, k), 0
        for j in C.columns[C.starts[first - problem.n] : C.starts[first + rows - problem.n]]:
            variables, marks[j] = variables + (marks[j] <= k), k + 1
        are_cylinders[k] = rows < variables
    return are_cylinders


@kernel
def _add_ball_curvature(problem: Balls, k: int, own: Vector, columns: Vector, out: Vector) -> None:
    """out += the diagonal of μL'L, for the largest μ that one variable alone would need, with curvature `own`.

    Without it, a tiny qⱼ or Pⱼⱼ would give xⱼ a unit far beyond the ball. `columns` is scratch space, and holds zeros.
    """
    (first, rows), C, cubic, mu = rows_of(problem, k), problem.C, problem.cubic[k], 0.0
    variables = C.columns[C.starts[first - problem.n] : C.starts[first + rows - problem.n]]
    farthest = problem.r_max[k] + norm(rows, problem.upper[first:]) if problem.r_max[k] > 0 else math.inf
    for c in range(first, first + rows):
        add_squares(problem, c, 1.0, columns)
    for j in variables:
        if columns[j] > 0 and problem.q[j] != 0:
            force, curvature = abs(problem.q[j]) / math.sqrt(columns[j]), own[j] / columns[j]
            mu = max(mu, force / farthest - curvature)
            if cubic > 0:  # (curvature + μ) t = force, with μ = cubic t
                mu = max(mu, 2 * cubic * force / (curvature + math.sqrt(curvature**2 + 4 * cubic * force)))
    for j in variables:
        out[j], columns[j] = out[j] + mu * columns[j], 0.0


@allocating
def _estimate_diagonals(problem: Balls, are_cylinders: Signs) -> tuple[Vector, Vector]:
    """Return that of the Lagrangian's Hessian, and that for the fit. `stiffness` must hold the squares' curvature."""
    n = problem.n
    own, columns, diagonal, fitted = np.empty(n), np.zeros(n), np.empty(n), np.empty(n)
    for j in range(n):
        own[j] = diagonal[j] = abs(diagonal_entry(problem.P, j)) + problem.stiffness[j]
    for k in range(problem.count):
        if not are_cylinders[k]:
            _add_ball_curvature(problem, k, own, columns, diagonal)
    copy(n, diagonal, fitted)
    for c in range(n, problem.starts[0]):
        if problem.lower[c] == problem.upper[c]:  # an equality tells more about a linear variable than a ball does
            for j in problem.C.columns[problem.C.starts[c - n] : problem.C.starts[c - n + 1]]:
                fitted[j] = diagonal[j] if own[j] else 0.0
    return diagonal, fitted


@kernel
def _cap_units(problem: Balls, diagonal: Vector, squared_units: Vector) -> None:
    """No variable's unit may cost far more curvature than that of the one with the most to gain."""
    most, level = 0.0, math.inf
    for j in range(problem.n):
        if diagonal[j] > 0 and problem.q[j] ** 2 > most * diagonal[j]:
            most, level = problem.q[j] ** 2 / diagonal[j], diagonal[j] * squared_units[j]
    for j in range(problem.n):
        squared_units[j] = min(squared_units[j], OUTLYING * level / diagonal[j])


@allocating
def _fit_squared_units(problem: Balls, diagonal: Vector) -> Vector:
    """The solver's usual fit. A row of a ball is a row whose limit is its share of the radius and the offset."""
    n, starts, none = problem.n, problem.starts, np.empty(0)
    limits, units = np.empty(problem.size - n), np.empty(n)
    for c in range(n, starts[0]):
        limits[c - n] = max(informative_limit(problem.lower[c]), informative_limit(problem.upper[c]))
    for k in range(problem.count):
        first, rows = rows_of(problem, k)
        length = max(informative_limit(problem.r_max[k]), problem.r_min[k]) + norm(rows, problem.upper[first:])
        fill(rows, length / math.sqrt(rows), limits[first - n :])
    lb, ub = problem.lower[:n], problem.upper[:n]
    data = Problem(problem.P, problem.C, problem.C, problem.q, limits, none, lb, ub, 0.0, math.inf)
    fit_units(UnitFit(), data, diagonal, True, units)
    for j in range(n):
        units[j] = 4.0 ** units[j]
    return units


@kernel
def _squared_reach(problem: Balls, are_cylinders: Signs, diagonal: Vector, squared_units: Vector) -> float:
    """Estimate (xⱼ / unitⱼ)²: the least that the balls, the box or P allow, unless x must go farther to be feasible."""
    n, lower, upper, flexibility, starts = problem.n, problem.lower, problem.upper, problem.flexibility, problem.starts
    needed = of_balls = balls = of_box = boxes = slopes = curvatures = 0.0
    for c in range(starts[0]):
        if flexibility[c] > 0 and problem.linear[c] == math.inf:
            needed = max(needed, max(lower[c], -upper[c], 0.0) ** 2 / flexibility[c] / n)
    widest = 0.0  # a cylinder that is FAR_LIMIT times thinner than a ball stands for equalities
    for k in range(problem.count):
        if not are_cylinders[k] and flexibility[starts[k]] > 0:
            widest = max(widest, informative_limit(problem.r_max[k]) ** 2 / flexibility[starts[k]])
    for k in range(problem.count):
        first, rows = rows_of(problem, k)
        spread, offset = flexibility[first] * rows, norm(rows, upper[first:])
        radius = informative_limit(problem.r_max[k]) if problem.r_max[k] < math.inf else offset
        if spread > 0:
            needed = max(needed, max(offset - problem.r_max[k], problem.r_min[k]) ** 2 / spread)
        if spread * radius > 0 and not (are_cylinders[k] and (FAR_LIMIT * radius) ** 2 < widest * spread):
            of_balls, balls = of_balls + math.log(radius**2 / spread), balls + 1
    for j in range(n):
        if informative_limit(upper[j] - lower[j]):
            of_box, boxes = of_box + math.log((upper[j] - lower[j]) ** 2 / squared_units[j]), boxes + 1
        slopes += problem.q[j] ** 2 * squared_units[j]
        curvatures += (diagonal[j] * squared_units[j]) ** 2 if diagonal_entry(problem.P, j) >= 0 else 0.0
    allowed = min(of_balls / balls if balls else math.inf, of_box / boxes if boxes else math.inf)
    allowed = min(math.exp(allowed), slopes / curvatures if slopes * curvatures else math.inf)
    return max(needed, allowed if allowed < math.inf else 1.0)


@kernel
def _typical_energy(problem: Balls, squared_units: Vector) -> float:
    """Return the mean change in the objective's terms other than P's and the squares, as a variable moves by a unit."""
    n, flexibility, starts, total = problem.n, problem.flexibility, problem.starts, 0.0
    for j in range(n):
        total += abs(problem.q[j]) * math.sqrt(squared_units[j])
    for k in range(problem.count):
        first, rows = rows_of(problem, k)
        length = math.sqrt(flexibility[first] * rows)
        total += (problem.price[k] + problem.cubic[k] * length**2) * length
    if total == 0:  # otherwise a row's price is left out, as it may be only a large penalty
        for c in range(n, starts[0]):
            total += problem.linear[c] * math.sqrt(flexibility[c]) if problem.linear[c] < math.inf else 0.0
    return total / n


@allocating
def choose_scales(problem: Balls) -> None:
    n, stiffness, flexibility = problem.n, problem.stiffness, problem.flexibility
    for c in range(n, problem.starts[0]):
        if problem.linear[c] == 0:
            add_squares(problem, c, problem.quadratic[c], stiffness)
    are_cylinders = _find_cylinders(problem)
    diagonal, fitted = _estimate_diagonals(problem, are_cylinders)
    squared_units = _fit_squared_units(problem, fitted)
    _cap_units(problem, diagonal, squared_units)
    _measure_rows(problem, squared_units)
    reach = _squared_reach(problem, are_cylinders, diagonal, squared_units)
    for j in range(n):
        squared_units[j] *= reach
    for c in range(problem.size):
        flexibility[c] *= reach
    curved = 0.0
    for j in range(n):
        problem.curvature[j] = math.sqrt(_squared_length(problem.P, j, squared_units) / squared_units[j])
        stiffness[j] += problem.curvature[j]
        curved += stiffness[j] * squared_units[j] / n
    energy = _typical_energy(problem, squared_units)
    problem.energy = energy if energy else curved if curved else 1.0
    for j in range(n):
        stiffness[j] += problem.energy / squared_units[j]
        squared_units[j] = 1 / stiffness[j]
    _measure_rows(problem, squared_units)
    for c in range(n, problem.size):
        flexibility[c] = flexibility[c] if flexibility[c] else 1 / problem.energy
