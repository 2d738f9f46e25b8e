"""OSQP's names for statuses, errors and settings."""

import math
from enum import IntEnum
from typing import Any

from .._data.result import Status

INFTY = 1e30


class SolverStatus(IntEnum):
    OSQP_SOLVED = 1
    OSQP_SOLVED_INACCURATE = 2
    OSQP_PRIMAL_INFEASIBLE = 3
    OSQP_PRIMAL_INFEASIBLE_INACCURATE = 4
    OSQP_DUAL_INFEASIBLE = 5
    OSQP_DUAL_INFEASIBLE_INACCURATE = 6
    OSQP_MAX_ITER_REACHED = 7
    OSQP_TIME_LIMIT_REACHED = 8
    OSQP_NON_CVX = 9
    OSQP_SIGINT = 10
    OSQP_UNSOLVED = 11


class SolverError(IntEnum):
    OSQP_NO_ERROR = 0
    OSQP_DATA_VALIDATION_ERROR = 1
    OSQP_SETTINGS_VALIDATION_ERROR = 2
    OSQP_LINSYS_SOLVER_INIT_ERROR = 3
    OSQP_NONCVX_ERROR = 4
    OSQP_MEM_ALLOC_ERROR = 5
    OSQP_WORKSPACE_NOT_INIT_ERROR = 6


class OSQPException(ValueError):
    """It equals its code: a `SolverError`, or from `solve(raise_error=True)` a `SolverStatus`."""

    def __init__(self, error_code: int | None = None, message: str = "") -> None:
        super().__init__(error_code)
        self.message = message

    def __eq__(self, other: object) -> bool:
        return other is self or self.args[0] == other

    def __hash__(self) -> int:
        return hash(self.args[0])

    def __str__(self) -> str:
        return self.message or super().__str__()


UNSOLVED = "unsolved", SolverStatus.OSQP_UNSOLVED
STATUSES = {
    Status.OPTIMAL: ("solved", SolverStatus.OSQP_SOLVED),
    Status.DEGENERATE: ("solved inaccurate", SolverStatus.OSQP_SOLVED_INACCURATE),
    Status.INFEASIBLE: ("primal infeasible", SolverStatus.OSQP_PRIMAL_INFEASIBLE),
    Status.UNBOUNDED: ("dual infeasible", SolverStatus.OSQP_DUAL_INFEASIBLE),
    Status.ITERATION_LIMIT: ("maximum iterations reached", SolverStatus.OSQP_MAX_ITER_REACHED),
    Status.TIME_LIMIT: ("run time limit reached", SolverStatus.OSQP_TIME_LIMIT_REACHED),
}
SETTINGS = {  # with OSQP's defaults, for programs that read them, apart from the first two, which alone have an effect
    "time_limit": 0.0, "verbose": False, "adaptive_rho": 1, "adaptive_rho_fraction": 0.4, "adaptive_rho_interval": 50,
    "adaptive_rho_tolerance": 5.0, "alpha": 1.6, "cg_max_iter": 20, "cg_precond": 1, "cg_preconditioner": "diagonal",
    "cg_tol_fraction": 0.15, "cg_tol_reduction": 10, "check_dualgap": 1, "check_termination": 25, "delta": 1e-6,
    "device": 0, "eps_abs": 1e-3, "eps_dual_inf": 1e-4, "eps_prim_inf": 1e-4, "eps_rel": 1e-3, "linsys_solver": 1,
    "max_iter": 4000, "polish": 0, "polish_refine_iter": 3, "polishing": 0, "rho": 0.1, "rho_is_vec": 1,
    "scaled_termination": 0, "scaling": 10, "sigma": 1e-6, "solver_type": "direct", "warm_start": 1, "warm_starting": 1,
}  # fmt: skip
_CONSTANTS = {"OSQP_INFTY": INFTY, "OSQP_NAN": math.nan, **SolverStatus.__members__, **SolverError.__members__}


def constant(which: str, algebra: str | None = None) -> Any:
    """One of OSQP's constants, by name."""
    if which not in _CONSTANTS:
        raise RuntimeError(f"Unknown constant {which}")
    return _CONSTANTS[which]
