"""What `OSQP.solve` returns."""

import math
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from .._data.result import Result, Status
from .._input.arguments import Array, as_limits
from .codes import INFTY, STATUSES, UNSOLVED
from .layout import Gather, Rows


class Values(NamedTuple):
    """The problem in OSQP's terms. An update replaces arrays and never changes them, so a report may keep them."""

    hessian: Gather
    rows: Rows
    Px: Array
    q: Array
    Ax: Array
    lower: Array
    upper: Array


class Info:
    """The residuals are computed when first read, as that takes longer than a small solve."""

    status_polish = rho_updates = 0
    polish_time = rho_estimate = primdual_int = 0.0

    def __init__(self, result: Result, values: Values, setup_time: float, update_time: float) -> None:
        self.status, code = STATUSES.get(result.status, UNSOLVED)
        self.status_val, self.iter, self.rel_kkt_error = code.value, result.nit, result.kkt_error
        self.obj_val = {Status.INFEASIBLE: INFTY, Status.UNBOUNDED: -INFTY}.get(result.status, result.fun)
        self.setup_time, self.update_time, self.solve_time = setup_time, update_time, result.solve_time
        self.run_time = update_time + result.solve_time
        self._result, self._values = result, values

    @cached_property
    def _residuals(self) -> tuple[float, float, float]:
        if (x := self._result.x) is None or self._result.status is Status.UNBOUNDED:
            return math.nan, math.nan, math.nan
        hessian, rows, Px, q, Ax, lower, upper = self._values
        A, gradient, y = rows.places.matrix(Ax), hessian(Px) @ x + q, rows.join(self._result)
        limits = as_limits(np.where(y > 0, upper, lower))
        violation = np.maximum(lower - A @ x, A @ x - upper).max(initial=0)
        gap = x @ gradient + y @ np.where(np.isfinite(limits), limits, 0)
        return float(violation), float(abs(gradient + y @ A).max()), float(gap)

    @property
    def prim_res(self) -> float:
        return self._residuals[0]

    @property
    def dual_res(self) -> float:
        return self._residuals[1]

    @property
    def duality_gap(self) -> float:
        return self._residuals[2]

    @property
    def dual_obj_val(self) -> float:
        return self.obj_val - self.duality_gap

    pri_res, dua_res = prim_res, dual_res  # their names before OSQP 1.0

    def __reduce__(self) -> tuple[Any, ...]:
        """As OSQP's own is, with nothing of the problem."""
        return SimpleNamespace, (), {name: getattr(self, name) for name in dir(self) if not name.startswith("_")}

    def __repr__(self) -> str:
        return f"Info(status={self.status!r}, obj_val={self.obj_val}, iter={self.iter}, run_time={self.run_time:.3g})"


def report(result: Result, rows: Rows, info: Info) -> SimpleNamespace:
    """What is absent is NaN. A certificate's largest entry is ±1."""
    absent, x = np.full(rows.n + rows.m, math.nan), result.x
    no_x, no_y = absent[: rows.n], absent[rows.n :]
    parts = SimpleNamespace(x=no_x, y=no_y, prim_inf_cert=no_y, dual_inf_cert=no_x, info=info)
    if result.status is Status.INFEASIBLE:
        parts.prim_inf_cert = _normalized(rows.join(result.conflict))
    elif (ray := result.ray) is not None:
        parts.dual_inf_cert = _normalized(ray)
    elif x is not None:
        parts.x, parts.y = x.copy(), rows.join(result)
    return parts


def _normalized(v: Array) -> Array:
    return v / (abs(v).max() or 1.0)
