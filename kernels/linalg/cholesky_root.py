"""Products and solves with R, given a sparse Cholesky factorization R'R that was computed elsewhere."""

import numpy as np

from ..runtime import ONE, Integers, Struct, Vector, entry, kernel
from .matrices import Csr, element, multiply, row_axpy, span
from .vectors import copy, fill


class Root(Struct):
    """R = L'Π, where the permutation Π moves entry i to `places[i]`."""

    size: int
    lower: Csr  # L, so each row ends at its diagonal entry
    places: Integers
    _work: Vector


@entry
def make_root(lower: Csr, places: Integers) -> Root:
    return Root(places.size, lower, places, np.empty(places.size))


@kernel
def multiply_root(R: Root, x: Vector, out: Vector) -> None:
    """out = Rx. In all four products and solves, `out` may be the input vector."""
    work = R._work
    for i in range(R.size):
        work[R.places[i]] = x[i]
    fill(R.size, 0.0, out)
    for i in range(R.size):
        row_axpy(R.lower, i, work[i], out)


@kernel
def multiply_root_transposed(R: Root, y: Vector, out: Vector) -> None:
    work = R._work
    multiply(R.lower, R.size, R.size, y, work)
    for i in range(R.size):
        out[i] = work[R.places[i]]


@kernel
def solve_root(R: Root, y: Vector, out: Vector) -> None:
    L, work = R.lower, R._work
    copy(R.size, y, work)
    for i in range(R.size - 1, -1, -1):
        start, stop = span(L, i)
        solved = work[i] = work[i] / L.values[stop - ONE]
        for position in range(start, stop - ONE):
            j, value = element(L, i, position)
            work[j] -= value * solved
    for i in range(R.size):
        out[i] = work[R.places[i]]


@kernel
def solve_root_transposed(R: Root, v: Vector, out: Vector) -> None:
    L, work = R.lower, R._work
    for i in range(R.size):
        work[R.places[i]] = v[i]
    for i in range(R.size):
        position, stop = span(L, i)
        total = work[i]
        while position < stop - ONE:
            j, value = element(L, i, position)
            total -= value * out[j]
            position += ONE
        out[i] = total / L.values[position]
