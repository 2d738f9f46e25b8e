"""Ordinary convex models that are degenerate, ill-conditioned or infeasible, and a trajectory."""

import numpy as np
from scipy.optimize import minimize

from qpnorm_fast import solve, solve_ls, trust_region

from . import models
from .measures import SolveMeasures
from .problems import Problem


def setup_cache() -> None:
    """Compile in a process of its own, so that no peak of memory is the compiler's."""
    solve(**models.least_fuel(20))
    solve(**models.kernel_svm(100))
    solve_ls(*models.exact_fit(10), lb=0)


class LeastFuel(SolveMeasures):
    params = [100, 400]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [models.least_fuel(n)]


class Trend(SolveMeasures):
    params = [100, 2_000]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [models.trend(n)]


class LeastDeviations(SolveMeasures):
    params = [100, 2_000]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [models.least_deviations(n)]


class Transport(SolveMeasures):
    params = [100, 500]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [models.transport(n)]


class KernelSvm(SolveMeasures):
    params = [100, 1_500]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [models.kernel_svm(n)]


class WholeBody(SolveMeasures):
    params = [50, 100]

    @staticmethod
    def problems(n: int) -> list[Problem]:
        return [models.whole_body(n, seed) for seed in range(4)]


class Infeasible:
    params = [100, 400]
    param_names = ["n"]

    def setup(self, n: int) -> None:
        self.problems = [models.least_fuel(n, distance=n), models.transport(n, shortage=0.01)]
        if any(solve(**problem).status != "infeasible" for problem in self.problems):
            raise AssertionError("no conflict was found")

    def time_proof(self, n: int) -> None:
        for problem in self.problems:
            solve(**problem)


class ExactFit:
    params = [100, 300]
    param_names = ["n"]

    def setup(self, n: int) -> None:
        self.R, self.s = models.exact_fit(n)
        if not np.linalg.norm(self.R @ solve_ls(self.R, self.s, lb=0) - self.s) <= 1e-10 * np.linalg.norm(self.s):
            raise AssertionError("the fit is not exact")

    def time_solve_ls(self, n: int) -> None:
        solve_ls(self.R, self.s, lb=0)


class SwingUp:
    """The time includes that of the functions and their derivatives."""

    params = [100, 1_000]
    param_names = ["n"]

    def setup(self, n: int) -> None:
        self.arguments = models.swing_up(n)
        self.result = minimize(**self.arguments, method=trust_region)
        if not self.result.success:
            raise AssertionError(self.result.message)

    def time_trust_region(self, n: int) -> None:
        minimize(**self.arguments, method=trust_region)

    def track_iterations(self, n: int) -> int:
        return self.result.nit

    track_iterations.unit = "iterations"
