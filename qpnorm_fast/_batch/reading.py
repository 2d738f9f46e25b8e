"""The arguments of `solve_batch`. Shapes and shared values are checked here, and members' values later."""

import contextlib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._engine.options import Options, read_options
from .._input.arguments import Data, as_array, diagnose, read_point, read_problem
from .._input.labels import Orders, has_labels
from .._input.norm import NORM_KEYWORDS, Distance, read_norm
from .._input.parts import (
    AXES,
    SYMMETRIC,
    Parts,
    aligned_parts,
    field_of,
    given_parts,
    in_usual_shape,
    is_stacked,
    with_parts,
)
from .._input.terms import as_norms, read_terms

SETTINGS = ("x0", "tol", "max_iter", "time_limit")  # which may be stacked too, but are no part of the problem
_ONE_FOR_ALL = ("lb", "ub", "b_lower", "soft", "soft_quadratic", "offset")  # where a number stands for a vector
_HARMLESS = {"b": np.inf, "ub": np.inf, "r_max": np.inf, "soft": np.inf, "lb": -np.inf, "b_lower": -np.inf}
_HARMLESS |= {"norm_map": 1.0, "map": 1.0, "tol": 1.0}


def stand_in(name: str, stack: Any) -> Any:
    """For a member of a stack: its shape, with values that are valid beside any others."""
    field, shape = field_of(name), stack.shape[1:]
    if field in ("norm_matrix", "matrix"):
        return np.eye(*shape) if len(shape) == 2 else np.ones(shape)
    value = _HARMLESS.get(field, 0.0)
    return value if shape == () or (shape == (1,) and field in _ONE_FOR_ALL) else np.full(shape, value)


def with_numbers(parts: dict[str, Any]) -> dict[str, Any]:
    """With a number in place of each vector of one entry that stands for all."""
    ones = (name for name, part in parts.items() if field_of(name) in _ONE_FOR_ALL and np.shape(part) == (1,))
    return parts | {name: parts[name][0] for name in ones}


class Template(NamedTuple):
    """The checked problem, with a `stand_in` for each stacked part."""

    data: Data
    distance: Distance


def read_template(arguments: Mapping[str, Any], stacked: Collection[str]) -> Template:
    defaults = {"r_min": 0.0, "r_max": np.inf}
    data = read_problem(*(arguments.get(name, defaults.get(name)) for name in Data._fields))
    data = diagnose(data, [name for name in Data._fields if name not in stacked and arguments.get(name) is not None])
    center, norm_matrix, norm_map, norm_offset = map(arguments.get, NORM_KEYWORDS)
    return Template(data, read_norm(center, norm_matrix, norm_map, norm_offset, data.q.size))


def with_shape(name: str, value: Any) -> Any:
    """As an array of any type, unless it is one already, or a number."""
    if type(value) in (np.ndarray, float, int, bool) or sp.issparse(value) or has_labels(value):
        return value
    if isinstance(value, list | tuple) and any(map(sp.issparse, value)):
        raise TypeError(f"{name} is a list of sparse matrices, but a sparse matrix must be shared. Use solve_many")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries")
    with contextlib.suppress(ValueError):
        return np.asarray(value)
    return as_array(name, value)  # which names the fault


def _as_stack(name: str, value: Any) -> Any:
    """An array of any real type."""
    field = field_of(name)
    if value.ndim > AXES[field] + 1:
        raise ValueError(f"{name} has shape {value.shape}, but can have at most {AXES[field] + 1} axes in a batch")
    if field in SYMMETRIC and value.shape[1] != value.shape[2]:
        raise ValueError(f"{name} has shape {value.shape}, but must be a stack of square matrices")
    stack = value if type(value) is np.ndarray else np.asarray(value.toarray() if sp.issparse(value) else value)
    if stack.dtype.kind == "b" and field in ("soft", "soft_quadratic"):
        raise TypeError(f"{name} takes prices, not True or False. A hard row has the price inf")
    return stack if stack.dtype.kind in "biuf" else as_array(name, stack)


def count_members(stacks: dict[str, Any]) -> int:
    counts = {len(stack): name for name, stack in reversed(stacks.items())}
    if len(counts) > 1:
        listed = ", ".join(f"{name} has {count}" for count, name in reversed(counts.items()))
        raise ValueError(f"the stacked arguments differ in their number of members: {listed}")
    return next(iter(counts), 1)


class Stack:
    """A batch's problem. With `takes_any_square`, a matrix that should be symmetric stands for its symmetric part."""

    def __init__(self, arguments: dict[str, Any], takes_any_square: bool = False) -> None:
        self.orders: Orders = {}
        self.takes_any_square, norms = takes_any_square, as_norms(arguments["norms"])
        self.given = {name: with_shape(name, part) for name, part in given_parts(arguments).items()}
        named = self.given | {
            name: with_shape(name, arguments[name]) for name in SETTINGS if arguments[name] is not None
        }
        stacked = [name for name, part in named.items() if is_stacked(name, part)]
        if has_labels(*named.values()):
            named = aligned_parts(named, norms, stacked, self.orders)
        self.aligned = named
        self.stacks = {name: _as_stack(name, named[name]) for name in stacked}
        self.count, shared = count_members(self.stacks), {k: part for k, part in named.items() if k not in stacked}
        self.arguments = with_parts(arguments, self._symmetric(shared))
        self._check(with_parts(self.arguments, {name: stand_in(name, part) for name, part in self.stacks.items()}))
        data = self.template.data
        values = {
            name: in_usual_shape(name, self.stacks.get(name, named[name]), data.q.size, name in stacked)
            for name in self.given
        }
        self.parts = Parts(
            values, [name for name in values if name in stacked], norms, data.q.size, data.b.size, data.b_eq.size
        )

    def _check(self, arguments: dict[str, Any]) -> None:
        self.options = read_options(*(arguments[name] for name in Options._fields))
        self.template = read_template(arguments, self.stacks)
        self.terms = read_terms(arguments["norms"], n := self.template.data.q.size)
        self.x0 = None if arguments["x0"] is None else read_point("x0", arguments["x0"], n)

    def _symmetric(self, parts: dict[str, Any]) -> dict[str, Any]:
        for name, M in parts.items() if self.takes_any_square else ():
            if field_of(name) in SYMMETRIC and np.ndim(M) == 2 and M.shape[0] == M.shape[1]:
                parts[name] = M / 2 + M.T / 2
        return parts

    def member(self, k: int, **changes: Any) -> dict[str, Any]:
        """Its arguments for `solve`, with these changed."""
        parts = {name: stack[k] for name, stack in self.stacks.items()}
        return with_parts(self.arguments, self._symmetric(with_numbers(parts))) | changes
