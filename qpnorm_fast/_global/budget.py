"""What a global search may spend."""

from time import perf_counter
from typing import NamedTuple


class Budget(NamedTuple):
    started: float
    seconds: float
    threads: int
    memory: float  # bytes, for the queue
    nodes: float

    def time_left(self) -> float:
        return self.seconds - (perf_counter() - self.started)
