"""Timing the solvers on the generated families, and judging their answers."""

import math
from collections.abc import Callable
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ..checks import TOLERANCE, kkt_error
from ..problems import Problem, chain, deblurring, mpc, portfolio, small, sphere
from .solvers import OURS, SOLVERS, Call

PEER_TOLERANCE = 1e-4  # on feasibility and the objective, relative to their terms where they exceed 1
ENOUGH_SECONDS, MAX_REPEATS = 0.2, 200  # a quick call is repeated, and its median counts


class Family(NamedTuple):
    title: str
    generate: Callable[[int, int], list[Problem]]  # from the size and the seed
    peers: tuple[str, ...]
    sizes: tuple[int, ...]
    large_sizes: tuple[int, ...] = ()


FAMILIES = {
    "sphere": Family(
        "Dense, constant norm", lambda n, seed: [sphere(n, seed)], ("Ipopt", "SLSQP"), (50, 100, 200, 400), (1000,)
    ),
    "small": Family(
        "Small, balls and shells",
        lambda n, seed: [small(n, seed, r_min=0.5 * (seed % 2))],
        ("Ipopt", "SLSQP"),
        (5, 10, 20, 50),
    ),
    "chain": Family("Sparse chain", lambda n, seed: [chain(n, seed)], ("Ipopt",), (1_000, 3_000, 10_000), (100_000,)),
    "risk": Family("Portfolio, limited risk", lambda n, seed: [portfolio(n, seed)], ("Clarabel",), (100, 500, 3_000)),
    "deblur": Family("Deblurring", lambda n, seed: [deblurring(n, seed)], ("Clarabel",), (200, 2_000, 20_000)),
    "mpc": Family(
        "Convex control, per step", lambda n, seed: list(mpc(n, seed=seed)), ("Ipopt", "SLSQP", "DAQP"), (8, 16, 50)
    ),
}


class Heat(NamedTuple):
    """All the solvers on one problem, or on one sequence."""

    family: str
    n: int
    seed: int
    seconds: dict[str, float]  # for each problem; infinite if the solver failed
    objectives: dict[str, float]  # their sum


def run_heat(family: str, n: int, seed: int) -> Heat:
    problems = FAMILIES[family].generate(n, seed)
    runs = {name: _timed(SOLVERS[name](problems)) for name in (OURS, *FAMILIES[family].peers)}
    pairs = {name: list(zip(problems, answers, strict=True)) for name, (_, answers) in runs.items()}
    objectives = {name: sum(_feasible_objective(problem, a.x) for problem, a in pairs[name]) for name in runs}

    def has_solved(name: str) -> bool:
        """A peer need only claim success, and be nearly feasible."""
        if name == OURS:
            return all(result.success and kkt_error(problem, result) <= TOLERANCE for problem, result in pairs[name])
        return objectives[name] < math.inf and all(claim.success for _, claim in pairs[name])

    seconds = {name: total / len(problems) if has_solved(name) else math.inf for name, (total, _) in runs.items()}
    return Heat(family, n, seed, seconds, objectives)


def _timed(call: Call) -> tuple[float, list[Any]]:
    times: list[float] = []
    while sum(times) < ENOUGH_SECONDS and len(times) < MAX_REPEATS:
        started = perf_counter()
        answers = call()
        times.append(perf_counter() - started)
    return median(times), answers


def _feasible_objective(problem: Problem, x: np.ndarray | None) -> float:
    if x is None:
        return math.inf
    A, L = problem["A"], problem.get("norm_map")
    norm = np.linalg.norm(x if L is None else L @ x - problem["norm_offset"])
    violations = np.r_[
        (A @ x - problem["b"]) / np.maximum(abs(A) @ abs(x), 1),
        np.maximum(problem.get("lb", -np.inf) - x, x - problem.get("ub", np.inf)) / np.maximum(abs(x), 1),
        max(problem.get("r_min", 0) - norm, norm - problem.get("r_max", np.inf)) / max(norm, 1),
    ]
    return x @ (problem["P"] @ x / 2 + problem["q"]) if violations.max() <= PEER_TOLERANCE else math.inf
