"""A basis in which the objective and the norm are both sums of squares, as far as there is one."""

import numpy as np

from .._input.arguments import Array
from .._support.floats import length

WEAK = 1e-6  # to the largest singular value of L: a direction with a smaller one is not weighed by the norm
UNSEEN = 1e-12  # the same for a direction that nothing limits
# To ‖P‖: the least curvature along which other directions are sheared. One that is convex may be all that bounds them.
LEAST_CONVEX, LEAST_CONCAVE = 1e-6, 1e-2


def split(M: Array, basis: Array, threshold: float) -> tuple[Array, Array, Array]:
    """Within an orthonormal basis: the directions that M stretches beyond a threshold, by how much, and the rest."""
    product = M @ basis
    if not product.size:
        return basis[:, :0], np.empty(0), basis
    _, stretches, V = np.linalg.svd(product, full_matrices=len(product) < basis.shape[1])
    rank = np.count_nonzero(stretches > threshold)
    return basis @ V[:rank].T, stretches[:rank], basis @ V[rank:].T


def _diagonalize(P: Array, blocks: list[Array]) -> Array:
    """Each block is rotated, and then those before it are sheared along it until P no longer couples them to it."""
    size, blocks = length(P), list(blocks)
    for k in reversed(range(len(blocks))):
        values, vectors = np.linalg.eigh(blocks[k].T @ P @ blocks[k])
        blocks[k] = blocks[k] @ vectors
        scales = size * (blocks[k] ** 2).sum(axis=0)
        is_pivot = (values > LEAST_CONVEX * scales) | (values < -LEAST_CONCAVE * scales)
        pivots = blocks[k][:, is_pivot]
        blocks[:k] = [block - pivots / values[is_pivot] @ (pivots.T @ P @ block) for block in blocks[:k]]
    basis = np.hstack(blocks)
    return basis / np.linalg.norm(basis, axis=0)


def separating_basis(P: Array, L: Array, limited: Array, space: Array) -> tuple[Array, int]:
    """Unit columns that span `space`, and how many of the first are limited. `limited` maps the others to zero.

    So no coordinate that has a range depends on one that has none.
    """
    closed, _, unlimited = split(limited, space, UNSEEN)
    blocks = []
    for part in closed, unlimited:
        weighed, stretches, ignored = split(L, part, WEAK * length(L))
        blocks += [weighed / stretches, ignored]
    return _diagonalize(P, blocks), closed.shape[1]
