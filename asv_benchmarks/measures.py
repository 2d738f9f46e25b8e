"""What is measured on every family of problems."""

import functools
from abc import ABC, abstractmethod

from qpnorm_fast import Result, solve

from .checks import checked, kkt_error
from .problems import Problem

# KKT errors below this are rounding noise, whose ups and downs must not be flagged as changes.
NOISE = 1e-13


class SolveMeasures(ABC):
    """Whole calls of `solve`, input checks included, on a family's problems of one size."""

    param_names = ["n"]

    @staticmethod
    @abstractmethod
    def problems(n: int) -> list[Problem]: ...

    @classmethod
    @functools.cache  # asv sets up again before each sample
    def _solved(cls, n: int) -> list[tuple[Problem, Result]]:
        return [(problem, checked(problem, solve(**problem))) for problem in cls.problems(n)]

    def setup(self, n: int) -> None:
        self.solved = self._solved(n)

    def time_solve(self, n: int) -> None:
        for problem, _ in self.solved:
            solve(**problem)

    def peakmem_solve(self, n: int) -> None:
        self.time_solve(n)

    def track_iterations(self, n: int) -> int:
        return sum(result.nit for _, result in self.solved)

    def track_kkt_error(self, n: int) -> float:
        return max(NOISE, *(kkt_error(problem, result) for problem, result in self.solved))

    track_iterations.unit = "iterations"
    track_kkt_error.unit = "relative error"
