"""Many independent problems at once."""

import os
import threading
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from .._data.arguments import as_count
from .._data.result import Result
from .._support.progress import ProgressBar
from .solve import solve


def solve_many(
    problems: Iterable[Mapping[str, Any]],
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> list[Result]:
    """Solve each problem, given as a dict of `solve`'s arguments, and return the results in order.

    Parameters
    ----------
    workers
        The number of threads. By default, one for each core that this process may use.
    executor
        Any `concurrent.futures` executor to use in place of threads. It is left open.
    progress
        Whether to draw a progress bar on standard error.
    """
    if isinstance(problems, Mapping):
        raise TypeError("problems must be a list of dicts, not one dict")
    if workers is not None and executor is not None:
        raise ValueError("give workers or executor, not both")
    threads = _count_cores() if workers is None else as_count("workers", workers, least=1)
    jobs = list(problems)
    for index, problem in enumerate(jobs):
        if not isinstance(problem, Mapping):
            raise TypeError(f"problems[{index}] must be a dict of solve's arguments, not {type(problem).__name__}")
    with ProgressBar(len(jobs), "Solving", progress) as bar:
        return _in_threads(jobs, threads, bar) if executor is None else _in_executor(jobs, executor, bar)


def _count_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _solve_one(index: int, problem: Mapping[str, Any]) -> Result:
    try:
        return solve(**problem)
    except (TypeError, ValueError) as error:
        error.args = (f"problems[{index}]: {error}",)
        raise


def _in_executor(jobs: list[Mapping[str, Any]], executor: Executor, bar: ProgressBar) -> list[Result]:
    futures = [executor.submit(_solve_one, index, problem) for index, problem in enumerate(jobs)]
    results = []
    try:
        for future in futures:
            results.append(future.result())
            bar.advance()
    finally:
        for future in futures[len(results) :]:
            future.cancel()
    return results


def _in_threads(jobs: list[Mapping[str, Any]], threads: int, bar: ProgressBar) -> list[Result]:
    """Threads that share one queue, since a future would cost as much as a small solve."""
    results: list[Any] = [None] * len(jobs)
    errors: list[BaseException] = []
    waiting = iter(range(len(jobs)))

    def work() -> None:
        try:
            for index in waiting:
                if errors:
                    return
                results[index] = _solve_one(index, jobs[index])
                bar.advance()
        except BaseException as error:
            errors.append(error)

    helpers = [threading.Thread(target=work, daemon=True) for _ in range(min(threads, len(jobs)) - 1)]
    for helper in helpers:
        helper.start()
    work()  # here too, which is where Ctrl-C arrives
    if not any(isinstance(error, KeyboardInterrupt) for error in errors):
        for helper in helpers:
            helper.join()
    if errors:
        raise errors[0]
    return results
