"""A plain progress bar on standard error."""

import sys
from time import perf_counter

WIDTH = 30
REDRAW_PERIOD = 0.1  # seconds


class ProgressBar:
    """A context manager that counts to `total`, and draws nothing unless it is `shown`."""

    def __init__(self, total: int, label: str, shown: bool = True) -> None:
        self.total, self.label, self.shown = total, label, shown
        self.done = 0
        self._started = self._drawn = perf_counter()

    def __enter__(self) -> "ProgressBar":
        self._draw()
        return self

    def __exit__(self, *_: object) -> None:
        self._draw(end="\n")

    def advance(self, count: int = 1) -> None:
        self.done += count
        if perf_counter() - self._drawn > REDRAW_PERIOD:
            self._draw()

    def _draw(self, end: str = "") -> None:
        self._drawn = perf_counter()
        if self.shown:
            bar = "#" * (WIDTH * min(self.done, self.total) // max(self.total, 1))
            line = f"\r{self.label} [{bar:<{WIDTH}}] {self.done}/{self.total}  {self._drawn - self._started:.1f} s"
            print(line, end=end, file=sys.stderr, flush=True)
