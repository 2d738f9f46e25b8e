"""Deadlines and Ctrl-C inside compiled code."""

import ctypes
import math
import sys
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from .compiler import cut_short, kernel
from .structs import Struct

GRACE = 200  # calls
OVERTIME, LEAST_OVERTIME = 0.02, 0.005  # a share of the limit, and seconds, in which an operation may yet finish
SIGNAL_PERIOD = 0.1  # seconds between looks for Ctrl-C, each of which takes the GIL


class Clock(Struct):
    deadline: float
    is_paused: bool  # whether the deadline is put off for the present operation
    cutoff: float  # the moment from which an operation is cut short, and loses its work
    has_cut: bool  # whether one was
    reserve: float  # seconds for a pass over huge data, such as the check of an answer
    unread_calls: int  # how many more times `expired` may answer without reading the time
    next_signal_check: float  # infinite where the GIL must not be taken


# Python's own `perf_counter`, in nanoseconds, which every system has. Neither form needs the GIL.
_COUNTER, _WRITES_RESULT = "qpnorm_fast_counter", sys.version_info >= (3, 13)
_function = getattr(ctypes.pythonapi, "PyTime_PerfCounterRaw" if _WRITES_RESULT else "_PyTime_GetPerfCounter")
binding.add_symbol(_COUNTER, ctypes.cast(_function, ctypes.c_void_p).value)


@intrinsic
def _monotonic(typing_context: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        int64, double = ir.IntType(64), ir.DoubleType()
        if _WRITES_RESULT:
            place = cgutils.alloca_once(builder, int64)
            prototype = ir.FunctionType(ir.IntType(32), [place.type])
            builder.call(cgutils.get_or_insert_function(builder.module, prototype, _COUNTER), [place])
            ticks = builder.load(place)
        else:
            ticks = builder.call(
                cgutils.get_or_insert_function(builder.module, ir.FunctionType(int64, []), _COUNTER), []
            )
        return builder.fmul(builder.sitofp(ticks, double), double(1e-9))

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
    clock.deadline, clock.is_paused = start + time_limit - clock.reserve, False
    # A solve that has lost an operation finishes each from then on, so that repeated calls get somewhere.
    clock.cutoff = math.inf if clock.has_cut else start + max(time_limit, 0.0) * (1 + OVERTIME) + LEAST_OVERTIME
    clock.cutoff -= clock.reserve
    clock.next_signal_check = start + SIGNAL_PERIOD if interruptible else math.inf


@kernel
def reserve_time(clock: Clock, seconds: float) -> None:
    """Stop so much sooner from now on."""
    extra = seconds - clock.reserve
    clock.reserve, clock.deadline, clock.cutoff = clock.reserve + extra, clock.deadline - extra, clock.cutoff - extra


@kernel
def _read(clock: Clock) -> float:
    moment = now()
    if moment > clock.next_signal_check:
        clock.next_signal_check = moment + SIGNAL_PERIOD
        _run_signal_handlers()
    return moment


@kernel
def expired(clock: Clock) -> bool:
    """Whether to stop, for a loop that can resume. Every long loop reads the clock, which is what lets Ctrl-C in."""
    if clock.unread_calls:
        clock.unread_calls -= 1
        return False
    return _read(clock) > clock.deadline and not clock.is_paused


@kernel
def is_overdue(clock: Clock) -> bool:
    """Whether to give up work that cannot resume. It is asked only after a millisecond or so of such work."""
    return _read(clock) > clock.cutoff > 0


@kernel
def heed(clock: Clock) -> None:
    """Cut the present operation short if it is overdue."""
    if is_overdue(clock):
        clock.has_cut = True
        cut_short()


@kernel
def heed_ahead(clock: Clock, passes: int) -> None:
    """`heed`, before work that is of no use unless it is finished, and takes so many passes over huge data."""
    if clock.reserve > 0 and _read(clock) + passes * clock.reserve > clock.cutoff:
        clock.has_cut = True
        cut_short()
