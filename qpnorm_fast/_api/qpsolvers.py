"""`solve` in the calling convention of the qpsolvers package."""

import inspect
import warnings
from typing import Any

from .._data.arguments import Array, read_point, read_rows, read_square, require_finite
from .._data.result import Result
from .solve import solve

_RENAMED = {"A_eq": "A", "b_eq": "b", "A_ub": "G", "b_ub": "h", "x0": "initvals"}
_OURS = inspect.signature(solve).parameters.keys() - _RENAMED.keys()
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


def solve_qp(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    solver: str | None = None,
    initvals: Any = None,
    verbose: bool = False,
    **keywords: Any,
) -> Array | None:
    """Minimize ½x'Px + q'x subject to Gx ≤ h, Ax = b and lb ≤ x ≤ ub, as `qpsolvers.solve_qp` does.

    Here `A` and `b` are EQUALITIES. In `solve` they are inequalities.

    Returns x if the status of `solve` is "optimal", and otherwise None.

    Parameters
    ----------
    solver
        Any name. It selects nothing, but the options meant for that solver are then ignored. They
        include `max_iter`, since another method's iterations are not ours.
    initvals
        The `x0` of `solve`.
    keywords
        Those of `solve`, such as `r_min` and `r_max`.
    """
    if solver is not None and not isinstance(solver, str):
        raise TypeError(f"solver must be a name or None, not {type(solver).__name__}")
    keywords = _own_keywords(keywords, solver)
    try:
        result = solve(P, q, G, h, initvals, A_eq=A, b_eq=b, lb=lb, ub=ub, verbose=verbose, **keywords)
    except (TypeError, ValueError) as error:
        raise _in_these_names(P, G, h, A, b, initvals) or error from None
    return result.x.copy() if result.success and result.x is not None else None


def _own_keywords(keywords: dict[str, Any], solver: str | None) -> dict[str, Any]:
    """The keywords for `solve`. One that may be meant as a constraint is never dropped."""
    for name in sorted(keywords.keys() - _OURS):
        if name in _RENAMED:
            raise TypeError(
                f"solve_qp calls {name} `{_RENAMED[name]}`: as in qpsolvers, Gx ≤ h are the inequalities, "
                "Ax = b the equalities, and initvals is the start"
            )
        if meant := _MISSPELT.get(name.lower().replace("_", "")):
            raise TypeError(f"solve_qp has no keyword {name}; did you mean {meant}?")
        if solver is None:
            warnings.warn(f"solve_qp ignores the unknown keyword {name}", stacklevel=3)
    return {
        name: value
        for name, value in keywords.items()
        if name in _OURS and not (solver is not None and _is_foreign(name, value))
    }


def _is_foreign(name: str, value: Any) -> bool:
    """Whether a keyword that we share with other solvers is used in their sense."""
    if name == "warm_start":
        return not isinstance(value, Result)
    if name in ("time_limit", "backend"):
        return not value  # their way to say no limit, or no preference
    return name == "max_iter"


def _in_these_names(P: Any, G: Any, h: Any, A: Any, b: Any, initvals: Any) -> Exception | None:
    """The error, if any, in the arguments that `solve` would call by other names."""
    try:
        n = read_square("P", P).shape[0]
        for matrix_name, matrix, side_name, side in (("G", G, "h", h), ("A", A, "b", b)):
            matrix, side = read_rows(matrix_name, matrix, side_name, side, n)
            require_finite(matrix_name, matrix)
            require_finite(side_name, side, allow_infinite=side_name == "h")
        if initvals is not None:
            read_point("initvals", initvals, n)
    except (TypeError, ValueError) as error:
        return error
    return None
