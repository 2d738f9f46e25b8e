"""Deadlines and Ctrl-C inside compiled code."""

import ctypes
import math
import sys
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from .compatibility import is_standalone, is_stock
from .compiler import kernel
from .internals import cgutils
from .structs import Struct

UNTIMED_CALLS = 200  # of `expired`, at the start of a small solve with no time limit
OVERTIME, LEAST_OVERTIME = 0.02, 0.005  # a share of the limit, and seconds, in which an operation may yet finish
WORK_PER_READING = 1 << 20  # operations, which take about a millisecond
SIGNAL_PERIOD = 0.1  # seconds between looks for Ctrl-C, each of which takes the GIL


class Clock(Struct):
    deadline: float
    is_paused: bool  # whether the deadline is put off for the present operation
    cutoff: float  # the moment from which an operation is cut short, and loses its work
    has_cut: bool  # whether one was
    reserve: float  # seconds for a pass over huge data, such as the check of an answer
    unread_calls: int  # how many more times `expired` may answer without reading the time
    unread_work: int  # operations since `heed` last read it
    next_signal_check: float  # infinite where the GIL must not be taken


# Python's own `perf_counter`, in nanoseconds, which needs no GIL. From 3.13 on it writes through a pointer, as does
# the C library's stand-in.
_is_recent = sys.version_info >= (3, 13)
_writes_result = _is_recent or is_standalone
_counter = getattr(ctypes.pythonapi, "PyTime_PerfCounterRaw" if _is_recent else "_PyTime_GetPerfCounter")
binding.add_symbol("qpnorm_fast_counter", ctypes.cast(_counter, ctypes.c_void_p).value)


@intrinsic
def _nanoseconds(typing_context: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        int64 = ir.IntType(64)
        places = [cgutils.alloca_once(builder, int64)] if _writes_result else []
        prototype = ir.FunctionType(cgutils.int32_t if places else int64, [place.type for place in places])
        result = builder.call(cgutils.get_or_insert_function(builder.module, prototype, "qpnorm_fast_counter"), places)
        return builder.load(places[0]) if places else result

    return types.int64(), codegen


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


@intrinsic
def _cut_short(typing_context: Any) -> Any:
    """Leave all kernels up to the nearest `unless_cut_short`."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.if_then(cgutils.true_bit):
            context.call_conv.return_stop_iteration(builder)
        return context.get_dummy_value()

    return types.none(), codegen


@kernel
def now() -> float:
    """Seconds on a monotonic clock."""
    return 1e-9 * _nanoseconds()


@kernel
def start_clock(clock: Clock, time_limit: float, interruptible: bool, is_small: bool) -> None:
    """With no limit, a small problem is likely to be solved before Ctrl-C needs a look at the clock."""
    clock.unread_calls = UNTIMED_CALLS if is_small and time_limit == math.inf else 0
    start = 0.0 if clock.unread_calls else now()
    clock.deadline, clock.is_paused, clock.unread_work = start + time_limit - clock.reserve, False, 0
    clock.cutoff = start + max(time_limit, 0.0) * (1 + OVERTIME) + LEAST_OVERTIME - clock.reserve
    if clock.has_cut or is_stock:  # cut at most one operation in a solve, so that repeated calls make progress
        clock.cutoff = math.inf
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
def heed(clock: Clock, work: int) -> None:
    """For work that cannot resume: count so many operations, and cut it short if it is overdue."""
    clock.unread_work += work
    if clock.unread_work >= WORK_PER_READING:
        clock.unread_work = 0
        if _read(clock) > clock.cutoff > 0:
            clock.has_cut = True
            _cut_short()


@kernel
def heed_ahead(clock: Clock, passes: int) -> None:
    """`heed`, before work that is of no use unless it is finished, and takes so many passes over huge data."""
    if clock.reserve > 0 and _read(clock) + passes * clock.reserve > clock.cutoff:
        clock.has_cut = True
        _cut_short()
