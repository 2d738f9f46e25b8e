"""The solve method: assembling the arguments of `solve`, and reporting in cvxpy's conventions."""

import math
import warnings
import weakref
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from .._api.solve import solve
from .._data.result import Result, Status
from .._engine.options import Options
from .._input.arguments import Array, as_vector
from .._input.compiled import widen
from .norm import Shell
from .quadratic import expand, lift
from .translation import Affine, Matrices, Translation
from .variables import Unknown, quiet_value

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
CVXPY_ONLY = ("solver", "ignore_dpp", "enforce_dpp", "canon_backend")  # keywords that have no bearing here


@dataclass
class Memory:
    translation: Translation
    last: Result | None = None


_memories: weakref.WeakKeyDictionary[cp.Problem, Memory] = weakref.WeakKeyDictionary()
_written: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()  # values, by their variables' ids


def solve_with_qpnorm(problem: cp.Problem, warm_start: bool | Result = True, x0: Any = None, **keywords: Any) -> Any:
    started = perf_counter()
    for name in keywords.keys() - Options._fields - set(CVXPY_ONLY):
        raise TypeError(f'method="qpnorm" has no keyword {name}; it takes warm_start, x0, {", ".join(Options._fields)}')
    for parameter in problem.parameters():
        if quiet_value(parameter) is None:
            raise cp.error.ParameterError(f"the parameter {parameter.name()} has no value")
    if not any(variable.size for variable in problem.variables()):
        return problem.solve()
    if (memory := _memories.get(problem)) is None:
        memory = _memories[problem] = Memory(Translation(problem))
    translation, matrices = memory.translation, memory.translation.evaluate()
    shell = Shell(matrices, [row for row in translation.rows if not row.is_affine])
    if shell.r_min > shell.r_max or shell.r_min == math.inf:
        return _report(problem, Solution(cp.INFEASIBLE, translation.sign * math.inf, {}, {}, {}), None, started)

    arguments, y = _assemble(translation, matrices, shell)
    earlier = warm_start if isinstance(warm_start, Result) else memory.last if warm_start else None
    if earlier is not None and (earlier._n, earlier.lam_eq.size) != (arguments["q"].size, arguments["b_eq"].size):
        earlier = None  # the parameters' zeros have changed what is lifted
    if x0 is not None:
        x0 = as_vector("x0", x0, sum(unknown.free.size for unknown in translation.unknowns), "the variables have")
    elif warm_start:
        x0 = _given_start(translation.unknowns)
    if x0 is not None:
        x0 = np.pad(x0, (0, matrices.n - x0.size))
        x0 = np.r_[x0, y.M @ x0 + y.offset]
    options = {name: value for name, value in keywords.items() if name not in CVXPY_ONLY}
    result = memory.last = solve(**arguments, x0=x0, warm_start=earlier, **options)
    return _report(problem, _as_solution(translation, shell, result), result, started)


def _assemble(translation: Translation, matrices: Matrices, shell: Shell) -> tuple[dict[str, Any], Affine]:
    """The arguments of `solve` over x and y, and y as a function of x."""
    objective, y = lift(matrices.quadratic(translation.objective))
    P, q, _ = expand(objective)
    inequalities, equalities = (matrices.affine(*(row.piece for row in _rows(translation, kind))) for kind in (0, 1))
    A_eq = [widen(equalities.M, q.size), widen(matrices.implied.M, q.size)]
    if y.offset.size:
        A_eq.append(sp.hstack([y.M, -sp.eye_array(y.offset.size)], format="csr"))
    lb, ub = np.concatenate([unknown.bounds() for unknown in translation.unknowns], axis=1)
    free = np.full(q.size - lb.size, np.inf)
    arguments = {"P": P, "q": q, "lb": np.r_[lb, -free], "ub": np.r_[ub, free]}
    arguments |= {"A": widen(inequalities.M, q.size), "b": -inequalities.offset, "A_eq": sp.vstack(A_eq, format="csr")}
    arguments["b_eq"] = -np.r_[equalities.offset, matrices.implied.offset, y.offset]
    if shell.L is not None:
        arguments |= {"r_min": shell.r_min, "r_max": shell.r_max}
        arguments |= {"norm_map": widen(shell.L, q.size), "norm_offset": shell.g if shell.g.any() else None}
    return arguments, y


def _rows(translation: Translation, is_equality: int) -> list[Any]:
    return [row for row in translation.rows if row.is_affine and row.is_equality == is_equality]


def _given_start(unknowns: list[Unknown]) -> Array | None:
    """The variables' values, unless they are all absent or our own answers."""
    stored = [(unknown.variable._value, _written.get(unknown.variable.id)) for unknown in unknowns]
    if all(value is None or value is written for value, written in stored):
        return None
    values = [unknown.read() for unknown in unknowns]
    return np.concatenate([np.zeros(u.free.size) if v is None else v for u, v in zip(unknowns, values, strict=True)])


def _split(vector: Array, sizes: list[int]) -> list[Array]:
    return np.split(vector.copy(), np.cumsum(sizes, dtype=int))[:-1]


def _as_solution(translation: Translation, shell: Shell, result: Result) -> Solution:
    status = STATUSES.get(result.status)
    if status in cp.settings.INF_OR_UNB:
        return Solution(status, translation.sign * (-math.inf if status == cp.UNBOUNDED else math.inf), {}, {}, {})
    if status is None or result.x is None:
        raise cp.SolverError(f'method="qpnorm" ended with the status "{result.status}". {result.message}')
    unknowns = translation.unknowns
    parts = _split(result.x, [unknown.free.size for unknown in unknowns])
    values = {unknown.variable.id: unknown.value(part) for unknown, part in zip(unknowns, parts, strict=True)}
    duals: dict[int, Any] = shell.duals(result.mu)
    for is_equality, multipliers in enumerate((result.lam_ineq, result.lam_eq)):
        constraints = [row.constraint for row in _rows(translation, is_equality)]
        parts = _split(multipliers, [constraint.size for constraint in constraints])
        duals |= {constraint.id: part for constraint, part in zip(constraints, parts, strict=True)}
    for constraint in (row.constraint for row in translation.rows):
        dual = np.reshape(duals[constraint.id], constraint.shape, order="F")
        duals[constraint.id] = None if result.status is Status.DEGENERATE else dual if dual.ndim else float(dual)
    return Solution(status, None, values, duals, {})


def _report(problem: cp.Problem, solution: Solution, result: Result | None, started: float) -> Any:
    if solution.status in cp.settings.SOLUTION_PRESENT:
        solution.primal_vars |= {v.id: np.zeros(v.shape) for v in problem.variables() if not v.size}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of sparse variables, as above
        problem.unpack(solution)
    solution.opt_val = problem.value
    _written.update({v.id: v._value for v in problem.variables() if v._value is not None})
    seconds, steps = (0.0, 0) if result is None else (result.solve_time, result.nit)
    problem._solver_stats = SolverStats("QPNORM", seconds, perf_counter() - started - seconds, steps, result)
    if result is not None and solution.status in cp.settings.INACCURATE:
        warnings.warn(f"Solution may be inaccurate. {result.message}", stacklevel=4)
    return problem.value
