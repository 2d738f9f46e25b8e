"""Refusing a problem that cannot fit, before the system kills the process for it."""

import functools
import os
from pathlib import Path

import numpy as np

WARM_BYTES = 1 << 24


class TooLargeError(MemoryError, ValueError):
    """Both a lack of memory and a fault of the input, so either `except` catches it."""


@functools.cache
def memory_limit() -> int:
    """The bytes of physical memory, or the container's share if that is less."""
    limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            limit = min(limit, int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return limit


def keep_heap_warm() -> None:
    """glibc hands freed memory back to the system, and each small solve would then fault its pages in again.

    It stops doing so for as much as twice the largest block that the process has freed. This one is never touched.
    """
    np.empty(WARM_BYTES, np.uint8)


def require_memory(size: int, what: str) -> None:
    if size > memory_limit():
        raise TooLargeError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, and there are {memory_limit() / 1e9:.1f} GB"
        )
