"""Latency of repeated solves, batches, and the start of a new process."""

import functools
import os
import subprocess
import sys
import tempfile
from abc import ABC, abstractmethod
from time import perf_counter
from typing import Any

import numpy as np
from numba import njit
from numpy.testing import assert_allclose

from qpnorm_fast import Solver, jit, solve, solve_many

from .checks import checked
from .models import kinematics, soft_control, varying_control
from .problems import Problem, drifting, mpc, small, trust_region_steps

PASSES = 10


def setup_cache() -> None:
    solve(**small(5))


def _there_and_back(steps: list[Problem]) -> list[Problem]:
    """So that each timed call begins where the last one ended."""
    return steps[1:] + steps[-2::-1]


class Sequence(ABC):
    """58 related problems in a row."""

    param_names = ["n"]
    changing: tuple[str, ...]

    @staticmethod
    @abstractmethod
    def steps(n: int) -> list[Problem]: ...

    def setup(self, n: int) -> None:
        steps = self.steps(n)
        self.problems = _there_and_back(steps)
        self.updates = [{name: problem[name] for name in self.changing} for problem in self.problems]
        self.solver = Solver(**steps[0])
        self.solver.solve()
        self.iterations = 0
        for problem, update in zip(self.problems, self.updates, strict=True):
            self.solver.update(**update)
            self.iterations += checked(problem, self.solver.solve()).nit
        checked(steps[0], solve(**steps[0]))

    def time_warm(self, n: int) -> None:
        for update in self.updates:
            self.solver.update(**update)
            self.solver.solve()

    def time_cold(self, n: int) -> None:
        for problem in self.problems:
            solve(**problem)

    def track_warm_iterations(self, n: int) -> int:
        return self.iterations

    def track_worst_step(self, n: int) -> float:
        """Of a new solver's warm steps. Each has its least time in several passes, which leaves out the system's."""
        times = np.empty((PASSES, len(self.updates)))
        for row in times:
            solver = Solver(**self.problems[-1])
            solver.solve()
            for step, update in enumerate(self.updates):
                started = perf_counter()
                solver.update(**update)
                solver.solve()
                row[step] = perf_counter() - started
        return times.min(axis=0).max()

    track_warm_iterations.unit = "iterations"
    track_worst_step.unit = "seconds"


class Control(Sequence):
    params, changing = [16, 50], ("q", "b")

    @staticmethod
    def steps(n: int) -> list[Problem]:
        return list(mpc(n))


class Drifting(Sequence):
    params, changing = [20, 60], ("P", "q", "A", "b")

    @staticmethod
    def steps(n: int) -> list[Problem]:
        return list(drifting(n))


class SoftControl(Sequence):
    params, changing = [20, 40], ("b_eq",)

    @staticmethod
    def steps(n: int) -> list[Problem]:
        return list(soft_control(n))


class VaryingControl(Sequence):
    params, changing = [20, 50], ("P", "A_eq", "b_eq")

    @staticmethod
    def steps(n: int) -> list[Problem]:
        return list(varying_control(n))


class Kinematics(Sequence):
    params, changing = [6, 20, 50], ("P", "q")

    @staticmethod
    def steps(n: int) -> list[Problem]:
        return list(kinematics(n))


@njit
def _run_sequence(ws: Any, qs: np.ndarray, bs: np.ndarray, xs: np.ndarray) -> None:
    for step in range(len(qs)):
        jit.update(ws, qs[step], bs[step])
        assert jit.run(ws) == jit.OPTIMAL
        for j, value in enumerate(jit.x(ws)):
            xs[step, j] = value


class CompiledControl:
    """`Control.time_warm`, with the loop in compiled code."""

    params, param_names = Control.params, ["n"]

    def setup(self, n: int) -> None:
        problems = _there_and_back(Control.steps(n))
        self.qs, self.bs = (np.array([problem[name] for problem in problems]) for name in "qb")
        self.ws, self.xs = jit.workspace(**problems[-1]), np.empty_like(self.qs)
        self.time_warm(n)
        assert_allclose(self.xs, [checked(problem, solve(**problem)).x for problem in problems], atol=1e-7)

    def time_warm(self, n: int) -> None:
        _run_sequence(self.ws, self.qs, self.bs, self.xs)


class TrustRegionSteps(Sequence):
    params, changing = [50, 200], ("q", "r_max")

    @staticmethod
    def steps(n: int) -> list[Problem]:
        return list(trust_region_steps(n))


@functools.cache
def _checked_batch(workers: int, n: int) -> list[Problem]:
    problems = [small(n, seed) for seed in range(4000 // n)]
    for problem, result in zip(problems, solve_many(problems, workers=workers), strict=True):
        checked(problem, result)
    return problems


class Batch:
    params, param_names = ([1, 2], [20, 60]), ["workers", "n"]

    def setup(self, workers: int, n: int) -> None:
        self.problems = _checked_batch(workers, n)

    def time_solve_many(self, workers: int, n: int) -> None:
        solve_many(self.problems, workers=workers)


class StartUp:
    """From a new process to its first dense answer, which that process checks."""

    number = rounds = 1
    warmup_time = 0

    @staticmethod
    def _first_answer(**environment: str) -> None:
        command = [sys.executable, "-m", "qpnorm_fast"]
        subprocess.run(command, env=os.environ | environment, stdout=subprocess.DEVNULL, check=True)

    def time_full_cache(self) -> None:
        self._first_answer()

    def time_empty_cache(self) -> None:
        with tempfile.TemporaryDirectory() as empty:
            self._first_answer(NUMBA_CACHE_DIR=empty)

    time_full_cache.repeat = 5
    time_empty_cache.repeat = 1
