"""The solve method: its arguments, and its report in cvxpy's conventions."""

import inspect
import math
import warnings
import weakref
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from .._data.result import Result
from .._engine.options import Options
from .._input.arguments import Array, as_vector
from .assembly import Assembly, split
from .errors import UnsupportedError
from .norm import NotALimitError, Shell, read_shells
from .solver import NAME, Outcome, run, with_restored_point
from .translation import Matrices, Translation
from .variables import Unknown, quiet_value

_CVXPYS_OWN = list(inspect.signature(cp.Problem._solve).parameters)[1:-1]  # which may be given by position too
_OTHER_KINDS = ("gp", "qcp", "nlp", "requires_grad")  # the rest of those have no bearing here


@dataclass
class Memory:
    translation: Translation
    left_whole: set[int] = field(default_factory=set)
    last: Result | None = None


_memories: weakref.WeakKeyDictionary[cp.Problem, Memory] = weakref.WeakKeyDictionary()
_written: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()  # values, by their variables' ids


def _read_keywords(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> dict[str, Any]:
    if len(arguments) > len(_CVXPYS_OWN) or keywords.keys() & _CVXPYS_OWN[: len(arguments)]:
        raise TypeError(f'method="qpnorm" takes these by position, each once: {", ".join(_CVXPYS_OWN)}')
    keywords = keywords | dict(zip(_CVXPYS_OWN, arguments, strict=False))
    for name in keywords.keys() - {*Options._fields, *_CVXPYS_OWN, "x0"}:
        raise TypeError(f'method="qpnorm" has no keyword {name}; it takes warm_start, x0, {", ".join(Options._fields)}')
    for name in filter(keywords.get, _OTHER_KINDS):
        raise UnsupportedError(f'method="qpnorm" does not take {name}=True')
    return keywords


def _evaluate(problem: cp.Problem, memory: Memory) -> tuple[Matrices, list[Shell]]:
    """A convex constraint that is no limit on a norm, such as a bound on it by a priced variable, is left to cvxpy."""
    while True:
        matrices = memory.translation.evaluate()
        try:
            return matrices, read_shells(matrices, [row for row in memory.translation.rows if not row.is_affine])
        except NotALimitError as error:
            if not error.constraint.is_dcp():
                raise
            memory.left_whole.add(error.constraint.id)
            memory.translation = Translation(problem, memory.left_whole)


def solve_with_qpnorm(problem: cp.Problem, *arguments: Any, **keywords: Any) -> Any:
    started, keywords = perf_counter(), _read_keywords(arguments, keywords)
    for parameter in problem.parameters():
        if quiet_value(parameter) is None:
            raise cp.error.ParameterError(f"the parameter {parameter.name()} has no value")
    if not any(variable.size for variable in problem.variables()):
        return problem.solve()
    if (memory := _memories.get(problem)) is None:
        memory = _memories[problem] = Memory(Translation(problem))
    (matrices, shells), translation = _evaluate(problem, memory), memory.translation
    if any(shell.is_empty() for shell in shells):
        return _report(problem, Solution(cp.INFEASIBLE, translation.sign * math.inf, {}, {}, {}), None, started)

    assembly, warm_start, x0 = (
        Assembly(translation, matrices, shells),
        keywords.get("warm_start", True),
        keywords.get("x0"),
    )
    if x0 is not None:
        x0 = as_vector("x0", x0, sum(unknown.free.size for unknown in translation.unknowns), "the variables have")
    elif warm_start:
        x0 = _given_start(translation.unknowns)
    options = {name: value for name, value in keywords.items() if name in Options._fields} | assembly.limits()
    options["callback"] = with_restored_point(options.get("callback"), assembly.reduction)
    earlier = warm_start if isinstance(warm_start, Result) else memory.last if warm_start else None
    outcome = run(assembly.reduction, earlier, started, x0=None if x0 is None else assembly.start(x0), **options)
    memory.last = outcome.result and outcome.result._copy_point()
    return _report(problem, _as_solution(translation, assembly, outcome), outcome.result, started)


def _given_start(unknowns: list[Unknown]) -> Array | None:
    """The variables' values, unless they are all absent or our own answers."""
    stored = [(unknown.variable._value, _written.get(unknown.variable.id)) for unknown in unknowns]
    if all(value is None or value is written for value, written in stored):
        return None
    values = [unknown.read() for unknown in unknowns]
    return np.concatenate([np.zeros(u.free.size) if v is None else v for u, v in zip(unknowns, values, strict=True)])


def _as_solution(translation: Translation, assembly: Assembly, outcome: Outcome) -> Solution:
    status, x, _, result, _ = outcome
    if status in cp.settings.INF_OR_UNB:
        return Solution(status, translation.sign * (-math.inf if status == cp.UNBOUNDED else math.inf), {}, {}, {})
    assert result is not None
    if status == cp.SOLVER_ERROR or x is None:
        raise cp.SolverError(f'method="qpnorm" ended with the status "{result.status}". {result.message}')
    unknowns = translation.unknowns
    parts = split(x, [unknown.free.size for unknown in unknowns])
    values = {unknown.variable.id: unknown.value(part) for unknown, part in zip(unknowns, parts, strict=True)}
    return Solution(status, None, values, assembly.duals(result, outcome.z), {})


def _report(problem: cp.Problem, solution: Solution, result: Result | None, started: float) -> Any:
    if solution.status in cp.settings.SOLUTION_PRESENT:
        solution.primal_vars |= {v.id: np.zeros(v.shape) for v in problem.variables() if not v.size}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of sparse variables, as above
        problem.unpack(solution)
    solution.opt_val = problem.value
    _written.update({v.id: v._value for v in problem.variables() if v._value is not None})
    seconds, steps = (0.0, 0) if result is None else (result.solve_time, result.nit)
    problem._solver_stats = SolverStats(NAME, seconds, perf_counter() - started - seconds, steps, result)
    if result is not None and solution.status in cp.settings.INACCURATE:
        warnings.warn(f"Solution may be inaccurate. {result.message}", stacklevel=4)
    return problem.value
