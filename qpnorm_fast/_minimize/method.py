"""The method's conversation with its caller: options, the log and the verdict."""

import functools
import math
import warnings
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._input.arguments import as_count, as_nonnegative, as_vector, require_finite
from .._support.floats import length
from .callback import read_callback
from .constraints import read_bounds, read_constraints
from .descent import Descent
from .objective import Objective
from .polyhedron import Polyhedron
from .program import Program
from .state import state_of, unstarted, violation
from .stopping import Limits, Outcome, Stopping
from .values import read_relative_step

DEFAULT_GTOL = 1e-8
DEFAULT_SHARE, LOOSEST_SHARE = 1e-10, 1e-2  # of the slopes nearby, which the KKT error must be within as well

MESSAGES = {
    Outcome.CONVERGED: "The KKT conditions hold to gtol.",
    Outcome.ITERATION_LIMIT: "The iteration limit was reached.",
    Outcome.AT_PRECISION: "The KKT conditions hold as closely as rounding, noise and xtol allow.",
    Outcome.STALLED: "No step lowers the objective, yet x is not stationary. Is fun smooth and finite, and jac right?",
    Outcome.INFEASIBLE: "No point was found that satisfies the constraints.",
    Outcome.NOT_FINITE: "A function or a derivative is not finite at the start.",
    Outcome.UNBOUNDED: "The objective appears to fall without end.",
    Outcome.STOPPED: "The callback stopped the method.",
}
SUCCESSES = (Outcome.CONVERGED, Outcome.AT_PRECISION)


def minimize(
    fun: Any,
    x0: Any,
    args: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    bounds: Any,
    constraints: Any,
    callback: Any,
    options: dict[str, Any],
) -> OptimizeResult:
    started, x0 = perf_counter(), as_vector("x0", x0, None).copy()
    require_finite("x0", x0)
    if not x0.size:
        raise ValueError("x0 is empty")
    region = Polyhedron(*read_bounds(bounds, x0.size), constraints := read_constraints(constraints, x0.size))
    relative_step = read_relative_step("finite_diff_rel_step", options.pop("finite_diff_rel_step", None), x0.size)
    objective = Objective(fun, args, jac, hess, hessp, relative_step)
    asks_to_stop = None if callback is None else read_callback(callback)
    limits = _take_limits(options, x0.size)
    radius = _take_number(options, "initial_trust_radius", _take_number(options, "initial_tr_radius", 0.0))
    max_radius = _take_number(options, "max_trust_radius", math.inf) or math.inf
    verbose = any([options.pop("disp", False), options.pop("verbose", False)])
    if "norms" in options:
        raise TypeError("trust_region takes no norms; put them in the objective and the constraints")
    if options:
        warnings.warn(f"Unknown solver options: {', '.join(options)}", OptimizeWarning, stacklevel=4)

    x = x0
    if region.violation(x0) > 0:
        nearest = region.nearest(x0)
        if nearest.x is None:
            result = _conclude(unstarted(x0, math.nan, objective, region.violation(x0), started), Outcome.INFEASIBLE)
            result.message += f" {nearest.message}"
            return result
        x = region.after_step(nearest.x, np.zeros(x.size))
    program = Program(objective, region, constraints, x)
    c = program.first_values
    for part in program.curved:
        if program.breaks_kept(c)[program.rows.places[part]].any():
            start = "x0" if x is x0 else "the point nearest to x0 that meets the bounds and linear constraints"
            raise ValueError(f"{part.name} has keep_feasible, so it must hold at {start}, but it does not")
    descent, value = Descent(program, radius or max(1.0, length(x / program.axes)), max_radius), objective.value(x)
    if not descent.start(x, value, c):
        return _conclude(unstarted(x, value, objective, violation(program, c), started), Outcome.NOT_FINITE)
    if not radius:
        descent.fit_first_radius()
    state = functools.partial(state_of, descent, bounds is not None, started)
    outcome = _run(descent, limits, lambda: asks_to_stop is not None and asks_to_stop(state()), verbose)
    return _conclude(state(), outcome)


def _run(descent: Descent, limits: Limits, asks_to_stop: Callable[[], bool], verbose: bool) -> Outcome:
    stopping = Stopping(descent, limits)
    if verbose:
        print(f"{'nit':>5} {'nfev':>6} {'objective':>18} {'violation':>10} {'optimality':>11} {'radius':>9}")
    while True:
        if verbose:
            counts, point = f"{descent.nit:5} {descent.program.objective.nfev:6}", descent.point
            errors = f"{violation(descent.program, point.c):10.2e} {descent.optimality:11.2e}"
            print(f"{counts} {point.fun:18.10e} {errors} {descent.radius:9.2e}")
        if (outcome := Outcome.STOPPED if descent.nit and asks_to_stop() else stopping.outcome()) is not None:
            break
        descent.advance()
    if verbose:
        print(MESSAGES[outcome])
    return outcome


def _take_limits(options: dict[str, Any], n: int) -> Limits:
    gtol = _take_number(options, "gtol", _take_number(options, "tol", math.nan))
    gtol, share = (DEFAULT_GTOL, DEFAULT_SHARE) if math.isnan(gtol) else (gtol, min(gtol, LOOSEST_SHARE))
    maxiter = options.pop("maxiter", None)
    if maxiter is None:
        maxiter = max(1000, 20 * n)
    elif not (isinstance(maxiter, float) and maxiter == math.inf):
        maxiter = as_count("maxiter", maxiter)
    return Limits(gtol, share, _take_number(options, "xtol", 0.0), maxiter)


def _take_number(options: dict[str, Any], name: str, default: float) -> float:
    value = options.pop(name, None)
    return default if value is None else as_nonnegative(name, value)


def _conclude(result: OptimizeResult, outcome: Outcome) -> OptimizeResult:
    """`jac` becomes the gradient, as in all of SciPy's methods but trust-constr."""
    result.update(status=int(outcome), success=outcome in SUCCESSES, message=MESSAGES[outcome], jac=result.grad.copy())
    return result
