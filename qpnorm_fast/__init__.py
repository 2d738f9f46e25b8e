"""Quadratic programs with a norm constraint, convex or not, solved by a compiled active-set method."""

from . import jit
from ._many import solve_many
from ._minimize import trust_region
from ._pca.api import SparsePcaResult, sparse_pca
from ._qpsolvers import solve_qp
from ._result import Iterate, Result, Status
from ._solve import find_feasible_point, solve, solve_boundary
from ._solver import Solver
from ._trs.front import trs
from ._trs.result import TrsResult

__version__ = "0.1.0"

__all__ = [
    "Iterate",
    "Result",
    "Solver",
    "SparsePcaResult",
    "Status",
    "TrsResult",
    "__version__",
    "find_feasible_point",
    "jit",
    "solve",
    "solve_boundary",
    "solve_many",
    "solve_qp",
    "sparse_pca",
    "trs",
    "trust_region",
]
