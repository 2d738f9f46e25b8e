"""Whether the norm's own units, in which the methods of `trs` work, will do for a problem."""

from typing import Any

import numpy as np

from ..runtime import Vector, entry
from ..scaling.choice import curvature_spread, least_reach

LEAST_REACH = 2.0**-15
WIDEST_UNREFINED = 2.0**20  # less than in `solve`, as nothing refines these answers


@entry
def is_stiff(diagonal: Vector, q: Vector, units: Vector, mu: float) -> bool:
    """Whether a method that is accurate beside ‖P + mu C‖ would lose the curvature of some variables."""
    return curvature_spread(diagonal, q, units, abs(mu)) > WIDEST_UNREFINED


@entry
def has_faint_columns(A: Any, rows: int, units: Vector) -> bool:
    """Whether rows that differ only in some columns would look dependent."""
    return least_reach(A, rows, A, 0, units, np.empty(units.size)) < LEAST_REACH
