"""Importing this module gives cvxpy `problem.solve(method="qpnorm")`. It needs the `cvxpy` extra."""

try:
    from cvxpy import Problem
except ImportError as error:
    raise ImportError("qpnorm_fast.cvxpy needs cvxpy 1.6 or later: pip install -U cvxpy") from error

from ._cvxpy.method import solve_with_qpnorm

__all__: list[str] = []

Problem.register_solve("qpnorm", solve_with_qpnorm)
