"""The numbers of a problem, by name, as batches and derivatives take them. A `Norm`'s are named like "norms[0].map".

A *stacked* part has one axis more than `solve` gives it, in front, for the members of a batch. The others are *shared*.
"""

import dataclasses
import functools
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .arguments import DOUBLE, LARGEST_ALWAYS_DENSE, Array, as_array, as_matrix
from .labels import MEMBERS, Orders, align, layout_for, parts_of_norms
from .norm_value import INFINITE, ZERO, Norm
from .terms import as_norms

_OF_NORM = {"map": 2, "offset": 1, "matrix": 2, "r_min": 0, "r_max": 0, "weight": 0}
_OF_SOLVE = {"P": 2, "q": 1, "A": 2, "b": 1, "A_eq": 2, "b_eq": 1, "lb": 1, "ub": 1, "r_min": 0, "r_max": 0}
_OF_SOLVE |= {"b_lower": 1, "soft": 1, "soft_quadratic": 1, "center": 1, "norm_matrix": 2, "norm_map": 2}
_OF_SOLVE |= {"norm_offset": 1}
ARGUMENTS = (*_OF_SOLVE, "norms")  # it begins as `Data` does
AXES = _OF_NORM | _OF_SOLVE | {"x0": 1, "tol": 0, "max_iter": 0, "time_limit": 0}  # the number that each part has
SYMMETRIC = ("P", "norm_matrix", "matrix")
_NORM_DEFAULTS = {field.name: field.default for field in dataclasses.fields(Norm)}


@functools.lru_cache(256)
def field_of(name: str) -> str:
    return name.rpartition(".")[2]


def is_stacked(name: str, value: Any) -> bool:
    return getattr(value, "ndim", 0) > AXES[field_of(name)]


def given_parts(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those among the arguments of `solve` that are not left at their defaults."""
    parts = {name: part for name in _OF_SOLVE if (part := arguments.get(name)) is not None}
    for name, default in (("r_min", ZERO), ("r_max", INFINITE)):
        if parts.get(name) is default:
            del parts[name]
    for place, norm in enumerate(as_norms(arguments.get("norms"))):
        fields = vars(norm)
        parts |= {
            f"norms[{place}].{name}": fields[name] for name in _OF_NORM if fields[name] is not _NORM_DEFAULTS[name]
        }
    return parts


def outline(argument: Any) -> Any:
    """A stand-in with its shape, pattern or labels, which keeps no large array of the caller's alive."""
    if type(argument) is np.ndarray and argument.size > LARGEST_ALWAYS_DENSE**2:
        return np.broadcast_to(0.0, argument.shape)
    return list(argument) if type(argument) is list else argument


def nested(parts: Mapping[str, Any], norms: int) -> dict[str, Any]:
    """With a list of dicts under "norms", in place of the names of their parts."""
    outer = {name: part for name, part in parts.items() if "." not in name}
    inner = [
        {field_of(name): part for name, part in parts.items() if name.startswith(f"norms[{k}].")} for k in range(norms)
    ]
    return outer | {"norms": inner} if norms else outer


def with_parts(arguments: Mapping[str, Any], parts: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `solve`, with these parts replaced."""
    if not (norms := arguments.get("norms")):
        return {**arguments, **parts}
    changes = nested(parts, len(norms))
    pairs = zip(norms, changes["norms"], strict=True)
    return {**arguments, **changes, "norms": [dataclasses.replace(norm, **own) if own else norm for norm, own in pairs]}


def is_diagonal(name: str, shape: tuple[int, ...], n: int) -> bool:
    """Whether a matrix that one problem has in this shape stands for its diagonal."""
    field = field_of(name)
    return len(shape) < 2 if field == "map" else field in ("matrix", "norm_matrix") and shape != (n, n)


def in_usual_shape(name: str, value: Any, n: int, stacked: bool = False) -> Any:
    """A valid part as a matrix, a diagonal or a vector, where a number is a vector of one. A stack is not converted."""
    if sp.issparse(value) and AXES[field_of(name)] == 2 and not is_diagonal(name, value.shape, n):
        return as_matrix(name, value)
    array = value if stacked else as_array(name, value)
    lead, size = array.shape[:stacked], math.prod(array.shape[stacked:])
    if AXES[field_of(name)] < 2:
        return array.reshape(*lead, size)
    if not stacked and is_diagonal(name, array.shape, n):
        return np.broadcast_to(array.reshape(size), n)
    return array.reshape(*lead, size // n, n)


def aligned_parts(parts: Mapping[str, Any], norms: Any, stacked: Collection[str], orders: Orders) -> dict[str, Any]:
    """As `align` leaves them. The rows of a stacked DataFrame are the members."""
    layout = {**layout_for(parts.get("norm_map")), **parts_of_norms(norms)[1]}
    return align(parts, layout | {name: (MEMBERS, *layout.get(name, ())) for name in stacked}, orders)


class Parts(NamedTuple):
    """A batch, or one problem as a batch of one. `values` has what was given, `in_usual_shape`."""

    values: dict[str, Any]
    stacked: Collection[str]
    norms: list[Norm]  # for their `ord` and `power`
    n: int
    m: int
    m_eq: int

    def of(self, members: Any) -> dict[str, Any]:
        """The values for some members, in C-ordered doubles."""
        return self.values | {name: as_doubles(self.values[name][members]) for name in self.stacked}


def as_doubles(array: Any) -> Array:
    """In C order. Unlike `as_array`, it may be read-only."""
    is_ready = array.dtype is DOUBLE and array.flags.c_contiguous and array.flags.aligned
    return array if is_ready else np.array(array, DOUBLE, order="C")
