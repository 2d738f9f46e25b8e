"""SuperLU's factors, handed to the kernels so that a solve needs no Python call."""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.arguments import Matrix
from .._data.compiled import compiled, no_rows
from ..kernels.linalg.triangular import Factors, make_factors


def as_factors(L: Matrix, U: Matrix, row_places: Any, column_places: Any) -> Factors:
    lower, upper = (compiled(sp.csr_array(M).sorted_indices()) for M in (L, U.T))
    return make_factors(lower, upper, row_places.astype(np.int64), column_places.astype(np.int64))


@functools.cache
def no_factors() -> Factors:
    return make_factors(no_rows(), no_rows(), np.empty(0, np.int64), np.empty(0, np.int64))
