"""Small sparse matrices as arrays. SciPy's own conversion takes longer than such a problem's solve."""

import numpy as np

from ..runtime.compiler import entry
from ..runtime.structs import Counts, Matrix, Vector


@entry
def densify(starts: Counts, columns: Counts, values: Vector, out: Matrix) -> None:
    """Add SciPy's CSR to `out`."""
    for i in range(out.shape[0]):
        for position in range(starts[i], starts[i + 1]):
            out[i, np.uint64(columns[position])] += values[position]
