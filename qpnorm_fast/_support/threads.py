"""Sharing jobs among threads."""

import functools
import math
import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from .container import core_allowance

Outcome = TypeVar("Outcome")
# In entries of a problem's matrices. A chunk takes a few milliseconds, and an empty problem as long as so many entries.
CHUNK_SIZE, ITEM_OVERHEAD = 1 << 19, 150
_allowance = functools.cache(core_allowance)


def count_cores() -> int:
    """Those that this process may run on, or as many as its container's quota would keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _allowance()))


def in_threads(job: Callable[[int], Outcome], count: int, threads: int) -> list[Outcome]:
    """job(0), job(1) and so on. The threads share one queue, since a future would cost as much as a small solve."""
    outcomes: list[Any] = [None] * count
    errors: list[BaseException] = []
    waiting = iter(range(count))

    def work() -> None:
        try:
            for index in waiting:
                if errors:
                    return
                outcomes[index] = job(index)
        except BaseException as error:
            errors.append(error)

    helpers = [threading.Thread(target=work, daemon=True) for _ in range(min(threads, count) - 1)]
    try:
        for helper in helpers:
            helper.start()
        work()  # here too, which is where Ctrl-C arrives
        if not any(isinstance(error, KeyboardInterrupt) for error in errors):
            for helper in helpers:
                helper.join()
    except BaseException as error:
        errors.insert(0, error)  # which also tells the helpers to stop
    if errors:
        raise errors[0]
    return outcomes


def in_chunks(begin: Callable[[], Callable[[slice], None]], count: int, size: int | None, threads: int | None) -> None:
    """Share out range(count) in slices. Each thread calls `begin` once, and gives its slices to what that returns.

    `size` is the number of entries that each item reads, or None if an item is work enough for a slice of its own.
    """
    if size is None:
        length, threads = 1, threads or count_cores()
    else:
        size += ITEM_OVERHEAD
        threads = threads or (count_cores() if count * size > CHUNK_SIZE / 2 else 1)
        length = max(1, min(CHUNK_SIZE // size, count if threads == 1 else math.ceil(count / (2 * threads))))
    jobs: dict[int, Callable[[slice], None]] = {}

    def job(index: int) -> None:
        if (thread := threading.get_ident()) not in jobs:
            jobs[thread] = begin()
        jobs[thread](slice(index * length, min(index * length + length, count)))

    in_threads(job, math.ceil(count / length), threads)
