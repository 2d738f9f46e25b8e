"""The interface of OSQP."""
