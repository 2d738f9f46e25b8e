"""Watching a solve step by step: the callback and the log."""

from collections.abc import Callable
from typing import Any

from .._data.result import Iterate, Result

Observer = Callable[[Iterate], Any]

_PLACES = {0: "interior", 1: "outer sphere", -1: "inner sphere", None: ""}


def call_back(callback: Callable[[Any], Any], step: Any) -> bool:
    """Returns whether it asks to stop."""
    try:
        return bool(callback(step))
    except StopIteration:
        return True


def asks_to_stop(callback: Observer, result: Result) -> bool:
    return result.x is not None and call_back(callback, Iterate(result.x.copy(), result.fun, result.nit))


def log_header(n: int, inequalities: int, equalities: int, sparse: bool) -> None:
    backend = "sparse" if sparse else "dense"
    print(f"qpnorm_fast: {n} variables, {inequalities} inequalities, {equalities} equalities ({backend} back end)")
    print(f"{'iter':>6}  {'objective':>17}  {'KKT error':>9}  {'active':>6}  {'seconds':>8}  place")


def log_step(result: Result, active: int, sphere: int | None) -> None:
    progress = f"{result.nit:6}  {result.fun:17.10e}  {result.kkt_error:9.1e}"
    print(f"{progress}  {active:6}  {result.solve_time:8.4f}  {_PLACES[sphere]}")


def log_end(result: Result) -> None:
    print(f"{result.status} after {result.nit} iterations. {result.message}")
