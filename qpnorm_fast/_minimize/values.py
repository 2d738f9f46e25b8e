"""Reading what the caller's functions return, and the forms in which derivatives are given."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from .._input.arguments import Array, Matrix, as_array, as_matrix, as_vector
from .._support.memory import require_memory
from .differences import SCHEMES

_NAMES = ", ".join(map(repr, SCHEMES))


def is_scheme(form: Any) -> bool:
    return isinstance(form, str) and form in SCHEMES


def check_forms(prefix: str, fun: Any, jac: Any, hess: Any) -> None:
    if not callable(fun):
        raise TypeError(f"{prefix}fun must be callable, not {type(fun).__name__}")
    if not (callable(jac) or jac is None or is_scheme(jac) or (isinstance(jac, bool) and not prefix)):
        raise TypeError(
            f"{prefix}jac must be callable, {'' if prefix else 'True, '}None, or one of {_NAMES}, not {jac!r}"
        )
    if not (callable(hess) or hess is None or isinstance(hess, HessianUpdateStrategy) or is_scheme(hess)):
        raise TypeError(f"{prefix}hess must be callable, a HessianUpdateStrategy, or one of {_NAMES}, not {hess!r}")
    if is_scheme(hess) and not (callable(jac) or jac is True):
        raise ValueError(f"{prefix}hess={hess!r} takes differences of the gradient, so it needs jac")


def read_relative_step(name: str, value: Any, n: int) -> Array | None:
    if value is None:
        return None
    steps = as_vector(name, value, n, "the size of x0 is", broadcast=True)
    if not ((steps > 0) & (steps < np.inf)).all():
        raise ValueError(f"{name} must be positive and finite")
    return steps


def read_values(name: str, value: Any, x: Array) -> Any:
    """A copy, as the caller may reuse its array. It is complex where x is."""
    if x.dtype.kind == "c":
        return np.array(value.toarray() if sp.issparse(value) else value, complex)
    return as_array(f"the value of {name}", value).copy()


def read_hessian(name: str, value: Any, n: int) -> Matrix:
    if isinstance(value, LinearOperator):
        require_memory(32 * n * n, f"A dense copy of the LinearOperator from {name}")
        value = np.array([value @ axis for axis in np.eye(value.shape[1])]).T
    hessian = as_matrix(f"the value of {name}", value)
    if hessian.shape != (n, n):
        raise ValueError(f"the value of {name} has shape {hessian.shape}, but the size of x0 is {n}")
    return hessian if type(hessian) in (np.ndarray, sp.csr_array) else sp.csr_array(hessian)


def is_finite(M: Matrix) -> bool:
    return bool(np.isfinite(M if isinstance(M, np.ndarray) else M.data).all())
