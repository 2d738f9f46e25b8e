"""The keywords that steer a solve."""

import functools
import math
from typing import Any, NamedTuple

from .._input.arguments import as_choice, as_count, as_nonnegative, read_tolerance
from .monitor import Observer

BACKENDS = ("auto", "dense", "sparse")
SUBPROBLEMS = ("auto", "arnoldi")


class Options(NamedTuple):
    tol: float
    max_iter: int | None
    time_limit: float
    callback: Observer | None
    verbose: bool
    backend: str
    guess: bool
    subproblem: str


def read_max_iter(max_iter: Any) -> int:
    return min(as_count("max_iter", max_iter), 1 << 62)


def read_options(
    tol: Any, max_iter: Any, time_limit: Any, callback: Any, verbose: Any, backend: Any, guess: Any, subproblem: Any
) -> Options:
    if max_iter is callback is None and type(tol) is float and type(backend) is type(subproblem) is str:
        if time_limit is None or type(time_limit) is float:
            return _usual_options(tol, time_limit, bool(verbose), backend, bool(guess), subproblem)
    return _read_options(tol, max_iter, time_limit, callback, verbose, backend, guess, subproblem)


def _read_options(
    tol: Any, max_iter: Any, time_limit: Any, callback: Any, verbose: Any, backend: Any, guess: Any, subproblem: Any
) -> Options:
    time_limit = math.inf if time_limit is None else as_nonnegative("time_limit", time_limit)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    return Options(
        read_tolerance(tol),
        None if max_iter is None else read_max_iter(max_iter),
        time_limit,
        callback,
        bool(verbose),
        as_choice("backend", backend, BACKENDS),
        bool(guess),
        as_choice("subproblem", subproblem, SUBPROBLEMS),
    )


@functools.lru_cache(16)
def _usual_options(
    tol: float, time_limit: float | None, verbose: bool, backend: str, guess: bool, subproblem: str
) -> Options:
    """They are read once, which a small solve notices."""
    return _read_options(tol, None, time_limit, None, verbose, backend, guess, subproblem)
