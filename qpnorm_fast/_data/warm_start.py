"""An earlier result, as the start of a problem that may have other rows, or the same in another order."""

from typing import Any

import numpy as np

from .._input.arguments import Array, Data
from .._input.labels import EQUALITIES, INEQUALITIES, VARIABLES, Labels, places_of
from ..kernels.model.answer import HEAD
from .result import Result


def _take(values: Array, places: Any, size: int) -> Array:
    """What is new gets 0."""
    if places is None:
        return values[:size] if size <= values.size else np.concatenate([values, np.zeros(size - values.size)])
    return np.append(values, 0.0)[places]


def read_warm_start(earlier: Any, data: Data, labels: Labels, may_resize: bool = False) -> Array | None:
    """The beginning of an answer, or None if `earlier` has no point. Entries are matched by label, or else by place."""
    if not isinstance(earlier, Result):
        raise TypeError(f"warm_start must be an earlier Result, not {type(earlier).__name__}")
    shapes, needed = (earlier._n, earlier._m, earlier.lam_eq.size), (data.q.size, data.b.size, data.b_eq.size)
    axes = VARIABLES, INEQUALITIES, EQUALITIES
    old, new = (  # an axis with no entries has all its labels
        [given.get(axis, None if size else []) for axis, size in zip(axes, sizes, strict=True)]
        for given, sizes in ((getattr(earlier, "_labels", {}), shapes), (labels, needed))
    )
    places = list(map(places_of, new, old))
    if not may_resize and any(p is None and had != has for p, had, has in zip(places, shapes, needed, strict=True)):
        raise ValueError(
            f"warm_start has (variables, inequalities, equalities) = {shapes}, but this problem has {needed}"
        )
    if earlier.x is None:
        return None
    parts = (earlier.x, 0), (earlier.lam_box, 0), (earlier.lam_ineq, 1), (earlier.lam_eq, 2)
    answer = np.concatenate([earlier._answer[:HEAD], *(_take(part, places[k], needed[k]) for part, k in parts)])
    if not np.isfinite(answer[HEAD:]).all():
        raise ValueError("warm_start contains NaN or an infinite value")
    return answer
