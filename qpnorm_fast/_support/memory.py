"""Refusing a problem that cannot fit, before the system kills the process for it."""

import functools
import os
from pathlib import Path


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


def require_memory(size: int, what: str) -> None:
    if size > memory_limit():
        raise TooLargeError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, and there are {memory_limit() / 1e9:.1f} GB"
        )
