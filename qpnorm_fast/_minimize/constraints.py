"""SciPy's bounds and constraints, each as lower ≤ c(x) ≤ upper."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._input.arguments import Array, Matrix, as_array, as_matrix, as_vector, require_finite
from .differences import Differences
from .domain import Domain
from .values import check_forms, is_scheme, read_hessian, read_relative_step, read_values


class Constraint:
    lower: Array
    upper: Array
    kept: np.ndarray  # the inequalities that must hold wherever the objective is evaluated
    nfev = njev = nhev = 0

    def _set_limits(self, name: str, given: Any, size: int, reason: str) -> None:
        self.lower = _read_limits(f"{name}.lb", given.lb, size, reason)
        self.upper = _read_limits(f"{name}.ub", given.ub, size, reason)
        self.kept = _read_limits(f"{name}.keep_feasible", given.keep_feasible, size, reason) != 0
        self.kept &= self.lower != self.upper


class Linear(Constraint):
    def __init__(self, name: str, given: LinearConstraint, n: int) -> None:
        self.C = as_matrix(f"{name}.A", given.A)
        if self.C.shape[1] != n:
            raise ValueError(f"{name}.A has shape {self.C.shape}, but needs {n} columns, one for each entry of x0")
        require_finite(f"{name}.A", self.C)
        self._set_limits(name, given, self.C.shape[0], "the number of its rows is")


class Nonlinear(Constraint):
    """Its size is known once it has a value."""

    def __init__(self, name: str, given: NonlinearConstraint, n: int, args: tuple[Any, ...] = ()) -> None:
        check_forms(f"{name}.", given.fun, given.jac, given.hess)
        self.name, self._given, self._args, self._size = name, given, args, -1
        step = read_relative_step(f"{name}.finite_diff_rel_step", given.finite_diff_rel_step, n)
        self.differences = None if callable(given.jac) else Differences(self.value, given.jac or "2-point", step)
        self.knows_curvature = is_scheme(given.hess) or (callable(given.hess) and not hasattr(given.hess, "update"))

    def value(self, x: Array) -> Array:
        self.nfev += 1
        values = read_values(f"{self.name}.fun", self._given.fun(x.copy(), *self._args), x).ravel()
        if self._size < 0:
            self._size = values.size
            self._set_limits(self.name, self._given, values.size, "the number of its values is")
            if (empty := (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)).any():
                raise ValueError(f"{self.name} has limits that no number lies between, for its value {empty.argmax()}")
        if values.size != self._size:
            raise ValueError(f"{self.name}.fun returned {self._size} values, and then {values.size}")
        return values

    def jacobian(self, x: Array, values: Array, domain: Domain) -> Matrix:
        self.njev += 1
        return self._given_jacobian(x) if self.differences is None else self.differences.derivative(x, values, domain).T

    def hessian(self, x: Array, multipliers: Array, J: Matrix, place: slice, domain: Domain) -> Matrix:
        """Of the sum of its values times their multipliers. Its rows have this place in J."""
        self.nhev += 1
        if is_scheme(hess := self._given.hess):
            differences = Differences(lambda x: multipliers @ self._given_jacobian(x), hess)
            return differences.derivative(x, multipliers @ J[place], domain)
        return read_hessian(f"{self.name}.hess", hess(x.copy(), multipliers.copy()), x.size)

    def _given_jacobian(self, x: Array) -> Matrix:
        J, shape = self._given.jac(x.copy(), *self._args), (self._size, x.size)
        if sp.issparse(J) and x.dtype.kind != "c":
            J = sp.csr_array(as_matrix(f"the value of {self.name}.jac", J), copy=True)
        elif (J := read_values(f"{self.name}.jac", J, x)).size == self._size * x.size and min(shape) <= 1:
            J = J.reshape(shape)
        if J.shape != shape:
            raise ValueError(f"the value of {self.name}.jac has shape {J.shape}, but must have shape {shape}")
        return J


def read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    if bounds is None:
        return np.full(n, -np.inf), np.full(n, np.inf)
    if isinstance(bounds, Bounds):
        lb, ub = bounds.lb, bounds.ub
    else:
        try:
            pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds]
        except (TypeError, ValueError):
            raise TypeError("bounds must be a Bounds, or a (min, max) pair for each variable") from None
        lb, ub = (np.hstack([[], *(pair[side] for pair in pairs)]) for side in (0, 1))
    lower, upper = (_read_limits("bounds", side, n, "the size of x0 is") for side in (lb, ub))
    if (lower > upper).any():
        raise ValueError(f"bounds has a lower limit above its upper one, for x[{(lower > upper).argmax()}]")
    return lower, upper


def read_constraints(constraints: Any, n: int) -> list[Constraint]:
    if constraints is None:
        return []
    if isinstance(constraints, dict) or not np.iterable(constraints):
        return [_read_constraint("constraints", constraints, n)]
    return [_read_constraint(f"constraints[{i}]", constraint, n) for i, constraint in enumerate(constraints)]


def _read_constraint(name: str, given: Any, n: int) -> Constraint:
    if isinstance(given, LinearConstraint):
        return Linear(name, given, n)
    if isinstance(given, NonlinearConstraint):
        return Nonlinear(name, given, n)
    if not isinstance(given, dict):
        raise TypeError(
            f"{name} must be a LinearConstraint, a NonlinearConstraint or a dict, not {type(given).__name__}"
        )
    kind, args = given.get("type"), given.get("args", ())
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"{name} must have the type 'eq' or 'ineq', not {kind!r}")
    constraint = NonlinearConstraint(given.get("fun"), 0, 0 if kind.lower() == "eq" else np.inf, given.get("jac"))
    return Nonlinear(name, constraint, n, tuple(args) if np.iterable(args) and not isinstance(args, str) else (args,))


def _read_limits(name: str, value: Any, size: int, reason: str) -> Array:
    array = as_array(name, np.copy(value))  # SciPy broadcasts limits, and NumPy warns of such views
    limits = np.full(size, array.item()) if array.size == 1 else as_vector(name, array, size, reason)
    require_finite(name, limits, allow_infinite=True)
    return limits
