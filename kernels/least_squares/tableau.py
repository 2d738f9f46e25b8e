"""A basis of directions d, with their *rates* [I; A]d, their *images* Rd, and a QR factorization of the free images.

Constraint c < n bounds variable c, and the others are the rows of A. The first `free` directions span the face: they
change no held (working) constraint, and Q' times their images is upper triangular. Each later direction changes its
*owner*, which is a held constraint or a variable that has not yet moved, and no other owner.
"""

import math

import numpy as np

from ..linalg.householder import reflect_onto
from ..linalg.matrices import add_rows
from ..linalg.vectors import axpy, copy, dot, fill, norm
from ..problem.tolerances import DENSE_DEPENDENT
from ..runtime import Integers, Matrix, PerConstraint, PerVariable, Struct, Vector, Zeros, allocate, allocating, kernel

KEPT_SHARE = 1e-6  # relative to a rate before elimination: a larger result is never set to 0 as rounding error


class Tableau(Struct):
    """Row j of each matrix, and entry j of each vector, belong to direction j."""

    n: int
    images: Matrix  # Q'Rd. One more row has Q'(s - Rx) at the start.
    rates: Matrix  # [I; A]d. With no rows in A the directions stay the axes, and this is empty.
    owner: PerVariable[Integers]
    sizes: PerVariable[Vector]  # Σ |dᵢ| ‖column i of R‖, which the rounding error in an image is relative to
    distances: Zeros[PerVariable[Vector]]  # x is the start plus these multiples of the directions
    order: PerVariable[Integers]  # the directions, with the free ones first
    free: int
    lengths: PerVariable[Vector]  # of R's columns
    steepest: Zeros[PerConstraint[Vector]]  # per constraint: its largest rate along a direction with `sizes` 1
    _reflector: Vector
    _cosines: PerVariable[Vector]
    _sines: PerVariable[Vector]


@allocating
def make_tableau(images: Matrix, A: Matrix) -> Tableau:
    """The directions start as the axes, so `images` has the columns of R, and then s - Rx."""
    (rows, n), m = A.shape, images.shape[1]
    tableau = allocate(Tableau(n, images, np.zeros((n, n + rows if rows else 0))), n, n + rows)
    tableau._reflector = np.empty(m)
    for j in range(n):
        length = norm(m, tableau.images[j])
        tableau.owner[j] = tableau.order[j] = j
        tableau.sizes[j] = tableau.lengths[j] = length if length else 1.0
        tableau.steepest[j] = 1 / tableau.lengths[j]
        if rows:
            tableau.rates[j, j] = 1.0
        for i in range(rows):
            tableau.rates[j, n + i] = A[i, j]
            tableau.steepest[n + i] = max(tableau.steepest[n + i], abs(A[i, j]) * tableau.steepest[j])
    return tableau


@kernel
def rate(tableau: Tableau, j: int, c: int) -> float:
    return tableau.rates[j, c] if tableau.rates.size else 1.0 if j == c else 0.0


@kernel
def add_directions(tableau: Tableau, count: int, weights: Vector, out: Vector) -> None:
    """out += [I; A] times a combination of the first directions in `order`."""
    if tableau.rates.size:
        add_rows(tableau.rates, tableau.order, count, out.size, 1.0, weights, out)
    else:
        for k in range(count):
            out[tableau.order[k]] += weights[k]


@kernel
def solve_triangle(tableau: Tableau, v: Vector, out: Vector) -> None:
    """Set `out` to the coefficients of the free images that best fit v, which is already multiplied by Q'."""
    copy(tableau.free, v, out)
    for k in range(tableau.free - 1, -1, -1):
        image = tableau.images[tableau.order[k]]
        out[k] /= image[k]
        axpy(k, -out[k], image, out)


@kernel
def _direction_at(tableau: Tableau, position: int) -> int:
    """Return the row of `images` for a position in `order`. Position n gives the residual's row."""
    return tableau.order[position] if position < tableau.n else tableau.n


@kernel
def free_direction(tableau: Tableau, position: int) -> None:
    """Free the direction at this position, by a Householder update. Its image must be independent of the free ones."""
    order, first, v = tableau.order, tableau.free, tableau._reflector
    order[first], order[position] = order[position], order[first]
    tail = tableau.images[order[first]][first:]
    copy(tail.size, tail, v)
    fill(tail.size, 0.0, tail)
    weight, tail[0] = reflect_onto(tail.size, v, 0)
    for k in range(first + 1, tableau.n + 1):
        other = tableau.images[_direction_at(tableau, k)][first:]
        axpy(tail.size, -weight * dot(tail.size, v, other), v, other)
    tableau.free += 1


@kernel
def _eliminate(tableau: Tableau, j: int, pivot: int, c: int) -> None:
    """Subtract from direction j the multiple of direction `pivot` that zeroes j's rate for constraint c.

    Rates that cancel to rounding level are set to 0, or a dependent constraint could later pivot on them.
    """
    if rate(tableau, j, c) == 0:
        return
    own, other, size = tableau.rates[j], tableau.rates[pivot], 0.0
    factor, steepest = own[c] / other[c], tableau.steepest
    dependent = DENSE_DEPENDENT * max(tableau.sizes[j], abs(factor) * tableau.sizes[pivot])
    for i in range(own.size):
        difference, noise = own[i] - factor * other[i], min(dependent * steepest[i], KEPT_SHARE * abs(own[i]))
        own[i] = difference if abs(difference) > noise else 0.0
    for i in range(tableau.n):
        size += abs(own[i]) * tableau.lengths[i]
    axpy(tableau.images.shape[1], -factor, tableau.images[pivot], tableau.images[j])
    tableau.sizes[j] = size
    tableau.distances[pivot] += factor * tableau.distances[j]


@kernel
def give_owner(tableau: Tableau, pivot: int, c: int) -> None:
    """Make the non-free direction `pivot` the only one that changes constraint c. No free direction may change c."""
    tableau.owner[pivot] = c
    for j in tableau.order[tableau.free :]:
        if j != pivot:
            _eliminate(tableau, j, pivot, c)


@kernel
def strength(tableau: Tableau, j: int, c: int) -> float:
    """Return the size of direction j as a pivot for constraint c: |rate| relative to `sizes`."""
    return abs(rate(tableau, j, c)) / tableau.sizes[j]


@kernel
def _rotate(tableau: Tableau, first: int, end: int, image: Vector) -> None:
    """Apply the stored Givens rotations `first` to `end` - 1, each to two adjacent entries of an image."""
    for k in range(first, end):
        cosine, sine = tableau._cosines[k], tableau._sines[k]
        image[k], image[k + 1] = cosine * image[k] + sine * image[k + 1], cosine * image[k + 1] - sine * image[k]


@kernel
def hold_constraint(tableau: Tableau, c: int) -> None:
    """Add constraint c to the working set: eliminate it from all free directions but the last, which c then owns."""
    order, images, first, last = tableau.order, tableau.images, 0, tableau.free - 1
    while rate(tableau, order[first], c) == 0:
        first += 1
    for k in range(first, last):
        if strength(tableau, order[k], c) > strength(tableau, order[k + 1], c):
            order[k], order[k + 1] = order[k + 1], order[k]
        _eliminate(tableau, order[k], order[k + 1], c)
    for k in range(first, last):  # the images are now upper Hessenberg: restore the triangle
        image = images[order[k]]
        _rotate(tableau, first, k, image)
        length = math.hypot(image[k], image[k + 1])
        tableau._cosines[k], tableau._sines[k] = image[k] / length, image[k + 1] / length
        image[k], image[k + 1] = length, 0.0
    for k in range(last, tableau.n + 1):
        _rotate(tableau, first, last, images[_direction_at(tableau, k)])
    tableau.free = last
    give_owner(tableau, order[last], c)
