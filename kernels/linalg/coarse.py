"""A matrix quantized to 16-bit integers with a scale for each row, for products that need few digits.

The integers (`levels`) are stored as float32 or int16. int16 halves the memory traffic but triples the arithmetic, so
it pays only beyond the cache. Except in `add_symmetric_product`, the caller applies the scales (`units`).

Rows and vectors are padded with zeros to whole SIMD registers. A symmetric matrix is stored as the L in L + L'.
"""

from typing import Any

import numpy as np

from ..runtime import Integers, Struct, Vector, allocating, kernel
from ..runtime.fields import Matrix16, Matrix32, Vector32
from ..runtime.lanes import SINGLES, load, spread, store, totals
from .vectors import fill, largest

LEVELS = 32767  # the largest int16: a row's largest magnitude is scaled to this


class Coarse(Struct):
    narrow: Matrix16  # one of these two is empty
    wide: Matrix32
    units: Vector32  # row i of the matrix is units[i] times its stored integers


@kernel
def padded(length: int) -> int:
    return (length + SINGLES - 1) & -SINGLES


@allocating
def make_coarse(rows: int, columns: int, is_narrow: bool) -> Coarse:
    M, shape = Coarse(), (padded(rows), padded(columns))
    M.units = np.zeros(padded(rows), np.float32)
    if is_narrow:
        M.narrow = np.empty(shape, np.int16)
    else:
        M.wide = np.zeros(shape, np.float32)
    return M


@kernel
def store_row(M: Coarse, i: int, factor: float, source: Vector) -> None:
    """Quantize factor * source into row i. The float32 form also holds integers, which avoids slow subnormals."""
    unit = max(largest(source.size, source) / LEVELS, 1e-300)
    M.units[i], inverse = factor * unit, 1 / unit
    if M.wide.size:
        for j in range(source.size):
            M.wide[i, j] = np.rint(inverse * source[j])
        return
    for j in range(source.size):
        M.narrow[i, j] = np.int32(np.rint(inverse * source[j]))
    fill(padded(source.size) - source.size, 0, M.narrow[i][source.size :])


@kernel
def dot_four_rows(levels: Any, rows: Integers, x: Vector32) -> Any:
    first, second, third, fourth = levels[rows[0]], levels[rows[1]], levels[rows[2]], levels[rows[3]]
    a = b = c = d = spread(np.float32(0))
    for j in range(0, x.size, SINGLES):
        part = load(x, j)
        a, b = a + load(first, j) * part, b + load(second, j) * part
        c, d = c + load(third, j) * part, d + load(fourth, j) * part
    return totals(a, b, c, d)


@kernel
def add_four_rows(levels: Any, rows: Integers, weights: Vector32, out: Vector32) -> None:
    first, second, third, fourth = levels[rows[0]], levels[rows[1]], levels[rows[2]], levels[rows[3]]
    a, b, c, d = spread(weights[0]), spread(weights[1]), spread(weights[2]), spread(weights[3])
    for j in range(0, out.size, SINGLES):
        store(
            out, j, load(out, j) + a * load(first, j) + b * load(second, j) + c * load(third, j) + d * load(fourth, j)
        )


@kernel
def add_symmetric_product(levels: Any, units: Vector32, start: int, stop: int, x: Vector32, out: Vector32) -> None:
    """out += (L + L')x, for the part of L in rows `start` to `stop`, four rows at a time."""
    for i in range(start, stop, 4):
        first, second, third, fourth = levels[i], levels[i + 1], levels[i + 2], levels[i + 3]
        xa, xb = spread(units[i] * x[i]), spread(units[i + 1] * x[i + 1])
        xc, xd = spread(units[i + 2] * x[i + 2]), spread(units[i + 3] * x[i + 3])
        a = b = c = d = spread(np.float32(0))
        for j in range(0, i + 1, SINGLES):
            s, t, u, v, part = load(first, j), load(second, j), load(third, j), load(fourth, j), load(x, j)
            a, b, c, d = a + s * part, b + t * part, c + u * part, d + v * part
            store(out, j, load(out, j) + s * xa + t * xb + u * xc + v * xd)
        sums = totals(a, b, c, d)
        for k in range(4):
            out[i + k] += units[i + k] * sums[k]
