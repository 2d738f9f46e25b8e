"""A second thread for a large dense solve. The answer is the same without it, to the last bit."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numba

from ..kernels.entry.dense import has_work_to_share
from .machine import ONLY_HELP

NAP = 0.001  # seconds between looks for work


def can_use_helper(n: int, rows: int) -> bool:
    """Not in other threads, which are likely to fill the cores already."""
    is_large = has_work_to_share(n, rows)
    return is_large and numba.config.NUMBA_NUM_THREADS > 1 and threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def helper(advance: Callable[..., int], ws: Any) -> Iterator[None]:
    is_over = threading.Event()

    def work() -> None:
        while not is_over.wait(NAP):
            advance(ws, ONLY_HELP, 0.0, False)

    thread = threading.Thread(target=work, name="qpnorm_fast helper", daemon=True)
    try:
        with contextlib.suppress(RuntimeError):  # the system may have no thread to give
            thread.start()
        yield
    finally:
        is_over.set()
        if thread.is_alive():
            thread.join()
