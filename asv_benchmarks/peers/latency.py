"""Repeated solves: control steps, also from C, and cold calls beside DAQP; warm against cold; threads; deadlines."""

import argparse
import contextlib
import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import daqp
import numpy as np
from numba import njit

from qpnorm_fast import Solver, jit, solve, solve_many
from qpnorm_fast.kernels.runtime.clock import now

from ..checks import checked
from ..models import kinematics
from ..problems import Problem, chain, mpc, sphere, trust_region_steps
from ..replay import build_replay, can_export, export, replay
from .solvers import DAQP_INFINITY

ROUNDS = 200  # a step's time is its median over these, so that the worst step is the problem's and not the system's
ROUNDS_IN_TURN = 20  # for each way, so that all but the first find the caches warm


def _time(call: Callable[[], Any]) -> float:
    started = perf_counter()
    call()
    return perf_counter() - started


def _from_python(steps: list[Problem]) -> list[float]:
    solver, times = Solver(**steps[0]), []
    for problem in steps:
        q, b = problem["q"], problem["b"]
        started = perf_counter()
        solver.update(q=q, b=b)
        result = solver.solve()
        times.append(perf_counter() - started)
        assert result.success
    return times


@njit
def _compiled_loop(ws: Any, qs: np.ndarray, bs: np.ndarray) -> np.ndarray:
    times = np.empty(len(qs))
    for step in range(len(qs)):
        started = now()
        jit.update(ws, qs[step], bs[step])
        code = jit.run(ws)
        times[step] = now() - started
        assert code == jit.OPTIMAL
    return times


def _from_compiled_code(steps: list[Problem]) -> np.ndarray:
    return _compiled_loop(jit.workspace(**steps[0]), *(np.array([step[name] for step in steps]) for name in "qb"))


def _from_c(program: Path, steps: list[Problem]) -> np.ndarray:
    records = replay(program, steps, ("q", "b"), ROUNDS_IN_TURN)
    assert not records.status.any()
    return records.seconds


def _by_daqp(steps: list[Problem], by_own_clock: bool = False) -> list[float]:
    """Its own clock runs inside C, and leaves out the update."""
    first, model, times = steps[0], daqp.Model(), []
    bounds = (first["lb"], first["ub"]) if np.isfinite([first["lb"], first["ub"]]).any() else ([], [])
    lower = np.r_[bounds[0], np.full(first["b"].size, -np.inf)].clip(min=-DAQP_INFINITY)
    uppers = [np.r_[bounds[1], step["b"]].clip(max=DAQP_INFINITY) for step in steps]
    model.setup(first["P"], first["q"], first["A"], uppers[0], lower)
    for problem, upper in zip(steps, uppers, strict=True):
        q = problem["q"]
        started = perf_counter()
        model.update(f=q, bupper=upper)
        outcome = model.solve()
        times.append(outcome[3]["solve_time"] if by_own_clock else perf_counter() - started)
        assert outcome[2] > 0
    return times


@contextlib.contextmanager
def _on_one_core() -> Iterator[None]:
    """Or else the C program would run on another, and a virtual machine's cores can differ by half in speed."""
    cores = os.sched_getaffinity(0) if sys.platform == "linux" else None
    if cores:
        os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        if cores:
            os.sched_setaffinity(0, cores)


@_on_one_core()
def compare_control(steps: list[Problem], program: Path | None) -> None:
    """The steps are convex, and differ in q and b. The first, which is cold, is shown apart."""
    ways = {"Solver": _from_python, "jit": _from_compiled_code, "DAQP": _by_daqp}
    ways["DAQP's own"] = partial(_by_daqp, by_own_clock=True)
    rounds = defaultdict(list)
    for _ in range(ROUNDS // ROUNDS_IN_TURN):
        for name, way in ways.items():
            rounds[name].extend(way(steps) for _ in range(ROUNDS_IN_TURN))
        if program:
            rounds["C"].extend(_from_c(program, steps))
    for name, each in rounds.items():
        times = 1e6 * np.median(each, axis=0)
        summary = f"median {np.median(times[1:]):5.2f}, worst {times[1:].max():5.1f}"
        print(f"  n = {steps[0]['q'].size:<4}{name:11}{summary}; first {times[0]:.0f}")


def compare_c_with_blas(n: int, program: Path) -> None:
    """On all cores, since a large `Solver` has a second thread."""
    problem, ours, from_python = sphere(n), [], []
    for _ in range(5):
        ours.append(replay(program, [problem], rounds=2).seconds.min())
        from_python.append(checked(problem, Solver(**problem).solve()).solve_time)
    print(f"  n = {n:<5}{1e3 * min(ours):6.1f}, Solver {1e3 * min(from_python):6.1f}")


def compare_cold_calls(n: int) -> None:
    """Each step is a plain call, as libraries for inverse kinematics make it."""
    steps = [(step["P"], step["q"], step["A"], step["b"]) for step in kinematics(n)]
    lower, senses = np.full(2 * n, -DAQP_INFINITY), np.zeros(2 * n, np.int32)
    ways = (
        lambda: [solve(P, q, A, b).x for P, q, A, b in steps],
        lambda: [daqp.solve(P, q, A, b, lower, senses)[0] for P, q, A, b in steps],
    )
    assert np.allclose(ways[0](), ways[1](), atol=1e-5)
    ours, theirs = 1e6 / len(steps) * np.median([[_time(way) for way in ways] for _ in range(ROUNDS)], axis=0)
    print(f"  n = {n:<4}{ours:5.1f}, DAQP {theirs:5.1f}: {theirs / ours:.2f} times")


def compare_warm_with_cold(n: int) -> None:
    warm = cold = 0.0
    for seed in range(5):
        first, *steps = trust_region_steps(n, seed=seed)
        solver = Solver(**first)
        solver.solve()
        for problem in steps:
            warm += _time(partial(solver.update, q=problem["q"], r_max=problem["r_max"]))
            warm += checked(problem, solver.solve()).solve_time
        cold += sum(checked(problem, solve(**problem)).solve_time for problem in steps)
    count = 5 * len(steps)
    print(f"  n = {n:<4}warm {1e3 * warm / count:.3f}, cold {1e3 * cold / count:.3f}: {cold / warm:.1f} times")


def compare_threads(n: int, count: int) -> None:
    problems = [sphere(n, seed) for seed in range(count)]
    rounds = [[_time(partial(solve_many, problems, workers=workers)) for workers in (1, 2)] for _ in range(7)]
    one, two = np.median(rounds, axis=0)
    print(f"  n = {n:<4}{one / two:.2f} times")


def measure_overrun(name: str, problem: Problem) -> None:
    whole = solve(**problem).solve_time
    limits = whole * np.linspace(0.1, 0.9, 9)
    excess = np.array([_time(partial(solve, **problem, time_limit=limit)) / limit - 1 for limit in limits])
    print(f"  {name:16}of {1e3 * whole:4.0f} ms: " + " ".join(f"{share:4.0%}" for share in excess.clip(min=0)))


def main() -> None:
    argparse.ArgumentParser(prog="python -m asv_benchmarks.peers.latency", description=__doc__).parse_args()
    print("Control, in µs for an update and a solve:")
    with tempfile.TemporaryDirectory() as folder:
        program = build_replay(export(Path(folder)), Path(folder, "replay")) if can_export() else None
        for n in (16, 50):
            compare_control(list(mpc(n)), program)
        if program:
            print("Cold solves on a sphere from C, which has no BLAS, in ms:")
            for n in (200, 400, 1000):
                compare_c_with_blas(n, program)
    print("Inverse kinematics, in µs for a cold call:")
    for n in (6, 12, 20, 50):
        compare_cold_calls(n)
    print("Nonconvex trust-region steps, in ms:")
    for n in (50, 200):
        compare_warm_with_cold(n)
    print("solve_many, two threads against one:")
    for n, count in ((20, 1000), (100, 100)):
        compare_threads(n, count)
    print("The overrun of deadlines at 10% to 90% of a solve:")
    solve(**chain(100))
    for family, n in ((sphere, 100), (sphere, 400), (sphere, 1000), (chain, 10_000)):
        measure_overrun(f"{family.__name__}, {n:,}", family(n))


if __name__ == "__main__":
    main()
