"""Cold solves on the sparse back end."""

from qpnorm_fast import solve

from .measures import SolveMeasures
from .problems import Problem, bisection, chain, convex_fit, deblurring, grid, portfolio, sqp_step

SPARSE = {"backend": "sparse"}


def setup_cache() -> None:
    """Compile in a process of its own, so that no peak of memory is the compiler's."""
    solve(**chain(100) | SPARSE)
    solve(**deblurring(100) | SPARSE)


class Chain(SolveMeasures):
    params = [1_000, 10_000, 100_000]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [chain(n) | SPARSE]


class Grid(SolveMeasures):
    params = [900, 10_000]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [grid(n) | SPARSE]


class Bisection(SolveMeasures):
    params = [1_000, 20_000]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [bisection(n) | SPARSE]


class ConvexFit(SolveMeasures):
    params = [1_000, 20_000]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [convex_fit(n) | SPARSE]


class Portfolio(SolveMeasures):
    params = [1_000, 10_000]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [portfolio(n) | SPARSE]


class Deblurring(SolveMeasures):
    params = [1_000, 20_000]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [deblurring(n) | SPARSE]


class SqpStep(SolveMeasures):
    """Like the steps from CUTEst, of which the smallest go to the dense back end."""

    params = [10, 200, 1000]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [sqp_step(n, seed) for seed in range(3)]
