"""Terms multiplied out into ½x'Px + q'x + constant, without filling in sparse data."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._input.arguments import Array, Matrix
from .._input.compiled import DENSEST_SPARSE, as_dense, widen
from .._support.floats import mild_factor
from .translation import Affine, Quadratic, Term

SMALL = 250_000  # entries of P that are never worth avoiding
MOST_CONDITION, MOST_TESTED = 1e8, 500  # of a product of columns, and their number
MOST_FILL = 8  # to the entries of a term's data


class Expanded(NamedTuple):
    P: Matrix
    q: Array
    constant: float


def expand(quadratic: Quadratic) -> Expanded:
    n = quadratic.linear.size
    half, q, constant = sp.csr_array((n, n)), quadratic.linear.copy(), quadratic.constant
    for term in quadratic.terms:
        (U, u), (V, v), W = term.left, term.right, term.W
        half = half + _product(U, W, V)
        q += (W @ v) @ U + (u @ W) @ V
        constant += u @ (W @ v)
    return Expanded(half + half.T, q, constant)


def lift(quadratic: Quadratic, keeps_factors: bool) -> tuple[Quadratic, Affine]:
    """Give each side of a term that would fill or spoil P its own variables y, after x. Returns y(x) too.

    With `keeps_factors`, so is a square of fewer rows than columns, which has a method of its own beside a 1-norm.
    """
    n = quadratic.linear.size
    lifted_terms = [
        term for term in quadratic.terms if _fills(term) or _loses_digits(term) or (keeps_factors and _is_wide(term))
    ]
    sides = {id(side): side for term in lifted_terms for side in (term.left, term.right)}
    y = Affine(
        sp.vstack([sp.csr_array((0, n)), *(side.M for side in sides.values())], format="csr"),
        np.concatenate([[], *(side.offset for side in sides.values())]),
    )
    if not sides:
        return quadratic, y
    lifted, first, size = {}, n, n + y.offset.size
    for key, side in sides.items():
        lifted[key] = Affine(sp.eye_array(side.offset.size, size, k=first, format="csr"), np.zeros_like(side.offset))
        first += side.offset.size

    def moved(side: Affine) -> Affine:
        return lifted.get(id(side)) or side._replace(M=widen(side.M, size))

    terms = [term._replace(left=moved(term.left), right=moved(term.right)) for term in quadratic.terms]
    return Quadratic(np.pad(quadratic.linear, (0, size - n)), quadratic.constant, terms), y


def _is_wide(term: Term) -> bool:
    M, is_diagonal = term.left.M, sp.issparse(term.W) and term.W.nnz == np.count_nonzero(term.W.diagonal() > 0)
    return term.left is term.right and is_diagonal and M.shape[0] < np.unique(M.indices).size


def _fills(term: Term) -> bool:
    U, V, pattern = term.left.M, term.right.M, term.W != 0
    pairs = np.diff(U.indptr).astype(float) @ (pattern @ np.diff(V.indptr).astype(float))
    if pairs <= SMALL:
        return False
    entries = min(pairs, np.unique(U.indices).size * np.unique(V.indices).size)
    return bool(entries > max(SMALL, MOST_FILL * (U.nnz + V.nnz + pattern.sum())))


def _loses_digits(term: Term) -> bool:
    """Whether it is a fit whose columns are so nearly dependent, as raw powers are, that their products blur them."""
    used = np.unique(term.left.M.indices)
    if term.left is not term.right or not 1 < used.size <= min(MOST_TESTED, term.left.offset.size):
        return False
    U = term.left.M[:, used]
    return (
        bool(U.nnz > used.size)
        and mild_factor(as_dense(_product(U, sp.eye_array(U.shape[0]), U)), MOST_CONDITION) is None
    )


def _product(U: Matrix, W: Matrix, V: Matrix) -> Matrix:
    """U'WV, by dense products where the data is dense."""
    if min(M.nnz - DENSEST_SPARSE * M.shape[0] * M.shape[1] for M in (U, V)) > 0:
        return as_dense(U).T @ (W @ as_dense(V))
    if sp.issparse(W) or W.size < DENSEST_SPARSE * U.shape[1] ** 2:
        return sp.csr_array(U.T @ sp.csr_array(W) @ V)
    return U.T @ W @ V
