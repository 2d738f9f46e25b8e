"""`OSQP`, as a `Solver`."""

import math
from time import perf_counter
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._api.solver import Solver
from .._input.arguments import Array, as_nonnegative, as_vector, require_finite
from .codes import SETTINGS, OSQPException, SolverError, SolverStatus, constant
from .layout import Rows, no_entries, read_entries, read_triangle, with_values
from .report import Info, Values, report


def _bad_data(error: ValueError) -> OSQPException:
    return OSQPException(SolverError.OSQP_DATA_VALIDATION_ERROR, str(error))


def _read_limits(name: str, value: Any, m: int) -> Array:
    return as_vector(name, value, m, "the number of rows of A is").copy()


def _require_order(lower: Array, upper: Array) -> None:
    if not (is_ordered := lower <= upper).all():
        require_finite("l", lower, allow_infinite=True)
        require_finite("u", upper, allow_infinite=True)
        raise ValueError(f"l is greater than u in row {is_ordered.argmin()}")


def _read_values(P: Any, q: Any, A: Any, lower: Any, upper: Any) -> Values:
    if P is q is A is None:
        raise ValueError("the problem has no variables: P, q and A are all None")
    if (A is None) != (lower is upper is None):
        raise ValueError("A must come with l or u, and they with A")
    P, A = (None if M is None else read_entries(name, M) for name, M in (("P", P), ("A", A)))
    n = P[0].shape[0] if P else A[0].shape[1] if q is None else np.size(q)
    P, A = P or no_entries(n, n), A or no_entries(0, n)
    if P[0].shape[1] != n or A[0].shape[1] != n:
        raise ValueError(f"P has shape {P[0].shape} and A has {A[0].shape}, but both need {n} columns")
    rows, (hessian, Px) = Rows(*A), read_triangle(*P)
    lower = np.full(rows.m, -math.inf) if lower is None else _read_limits("l", lower, rows.m)
    upper = np.full(rows.m, math.inf) if upper is None else _read_limits("u", upper, rows.m)
    _require_order(lower, upper)
    q = np.zeros(n) if q is None else as_vector("q", q, n, "the number of variables is").copy()
    return Values(hessian, rows, Px, q, A[1], lower, upper)


def _make_solver(values: Values) -> Solver:
    hessian, rows, Px, q, Ax, lower, upper = values
    (b_lower, lb), (b, ub) = rows.split(lower, -math.inf), rows.split(upper, math.inf)
    return Solver(hessian(Px), q, rows.matrix(Ax), b, b_lower=b_lower, lb=lb, ub=ub)


class OSQP:
    """Minimize ½x'Px + q'x subject to l ≤ Ax ≤ u, through the methods of `osqp.OSQP`."""

    algebra, solver_type, constant = "builtin", "direct", staticmethod(constant)

    def __init__(self, algebra: str | None = None) -> None:
        self.settings = SimpleNamespace(**SETTINGS)
        self.m: int | None = None
        self.n: int | None = None
        self._solver: Solver | None = None
        self._start: Array | None = None
        self._last: Array | None = None
        self._setup_time = self._update_time = 0.0

    def __getstate__(self) -> dict[str, Any]:
        """The arguments that make it again."""
        if self._solver is None:
            return {"settings": vars(self.settings)}
        hessian, rows, Px, q, Ax, lower, upper = self._values
        data = hessian.places.matrix(Px), q, rows.places.matrix(Ax), lower, upper
        return {"settings": vars(self.settings), "data": data, "x": self._last if self._start is None else self._start}

    def __setstate__(self, state: dict[str, Any]) -> None:
        OSQP.__init__(self)
        if "data" in state:
            self.setup(*state["data"])
            self.warm_start(state["x"])
        self.update_settings(**state["settings"])

    def setup(
        self,
        P: Any = None,
        q: Any = None,
        A: Any = None,
        l: Any = None,  # noqa: E741
        u: Any = None,
        **settings: Any,
    ) -> None:
        """Only the upper triangle of P is read. The data is copied."""
        started, settings = perf_counter(), self._checked(settings)
        try:
            values = _read_values(P, q, A, l, u)
            self._solver = _make_solver(values)
        except ValueError as error:
            raise _bad_data(error) from None
        self._values, (self.m, self.n), self._start, self._last = values, values.rows.places.shape, None, None
        self.settings = SimpleNamespace(**SETTINGS | settings)
        self._setup_time, self._update_time, self._is_first = perf_counter() - started, 0.0, True

    def update(
        self,
        q: Any = None,
        l: Any = None,  # noqa: E741
        u: Any = None,
        Px: Any = None,
        Px_idx: Any = None,
        Ax: Any = None,
        Ax_idx: Any = None,
    ) -> None:
        """`Px` and `Ax` replace the stored entries, by columns, or those at `Px_idx` and `Ax_idx`.

        If the update is rejected, nothing changes.
        """
        started, solver, changes = perf_counter(), self._ready(), dict[str, Any]()
        hessian, rows, P_values, cost, A_values, lower, upper = self._values
        try:
            if q is not None:
                changes["q"] = cost = as_vector("q", q, rows.n, "the number of variables is").copy()
            if l is not None:
                changes["b_lower"], changes["lb"] = rows.split(lower := _read_limits("l", l, rows.m), -math.inf)
            if u is not None:
                changes["b"], changes["ub"] = rows.split(upper := _read_limits("u", u, rows.m), math.inf)
            if not l is u is None:
                _require_order(lower, upper)
            if not Px is Px_idx is None:
                changes["P"] = hessian(P_values := with_values("Px", P_values, Px, Px_idx))
            if not Ax is Ax_idx is None:
                changes["A"] = rows.matrix(A_values := with_values("Ax", A_values, Ax, Ax_idx))
            values = Values(hessian, rows, P_values, cost, A_values, lower, upper)
            if "A" not in changes or rows.holds_for(A_values):
                solver.update(**changes)
            else:
                values = values._replace(rows=Rows(rows.places, A_values))
                self._solver = _make_solver(values)
        except ValueError as error:
            raise _bad_data(error) from None
        self._values = values
        self._update_time += perf_counter() - started

    def update_settings(self, **settings: Any) -> None:
        """`time_limit` and `verbose` apply. Those of ADMM, with its tolerances and `max_iter`, are ignored."""
        vars(self.settings).update(self._checked(settings))

    def warm_start(self, x: Any = None, y: Any = None) -> None:
        """The next solve starts from x, and finds its own multipliers. Without this call it starts from the last."""
        self._ready()
        try:
            x = x if x is None else as_vector("x", x, self.n, "the number of variables is")
            y = y if y is None else as_vector("y", y, self.m, "the number of rows of A is")
        except ValueError as error:
            raise _bad_data(error) from None
        if x is not None:  # from the last answer itself, the solver does better with its own factors
            is_useful = np.isfinite(x).all() and not np.array_equal(x, self._last)  # type: ignore[arg-type]
            self._start = x.copy() if is_useful else None

    def solve(self, raise_error: bool | None = None) -> SimpleNamespace:
        """Returns `x`, `y`, `prim_inf_cert`, `dual_inf_cert` and `info`."""
        result = self._ready().solve(self._start, time_limit=self.settings.time_limit or None)
        info = Info(result, self._values, self._setup_time, self._update_time)
        info.run_time += self._setup_time * self._is_first
        info.status_polish = int(result.success and bool(self.settings.polishing or self.settings.polish))
        self._start, self._last, self._update_time, self._is_first = None, result.x, 0.0, False
        if self.settings.verbose:
            print(info)
        if raise_error and info.status_val != SolverStatus.OSQP_SOLVED:
            raise OSQPException(info.status_val, f"{info.status}. {result.message}")
        return report(result, self._values.rows, info)

    def _ready(self) -> Solver:
        if self._solver is None:
            raise OSQPException(SolverError.OSQP_WORKSPACE_NOT_INIT_ERROR, "there is no problem yet: call setup first")
        return self._solver

    @staticmethod
    def _checked(settings: dict[str, Any]) -> dict[str, Any]:
        if unknown := [name for name in settings if name not in SETTINGS]:
            raise ValueError(f"Unrecognized settings {unknown}")
        try:
            as_nonnegative("time_limit", settings.get("time_limit", 0.0))
        except ValueError as error:
            raise OSQPException(SolverError.OSQP_SETTINGS_VALIDATION_ERROR, str(error)) from None
        return settings
