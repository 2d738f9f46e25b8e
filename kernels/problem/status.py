"""The status with which a solve ends."""

from enum import Enum


class StatusCode(Enum):
    """`qpnorm_fast.Status` for compiled code. The values are public, through `qpnorm_fast.jit`."""

    OPTIMAL = 0
    DEGENERATE = 1
    INFEASIBLE = 2
    NO_FEASIBLE_POINT = 3
    UNBOUNDED = 4
    ITERATION_LIMIT = 5
    TIME_LIMIT = 6
    STOPPED = 7
    NUMERICAL_ERROR = 8
