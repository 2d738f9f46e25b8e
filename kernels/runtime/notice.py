"""Telling a person why the first solve takes so long. A program that nobody watches stays silent."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

QUIET_SECONDS = 2.0
MESSAGE = (
    "qpnorm_fast is compiling code for this machine, which takes up to a minute for each back end. It keeps the "
    "result, so later runs start at once. To do it all ahead: python -m qpnorm_fast --compile"
)


class Notice:
    def __init__(self) -> None:
        self.is_due = True
        self.files_in_use: set[Path] = set()  # of the cache, which this process has read or written
        self.unsaved: set[str] = set()  # the functions whose code it could not keep
        self._seconds, self._depth, self._since = 0.0, 0, 0.0

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        """The compilation of a kernel, within which those that it calls are compiled."""
        self._tick(1)
        try:
            yield
        finally:
            self._tick(-1)

    def _tick(self, deeper: int) -> None:
        now = perf_counter()
        self._seconds += now - self._since if self._depth else 0.0
        self._depth, self._since = self._depth + deeper, now
        if self.is_due and self._seconds > QUIET_SECONDS:
            self.is_due = False
            if _is_watched():
                print(MESSAGE, file=sys.stderr, flush=True)


def _is_watched() -> bool:
    try:
        return sys.stderr.isatty() or "ipykernel" in sys.modules
    except (AttributeError, ValueError):  # there is no such stream, or it is closed
        return False


notice = Notice()
