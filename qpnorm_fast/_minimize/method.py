"""The method's conversation with its caller: options, callbacks, the log and the result."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._data.arguments import Array, as_count, as_nonnegative, as_vector, require_finite
from .descent import Descent, Outcome
from .objective import Objective
from .polyhedron import Polyhedron

MESSAGES = {
    Outcome.CONVERGED: "The KKT conditions hold to gtol.",
    Outcome.ITERATION_LIMIT: "The iteration limit was reached.",
    Outcome.AT_PRECISION: "The KKT conditions hold as closely as rounding and xtol allow.",
    Outcome.STALLED: "No step lowers the objective, yet x is not stationary. Is fun smooth and finite, and jac right?",
    Outcome.INFEASIBLE: "No point was found that satisfies the constraints.",
    Outcome.NOT_FINITE: "The objective or a derivative is not finite at the feasible point nearest to x0.",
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
    x0 = as_vector("x0", x0, None).copy()
    require_finite("x0", x0)
    if not x0.size:
        raise ValueError("x0 is empty")
    region = Polyhedron(bounds, constraints, x0.size)
    objective = Objective(fun, args, jac, hess, hessp, region.lb, region.ub)
    asks_to_stop = None if callback is None else _read_callback(callback)
    gtol = _take_number(options, "gtol", _take_number(options, "tol", 1e-8))
    xtol = _take_number(options, "xtol", 0.0)
    radius = _take_number(options, "initial_trust_radius", _take_number(options, "initial_tr_radius", 0.0))
    max_radius = _take_number(options, "max_trust_radius", math.inf) or math.inf
    maxiter = options.pop("maxiter", None)
    maxiter = max(1000, 20 * x0.size) if maxiter is None else as_count("maxiter", maxiter)
    verbose = any([options.pop("disp", False), options.pop("verbose", False)])
    if options:
        warnings.warn(f"Unknown solver options: {', '.join(options)}", OptimizeWarning, stacklevel=4)

    x = x0
    if region.violation(x0) > 0:
        nearest = region.nearest(x0)
        if nearest.x is None:
            result = _unstarted(Outcome.INFEASIBLE, x0, math.nan, objective, region)
            result.message += f" {nearest.message}"
            return result
        x = nearest.x
    value = objective.value(x)
    if (start := objective.expand(x, value)) is None:
        return _unstarted(Outcome.NOT_FINITE, x, value, objective, region)

    descent = Descent(objective, region, start, radius or max(1.0, abs(x).max()), max_radius, gtol, xtol)
    outcome = _run(descent, maxiter, asks_to_stop, verbose)
    return _conclude(_state(descent), outcome)


def _run(
    descent: Descent, maxiter: int, asks_to_stop: Callable[[OptimizeResult], bool] | None, verbose: bool
) -> Outcome:
    if verbose:
        print(f"{'nit':>5} {'nfev':>6} {'objective':>18} {'optimality':>11} {'radius':>9}")
    while True:
        if verbose:
            counts = f"{descent.nit:5} {descent.objective.nfev:6}"
            print(f"{counts} {descent.point.fun:18.10e} {descent.optimality:11.2e} {descent.radius:9.2e}")
        if descent.nit and asks_to_stop is not None and asks_to_stop(_state(descent)):
            outcome: Outcome | None = Outcome.STOPPED
        else:
            outcome = descent.outcome()
        if outcome is None and descent.nit >= maxiter:
            outcome = Outcome.ITERATION_LIMIT
        if outcome is not None:
            break
        descent.advance()
    if verbose:
        print(MESSAGES[outcome])
    return outcome


def _take_number(options: dict[str, Any], name: str, default: float) -> float:
    value = options.pop(name, None)
    return default if value is None else as_nonnegative(name, value)


def _read_callback(callback: Any) -> Callable[[OptimizeResult], bool]:
    """SciPy's `callback(intermediate_result)` or `callback(x)`, or trust-constr's `callback(x, state)`."""
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    try:
        parameters = inspect.signature(callback).parameters
    except ValueError:  # some built-ins have no signature
        parameters = inspect.signature(lambda x: None).parameters
    required = [p for p in parameters.values() if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]

    def asks_to_stop(state: OptimizeResult) -> bool:
        try:
            if set(parameters) == {"intermediate_result"}:
                callback(intermediate_result=state)
            elif len(required) == 2:
                return bool(callback(state.x, state))
            else:
                callback(state.x)
        except StopIteration:
            return True
        return False

    return asks_to_stop


def _report(x: Array, fun: float, objective: Objective, region: Polyhedron, **fields: Any) -> OptimizeResult:
    counts = {"nfev": objective.nfev, "njev": objective.njev, "nhev": objective.nhev}
    return OptimizeResult(x=x.copy(), fun=fun, constr_violation=region.violation(x), **counts, **fields)


def _state(descent: Descent) -> OptimizeResult:
    point, region = descent.point, descent.region
    return _report(
        point.x,
        point.fun,
        descent.objective,
        region,
        jac=point.gradient.copy(),
        v=[] if descent.estimate is None else region.multipliers(descent.estimate),
        nit=descent.nit,
        optimality=descent.optimality,
        tr_radius=descent.radius,
    )


def _unstarted(outcome: Outcome, x: Array, fun: float, objective: Objective, region: Polyhedron) -> OptimizeResult:
    unknown = {"jac": np.full(x.size, math.nan), "v": [], "optimality": math.inf, "tr_radius": math.nan}
    return _conclude(_report(x, fun, objective, region, nit=0, **unknown), outcome)


def _conclude(result: OptimizeResult, outcome: Outcome) -> OptimizeResult:
    result.update(status=int(outcome), success=outcome in SUCCESSES, message=MESSAGES[outcome])
    return result
