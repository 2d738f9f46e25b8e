"""Sharing jobs among threads."""

import functools
import math
import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from .container import core_allowance

Outcome = TypeVar("Outcome")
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
