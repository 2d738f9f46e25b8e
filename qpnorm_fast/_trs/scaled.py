"""Problems whose data is badly scaled in the norm's own units, in which the other methods work, or whose norm has none.

They go to the solver behind `solve`, which equilibrates them, factors, and refines each variable to rounding.
"""

from time import perf_counter

import numpy as np

from .._data.result import Result, Status
from .._engine.options import read_options
from .._engine.session import Session
from .._input.arguments import EMPTY, Data
from .._input.compiled import compiled
from ..kernels.entry.control import ask_for_other_minimizer
from ..kernels.entry.trs_scaling import has_faint_columns, is_stiff
from .problem import Operator, Problem
from .reduction import Reduction
from .result import TrsResult


def has_stiff_variables(problem: Problem, mu: float | None = None) -> bool:
    """For the multiplier mu, or else for the largest that the diagonal of P suggests. An operator does not show it."""
    if isinstance(problem.P, Operator):
        return False
    diagonal, units = problem.diagonal, problem.units
    if mu is None:
        if not is_stiff(diagonal, problem.q, units, 0.0):
            return False
        mu = max(0.0, ((abs(problem.q) / problem.r - diagonal * units) * units).max()) if problem.r else 0.0
    return is_stiff(diagonal, problem.q, units, mu)


def has_doubtful_rank(reduction: Reduction) -> bool:
    """Whether the equalities may only seem to depend on each other."""
    problem = reduction.problem
    if reduction.equalities.are_independent or isinstance(problem.P, Operator):
        return False
    return has_faint_columns(compiled(problem.A), problem.b.size, problem.units)


def solve_scaled(problem: Problem, local: bool, tol: float) -> TrsResult:
    n, r, P, started = problem.n, problem.r, problem.P, perf_counter()
    if isinstance(P, Operator):
        P = P.to_array()
        P = (P + P.T) / 2
    data = Data(P, problem.q, np.empty((0, n)), EMPTY, problem.A, problem.b, EMPTY, EMPTY, 0.0, r)
    data = data._replace(r_min=r) if problem.boundary else data
    options = read_options(tol, None, None, None, False, "auto", False, "auto")
    session = Session(data, problem.norm, options, EMPTY)
    best = session.run(started)
    # With equalities alone, a search that falls short of the sphere has met their only point.
    result = TrsResult(Status.INFEASIBLE if best.status is Status.NO_FEASIBLE_POINT else best.status, ray=best.ray)
    if best.x is not None:
        result.x, result.fun = best.x, best.fun
    if best.x is not None and best.ray is None:
        result.mu, result._lam_eq, result.kkt_error = best.mu, best.lam_eq, best.kkt_error
    if best.success and (problem.boundary or best.mu > 0):
        if other := _other_minimizer(session, best, False):
            result.x_other = other.x
        elif local and (other := _other_minimizer(session, best, True)):
            result.x_local, result.mu_local = other.x, other.mu
        result.kkt_error = max(best.kkt_error, other.kkt_error if other else 0.0)
    return result


def _other_minimizer(session: Session, best: Result, local: bool) -> Result | None:
    """The local-nonglobal minimizer, or else a second global one."""
    ask_for_other_minimizer(session.ws, local)
    other = session.run(perf_counter())
    if not other.success or other.x is None or best.x is None:
        return None
    return None if np.allclose(other.x, best.x, rtol=1e-9, atol=0) else other
