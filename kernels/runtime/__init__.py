"""What the kernels need from Numba and the system: decorators, records and the clock."""

# ruff: noqa: F401
from .clock import Clock, expired, heed, heed_ahead, now, reserve_time, start_clock
from .compiler import (
    allocating,
    brief,
    control_flow,
    entry,
    exact,
    generic,
    implements,
    inlined,
    kernel,
    only_for,
    sealed,
)
from .errors import FillError, MalformedError, require
from .fields import (
    ONE,
    Counts,
    Indices,
    Integers,
    Matrix,
    Part,
    PerConstraint,
    PerVariable,
    Signs,
    Square,
    Vector,
    Zeros,
    signed,
    unsigned,
)
from .structs import Struct, allocate
