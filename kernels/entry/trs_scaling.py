"""Tests for problems that are badly scaled in the variables of `trs`, in which C has a unit diagonal."""

from typing import Any

import numpy as np

from ..runtime import Vector, entry
from ..scaling.choice import curvature_spread, least_reach

LEAST_REACH = 2.0**-15  # relative to the largest entry in its row: each nonzero column needs an entry this large
WIDEST_UNREFINED = 2.0**20  # the largest `curvature_spread`; less than in `solve`, as `trs` does not refine


@entry
def is_stiff(diagonal: Vector, q: Vector, units: Vector, mu: float) -> bool:
    """Whether errors relative to ‖P + mu C‖ would swamp the curvature of some variables."""
    return curvature_spread(diagonal, q, units, abs(mu)) > WIDEST_UNREFINED


@entry
def has_faint_columns(A: Any, rows: int, units: Vector) -> bool:
    """Whether a column of A is so small in every row that rows differing only there would look dependent."""
    return least_reach(A, rows, A, 0, units, np.empty(units.size)) < LEAST_REACH
