"""The rest of what qpsolvers exports, so that any import from it can be changed to an import from us."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from .._input.arguments import Array, as_matrix
from .._input.compiled import as_dense
from .front import available_solvers, solve_qp

dense_solvers, sparse_solvers = available_solvers.copy(), available_solvers.copy()

_SOLVERS = """
    cvxopt daqp ecos gurobi highs hpipm kvxopt mosek nppro osqp pdhcg piqp proxqp pyqpmad qpalm qpoases qpswift qtqp
    quadprog scs sip
""".split()
_ERRORS = ("NoSolverSelected", "ParamError", "ProblemError", "QPError", "SolverError", "SolverNotFound")
LATE_NAMES = (*_ERRORS, *(f"{solver}_solve_qp" for solver in _SOLVERS))


@dataclass
class ActiveSet:
    """The inequalities and bounds that hold with equality, for `Problem.cond`."""

    G_indices: Sequence[int] = ()
    lb_indices: Sequence[int] = ()
    ub_indices: Sequence[int] = ()

    def __post_init__(self) -> None:
        vars(self).update({name: [] if part is None else list(part) for name, part in vars(self).items()})


def print_matrix_vector(A: Any, A_label: str, b: Any, b_label: str, column_width: int = 24) -> None:
    """Print a matrix with a vector beside it."""
    left, right = f"{A_label} =\n{as_dense(as_matrix(A_label, A))}", f"{b_label} =\n{np.reshape(b, (-1, 1))}"
    for cells in zip_longest(left.splitlines(), right.splitlines(), fillvalue=""):
        print("".join(cell.ljust(column_width) for cell in cells))


def _shortcut(solver: str) -> Callable[..., Array | None]:
    def solve_by_name(*arguments: Any, **keywords: Any) -> Array | None:
        """`solve_qp`, which ignores this solver's options."""
        keywords |= dict(zip(("initvals", "verbose"), arguments[8:], strict=False), solver=solver)
        return solve_qp(*arguments[:8], **keywords)

    solve_by_name.__module__, solve_by_name.__qualname__ = "qpnorm_fast", f"{solver}_solve_qp"
    return solve_by_name


def late_export(name: str) -> Any:
    """One of LATE_NAMES."""
    if name not in _ERRORS:
        return _shortcut(name.removesuffix("_solve_qp"))
    from . import errors

    return getattr(errors, name)
