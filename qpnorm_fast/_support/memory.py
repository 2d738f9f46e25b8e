"""Refusing a problem that cannot fit, before the system kills the process for it."""

import contextlib
import ctypes
import functools
import math
import os
import sys
from collections.abc import Iterator

from .container import memory_allowance

ASSUMED_BYTES = 1 << 36  # where the system does not say


class TooLargeError(MemoryError, ValueError):
    """Both a lack of memory and a fault of the input, so either `except` catches it."""


@functools.cache
def memory_limit() -> int:
    """The bytes of physical memory, or the container's share or the cap on the address space if that is less."""
    return int(min(_physical_memory(), memory_allowance(), _address_space()))


def _address_space() -> float:
    """What `ulimit -v` or `ulimit -d` leaves."""
    if sys.platform == "win32":
        return math.inf
    import resource

    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((cap for cap in caps if cap > 0), default=math.inf)


def _physical_memory() -> int:
    with contextlib.suppress(AttributeError, OSError, ValueError):
        if (size := os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")) > 0:
            return size
    if hasattr(ctypes, "windll"):
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its own size, and then the total
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            return status[1]
    return ASSUMED_BYTES


def too_large(what: str, size: int) -> TooLargeError:
    """The process has its own needs too, so an allocation can fail below the limit."""
    limit = min(memory_limit(), _address_space())
    room = f"there are {limit / 1e9:.1f} GB" + ("" if size > limit else ", of which too little is free")
    return TooLargeError(f"{what} would need {size / 1e9:,.{1 if size >= 1e8 else 3}f} GB of memory, and {room}")


def require_memory(size: int, what: str) -> None:
    if size > memory_limit():
        raise too_large(what, size)


@contextlib.contextmanager
def naming_size(size: int, what: str) -> Iterator[None]:
    """For work whose allocations may fail although the limit seems to allow them."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError:
        raise too_large(what, size) from None
