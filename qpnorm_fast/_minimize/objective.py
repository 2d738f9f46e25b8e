"""The caller's function, and its derivatives from whatever the caller gave."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from .._data.arguments import Array, Matrix, as_array, as_matrix, as_vector
from .._support.memory import require_memory
from ..kernels.problem.tolerances import EPS
from .differences import differentiate, resolution
from .secant import SecantHessian

ORDERS = {"2-point": 1, "3-point": 2}


class Point(NamedTuple):
    """The quadratic model about x."""

    x: Array
    fun: float
    gradient: Array
    hessian: Matrix


class Objective:
    """Every call is counted, and is given a copy of x."""

    def __init__(self, fun: Any, args: Any, jac: Any, hess: Any, hessp: Any, lb: Array, ub: Array) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}")
        if not (callable(jac) or jac is None or isinstance(jac, bool)):
            raise TypeError(f"jac must be callable, True or None, not {jac!r}")
        if not (callable(hessp) or hessp is None):
            raise TypeError(f"hessp must be callable, not {type(hessp).__name__}")
        is_strategy, is_scheme = isinstance(hess, HessianUpdateStrategy), isinstance(hess, str) and hess in ORDERS
        if not (callable(hess) or hess is None or is_strategy or is_scheme):
            raise TypeError(f"hess must be callable, '2-point', '3-point' or a HessianUpdateStrategy, not {hess!r}")
        if is_scheme and not jac:
            raise ValueError(f"hess={hess!r} takes differences of the gradient, so it needs jac")
        if not callable(hess):
            require_memory(32 * lb.size**2, "Without a callable hess, the dense Hessian")
        self._fun, self._jac, self._hess, self._hessp = fun, jac, hess, hessp
        self._args = args if isinstance(args, tuple) else (args,)
        self._lb, self._ub, self._n = lb, ub, lb.size
        self._order = 1  # of the differences that stand in for an absent jac
        self._returned: tuple[Any, Any] = None, None  # with jac=True, the last x and its gradient
        self._secant = SecantHessian(self._n, hess) if is_strategy or (hess is None and hessp is None) else None
        self.nfev = self.njev = self.nhev = 0

    @property
    def knows_curvature(self) -> bool:
        return self._secant is None

    def resolution(self, x: Array) -> Array:
        """The shortest move of each variable about which the model says anything."""
        return 10 * EPS * np.maximum(abs(x), EPS**0.5) if self._jac else resolution(x, self._order)

    def value(self, x: Array) -> float:
        self.nfev += 1
        value = self._fun(x.copy(), *self._args)
        if self._jac is True:
            try:
                value, gradient = value
            except (TypeError, ValueError):
                raise ValueError("with jac=True, fun must return its value and its gradient") from None
            self._returned = x, gradient
        array = as_array("the value of fun", value)
        if array.size != 1:
            raise ValueError(f"fun must return one number, but its value has shape {array.shape}")
        return array.item()

    def expand(self, x: Array, fun: float, previous: Point | None = None) -> Point | None:
        """The model about x, where the value is `fun`, or None if any of it is not finite."""
        if not math.isfinite(fun):
            return None
        gradient = self._gradient(x, fun)
        if not np.isfinite(gradient).all():
            return None
        if self._secant is None:
            hessian = self._hessian(x, gradient)
        elif previous is None:
            hessian = self._secant.restart()
        else:
            hessian = self._secant.update(x - previous.x, gradient - previous.gradient)
        if not np.isfinite(hessian.data if sp.issparse(hessian) else hessian).all():
            return None
        return Point(x, fun, gradient, (hessian + hessian.T) / 2)

    def refine(self, point: Point) -> Point | None:
        """A better model about the same x, if the differences can still go up an order."""
        if self._jac or self._order == 2:
            return None
        self._order = 2
        gradient = self._gradient(point.x, point.fun)
        return point._replace(gradient=gradient) if np.isfinite(gradient).all() else None

    def gradient_noise(self, point: Point, share: float) -> float:
        """How much the gradient changes when each variable is nudged by this share of itself."""
        nudged = np.clip(point.x * (1 + share * (-1) ** np.arange(self._n)), self._lb, self._ub)
        noise = abs(self._gradient(nudged) - point.gradient).max()
        return noise if math.isfinite(noise) else 0.0

    def _gradient(self, x: Array, fun: float | None = None) -> Array:
        self.njev += 1
        if not self._jac:
            return differentiate(self.value, x, self.value(x) if fun is None else fun, self._lb, self._ub, self._order)
        if self._jac is not True:
            gradient = self._jac(x.copy(), *self._args)
        else:
            if self._returned[0] is not x:
                self.value(x)
            gradient = self._returned[1]
        return self._vector("the value of jac", gradient)

    def _hessian(self, x: Array, gradient: Array) -> Matrix:
        if isinstance(self._hess, str):
            return differentiate(self._gradient, x, gradient, self._lb, self._ub, ORDERS[self._hess])
        if self._hess is None:
            self.nhev += self._n
            products = (self._hessp(x.copy(), axis, *self._args) for axis in np.eye(self._n))
            return np.array([self._vector("the value of hessp", product) for product in products])
        self.nhev += 1
        value = self._hess(x.copy(), *self._args)
        if isinstance(value, LinearOperator):
            require_memory(32 * self._n**2, "A dense copy of the LinearOperator from hess")
            value = np.array([value @ axis for axis in np.eye(value.shape[1])]).T
        hessian = as_matrix("the value of hess", value)
        if hessian.shape != (self._n, self._n):
            raise ValueError(f"the value of hess has shape {hessian.shape}, but the size of x0 is {self._n}")
        return hessian

    def _vector(self, name: str, value: Any) -> Array:
        return as_vector(name, value, self._n, "the size of x0 is").copy()  # the caller may reuse its array
