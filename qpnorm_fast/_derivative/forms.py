"""Gradients and changes, in the shape, pattern and labels that the caller gave each argument."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._input.arguments import Array, as_array
from .._input.labels import MEMBERS, VARIABLES, Labels, Orders, align, has_labels, order_of
from .._input.parts import SYMMETRIC, aligned_parts, field_of, in_usual_shape, is_diagonal
from .maps import Outer, symmetric_part


def _on_pattern(gradient: Outer | Array, given: Any, n: int, stands_for_diagonal: bool) -> Any:
    pattern = given.tocoo(copy=True).astype(np.float64)
    pattern.sum_duplicates()
    places = np.ravel_multi_index(pattern.coords if pattern.ndim == 1 else (pattern.row, pattern.col), pattern.shape)
    if isinstance(gradient, Outer):
        pattern.data = gradient.at(places, places) if stands_for_diagonal else gradient.at(*divmod(places, n))
    else:
        pattern.data = gradient.sum(axis=0)[places]
    return pattern.asformat(given.format)


def _reordered(values: Any, like: Any) -> Any:
    is_same = all(own.equals(other) for own, other in zip(values.axes, like.axes, strict=True))
    return values if is_same else values.reindex_like(like)


def _with_labels(values: Array, like: Any) -> Any:
    return type(like)(values, *like.axes)


class Forms:
    """`given` has the caller's own arguments, by the names of their parts. `aligned` has them in the solver's order."""

    def __init__(self, given: dict[str, Any], norms: Any, labels: Labels, stacked: Collection[str] = ()) -> None:
        self.given, self.stacked = given, stacked
        self._orders: Orders = {axis: order_of(names, ()) for axis, names in labels.items()}
        self.aligned = aligned_parts(given, norms, stacked, dict(self._orders)) if labels else given

    def read_dx(self, dx: Any, shape: tuple[int, ...]) -> Array:
        if has_labels(dx):
            dx = align({"dx": dx}, {"dx": (MEMBERS, VARIABLES)[-len(shape) :]}, dict(self._orders))["dx"]
        array = as_array("dx", dx)
        if array.shape != shape and not (len(shape) == 1 and array.shape in ((1, *shape), (*shape, 1))):
            raise ValueError(f"dx has shape {array.shape}, but x has shape {shape}")
        return array.reshape(-1, shape[-1])

    def read_changes(self, changes: Mapping[str, Any], norms: int, n: int) -> dict[str, Any]:
        named = {name: change for name, change in changes.items() if name != "norms"}
        if (of_norms := changes.get("norms")) is not None:
            is_list = isinstance(of_norms, list | tuple) and all(isinstance(own, Mapping | None) for own in of_norms)
            if not is_list or len(of_norms) != norms:
                raise ValueError(f"norms must be a list of {norms} dicts, with the changes of each Norm by name")
            named |= {
                f"norms[{k}].{name}": part for k, own in enumerate(of_norms) for name, part in (own or {}).items()
            }
        return {name: self._read_change(name, change, n) for name, change in named.items() if change is not None}

    def _read_change(self, name: str, change: Any, n: int) -> Any:
        if name not in self.given:
            raise ValueError(f"{name} is not among the data that the problem was given: {', '.join(self.given)}")
        given, aligned = self.given[name], self.aligned[name]
        shape = np.shape(given)
        values = change if sp.issparse(change) and name not in self.stacked else as_array(name, change)
        if values.ndim == 0:
            values = np.full(shape, values)
        elif values.shape != shape and not (
            values.ndim == 1 and values.size == max(shape, default=1) == math.prod(shape)
        ):
            raise ValueError(f"the change of {name} has shape {values.shape}, but {name} has shape {shape}")
        if has_labels(given) and values.shape == shape:
            labelled = change if has_labels(change) else _with_labels(as_array(name, values), given)
            if any(set(own) != set(other) for own, other in zip(labelled.axes, given.axes, strict=True)):
                raise ValueError(f"the change of {name} has other labels than {name}")
            values = as_array(name, _reordered(labelled, aligned))
        values = in_usual_shape(name, values, n, name in self.stacked)
        return symmetric_part(values) if field_of(name) in SYMMETRIC else values

    def write(self, name: str, gradient: Outer | Array | None, n: int) -> Any:
        """From the gradient for each member, or None for 0. That of a shared argument is their sum."""
        given = self.given[name]
        shape = np.shape(given)
        if sp.issparse(given):
            zero = given.astype(np.float64) * 0.0
            return zero if gradient is None else _on_pattern(gradient, given, n, is_diagonal(name, shape, n))
        if gradient is None:
            values = np.zeros(shape)
        elif name in self.stacked:
            values = gradient.stacked() if isinstance(gradient, Outer) else gradient
        elif not isinstance(gradient, Outer):
            values = gradient.sum(axis=0)
        else:
            values = gradient.at(np.arange(n), np.arange(n)) if is_diagonal(name, shape, n) else gradient.summed()
        if values.size != math.prod(shape):  # one number stood for a whole vector
            values = values.sum(axis=-1)
        values = values.reshape(shape)
        if has_labels(given):
            return _reordered(_with_labels(values, self.aligned[name]), given)
        return values if shape else float(values)
