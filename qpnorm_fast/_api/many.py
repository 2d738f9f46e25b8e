"""Many independent problems at once."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from .._data.result import Result
from .._input.arguments import as_count
from .._support.progress import ProgressBar
from .._support.threads import count_cores, in_threads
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
    threads = count_cores() if workers is None else as_count("workers", workers, least=1)
    jobs = list(problems)
    for index, problem in enumerate(jobs):
        if not isinstance(problem, Mapping):
            raise TypeError(f"problems[{index}] must be a dict of solve's arguments, not {type(problem).__name__}")
    with ProgressBar(len(jobs), "Solving", progress) as bar:
        return _in_threads(jobs, threads, bar) if executor is None else _in_executor(jobs, executor, bar)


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
    def job(index: int) -> Result:
        result = _solve_one(index, jobs[index])
        bar.advance()
        return result

    return in_threads(job, len(jobs), threads)
