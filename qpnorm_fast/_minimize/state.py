"""The method's state, under the names that trust-constr and SLSQP give to theirs."""

import math
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from .._input.arguments import Array
from .constraints import Constraint
from .descent import Descent
from .objective import Objective
from .program import Program

LARGEST_DENSE_IDENTITY = 256  # as the Jacobian of the bounds
_COUNTS = ("nfev", "njev", "nhev")
_UNUSED = {"cg_niter": 0, "cg_stop_cond": 0, "barrier_parameter": 0.0, "barrier_tolerance": 0.0}


def violation(program: Program, c: Array) -> float:
    return float(abs(program.rows.violations(c)).max(initial=0))


def state_of(descent: Descent, has_bounds: bool, started: float) -> OptimizeResult:
    """Lists have an item for each constraint, and then one for any bounds."""
    point, program, (rows, box) = descent.point, descent.program, descent.multipliers
    parts, n = program.constraints, point.x.size
    places = [program.rows.places[part] for part in parts]
    v = [rows[place].copy() for place in places]
    is_dense = type(point.J) is np.ndarray and n <= LARGEST_DENSE_IDENTITY
    identity = [np.eye(n) if is_dense else sp.eye_array(n, format="csr")] if has_bounds else []
    return _state(
        point.x,
        point.fun,
        program.objective,
        point.gradient,
        descent.nit,
        started,
        v=v + [box.copy()] * has_bounds,
        multipliers=_as_in_slsqp(parts, v),
        constr=[point.c[place].copy() for place in places] + [point.x.copy()] * has_bounds,
        jac=[point.J[place].copy() for place in places] + identity,
        lagrangian_grad=point.gradient + rows @ point.J + box,
        constr_violation=violation(program, point.c),
        constr_penalty=descent.merit.penalty,
        optimality=descent.optimality,
        tr_radius=descent.radius,
        **{f"constr_{count}": [getattr(part, count) for part in parts] + [0] * has_bounds for count in _COUNTS},
    )


def unstarted(x: Array, fun: float, objective: Objective, violation: float, started: float) -> OptimizeResult:
    unknown: dict[str, Any] = {name: [] for name in ("v", "constr", *(f"constr_{count}" for count in _COUNTS))}
    unknown |= {"multipliers": np.empty(0), "optimality": math.inf, "tr_radius": math.nan, "constr_penalty": math.nan}
    unknown["lagrangian_grad"] = gradient = np.full(x.size, math.nan)
    return _state(x, fun, objective, gradient, 0, started, constr_violation=violation, **unknown)


def _state(
    x: Array, fun: float, objective: Objective, gradient: Array, nit: int, started: float, **fields: Any
) -> OptimizeResult:
    fields |= {"nit": nit, "niter": nit, **{count: getattr(objective, count) for count in _COUNTS}, **_UNUSED}
    fields |= {"method": "trust_region", "status": None, "execution_time": perf_counter() - started}
    return OptimizeResult(x=x.copy(), fun=fun, grad=gradient.copy(), **fields)


def _as_in_slsqp(constraints: list[Constraint], v: list[Array]) -> Array:
    """For c(x) = 0 and then c(x) ≥ 0, in f - λ'c. A constraint's lower limits precede its upper ones.

    SciPy splits a constraint that has both kinds of rows, and puts its inequalities after all others.
    """
    equalities, inequalities, split_off = [np.empty(0)], list[Array](), list[Array]()
    for part, y in zip(constraints, v, strict=True):
        is_equality = part.lower == part.upper
        has_floor, has_cap = ~is_equality & (part.lower > -np.inf), ~is_equality & (part.upper < np.inf)
        equalities.append(0.0 - y[is_equality])
        (split_off if is_equality.any() else inequalities).append(np.r_[-y[has_floor], y[has_cap]].clip(min=0) + 0.0)
    return np.concatenate(equalities + inequalities + split_off)
