"""SciPy's bounds and linear constraints, as the arguments of `solve`."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._api.solve import solve
from .._data.arguments import Array, Matrix, as_array, as_matrix, as_vector, require_finite
from .._data.result import Result

DRIFT = 1e-11  # to the size of x: how far outside a linear constraint it may wander


class Polyhedron:
    """lb ≤ x ≤ ub and lower ≤ Cx ≤ upper."""

    def __init__(self, bounds: Any, constraints: Any, n: int) -> None:
        self.lb, self.ub = _read_bounds(bounds, n)
        matrices, lowers, uppers = zip(
            (np.empty((0, n)), np.empty(0), np.empty(0)), *_read_constraints(constraints, n), strict=True
        )
        is_sparse = any(map(sp.issparse, matrices))
        C = sp.csr_array(sp.vstack([sp.csr_array(M) for M in matrices])) if is_sparse else np.vstack(matrices)
        lower, upper = np.concatenate(lowers), np.concatenate(uppers)
        equal = (lower == upper) & np.isfinite(upper)
        self._equal = np.flatnonzero(equal)
        self._capped, self._floored = (
            np.flatnonzero(~equal & (upper < np.inf)),
            np.flatnonzero(~equal & (lower > -np.inf)),
        )
        self._ends = np.cumsum([limits.size for limits in lowers])
        self._has_bounds = bounds is not None

        sides = [C[self._capped], -C[self._floored]]
        self.A = sp.csr_array(sp.vstack(sides)) if is_sparse else np.vstack(sides)
        self.b = np.r_[upper[self._capped], -lower[self._floored]]
        self.A_eq, self.b_eq = C[self._equal], upper[self._equal]
        lengths = np.sqrt(np.concatenate([(M * M).sum(axis=1) for M in (self.A, self.A_eq)]))
        self._lengths = np.where(lengths > 0, lengths, 1.0)

    def nearest(self, x: Array) -> Result:
        identity = sp.eye_array(x.size, format="csr")
        return solve(identity, -x, self.A, self.b, A_eq=self.A_eq, b_eq=self.b_eq, lb=self.lb, ub=self.ub)

    def best_step(self, x: Array, gradient: Array, hessian: Matrix, **keywords: Any) -> Result:
        """Minimize a quadratic in the step from a feasible x.

        The rounding in x is forgiven, so that the zero step is feasible however degenerate the constraints are.
        """
        slack, zeros = (self.b - self.A @ x).clip(min=0), np.zeros_like(self.b_eq)
        lb, ub = self.lb - x, self.ub - x
        return solve(hessian, gradient, self.A, slack, A_eq=self.A_eq, b_eq=zeros, lb=lb, ub=ub, **keywords)

    def after_step(self, x: Array, step: Array) -> Array:
        """x + step, exactly on the bounds that it reaches, and moved back if forgiven rounding has added up."""
        x = np.where(step >= self.ub - x, self.ub, np.where(step <= self.lb - x, self.lb, x + step))
        x = x.clip(self.lb, self.ub)
        excess = np.r_[self.A @ x - self.b, abs(self.A_eq @ x - self.b_eq)]
        if (excess > DRIFT * max(1.0, abs(x).max()) * self._lengths).any():
            nearest = self.nearest(x).x
            return x if nearest is None else nearest
        return x

    def violation(self, x: Array) -> float:
        excess = [self.A @ x - self.b, abs(self.A_eq @ x - self.b_eq), self.lb - x, x - self.ub]
        return float(np.concatenate(excess).max(initial=0))

    def optimality(self, x: Array, gradient: Array, estimate: Result) -> float:
        """The KKT error at a feasible x, with the multipliers of a nearby problem."""
        rows, box, lengths = estimate.lam_ineq, estimate.lam_box, self._lengths[: self.b.size]
        errors = [
            gradient + rows @ self.A + estimate.lam_eq @ self.A_eq + box,
            np.minimum((self.b - self.A @ x).clip(min=0) / lengths, rows * lengths),
            np.minimum(np.where(box > 0, self.ub - x, x - self.lb), abs(box)),
        ]
        return float(abs(np.concatenate(errors)).max())

    def multipliers(self, estimate: Result) -> list[Array]:
        """As trust-constr gives them: an array for each constraint, and then one for the bounds."""
        rows = np.zeros(self._ends[-1])
        rows[self._equal] = estimate.lam_eq
        rows[self._capped] += estimate.lam_ineq[: self._capped.size]
        rows[self._floored] -= estimate.lam_ineq[self._capped.size :]
        return np.split(rows, self._ends)[1:-1] + [estimate.lam_box] * self._has_bounds


def _read_limits(name: str, value: Any, size: int, reason: str) -> Array:
    array = as_array(name, np.copy(value))  # SciPy broadcasts limits, and NumPy warns of such views
    limits = np.full(size, array.item()) if array.size == 1 else as_vector(name, array, size, reason)
    require_finite(name, limits, allow_infinite=True)
    return limits


def _read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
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


def _read_constraints(constraints: Any, n: int) -> list[tuple[Matrix, Array, Array]]:
    if constraints is None:
        return []
    if isinstance(constraints, dict) or not np.iterable(constraints):
        return [_read_constraint("constraints", constraints, n)]
    return [_read_constraint(f"constraints[{i}]", constraint, n) for i, constraint in enumerate(constraints)]


def _read_constraint(name: str, constraint: Any, n: int) -> tuple[Matrix, Array, Array]:
    if isinstance(constraint, dict | NonlinearConstraint):
        raise ValueError(
            f"{name} is a {type(constraint).__name__}, but trust_region cannot take nonlinear constraints. If it "
            "is linear, write it as LinearConstraint(A, lb, ub); otherwise use method='SLSQP' or 'trust-constr'"
        )
    if not isinstance(constraint, LinearConstraint):
        raise TypeError(f"{name} must be a LinearConstraint, not {type(constraint).__name__}")
    C = as_matrix(f"{name}.A", constraint.A)
    if C.shape[1] != n:
        raise ValueError(f"{name}.A has shape {C.shape}, but needs {n} columns, one for each entry of x0")
    require_finite(f"{name}.A", C)
    reason = "the number of its rows is"
    return (
        C,
        _read_limits(f"{name}.lb", constraint.lb, C.shape[0], reason),
        _read_limits(f"{name}.ub", constraint.ub, C.shape[0], reason),
    )
