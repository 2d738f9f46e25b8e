"""Which iteration runs when. Either of two finds the active set, and `finish.py` solves and checks the answer on it.

With a convex P, that is the barrier. The method of multipliers takes an indefinite P, or goes on from the barrier's
point if an r_min binds. A start is first tried as it is, so that a warm solve is usually the finish alone.

The only claim made here is "optimal". NO_FEASIBLE_POINT is a mere doubt: the caller then looks for a conflict or a ray,
and if there is none, sets `is_cleared` and runs on.
"""

import math

from ..linalg.vectors import combine, copy, fill, largest
from ..problem.status import StatusCode
from ..problem.tolerances import CURVED, PROXIMAL
from ..runtime import Clock, Struct, expired, kernel
from ..runtime.compiler import unless_cut_short
from .advice import Advice
from .finish import Finish, curves_up, solve_conditions
from .multipliers import MOST_SUBPROBLEMS, Subproblems, advance_subproblems, begin_subproblem, start_subproblems
from .pairs import is_floored
from .path import Path, follow_path
from .problem import Balls
from .system import System, build_system, factor_system


class Method(Struct):
    problem: Balls
    system: System
    finish: Finish
    path: Path
    subproblems: Subproblems
    firmness: float
    is_ready: bool
    has_room: bool  # whether each limit can hold by itself
    is_cleared: bool
    is_convex: bool
    is_on_path: bool
    wants_finish: bool
    steps: int
    finishes: int  # attempts that have moved x. Each counts as an iteration, as a step does.
    max_iter: int


@kernel
def _is_convex_diagonal(problem: Balls, system: System) -> bool:
    for j in range(problem.n):
        if problem.P.starts[j + 1] - problem.P.starts[j] != (system.P_diagonal[j] > 0):
            return False
    return True


@kernel
def _has_convex_hessian(method: Method) -> bool:
    """Factor P with all constraints off."""
    problem, response, scales = method.problem, method.subproblems.descent.response, method.subproblems.descent.slopes
    fill(problem.size, math.inf, response.compliance)
    fill(problem.count, math.inf, response.radial)
    combine(problem.n, 1.0, problem.curvature, PROXIMAL, problem.stiffness, scales)
    return factor_system(problem, method.system, response, problem.flexibility, CURVED, scales)


@kernel
def _is_worth_relaxing(method: Method) -> bool:
    """Whether to give up a warm start's side of each inner sphere. With a price, the relaxation is often exact."""
    problem = method.problem
    for k in range(problem.count):
        if problem.r_min[k] > 0 and not is_floored(problem, k):
            return False
    return largest(problem.size, method.subproblems.descent.multipliers) > 0


@kernel
def _prepare(method: Method) -> None:
    problem, system, has_start = method.problem, method.system, method.firmness > 0
    method.has_room = True
    for c in range(problem.starts[0]):
        low, high = problem.lower[c], problem.upper[c]
        method.has_room &= low <= high and low < math.inf and high > -math.inf
    build_system(problem, system)
    system.ldl.is_extended = system.ldl.is_quasidefinite = False
    is_diagonal = _is_convex_diagonal(problem, system)
    has_convex_hessian = is_diagonal or _has_convex_hessian(method)
    method.is_convex = has_convex_hessian and largest(problem.count, problem.r_min) == 0
    system.ldl.is_quasidefinite = method.is_convex and is_diagonal
    method.is_on_path = method.is_convex or (has_convex_hessian and (not has_start or _is_worth_relaxing(method)))
    if not method.is_on_path:
        start_subproblems(problem, method.subproblems, max(method.firmness, 1.0), 1.0)
    method.subproblems.most = MOST_SUBPROBLEMS // 4 if method.is_convex else MOST_SUBPROBLEMS
    method.wants_finish, method.is_ready = has_start, True


@kernel
def _is_minimizer(method: Method) -> bool:
    """Constraints with zero multipliers are held in the test only after several attempts to leave the point."""
    problem, subproblems, candidate = method.problem, method.subproblems, method.finish.candidate
    if method.is_convex or curves_up(problem, method.system, method.finish, subproblems.saddles >= 4):
        return True
    descent, subproblems.saddles = subproblems.descent, subproblems.saddles + 1
    copy(problem.n, candidate.values, descent.values)
    copy(problem.size, candidate.response.y, descent.multipliers)
    if method.is_on_path:
        start_subproblems(problem, subproblems, 1.0, 1.0)
    descent.proximity, method.is_on_path = CURVED, False  # which hides no negative curvature
    begin_subproblem(problem, subproblems)
    return False


@kernel
def _try_finish(method: Method) -> Advice:
    """Returns OVER with a checked answer."""
    problem, finish, descent = method.problem, method.finish, method.subproblems.descent
    has_multipliers = largest(problem.size, descent.multipliers) > 0
    patience = (6 if method.is_cleared else 1) if method.steps else 2 if has_multipliers else -1
    has_passed = solve_conditions(problem, method.system, finish, descent.values, descent.multipliers, patience)
    method.finishes += finish.has_moved
    if has_passed and finish.candidate.is_swamped and not method.is_cleared:
        return Advice.DOUBT
    return Advice.OVER if has_passed and _is_minimizer(method) else Advice.GO_ON


@kernel
def _step(method: Method) -> Advice:
    problem, system, method.steps = method.problem, method.system, method.steps + 1
    if not method.is_on_path:
        return advance_subproblems(problem, system, method.subproblems, method.is_cleared)
    advice = follow_path(problem, system, method.path, method.is_cleared)
    if advice != Advice.OVER:
        return advice
    method.is_on_path, closeness = False, 1 / math.sqrt(PROXIMAL) if method.is_convex else 10.0
    start_subproblems(problem, method.subproblems, closeness / 10, closeness)
    return Advice.FINISH


@kernel
def _iterate(method: Method, clock: Clock) -> StatusCode:
    if not method.is_ready:
        _prepare(method)
    if not method.has_room:
        return StatusCode.NO_FEASIBLE_POINT
    while method.steps + method.finishes < method.max_iter:
        is_finishing = method.wants_finish
        advice = _try_finish(method) if is_finishing else _step(method)
        if advice == Advice.OVER:
            return StatusCode.OPTIMAL if is_finishing else StatusCode.NUMERICAL_ERROR
        method.wants_finish = advice == Advice.FINISH or (advice == Advice.DOUBT and is_finishing)
        if advice == Advice.DOUBT and not method.is_cleared:
            return StatusCode.NO_FEASIBLE_POINT
        if expired(clock):
            return StatusCode.TIME_LIMIT
    return StatusCode.ITERATION_LIMIT


iterate = unless_cut_short(_iterate, StatusCode.TIME_LIMIT)
