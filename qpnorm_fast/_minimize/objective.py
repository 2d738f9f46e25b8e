"""The caller's function, and its derivatives from whatever the caller gave."""

from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from .._input.arguments import Array, Matrix, as_vector
from .differences import Differences
from .domain import Domain
from .values import check_forms, is_scheme, read_hessian, read_values


class Objective:
    """Every call is counted, and is given a copy of x."""

    def __init__(self, fun: Any, args: Any, jac: Any, hess: Any, hessp: Any, relative_step: Array | None) -> None:
        check_forms("", fun, jac, hess)
        if not (callable(hessp) or hessp is None):
            raise TypeError(f"hessp must be callable, not {type(hessp).__name__}")
        self._fun, self._jac, self._hess, self._hessp = fun, jac, hess, hessp
        self._args = args if isinstance(args, tuple) else (args,)
        self._returned: tuple[Any, Any] = None, None  # with jac=True, the last x and its gradient
        has_jac = callable(jac) or jac is True
        self.differences = None if has_jac else Differences(self.value, jac or "2-point", relative_step)
        self.strategy = hess if isinstance(hess, HessianUpdateStrategy) else None
        self.knows_curvature = self.strategy is None and not (hess is None and hessp is None)
        self.is_dense = not callable(hess) or self.strategy is not None
        self.nfev = self.njev = self.nhev = 0

    def value(self, x: Array) -> float:
        self.nfev += 1
        value = self._fun(x.copy(), *self._args)
        if self._jac is True:
            try:
                value, gradient = value
            except (TypeError, ValueError):
                raise ValueError("with jac=True, fun must return its value and its gradient") from None
            self._returned = x, gradient
        array = read_values("fun", value, x)
        if array.size != 1:
            raise ValueError(f"fun must return one number, but its value has shape {array.shape}")
        return array.item()

    def gradient(self, x: Array, fun: float, domain: Domain) -> Array:
        if self.differences is None:
            return self._given_gradient(x)
        self.njev += 1
        return self.differences.derivative(x, fun, domain)

    def hessian(self, x: Array, gradient: Array, domain: Domain) -> Matrix:
        if is_scheme(self._hess):
            return Differences(self._given_gradient, self._hess).derivative(x, gradient, domain)
        if self._hess is None:
            self.nhev += x.size
            products = (self._hessp(x.copy(), axis, *self._args) for axis in np.eye(x.size))
            return np.array([self._vector("hessp", product, x) for product in products])
        self.nhev += 1
        return read_hessian("hess", self._hess(x.copy(), *self._args), x.size)

    def _given_gradient(self, x: Array) -> Array:
        self.njev += 1
        if self._jac is not True:
            return self._vector("jac", self._jac(x.copy(), *self._args), x)
        if self._returned[0] is not x:
            self.value(x)
        return self._vector("jac", self._returned[1], x)

    def _vector(self, name: str, value: Any, x: Array) -> Array:
        values = read_values(name, value, x)
        as_vector(f"the value of {name}", values.real, x.size, "the size of x0 is")
        return values.ravel()
