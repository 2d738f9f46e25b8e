"""Telling whether an array has changed, without a copy of it."""

from typing import Any

import numpy as np

from ..runtime.compiler import entry
from ..runtime.structs import Matrix


@entry
def fingerprint(M: Matrix) -> int:
    """A hash of every bit and its place."""
    total: Any = np.uint64(0)
    for i in range(M.shape[0]):
        row = M[i]
        for j in range(row.size):
            bits = np.float64(row[j]).view(np.uint64) + np.uint64(i * row.size + j) * np.uint64(0x9E3779B97F4A7C15)
            bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
            total += bits ^ (bits >> np.uint64(29))
    return total
