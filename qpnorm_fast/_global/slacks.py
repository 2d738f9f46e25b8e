"""The problem as the proof takes it: its relaxations know only hard rows with one side.

So for the bounds alone, a row with two sides is doubled, and a soft one gets a variable for its violation. The local
solves, which find every point that is reported, work on the rows as they are.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._api.solve import solve
from .._input.arguments import Array, Data
from .._input.compiled import widen
from .problem import Problem, enclosing_box, limits_of, soft_rows

MARGIN = 1e-6  # relative to a row's terms: added to the most that it can be violated by


def _reach(problem: Problem, row: Array) -> float:
    """The most that row'x can be on the hard rows and in the ball."""
    norm: dict[str, Any] = problem.norm.keywords(row.size) | {"r_max": problem.r_max}
    hard = problem.hard
    result = solve(None, -row, hard.A, hard.b, A_eq=hard.A_eq, b_eq=hard.b_eq, lb=problem.lb, ub=problem.ub, **norm)
    return (
        MARGIN * float(abs(row) @ abs(result.x)) - result.fun if result.success and result.x is not None else math.inf
    )


def with_slacks(problem: Problem, near: Array) -> tuple[Problem, Array]:
    """The problem, and a point, with the violations as further variables."""
    data, hard, n = problem.data, problem.hard, near.size
    soft = (
        np.flatnonzero(soft_rows(data) & (data.soft + data.soft_quadratic > 0)) if data.soft.size else np.empty(0, int)
    )
    if not soft.size:
        return problem._replace(data=hard), near
    (low, high), k, A = limits_of(data), soft.size, sp.csr_array(data.A)[soft]
    sides, limits = sp.vstack([A, -A], format="csr"), np.r_[high[soft], -low[soft]]
    owners = np.flatnonzero(limits < np.inf)
    sides, limits, owners = sides[owners], limits[owners], owners % k
    sides.eliminate_zeros()
    least, most = enclosing_box(problem)
    reach = sides.maximum(0) @ most + sides.minimum(0) @ least
    reach += MARGIN * (abs(sides) @ np.maximum(abs(least), abs(most)))
    for side in np.flatnonzero(~np.isfinite(reach)):
        reach[side] = _reach(problem, sides[[side]].toarray()[0])
    widest, at_point, typical = np.zeros(k), np.zeros(k), abs(A) @ problem.units
    np.maximum.at(widest, owners, reach - limits + MARGIN * abs(limits))
    np.maximum.at(at_point, owners, sides @ near - limits)
    give = sp.csr_array((-np.ones(owners.size), (np.arange(owners.size), owners)), (owners.size, k))
    lb, ub = np.r_[problem.lb, np.zeros(k)], np.r_[problem.ub, widest]
    flat = Data(
        sp.block_diag([sp.csr_array(data.P), sp.diags_array(data.soft_quadratic[soft])], format="csr"),
        np.r_[data.q, data.soft[soft]],
        sp.vstack([widen(hard.A, n + k), sp.hstack([sides, give])], format="csr"),
        np.r_[hard.b, limits],
        widen(data.A_eq, n + k),
        data.b_eq,
        lb,
        ub,
        data.r_min,
        data.r_max,
    )
    units = np.minimum(widest / 2, np.where(typical > 0, typical, widest))
    return problem._replace(
        data=flat,
        L=widen(problem.L, n + k),
        center=np.r_[problem.center, np.zeros(k)],
        rows=np.r_[problem.rows, hard.b.size + np.arange(owners.size)],
        lb=lb,
        ub=ub,
        units=np.r_[problem.units, units],
    ), np.r_[near, at_point]
