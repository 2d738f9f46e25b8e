"""A primal-dual interior-point step with Mehrotra's corrector, for a convex P.

It relaxes each ball to ‖Lx - g‖ ≤ t, with the limits and the prices on t. That is exact unless an r_min binds.
"""

import math

from ..ldl.extended import can_extend
from ..linalg.matrices import multiply
from ..linalg.vectors import axpy, fill
from ..problem.tolerances import LEAST_REGULARIZATION, SOUND, TO_BOUNDARY
from ..runtime import PerConstraint, PerVariable, Struct, Vector, Zeros, allocate, allocating, kernel
from .cones import Cones, correct_cones, gather_forces, pose_cones, room_of_cones, scale_cones, start_cones, step_cones
from .pairs import Pairs, gather_multipliers, list_pairs, pose_rows, room_of_pairs, start_pairs, step_rows
from .problem import Balls, add_forces, dual_energy, extend, find_values, is_equation, primal_energy
from .response import Response
from .system import System, factor_system, solve_for_both


class Barrier(Struct):
    response: Response  # the Newton system's compliances, normals and gaps
    values: Vector  # beginning with x
    y: Vector
    pairs: Pairs
    cones: Cones
    degree: int  # the number of pairs and cones
    regularization: float  # in the problem's scales
    is_extended: bool
    margin: float  # of the first slacks, in the same scales
    gap: float  # the mean of slack × dual
    progress: float  # the factor by which the steps have cut the residuals
    length: float  # of the last step
    _residual: PerVariable[Vector]
    _give: PerConstraint[Vector]
    _dv: Zeros[PerConstraint[Vector]]
    _dy: PerConstraint[Vector]


@kernel
def _evaluate(problem: Balls, barrier: Barrier) -> None:
    n, residual = problem.n, barrier._residual
    find_values(problem, barrier.values)
    multiply(problem.P, n, n, barrier.values, residual)
    axpy(n, 1.0, problem.q, residual)
    add_forces(problem, barrier.y, residual)


@kernel
def _typical_sizes(problem: Balls, barrier: Barrier) -> tuple[float, float]:
    """Return those of x and of y, in the problem's scales."""
    of_x, of_y = primal_energy(problem, barrier.values), 0.0
    for c in range(problem.size):
        of_y += problem.flexibility[c] * barrier.y[c] ** 2
    return math.sqrt(problem.energy + of_x / problem.n), math.sqrt(problem.energy + of_y / problem.n)


@kernel
def _factor(problem: Balls, system: System, barrier: Barrier) -> bool:
    """The two regularizations keep their product, and the smaller goes to whichever of x and y has grown more."""
    length, force = _typical_sizes(problem, barrier)
    for c in range(problem.size):
        barrier._give[c] = barrier.regularization * length / force * problem.flexibility[c]
    system.ldl.is_extended, proximity = barrier.is_extended, barrier.regularization * force / length
    return factor_system(problem, system, barrier.response, barrier._give, proximity, problem.stiffness)


@kernel
def _gap_after(barrier: Barrier, length: float) -> float:
    pairs, cones, total = barrier.pairs, barrier.cones, 0.0
    for k in range(pairs.count):
        total += (pairs.slack[k] + length * pairs.slack_step[k]) * (pairs.dual[k] + length * pairs.dual_step[k])
    for i in range(cones.s.size):
        total += (cones.s[i] + length * cones.s_step[i]) * (cones.z[i] + length * cones.z_step[i])
    return total / max(barrier.degree, 1)


@kernel
def _settle(problem: Balls, barrier: Barrier) -> None:
    """After the slacks and duals have changed."""
    gather_multipliers(barrier.pairs, barrier.y)
    gather_forces(problem, barrier.cones, barrier.y)
    _evaluate(problem, barrier)
    barrier.gap = _gap_after(barrier, 0.0)


@kernel
def _solve_penalized(problem: Balls, system: System, barrier: Barrier) -> tuple[float, float]:
    """Move to the minimizer with a mild square in the place of each limit. Returns a typical length and force there."""
    response, v, y, flexibility = barrier.response, barrier.values, barrier.y, problem.flexibility
    for j in range(problem.n):
        v[j] = min(max(0.0, problem.lower[j]), problem.upper[j])
    fill(problem.size, 0.0, y)
    fill(problem.size, 0.0, response.normal)
    _evaluate(problem, barrier)
    for c in range(problem.size):
        response.compliance[c], response.gap[c] = flexibility[c], v[c]
        if c < problem.starts[0]:
            response.gap[c] -= min(max(v[c], problem.lower[c]), problem.upper[c])
            if is_equation(problem, c):
                response.compliance[c] = 1 / problem.quadratic[c] if problem.linear[c] == 0 else 0.0
            elif problem.lower[c] == -math.inf and problem.upper[c] == math.inf:
                response.compliance[c] = math.inf
    for k in range(problem.count):
        response.radial[k] = flexibility[problem.starts[k]]
    _factor(problem, system, barrier)
    solve_for_both(problem, system, barrier._residual, response.gap, barrier._dv, barrier._dy)
    axpy(problem.n, 1.0, barrier._dv, v)
    find_values(problem, v)
    worst = problem.energy
    for c in range(problem.starts[0]):
        if is_equation(problem, c):
            y[c] = barrier._dy[c]
        elif problem.linear[c] == math.inf:
            worst = max(worst, max(v[c] - problem.upper[c], problem.lower[c] - v[c], 0.0) ** 2 / flexibility[c])
    _evaluate(problem, barrier)
    force = max(problem.energy, dual_energy(problem, barrier._residual) / problem.n)
    return math.sqrt(worst), math.sqrt(force)


@kernel
def _center(problem: Balls, barrier: Barrier, margin: float, force: float) -> None:
    start_pairs(problem, barrier.pairs, barrier.values, margin, margin * force)
    start_cones(problem, barrier.cones, barrier.pairs, barrier.values, margin, margin * force)
    barrier.margin, barrier.progress = margin, 1.0
    _settle(problem, barrier)


@allocating
def start_barrier(problem: Balls, system: System, barrier: Barrier) -> None:
    pairs, cones = barrier.pairs, barrier.cones
    list_pairs(problem, pairs)
    fill(pairs.count, 0.0, pairs.slack_step)
    fill(pairs.count, 0.0, pairs.dual_step)
    allocate(cones, problem.count, problem.size - problem.starts[0] + problem.count)
    barrier.degree, barrier.regularization = pairs.count, LEAST_REGULARIZATION
    for r_max in problem.r_max:
        barrier.degree += r_max > 0
    length, force = _solve_penalized(problem, system, barrier)
    _center(problem, barrier, length, force)


@kernel
def widen_margins(problem: Balls, barrier: Barrier) -> bool:
    """Start again from x if it has outgrown the first margins, which makes the steps short. Returns whether it has.

    Either the margins were too small, or the duals were too small to hold x back. So both grow.
    """
    length, force = _typical_sizes(problem, barrier)
    if length < 10 * barrier.margin:
        return False
    _center(problem, barrier, 10 * length, force * length / barrier.margin)
    return True


@kernel
def _pose(problem: Balls, barrier: Barrier) -> None:
    pose_rows(problem, barrier.pairs, barrier.values, barrier.y, barrier.response)
    pose_cones(problem, barrier.cones, barrier.pairs, barrier.values, barrier.response)


@kernel
def _solve(problem: Balls, system: System, barrier: Barrier) -> float:
    """Find the step for the targets, and return its greatest length."""
    n, dv, dy = problem.n, barrier._dv, barrier._dy
    solve_for_both(problem, system, barrier._residual, barrier.response.gap, dv, dy)
    extend(problem, dv)
    for c in range(n, problem.size):
        dv[c] -= barrier._give[c] * dy[c]
    step_rows(problem, barrier.pairs, dy)
    step_cones(problem, barrier.cones, barrier.pairs, barrier.values, dv, dy)
    of_cones = room_of_cones(problem, barrier.cones)
    return 1 / (max(room_of_pairs(barrier.pairs), of_cones) + 0 * of_cones)


@kernel
def _is_sound(problem: Balls, barrier: Barrier) -> bool:
    """Whether the step solves the rows' equations, as one from a weakly regularized factor may not."""
    response, dv, dy, error, size = barrier.response, barrier._dv, barrier._dy, 0.0, 0.0
    for c in range(problem.n, problem.starts[0]):
        if response.compliance[c] < problem.flexibility[c]:
            error += (dv[c] + response.gap[c] - response.compliance[c] * dy[c]) ** 2 / problem.flexibility[c]
            size += response.gap[c] ** 2 / problem.flexibility[c]
    return error <= SOUND**2 * (size + primal_energy(problem, dv))


@kernel
def take_barrier_step(problem: Balls, system: System, barrier: Barrier) -> None:
    """If rounding error spoils it, x stays, and the factor gets more precision or else more regularization."""
    pairs, cones, count = barrier.pairs, barrier.cones, barrier.pairs.count
    for k in range(count):
        pairs.target[k] = -pairs.slack[k] * pairs.dual[k]
    scale_cones(problem, cones)
    _pose(problem, barrier)
    length = _solve(problem, system, barrier) if _factor(problem, system, barrier) else math.nan
    share = TO_BOUNDARY if length > 0.5 else TO_BOUNDARY**5  # a short predictor shows that x is far from the path
    if length > 0:
        length = min(length, 1.0)
        center = barrier.gap * min(_gap_after(barrier, length) / barrier.gap, 1.0) ** 3 if barrier.degree else 0.0
        trust = 1.0 if length > 0.1 else length  # the second-order term misleads after a short predictor
        for k in range(count):
            pairs.target[k] += center - trust * pairs.slack_step[k] * pairs.dual_step[k]
        correct_cones(problem, cones, center, trust)
        _pose(problem, barrier)
        length = _solve(problem, system, barrier)
    if not (length > 0 and _is_sound(problem, barrier)):
        barrier.length = 0.0
        if barrier.is_extended or not can_extend(system.ldl):
            barrier.regularization *= 100
        barrier.is_extended = can_extend(system.ldl)
        return
    length = barrier.length = min(share * length, 1.0)
    barrier.progress *= 1 - length
    axpy(problem.n, length, barrier._dv, barrier.values)
    axpy(problem.size, length, barrier._dy, barrier.y)
    axpy(count, length, pairs.slack_step, pairs.slack)
    axpy(count, length, pairs.dual_step, pairs.dual)
    axpy(cones.s.size, length, cones.s_step, cones.s)
    axpy(cones.s.size, length, cones.z_step, cones.z)
    _settle(problem, barrier)
