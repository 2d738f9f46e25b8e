"""A second thread for a large dense solve. The answer is the same without it, to the last bit."""

import contextlib
import threading
from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numba

from ..kernels.entry.assist import assist, has_work_to_share
from ..kernels.runtime.borrowing import directly

NAP = 0.001  # seconds between looks for work


def can_use_helper(n: int, rows: int) -> bool:
    """Not in other threads, which are likely to fill the cores already."""
    is_large = has_work_to_share(n, rows)
    return is_large and numba.config.NUMBA_NUM_THREADS > 1 and threading.current_thread() is threading.main_thread()


def load_helper(ws: Any) -> float:
    """Returns the time, which no limit counts."""
    started = perf_counter()
    directly(assist, ws._numba_type_)
    return perf_counter() - started


@contextlib.contextmanager
def helper(ws: Any) -> Iterator[None]:
    is_over = threading.Event()

    def work() -> None:
        while not is_over.wait(NAP):
            directly(assist, ws._numba_type_)(ws)

    thread = threading.Thread(target=work, name="qpnorm_fast helper", daemon=True)
    with contextlib.suppress(RuntimeError):  # the system may have no thread to give
        thread.start()
    try:
        yield
    finally:
        is_over.set()
        if thread.is_alive():
            thread.join()
