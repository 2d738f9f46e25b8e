"""qpsolvers' names and options, turned into those of `solve`, and errors turned back."""

import inspect
import math
import re
import traceback
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._api.solve import solve
from .._data.result import Result
from .._engine.monitor import call_back
from .._input.arguments import PRICES, sum_of_squares
from .._support.memory import TooLargeError
from .problem import PARTS, malformed

_THEIRS = {"A": "G", "b": "h", "A_eq": "A", "b_eq": "b", "x0": "initvals"}
_RENAMED = {"A_eq": "A", "b_eq": "b", "A_ub": "G", "b_ub": "h", "x0": "initvals"}
_OURS = inspect.signature(solve).parameters.keys() - _RENAMED.keys() - set(PARTS)
_MISSPELT = {
    "r": "r_max",
    "radius": "r_max",
    "rmax": "r_max",
    "rmin": "r_min",
    "centre": "center",
    "normmatrix": "norm_matrix",
    "normmap": "norm_map",
    "normoffset": "norm_offset",
}


def read_keywords(caller: str, keywords: dict[str, Any], solver: str | None) -> dict[str, Any]:
    """The keywords for `solve`. One that may be meant as a constraint is never dropped."""
    if solver is not None and not isinstance(solver, str):
        raise TypeError(f"solver must be a name or None, not {type(solver).__name__}")
    for name in sorted(keywords.keys() & {"b_lower", *PRICES}):
        raise TypeError(f"{caller} takes only hard rows Gx ≤ h; for {name}, use solve")
    for name in sorted(keywords.keys() - _OURS):
        if name in _RENAMED:
            raise TypeError(
                f"{caller} calls {name} `{_RENAMED[name]}`: as in qpsolvers, Gx ≤ h are the inequalities, "
                "Ax = b the equalities, and initvals is the start"
            )
        if name in PARTS:
            raise TypeError(f"{caller} has no keyword {name}")
        if meant := _MISSPELT.get(name.lower().replace("_", "")):
            raise TypeError(f"{caller} has no keyword {name}; did you mean {meant}?")
        if solver is None:
            warnings.warn(f"{caller} ignores the unknown keyword {name}", stacklevel=3)
    return {
        name: value
        for name, value in keywords.items()
        if name in _OURS and not (solver is not None and _is_foreign(name, value))
    }


def read_start(initvals: Any) -> Any:
    """A loop may hand on the NaNs of a solve that failed. They are no hint, and no error."""
    if initvals is None:
        return None
    try:
        return None if math.isnan(sum_of_squares(np.asarray(initvals, float))) else initvals
    except (TypeError, ValueError):
        return initvals  # for `solve` to refuse


def _is_foreign(name: str, value: Any) -> bool:
    """Whether a keyword that we share with other solvers is used in their sense."""
    if name == "warm_start":
        return not isinstance(value, Result)
    if name in ("time_limit", "backend"):
        return not value  # their way to say no limit, or no preference
    return name == "max_iter"


def in_their_names(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call a function that takes `solve`'s names. Malformed data raises ProblemError, in the names of qpsolvers."""
    try:
        return function(*arguments, **keywords)
    except (TypeError, ValueError) as error:
        if isinstance(error, TooLargeError) or _is_from_callback(error):
            raise
        message = re.sub(r"(?<![\w'])(A_eq|b_eq|A|b|x0)(?![\w'])", lambda name: _THEIRS[name[0]], str(error))
        raise (TypeError if isinstance(error, TypeError) else malformed)(message) from None


def _is_from_callback(error: Exception) -> bool:
    return any(frame.f_code is call_back.__code__ for frame, _ in traceback.walk_tb(error.__traceback__))
