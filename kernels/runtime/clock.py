"""Deadlines and Ctrl-C inside compiled code."""

import math
import time
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from .compiler import kernel
from .structs import Struct

GRACE = 200  # calls
SIGNAL_PERIOD = 0.1  # seconds between looks for Ctrl-C, each of which takes the GIL


class Clock(Struct):
    deadline: float
    is_paused: bool  # whether the deadline is put off for the present operation
    unread_calls: int  # how many more times `expired` may answer without reading the time
    next_signal_check: float  # infinite where the GIL must not be taken


@intrinsic
def _monotonic(typing_context: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, int32, double = cgutils.intp_t, ir.IntType(32), ir.DoubleType()
        timespec = cgutils.alloca_once(builder, word, size=2)
        prototype = ir.FunctionType(int32, [int32, timespec.type])
        function = cgutils.get_or_insert_function(builder.module, prototype, "clock_gettime")
        builder.call(function, [int32(time.CLOCK_MONOTONIC), timespec])
        seconds, nanoseconds = (builder.sitofp(builder.load(cgutils.gep(builder, timespec, i)), double) for i in (0, 1))
        return builder.fadd(seconds, builder.fmul(nanoseconds, double(1e-9)))

    return types.float64(), codegen


@intrinsic
def _run_signal_handlers(typing_context: Any) -> Any:
    """Run Python's pending signal handlers, and pass on what they raise."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        python = context.get_python_api(builder)
        prototype = ir.FunctionType(ir.IntType(32), [])
        gil = python.gil_ensure()
        raised = builder.call(cgutils.get_or_insert_function(builder.module, prototype, "PyErr_CheckSignals"), [])
        python.gil_release(gil)
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, raised)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(), codegen


@kernel
def now() -> float:
    """Seconds on a monotonic clock."""
    return _monotonic()


@kernel
def start_clock(clock: Clock, time_limit: float, interruptible: bool, is_small: bool) -> None:
    """With no limit, a small problem is likely to be solved before Ctrl-C needs a look at the clock."""
    clock.unread_calls = GRACE if is_small and time_limit == math.inf else 0
    start = 0.0 if clock.unread_calls else now()
    clock.deadline, clock.is_paused = start + time_limit, False
    clock.next_signal_check = start + SIGNAL_PERIOD if interruptible else math.inf


@kernel
def expired(clock: Clock) -> bool:
    """Whether the deadline has passed. Every long loop asks, which is also what lets Ctrl-C in."""
    if clock.unread_calls:
        clock.unread_calls -= 1
        return False
    moment = now()
    if moment > clock.next_signal_check:
        clock.next_signal_check = moment + SIGNAL_PERIOD
        _run_signal_handlers()
    return moment > clock.deadline and not clock.is_paused
