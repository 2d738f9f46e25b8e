"""Once this is imported, the functions of qpsolvers take `solver="qpnorm_fast"`.

qpsolvers has no hook for plug-ins, so this adds to its tables, and checks first that they are as it expects.
"""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import fields
from importlib import import_module
from typing import Any

from ._qpsolvers.front import solve_ls, solve_problem
from ._qpsolvers.solution import Solution

try:
    with warnings.catch_warnings(action="ignore"):  # that it has no solvers, which is about to be untrue
        import qpsolvers
except ImportError as error:
    raise ImportError("qpnorm_fast.qpsolvers needs qpsolvers: pip install qpsolvers") from error

__all__: list[str] = []

_NAME = "qpnorm_fast"
_LISTS = ("available_solvers", "dense_solvers", "sparse_solvers")
_FITS = ("__solve_dense_ls", "__solve_sparse_ls")
_FIT_PARAMETERS = ["R", "s", "G", "h", "A", "b", "lb", "ub", "W", "solver", "initvals", "verbose", "kwargs"]


def _solve_problem(problem: Any, **keywords: Any) -> Any:
    ours, theirs = solve_problem(problem, **keywords), qpsolvers.Solution(problem)
    for field in fields(Solution):
        setattr(theirs, field.name, getattr(ours, field.name))
    return theirs


def _diverted(their_fit: Callable[..., Any]) -> Callable[..., Any]:
    """Theirs would square the condition number, or add variables for the residual, which a norm would then cover."""
    signature = inspect.signature(their_fit)

    def fit(*arguments: Any, **keywords: Any) -> Any:
        given = signature.bind(*arguments, **keywords).arguments
        if given.pop("solver", None) != _NAME:
            return their_fit(*arguments, **keywords)
        options = given.pop("kwargs", {})
        return solve_ls(**given, **options)

    fit.__signature__ = signature  # type: ignore[attr-defined]
    return fit


def _register() -> None:
    try:
        table, fits = import_module("qpsolvers.solve_problem").solve_function, import_module("qpsolvers.solve_ls")
        lists = [getattr(qpsolvers, name) for name in _LISTS]
        parameters = [list(inspect.signature(getattr(fits, name)).parameters) for name in _FITS]
        if type(table) is not dict or {*map(type, lists)} != {list} or parameters != [_FIT_PARAMETERS] * len(_FITS):
            raise TypeError("its tables or its least squares have another form")
    except (AttributeError, ImportError, TypeError) as error:
        raise ImportError(
            f"qpsolvers {qpsolvers.__version__} has changed, and qpnorm_fast cannot register with it: {error}. "
            "Use qpnorm_fast.solve_qp, or another version of qpsolvers"
        ) from error
    table[_NAME] = _solve_problem
    for names in lists:
        names += [_NAME] * (_NAME not in names)
    for name in _FITS:
        setattr(fits, name, _diverted(getattr(fits, name)))


_register()
