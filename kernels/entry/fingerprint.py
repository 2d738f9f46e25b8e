"""A hash to detect changes to an array without keeping a copy."""

from typing import Any

import numpy as np

from ..runtime import Matrix, Vector, brief, entry, kernel, signed
from ..runtime.addressing import as_one_row
from ..runtime.borrowing import Borrowed, borrow, borrow_indices


@kernel
def _hash(values: Vector, seed: int) -> int:
    """Hash the entries' bits and positions. As in UMAC's NH, each term multiplies two half words, which vectorizes."""
    total: Any = np.uint64(0)
    key: Any = np.uint64(seed) * np.uint64(0xBF58476D1CE4E5B9)
    for j in range(values.size):
        key += np.uint64(0x9E3779B97F4A7C15)
        bits = np.float64(values[j]).view(np.uint64) + key
        total += (bits >> np.uint64(32)) * (bits & np.uint64(0xFFFFFFFF))
    return total


@entry
def fingerprint(M: Matrix) -> int:
    total: Any = np.uint64(0)
    for i in range(M.shape[0]):
        total += _hash(M[i], i)
    return total


@kernel
def mix(stamp: int, M: Matrix) -> int:
    """Hash M into a stamp of 32 bits."""
    total: Any = _hash(as_one_row(M, M)[0], stamp)
    return signed(np.int32(total ^ (total >> np.uint64(32))))


@brief
def mix_into_stamps(stack: Borrowed, count: int, size: int, stamps: Borrowed, none: Borrowed) -> None:
    rows, out = borrow(stack, none, (count, size)), borrow_indices(stamps, none, (count,))
    for k in range(count):
        out[k] = mix(out[k], rows[k : k + 1])
