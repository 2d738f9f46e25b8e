"""The errors of qpsolvers: its own classes where it is installed, so that a handler for either package's catches ours.

Importing it loads all of its solvers, which is slow. So nothing imports this module until an error is named or raised.
"""

import warnings
from typing import Any

try:
    with warnings.catch_warnings(action="ignore"):  # that it has no solvers
        import qpsolvers.exceptions as _theirs
except ImportError:
    _theirs = None  # type: ignore[assignment, unused-ignore]


def _error(name: str, base: type) -> Any:
    return getattr(_theirs, name, None) or type(name, (base,), {"__module__": "qpnorm_fast"})


QPError = _error("QPError", Exception)
NoSolverSelected = _error("NoSolverSelected", QPError)
ParamError = _error("ParamError", QPError)
SolverError = _error("SolverError", QPError)
SolverNotFound = _error("SolverNotFound", QPError)
_Base: Any = getattr(_theirs, "ProblemError", QPError)


class ProblemError(_Base, ValueError):
    """A problem is malformed."""

    __module__ = "qpnorm_fast"
