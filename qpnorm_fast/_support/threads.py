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


def _chunks(count: int, size: int, threads: int) -> list[slice]:
    """In rounds of one for each thread. They shrink towards the end, so that the threads finish together."""
    chunks, start = [], 0
    while start < count:
        share = math.ceil((count - start) / threads)
        length = share if threads == 1 or share * size < CHUNK_SIZE / 8 else math.ceil(share * 3 / 4)
        length = max(1, min(length, CHUNK_SIZE // size))
        chunks += [slice(first, min(first + length, count)) for first in range(start, count, length)[:threads]]
        start = chunks[-1].stop
    return chunks


def in_chunks(begin: Callable[[], Callable[[slice], None]], count: int, size: int | None, threads: int | None) -> None:
    """Share out range(count) in slices. Each thread gives its own to a function that it has from `begin`.

    `size` is the number of entries that each item reads, or None if an item is work enough for a slice of its own.
    """
    size = CHUNK_SIZE if size is None else size + ITEM_OVERHEAD
    threads = min(count, threads or (count_cores() if count * size > CHUNK_SIZE / 4 else 1))
    chunks, unused = _chunks(count, size, threads), [begin() for _ in range(threads)]  # before threads vie for the GIL
    taken: dict[int, Callable[[slice], None]] = {}

    def job(index: int) -> None:
        if (thread := threading.get_ident()) not in taken:
            taken[thread] = unused.pop()
        taken[thread](chunks[index])

    in_threads(job, len(chunks), threads)
