"""A hash to detect changes to an array without keeping a copy."""

from typing import Any

import numpy as np

from ..runtime import Matrix, entry


@entry
def fingerprint(M: Matrix) -> int:
    """Hash the entries' bits and positions. As in UMAC's NH, each term multiplies two half words, which vectorizes."""
    total: Any = np.uint64(0)
    key: Any = np.uint64(0)
    for i in range(M.shape[0]):
        row = M[i]
        for j in range(row.size):
            key += np.uint64(0x9E3779B97F4A7C15)
            bits = np.float64(row[j]).view(np.uint64) + key
            total += (bits >> np.uint64(32)) * (bits & np.uint64(0xFFFFFFFF))
    return total
