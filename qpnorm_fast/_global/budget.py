"""What a global search may spend."""

from time import perf_counter
from typing import NamedTuple

SLOW_MACHINE = 5e9  # operations in a second, to judge work that the clock cannot cut short


class Budget(NamedTuple):
    started: float
    seconds: float
    threads: int
    memory: float  # bytes, for the queue
    nodes: float

    def time_left(self) -> float:
        return self.seconds - (perf_counter() - self.started)
