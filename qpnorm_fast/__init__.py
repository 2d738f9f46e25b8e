"""Quadratic programs with a norm constraint, convex or not, solved by a compiled active-set method."""

import typing as _typing

from . import jit
from ._api.many import solve_many
from ._api.solve import find_feasible_point, solve, solve_boundary
from ._api.solver import Solver
from ._batch.batch import Batch
from ._batch.front import solve_batch
from ._data.conflict import Conflict
from ._data.result import Iterate, Result, Status
from ._files.reader import MpsModel, read_mps
from ._files.writer import write_mps
from ._global.front import solve_global
from ._global.report import GlobalIterate
from ._input.norm_value import Norm
from ._minimize import trust_region
from ._pca.api import SparsePcaResult, sparse_pca
from ._qpsolvers.front import available_solvers, solve_ls, solve_problem, solve_qp, solve_unconstrained
from ._qpsolvers.names import LATE_NAMES as _LATE_NAMES
from ._qpsolvers.names import ActiveSet, dense_solvers, print_matrix_vector, sparse_solvers
from ._qpsolvers.names import late_export as _late_export
from ._qpsolvers.problem import Problem
from ._qpsolvers.solution import Solution
from ._trs.front import trs
from ._trs.result import TrsResult

__version__ = "0.1.0"

__all__ = [
    "ActiveSet",
    "Batch",
    "Conflict",
    "GlobalIterate",
    "Iterate",
    "MpsModel",
    "NoSolverSelected",
    "Norm",
    "ParamError",
    "Problem",
    "ProblemError",
    "QPError",
    "Result",
    "Solution",
    "Solver",
    "SolverError",
    "SolverNotFound",
    "SparsePcaResult",
    "Status",
    "TrsResult",
    "__version__",
    "available_solvers",
    "dense_solvers",
    "find_feasible_point",
    "jit",
    "print_matrix_vector",
    "read_mps",
    "solve",
    "solve_batch",
    "solve_boundary",
    "solve_global",
    "solve_ls",
    "solve_many",
    "solve_problem",
    "solve_qp",
    "solve_unconstrained",
    "sparse_pca",
    "sparse_solvers",
    "trs",
    "trust_region",
    "write_mps",
]


if _typing.TYPE_CHECKING:
    from ._qpsolvers.errors import NoSolverSelected, ParamError, ProblemError, QPError, SolverError, SolverNotFound
else:

    def __getattr__(name: str) -> object:
        """Names from qpsolvers, some of which are slow to load."""
        if name not in _LATE_NAMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals().setdefault(name, _late_export(name))

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LATE_NAMES})


# Pickles then hold the public names, which never move.
for _stored in (
    ActiveSet,
    Batch,
    Conflict,
    GlobalIterate,
    Iterate,
    MpsModel,
    Norm,
    Problem,
    Result,
    Solution,
    Solver,
    SparsePcaResult,
    Status,
    TrsResult,
):
    _stored.__module__ = __name__
