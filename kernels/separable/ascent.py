"""The iteration: damped Newton steps up the dual, inside a proximal-point method.

The dual is concave and piecewise quadratic. So once a full step changes no piece, its face is worth solving exactly.
"""

from typing import Any

from ..linalg.vectors import copy, dot
from ..problem.status import StatusCode
from ..problem.tolerances import EPS, FIRST_PROXIMITY, FLAT_ENOUGH
from ..runtime import Clock, Struct, expired, kernel
from ..runtime.compiler import unless_cut_short
from .admission import admit_variables, pin_variables
from .finish import FINEST, energy, solve_face
from .primal import minimize_lagrangian, pose_subproblem, proximal_energy, search_line, take_step
from .problem import choose_scales, find_forces
from .system import choose_pieces, factor, solve

FADING = 0.05  # the factor on the proximity after a subproblem that took up to two steps
MOST_NEWTON_STEPS = 400  # a face that fails the check counts as 30. More mean infeasible, unbounded or ill-conditioned.


class Ascent(Struct):
    problem: Any
    primal: Any
    system: Any
    candidate: Any
    verdict: Any
    most_free: int  # variables: with more, the caller prefers another method
    proximity: float
    damping: float
    nit: int
    max_iter: int
    subproblem_steps: int
    wrong_faces: int


@kernel
def _begin_subproblem(ascent: Ascent) -> None:
    problem, primal, ascent.subproblem_steps = ascent.problem, ascent.primal, 0
    pose_subproblem(problem, primal, ascent.proximity)
    if primal.batch:
        admit_variables(problem, primal)
    minimize_lagrangian(problem, primal)


@kernel
def begin_ascent(ascent: Ascent, is_warm: bool) -> None:
    problem, primal = ascent.problem, ascent.primal
    ascent.proximity, ascent.damping = FIRST_PROXIMITY ** (2 if is_warm else 1), FIRST_PROXIMITY**2
    if not choose_scales(problem):
        ascent.nit = MOST_NEWTON_STEPS
        return
    if not is_warm:
        pin_variables(problem, primal)
    find_forces(problem, primal.y, primal.forces)
    _begin_subproblem(ascent)


@kernel
def _step(ascent: Ascent) -> tuple[float, bool]:
    """Take the step of the factored system. Returns the dual's slope along it, and whether the face seems settled."""
    problem, primal, system = ascent.problem, ascent.primal, ascent.system
    solve(problem, primal, system, primal.mobility, True)
    y, dy, curvature, squared_gap = primal.y, system.dy, 0.0, 0.0
    for i in range(y.size):
        curvature += system.compliance[i] * dy[i] ** 2
        squared_gap += system.gaps[i] ** 2 / problem.flexibility[i] if system.gaps[i] else 0.0
    slope = dot(y.size, system.gaps, dy)
    length, left = search_line(problem, primal, dy, slope, curvature)
    for i in system.moving[: system.moving_count]:  # the end of a piece must be met exactly
        for end in (system.least[i], system.most[i]):
            if length == 1 and dy[i] == end - y[i]:
                y[i], dy[i] = end, 0.0
    has_changed = take_step(problem, primal, dy, length)
    for i in system.moving[: system.moving_count]:
        y[i] = min(max(y[i], system.least[i]), system.most[i])
    # The damping falls only while it holds steps back. On dependent rows, it keeps the multipliers from drifting.
    if length == 1 and left > FLAT_ENOUGH**2 * slope:
        ascent.damping = ascent.damping / 10
    elif length < 0.1:
        ascent.damping = min(3 * ascent.damping, FIRST_PROXIMITY**2)
    ascent.nit, ascent.subproblem_steps = ascent.nit + 1, ascent.subproblem_steps + 1
    is_at_top = length == 1 and not has_changed and left <= FLAT_ENOUGH * slope
    return slope, is_at_top or not min(slope, squared_gap) > EPS**1.5 * energy(problem, primal.x, y)


@kernel
def _has_hope(ascent: Ascent) -> bool:
    """The damping falls without end if the dual is unbounded, which means that the problem is infeasible."""
    has_steps_left = ascent.nit + 30 * ascent.wrong_faces < MOST_NEWTON_STEPS
    return has_steps_left and ascent.primal.free_count <= ascent.most_free and ascent.damping > FINEST**2


@kernel
def _ascend(ascent: Ascent, clock: Clock) -> StatusCode:
    """The deadline may cut a factorization short, but not in the first round, so that repeated calls make progress."""
    problem, primal, system, clock.is_paused = ascent.problem, ascent.primal, ascent.system, True
    while _has_hope(ascent):
        if ascent.nit >= ascent.max_iter:
            return StatusCode.ITERATION_LIMIT
        choose_pieces(problem, primal, system)
        if not factor(problem, primal, system, primal.mobility, ascent.damping):
            break
        slope, is_settled = _step(ascent)
        if is_settled and not primal.batch:
            if solve_face(problem, primal, system, ascent.candidate, ascent.verdict, ascent.damping / 1000):
                return StatusCode.OPTIMAL
            ascent.wrong_faces, ascent.damping = ascent.wrong_faces + 1, max(ascent.damping / 10, EPS)
        # The subproblem is solved well enough when what it can still gain is small beside the proximal terms.
        if is_settled or slope < 0.3 * proximal_energy(problem, primal, ascent.proximity):
            copy(problem.n, primal.x, primal.center)
            ascent.proximity = max(ascent.proximity * FADING ** (1 / max(ascent.subproblem_steps - 1, 1)), FINEST)
            _begin_subproblem(ascent)
        elif ascent.subproblem_steps == 8:  # the dual is nearly polyhedral, and larger proximal terms smooth it
            copy(problem.n, primal.x, primal.center)
            ascent.proximity /= FADING
            _begin_subproblem(ascent)
        clock.is_paused = False
        if expired(clock):
            return StatusCode.TIME_LIMIT
    return StatusCode.NUMERICAL_ERROR


ascend = unless_cut_short(_ascend, StatusCode.TIME_LIMIT)
