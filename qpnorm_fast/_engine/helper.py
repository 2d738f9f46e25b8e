"""A second thread for a large dense solve. The answer is the same without it, to the last bit."""

import contextlib
import threading
from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numba

from .._support.threads import count_cores
from ..kernels.entry.dense import has_work_to_share, help_with_guess

NAP = 0.001  # seconds between looks for work


def can_use_helper(n: int, rows: int) -> bool:
    """Not in other threads, which are likely to fill the cores already."""
    if not has_work_to_share(n, rows) or threading.current_thread() is not threading.main_thread():
        return False
    return min(numba.config.NUMBA_NUM_THREADS, count_cores()) > 1


def load_helper(ws: Any) -> float:
    """Compile its code, or read it from the cache. Returns the time, which no limit counts."""
    started = perf_counter()
    help_with_guess(ws)
    return perf_counter() - started


@contextlib.contextmanager
def helper(ws: Any) -> Iterator[None]:
    is_over = threading.Event()

    def work() -> None:
        while not is_over.wait(NAP):
            help_with_guess(ws)

    thread = threading.Thread(target=work, name="qpnorm_fast helper", daemon=True)
    try:
        with contextlib.suppress(RuntimeError):  # the system may have no thread to give
            thread.start()
        yield
    finally:
        is_over.set()
        if thread.is_alive():
            thread.join()
