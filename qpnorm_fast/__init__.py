"""Quadratic programs with a norm constraint, convex or not, solved by a compiled active-set method."""

from . import jit
from ._api.many import solve_many
from ._api.solve import find_feasible_point, solve, solve_boundary
from ._api.solver import Solver
from ._batch.batch import Batch
from ._batch.front import solve_batch
from ._data.conflict import Conflict
from ._data.result import Iterate, Result, Status
from ._global.front import solve_global
from ._global.report import GlobalIterate
from ._input.norm_value import Norm
from ._minimize import trust_region
from ._pca.api import SparsePcaResult, sparse_pca
from ._qpsolvers.front import available_solvers, solve_ls, solve_problem, solve_qp, solve_unconstrained
from ._qpsolvers.problem import Problem, ProblemError
from ._qpsolvers.solution import Solution
from ._trs.front import trs
from ._trs.result import TrsResult

__version__ = "0.1.0"

__all__ = [
    "Batch",
    "Conflict",
    "GlobalIterate",
    "Iterate",
    "Norm",
    "Problem",
    "ProblemError",
    "Result",
    "Solution",
    "Solver",
    "SparsePcaResult",
    "Status",
    "TrsResult",
    "__version__",
    "available_solvers",
    "find_feasible_point",
    "jit",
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
    "trs",
    "trust_region",
]


# Pickles then hold the public names, which never move.
for _stored in (
    Batch,
    Conflict,
    GlobalIterate,
    Iterate,
    Norm,
    Problem,
    ProblemError,
    Result,
    Solution,
    Solver,
    SparsePcaResult,
    Status,
    TrsResult,
):
    _stored.__module__ = __name__
