"""For cvxpy: `solver=QPNORM()`, and once this is imported `method="qpnorm"`. It needs the `cvxpy` extra."""

try:
    from cvxpy import Problem
except ImportError as error:
    raise ImportError("qpnorm_fast.cvxpy needs cvxpy 1.6 or later: pip install -U cvxpy") from error

from ._cvxpy.method import solve_with_qpnorm
from ._cvxpy.solver import QPNORM

__all__ = ["QPNORM"]
QPNORM.__module__ = __name__  # for pickles

Problem.register_solve("qpnorm", solve_with_qpnorm)
