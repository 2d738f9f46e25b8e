"""The functions of qpsolvers."""

from time import perf_counter
from typing import Any

import numpy as np

from .._api.solve import solve
from .._data.result import Result, Status
from .._input.arguments import Array
from .arguments import in_their_names, read_keywords, read_start
from .least_squares import solve_least_squares
from .problem import PARTS, malformed
from .solution import Solution

available_solvers = ["qpnorm_fast"]


def solve_qp(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    solver: str | None = None,
    initvals: Any = None,
    verbose: bool = False,
    **keywords: Any,
) -> Array | None:
    """Minimize ½x'Px + q'x subject to Gx ≤ h, Ax = b and lb ≤ x ≤ ub, as `qpsolvers.solve_qp` does.

    Here `A` and `b` are EQUALITIES. In `solve` they are inequalities.

    Returns x if the status of `solve` is "optimal", and otherwise None.

    Parameters
    ----------
    solver
        Any name. It selects nothing, but the options meant for that solver are then ignored. They
        include `max_iter`, since another method's iterations are not ours.
    initvals
        The `x0` of `solve`. It is ignored if it has a NaN.
    keywords
        Those of `solve`, such as `r_min` and `r_max`.
    """
    keywords, x0 = read_keywords("solve_qp", keywords, solver), read_start(initvals)
    result = in_their_names(solve, P, q, G, h, x0, A_eq=A, b_eq=b, lb=lb, ub=ub, verbose=verbose, **keywords)
    return result.x.copy() if result.success else None


def solve_ls(
    R: Any,
    s: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    W: Any = None,
    solver: str | None = None,
    initvals: Any = None,
    verbose: bool = False,
    sparse_conversion: bool | None = None,
    **keywords: Any,
) -> Array | None:
    """Minimize (Rx - s)'W(Rx - s) under the constraints of `solve_qp`, whose other arguments it takes.

    W is I by default. Only its symmetric part counts, which must be positive semidefinite. The error in x grows with
    the condition number of R, not with its square. `sparse_conversion` has no effect.
    """
    given = {"R": R, "s": s, "W": W, "A": G, "b": h, "A_eq": A, "b_eq": b, "lb": lb, "ub": ub}
    given["x0"] = read_start(initvals)
    return in_their_names(solve_least_squares, **given, verbose=verbose, **read_keywords("solve_ls", keywords, solver))


def solve_problem(
    problem: Any, solver: str | None = None, initvals: Any = None, verbose: bool = False, **keywords: Any
) -> Solution:
    """`solve_qp` for a `Problem`, ours or qpsolvers', with the multipliers too."""
    started, keywords = perf_counter(), read_keywords("solve_problem", keywords, solver)
    (P, q, G, h, A, b, lb, ub), x0 = _unpack(problem), read_start(initvals)
    result = in_their_names(solve, P, q, G, h, x0, A_eq=A, b_eq=b, lb=lb, ub=ub, verbose=verbose, **keywords)
    return _as_solution(problem, result, started)


def solve_unconstrained(problem: Any) -> Solution:
    """Minimize the objective of a `Problem`, whatever its constraints. If that is unbounded, raise ProblemError."""
    started, (P, q, *_) = perf_counter(), _unpack(problem)
    result = in_their_names(solve, P, q)
    if result.status is Status.UNBOUNDED:
        raise malformed("the problem is unbounded below: P is indefinite, or q has a part in its nullspace")
    solution = _as_solution(problem, result, started)
    solution.y = solution.z = solution.z_box = None
    return solution


def _unpack(problem: Any) -> list[Any]:
    try:
        return [getattr(problem, name) for name in PARTS]
    except AttributeError:
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}") from None


def _as_solution(problem: Any, result: Result, started: float) -> Solution:
    solution = Solution(problem, {"status": result.status, "result": result}, result.success)
    if result.success:
        solution.obj, solution.x = result.fun, np.array(result.x)
        solution.y, solution.z = result.lam_eq.copy(), result.lam_ineq.copy()
        solution.z_box = np.empty(0) if problem.lb is problem.ub is None else result.lam_box.copy()
    solution.build_time, solution.solve_time = perf_counter() - started - result.solve_time, result.solve_time
    return solution
