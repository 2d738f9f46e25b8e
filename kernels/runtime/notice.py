"""Telling a person why the first solve takes so long. A program that nobody watches stays silent."""

import contextlib
import sys
from collections.abc import Iterator
from time import perf_counter

PATIENCE = 2.0  # seconds
MESSAGE = (
    "qpnorm_fast is compiling code for this machine, which takes up to a minute for each back end. It keeps the "
    "result, so later runs start at once. To do it all ahead: python -m qpnorm_fast --compile"
)


class Notice:
    is_due = True
    _seconds, _depth, _since = 0.0, 0, 0.0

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
        if self.is_due and self._seconds > PATIENCE:
            self.is_due = False
            if _is_watched():
                print(MESSAGE, file=sys.stderr, flush=True)


def _is_watched() -> bool:
    try:
        return sys.stderr.isatty() or "ipykernel" in sys.modules
    except (AttributeError, ValueError):  # there is no such stream, or it is closed
        return False


notice = Notice()
