"""A variable's attributes, as free entries with bounds."""

import math
import warnings
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._input.arguments import Array, Matrix, as_array
from .errors import unsupported

_SIGNS = {"nonneg": (0.0, np.inf), "pos": (0.0, np.inf), "nonpos": (-np.inf, 0.0), "neg": (-np.inf, 0.0)}
_KNOWN = {*_SIGNS, "bounds", "symmetric", "diag", "sparsity"}


class Unknown:
    """The entries of `variable`, column by column, are `spread @ free`. `expression` says so to cvxpy."""

    def __init__(self, variable: cp.Variable) -> None:
        attributes = {name for name, value in variable.attributes.items() if value is not False and value is not None}
        for name in sorted(attributes - _KNOWN):
            raise unsupported(variable, f"it is declared {name}")
        self.variable, self._attributes = variable, attributes
        self._entries, self._columns = _pattern(variable, attributes)
        size = int(self._columns.max(initial=-1)) + 1
        self.spread: Matrix = sp.csr_array(
            (np.ones(self._entries.size), (self._entries, self._columns)), (variable.size, size)
        )
        if attributes & {"symmetric", "diag", "sparsity"}:
            self.free = cp.Variable(size)
            self.expression = cp.reshape(self.spread @ self.free, variable.shape, order="F")
        else:
            self.free = self.expression = cp.Variable(variable.shape) if attributes else variable

    def bounds(self) -> tuple[Array, Array]:
        """Of the free entries, at the present values of any parameters."""
        lb, ub = np.full(self.free.size, -np.inf), np.full(self.free.size, np.inf)
        pairs: list[Any] = [_SIGNS[name] for name in self._attributes & _SIGNS.keys()]
        for pair in pairs + [self.variable.bounds] * ("bounds" in self._attributes):
            for tighten, bound, given in zip((np.maximum, np.minimum), (lb, ub), pair, strict=True):
                if given is not None:
                    tighten.at(bound, self._columns, self._stored(given))
        return lb, ub

    def read(self) -> Array | None:
        """The free entries of the variable's value."""
        if (value := quiet_value(self.variable)) is None:
            return None
        free = np.zeros(self.free.size)
        free[self._columns] = self._stored(value)
        return free

    def value(self, free: Array) -> Any:
        """In the form that cvxpy's own solvers give."""
        if "diag" in self._attributes:
            return sp.diags(free)  # older cvxpy takes no sparse array
        return (self.spread @ free).reshape(self.variable.shape, order="F")

    def _stored(self, values: Any) -> Array:
        values = quiet_value(values) if isinstance(values, cp.Expression) else values
        full = np.broadcast_to(as_array(f"a bound or value of {self.variable}", values), self.variable.shape)
        return full.ravel("F")[self._entries]


def quiet_value(expression: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # that a sparse leaf's is made dense
        return expression.value


def _pattern(variable: cp.Variable, attributes: set[str]) -> tuple[np.ndarray, np.ndarray]:
    """The entries that may be nonzero, and the free entry that each equals."""
    shape = variable.shape
    if "sparsity" in attributes:
        entries = np.unique(np.ravel_multi_index(variable.sparse_idx, shape, order="F"))
    elif "diag" in attributes:
        entries = np.arange(shape[0]) * (shape[0] + 1)
    else:
        entries = np.arange(math.prod(shape))
    if "symmetric" not in attributes:
        return entries, np.arange(entries.size)
    mirrors = np.arange(variable.size).reshape(shape, order="F").swapaxes(-1, -2).ravel("F")
    return entries, np.unique(np.minimum(entries, mirrors[entries]), return_inverse=True)[1]
