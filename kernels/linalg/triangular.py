"""Solves with sparse triangular factors that were computed elsewhere."""

import numpy as np

from ..runtime.compiler import entry, kernel
from ..runtime.structs import Integers, Struct, Vector
from .matrices import Csr, element, span

_ONE = np.uint64(1)


class Factors(Struct):
    """LU is a matrix whose row i has moved to `row_places[i]`, and column j to `column_places[j]`."""

    size: int
    lower: Csr  # L, so each row ends at its diagonal entry
    upper: Csr  # U', likewise
    row_places: Integers
    column_places: Integers


@entry
def make_factors(lower: Csr, upper: Csr, row_places: Integers, column_places: Integers) -> Factors:
    F = Factors()
    F.size, F.lower, F.upper, F.row_places, F.column_places = row_places.size, lower, upper, row_places, column_places
    return F


@kernel
def solve_lower(F: Factors, v: Vector, out: Vector) -> None:
    """The first half of a solve: permute, and apply the inverse of L."""
    L, places = F.lower, F.row_places
    for i in range(F.size):
        out[places[i]] = v[i]
    for i in range(F.size):
        position, stop = span(L, i)
        total = out[i]
        while position < stop - _ONE:
            j, value = element(L, i, position)
            total -= value * out[j]
            position += _ONE
        out[i] = total / L.values[position]


@kernel
def solve_upper(F: Factors, v: Vector, out: Vector) -> None:
    """The second half: apply the inverse of U, which overwrites v, and permute."""
    U, places = F.upper, F.column_places
    for i in range(F.size - 1, -1, -1):
        start, stop = span(U, i)
        solved = v[i] = v[i] / U.values[stop - _ONE]
        for position in range(start, stop - _ONE):
            j, value = element(U, i, position)
            v[j] -= value * solved
    for i in range(F.size):
        out[i] = v[places[i]]
