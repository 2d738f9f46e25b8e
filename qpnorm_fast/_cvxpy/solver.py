"""`QPNORM`, the solver object."""

from time import perf_counter
from typing import Any, NamedTuple

import cvxpy as cp
import scipy.sparse as sp
from cvxpy import settings
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from .._api.solve import solve
from .._conic.reduction import GeneralConeError, Reduction
from .._data.result import Result, Status
from .._engine.options import Options
from .._input.arguments import Array
from .errors import UnsupportedError

NAME = "QPNORM"
STATUSES = {
    Status.OPTIMAL: cp.OPTIMAL,
    Status.DEGENERATE: cp.OPTIMAL_INACCURATE,
    Status.INFEASIBLE: cp.INFEASIBLE,
    Status.NO_FEASIBLE_POINT: cp.INFEASIBLE_INACCURATE,
    Status.UNBOUNDED: cp.UNBOUNDED,
    Status.ITERATION_LIMIT: cp.USER_LIMIT,
    Status.TIME_LIMIT: cp.USER_LIMIT,
    Status.STOPPED: cp.USER_LIMIT,
}
_NAMES = {"ExpCone": "exponential", "PSD": "semidefinite", "PowCone3D": "power", "PowConeND": "power"}


class Outcome(NamedTuple):
    """In the terms of the cone program. Without x, z is a proof of infeasibility."""

    status: str
    x: Array | None
    z: Array | None
    result: Result | None
    setup_time: float


def _fits(earlier: Result, arguments: dict[str, Any]) -> bool:
    """The parameters' zeros may have changed what is folded."""
    sizes = [len(arguments.get(name, ())) for name in ("q", "b", "b_eq")]
    return [earlier.lam_box.size, earlier.lam_ineq.size, earlier.lam_eq.size] == sizes


def run(reduction: Reduction, earlier: Result | None, started: float, **keywords: Any) -> Outcome:
    """`keywords` are those of `solve`, beside the reduction's own."""
    if reduction.is_infeasible:
        return Outcome(cp.INFEASIBLE, None, reduction.proof(None), None, perf_counter() - started)
    arguments = reduction.arguments | keywords
    result = solve(**arguments, warm_start=earlier if earlier and _fits(earlier, arguments) else None)
    status, x, z = STATUSES.get(result.status, cp.SOLVER_ERROR), None, None
    if result.status is Status.INFEASIBLE:
        z = reduction.proof(result)
    elif status in settings.SOLUTION_PRESENT:
        status, (x, z) = cp.SOLVER_ERROR if result.x is None else status, reduction.answer(result)
    z = None if result.status is Status.DEGENERATE else z
    return Outcome(status, x, z, result, perf_counter() - started - result.solve_time)


def with_restored_point(callback: Any, reduction: Reduction) -> Any:
    if not callable(callback):
        return callback
    return lambda iterate: callback(iterate if iterate.x is None else iterate._replace(x=reduction.point(iterate.x)))


class QPNORM(ConicSolver):
    """A solver for cvxpy: `problem.solve(solver=QPNORM())`.

    It takes linear rows, a quadratic objective, and second-order cones that are limits or prices of norms. The keywords
    `tol`, `max_iter`, `time_limit`, `callback`, `backend`, `guess` and `subproblem` go to `qpnorm_fast.solve`.
    """

    SUPPORTED_CONSTRAINTS = [*ConicSolver.SUPPORTED_CONSTRAINTS, cp.SOC]
    REQUIRES_PARAM_TENSORS = True  # cvxpy's other way to compile leaves a problem that cannot be copied or pickled

    def __eq__(self, other: object) -> bool:
        """cvxpy compiles a problem again unless its solver equals the last one."""
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return f"{NAME}()"

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: Any) -> str:
        return (
            "@article{rontsis2022active, author={Rontsis, Nikitas and Goulart, Paul J. and Nakatsukasa, Yuji},\n"
            "  title={An active-set algorithm for norm constrained quadratic problems},\n"
            "  journal={Mathematical Programming}, year={2022}}"
        )

    def supports_quad_obj(self) -> bool:
        return True

    def can_solve(self, problem_form: Any) -> bool:
        """cvxpy's own refusal would not say which cone is at fault."""
        kinds = {cone.__name__ for cone in problem_form.cones(quad_obj=problem_form.has_quadratic_objective())}
        if foreign := sorted(kinds - {"Zero", "NonNeg", "NonPos", "Equality", "Inequality", "SOC", "RSOC"}):
            cones = ", ".join(f"{name} (the {_NAMES[name]} cone)" if name in _NAMES else name for name in foreign)
            raise UnsupportedError(f"{NAME} cannot solve this problem: it needs {cones}")
        return super().can_solve(problem_form)

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> tuple[Outcome, float]:
        """With the objective, less its constant."""
        started, cache, dims = perf_counter(), {} if solver_cache is None else solver_cache, data[self.DIMS]
        options = {name: value for name, value in (solver_opts or {}).items() if name != "use_quad_obj"}
        for name in options.keys() - Options._fields:
            raise TypeError(f"{NAME} has no option {name}; it takes {', '.join(Options._fields)}")
        q = data[settings.C]
        P = data.get(settings.P, sp.csr_array((q.size, q.size)))
        try:
            reduction = Reduction((P + P.T) / 2, q, data[settings.A], data[settings.B], dims.zero, dims.soc)
        except GeneralConeError as error:
            advice = 'If one is a quadratic constraint with a linear term, try method="qpnorm"'
            raise UnsupportedError(f"{NAME} cannot solve this problem: {error}. {advice}") from None
        options |= {"verbose": verbose, "callback": with_restored_point(options.get("callback"), reduction)}
        outcome = run(reduction, cache.get(NAME) if warm_start else None, started, **options)
        if outcome.x is not None and outcome.result:
            cache[NAME] = outcome.result._copy_point()
            return outcome, outcome.x @ (q + P @ outcome.x / 2)
        return outcome, 0.0

    def invert(self, solution: tuple[Outcome, float], inverse_data: Any) -> Solution:
        ((status, x, z, result, setup_time), value), duals = solution, {}
        statistics = {settings.SETUP_TIME: setup_time, settings.EXTRA_STATS: result}
        statistics |= {
            settings.SOLVE_TIME: result.solve_time if result else 0.0,
            settings.NUM_ITERS: result.nit if result else 0,
        }
        if z is not None:
            constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = utilities.get_dual_values(z, utilities.extract_dual_value, constraints)
        if status in settings.SOLUTION_PRESENT:
            return Solution(
                status, value + inverse_data[settings.OFFSET], {inverse_data[self.VAR_ID]: x}, duals, statistics
            )
        values = {cp.UNBOUNDED: -float("inf"), cp.SOLVER_ERROR: None}
        return Solution(status, values.get(status, float("inf")), {}, duals, statistics)
