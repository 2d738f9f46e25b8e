"""The limits of one call, which several methods may share."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any


@dataclass(slots=True)
class Request:
    started: float
    time_limit: float
    max_iter: int | None

    @classmethod
    def from_now(cls, seconds: float) -> "Request":
        return cls(perf_counter(), max(seconds, 0.0), None)

    @property
    def time_left(self) -> float:
        return self.started + self.time_limit - perf_counter()

    def leave_out(self, load: Callable[[], Any]) -> None:
        """Run what may compile, which no limit counts."""
        before = perf_counter()
        load()
        self.started += perf_counter() - before
