"""A matrix rounded to 16 bits, for products that are bound by memory traffic and need few digits."""

from typing import Any

import numpy as np

from ..runtime.compiler import allocating, kernel
from ..runtime.structs import Matrix16, Struct, Vector, Vector32
from .vectors import largest

LEVELS = 32767


class Coarse(Struct):
    levels: Matrix16
    units: Vector32  # of each row's levels


@allocating
def make_coarse(rows: int, columns: int) -> Coarse:
    M = Coarse()
    M.levels, M.units = np.empty((rows, columns), np.int16), np.empty(rows, np.float32)
    return M


@kernel
def store_row(M: Coarse, i: int, factor: float, source: Vector) -> None:
    row, unit = M.levels[i], max(largest(source.size, source) / LEVELS, 1e-300)
    M.units[i], inverse = factor * unit, 1 / unit
    for j in range(source.size):
        row[j] = np.int32(np.rint(inverse * source[j]))


@kernel
def dot_four_rows(M: Coarse, i: int, last: int, x: Vector32) -> Any:
    """Rows i to i + 3 times x. Rows past the last repeat it."""
    k, m, p = min(i + 1, last), min(i + 2, last), min(i + 3, last)
    first, second, third, fourth = M.levels[i], M.levels[k], M.levels[m], M.levels[p]
    a = b = c = d = np.float32(0)
    for j in range(x.size):
        a += np.float32(first[j]) * x[j]
        b += np.float32(second[j]) * x[j]
        c += np.float32(third[j]) * x[j]
        d += np.float32(fourth[j]) * x[j]
    return a * M.units[i], b * M.units[k], c * M.units[m], d * M.units[p]


@kernel
def add_row(M: Coarse, i: int, factor: float, out: Vector32) -> None:
    row, weight = M.levels[i], np.float32(factor * M.units[i])
    for j in range(out.size):
        out[j] += weight * np.float32(row[j])
