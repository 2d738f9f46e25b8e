"""Telling whether an array has changed, without a copy of it."""

from typing import Any

import numpy as np

from ..runtime import Matrix, entry


@entry
def fingerprint(M: Matrix) -> int:
    """A hash of every bit and its place. Like UMAC's, it multiplies half words, which vectorizes."""
    total: Any = np.uint64(0)
    key: Any = np.uint64(0)
    for i in range(M.shape[0]):
        row = M[i]
        for j in range(row.size):
            key += np.uint64(0x9E3779B97F4A7C15)
            bits = np.float64(row[j]).view(np.uint64) + key
            total += (bits >> np.uint64(32)) * (bits & np.uint64(0xFFFFFFFF))
    return total
