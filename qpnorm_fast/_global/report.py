"""Telling the caller how a global search is going."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from .._data.result import Result
from .._engine.monitor import call_back
from .._input.arguments import Array

LOG_PERIOD = 1.0  # seconds, after which a line is printed even if little has changed


class GlobalIterate(NamedTuple):
    """What `solve_global`'s callback sees. `x` is the best point so far, or None, and is the callback's to keep."""

    x: Array | None
    fun: float
    nit: int  # the number of boxes that have been bounded
    lower_bound: float
    gap: float


class Reporter:
    def __init__(self, callback: Callable[[Any], Any] | None, verbose: bool) -> None:
        self.callback, self.verbose = callback, verbose
        self.logged: Result | None = None
        if verbose:
            print(f"{'seconds':>8}  {'boxes':>9}  {'objective':>17}  {'lower bound':>17}  {'gap':>8}")

    def asks_to_stop(self, result: Result, nodes: int) -> bool:
        last = self.logged
        if self.verbose and (last is None or _is_news(result, last)):
            self._log(result, nodes)
        if self.callback is None:
            return False
        x = None if result.x is None else result.x.copy()
        return call_back(self.callback, GlobalIterate(x, result.fun, nodes, result.lower_bound, result.gap))

    def end(self, result: Result, nodes: int) -> None:
        if self.verbose:
            if self.logged is None or self.logged.gap != result.gap:
                self._log(result, nodes)
            proof = "It is global." if result.is_global else "The gap is still open." if result.x is not None else ""
            print(f"{result.status}. {result.message} {proof}".rstrip())

    def _log(self, result: Result, nodes: int) -> None:
        self.logged, values = result, f"{result.fun:17.10e}  {result.lower_bound:17.10e}  {result.gap:8.1e}"
        print(f"{result.solve_time:8.3f}  {nodes:9}  {values}", flush=True)


def _is_news(result: Result, last: Result) -> bool:
    is_better = result.fun < last.fun or (math.isnan(last.fun) and result.x is not None)
    return is_better or result.gap < last.gap / 2 or result.solve_time > last.solve_time + LOG_PERIOD
