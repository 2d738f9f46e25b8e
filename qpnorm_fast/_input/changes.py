"""The data of a problem after some of its parts have changed."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._support.memory import naming_size
from .arguments import EMPTY, ROW_VECTORS, Data, as_matrix, as_vector, diagnose, read_problem, read_rows
from .norm import NORM_KEYWORDS


def own(data: Data, names: Collection[str]) -> Data:
    """The data with its own copies of the named parts, and with full vectors of bounds."""
    n = data.q.size
    lb = data.lb if data.lb.size else np.full(n, -np.inf)
    ub = data.ub if data.ub.size else np.full(n, np.inf)
    parts = data._replace(lb=lb, ub=ub)._asdict()
    with naming_size(8 * (data.P.size + data.A.size + data.A_eq.size), "A copy of the matrices"):
        for name, part in parts.items():
            if name in names and not (isinstance(part, float) or part is EMPTY):
                parts[name] = part.copy()
    return Data(**parts)


def uniform_parts(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the rows' vectors that are given as None or as one number, and so fit any number of rows."""
    parts = {name: given[name] for name in ROW_VECTORS if np.ndim(given[name]) == 0}
    return {name: part if part is None else float(part) for name, part in parts.items() if name != "b" or part is None}


def new_row_counts(old: Data, changes: Mapping[str, Any]) -> dict[str, int]:
    """For each of A and A_eq that changes its number of rows, the new one."""
    names = changes.keys() & {"A", "A_eq"}
    counts = {name: read_rows(name, changes[name], "", None, old.q.size, needs_side=False)[1].size for name in names}
    return {name: count for name, count in counts.items() if count != getattr(old, name).shape[0]}


def read_changes(
    old: Data, uniform: dict[str, Any], changes: dict[str, Any], resized: dict[str, int]
) -> tuple[Data, dict[str, Any]]:
    """The checked data, with copies of what is new, and its `uniform_parts`. `resized` is from `new_row_counts`."""
    changeable = [*Data._fields, *NORM_KEYWORDS, "norms"]
    for name in changes.keys() - changeable:
        raise TypeError(f"update() cannot change {name!r}, only {', '.join(changeable)}")
    if changes.get("P") is not None and (shape := as_matrix("P", changes["P"]).shape) != old.P.shape:
        raise ValueError(f"P has shape {shape}, but must keep its shape of {old.P.shape}")
    if "q" in changes:
        as_vector("q", changes["q"], old.q.size, "it must keep its size of")
    merged = old._asdict() | uniform | changes
    for matrix, count in resized.items():
        for name in ROW_VECTORS if matrix == "A" else ("b_eq",):
            if name not in changes and name not in uniform:
                shapes = f"{(count, old.q.size)}, and had {getattr(old, matrix).shape}"
                raise ValueError(f"{matrix} has shape {shapes}. To change its number of rows, give {name} too")
    data = diagnose(read_problem(*(merged[name] for name in Data._fields)), changes)
    return own(data, {*changes, *ROW_VECTORS}), uniform_parts(merged)
