"""OSQP's interface: `import qpnorm_fast.osqp as osqp`. OSQP itself need not be installed."""

from ._osqp.codes import OSQPException, SolverError, SolverStatus, constant
from ._osqp.solver import OSQP

__all__ = ["OSQP", "OSQPException", "SolverError", "SolverStatus", "constant"]
__version__ = "1.0.0"  # of the interface, which programs test to tell it from that of OSQP 0.6

for _stored in (OSQP, OSQPException, SolverError, SolverStatus):
    _stored.__module__ = __name__  # for pickles
