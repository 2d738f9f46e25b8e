"""What `trs` returns."""

import math
from dataclasses import dataclass

import numpy as np

from .._data.result import Status
from .._input.arguments import EMPTY, Array

_MESSAGES = {
    Status.OPTIMAL: "The point is a global minimizer.",
    Status.DEGENERATE: "The point is a global minimizer, but the constraints admit no multipliers there.",
    Status.INFEASIBLE: "The equalities conflict with each other or with the norm constraint.",
    Status.UNBOUNDED: "The objective falls without end along `ray`.",
    Status.ITERATION_LIMIT: "The iteration did not converge, and the problem is too large to factor.",
    Status.NUMERICAL_ERROR: "Rounding kept the answer from passing the check for optimality.",
}


@dataclass(slots=True, eq=False, repr=False)
class TrsResult:
    """The outcome of `trs`. When `status` is "optimal", with ‖Lx - g‖ the norm and C = L'L,

        Px + q + A_eq' lam_eq + mu L'(Lx - g) = 0

    and P + mu C is positive semidefinite on the nullspace of A_eq.
    """

    status: Status
    x: Array | None = None
    """A feasible point, or None if there is none to give."""
    fun: float = math.nan
    mu: float = math.nan
    kkt_error: float = math.nan
    """The largest violation of a KKT condition at any point returned, relative to the terms in it."""
    x_other: Array | None = None
    """In the hard case, a second global minimizer."""
    x_local: Array | None = None
    """With `local=True`, the local minimizer that is not global, if there is one."""
    mu_local: float | None = None
    ray: Array | None = None
    """If the problem is unbounded, a unit direction from `x` that shows it."""
    n_matvec: int = 0
    """The products with P that an iteration took. For a LinearOperator, all its calls."""
    method: str = "direct"
    """The method that gave the answer, which shows what "auto" chose and any fallback."""
    _lam_eq: Array | None = None

    @property
    def success(self) -> bool:
        return self.status is Status.OPTIMAL

    @property
    def hard_case(self) -> bool:
        """Whether the norm constraint holds x, and P + mu C is singular on the nullspace of A_eq."""
        return self.x_other is not None

    @property
    def lam_eq(self) -> Array:
        return EMPTY if self._lam_eq is None else self._lam_eq

    @property
    def message(self) -> str:
        return _MESSAGES[self.status]

    def __repr__(self) -> str:
        with np.printoptions(threshold=12, precision=6):
            return (
                f"TrsResult(status={self.status.value!r}, fun={self.fun:.10g}, x={self.x!r}, mu={self.mu:.10g}, "
                f"hard_case={self.hard_case}, method={self.method!r})"
            )
