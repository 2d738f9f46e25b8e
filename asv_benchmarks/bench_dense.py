"""Cold solves of dense problems."""

from qpnorm_fast import solve

from .measures import SolveMeasures
from .problems import Problem, box, drifting, ranked, small, sphere


def setup_cache() -> None:
    """Compile in a process of its own, so that no peak of memory is the compiler's."""
    solve(**small(5))


class Sphere(SolveMeasures):
    params = [100, 400, 1000, 2000]
    timeout = 300

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [sphere(n)]


class Small(SolveMeasures):
    """Three balls and three shells."""

    params = [5, 20, 50]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [small(n, seed, r_min=0.5 * (seed % 2)) for seed in range(6)]


class Box(SolveMeasures):
    params = [20, 100, 400]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [box(n, seed) for seed in range(4)]

    def track_objective(self, n: int) -> float:
        """Which local minimizers the start leads to."""
        return sum(result.fun for _, result in self.solved)


class SmallConvex(SolveMeasures):
    params = [5, 20, 100]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [next(drifting(n, seed=seed)) for seed in range(4)]


class Ranked(SolveMeasures):
    params = [5, 20, 100]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [ranked(n, seed) for seed in range(4)]


class Infeasible:
    """The polytope lies outside the ball."""

    params = [5, 20, 100]
    param_names = ["n"]

    def setup(self, n: int) -> None:
        problem = next(drifting(n))
        self.problem = problem | {"center": problem["ub"], "r_max": 0.1}
        if solve(**self.problem).status != "infeasible":
            raise AssertionError("no conflict was found")

    def time_proof(self, n: int) -> None:
        solve(**self.problem)
