"""The dual method's factor, against dense algebra, on both sides of the ends of its strips."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qpnorm_fast.kernels.linalg.partial_cholesky import PartialCholesky, add_pivot, invert, remove_pivot, reserve_pivots
from qpnorm_fast.kernels.runtime import allocating


@allocating
def exercise(G, n, pivots, removed, inverse):
    factor = PartialCholesky()
    reserve_pivots(factor, n, n)
    is_definite = invert(factor, G, n, 0.0, inverse)
    for k in range(pivots.size):
        is_definite &= add_pivot(factor, k, G[pivots[k]], pivots[k], G[pivots[k], pivots[k]], 0.0, 0, n)
    for k in range(removed.size):
        remove_pivot(factor, removed[k], pivots.size - 1 - k, n)
    return is_definite, factor.R, factor.V


@pytest.mark.parametrize("n", [3, 15, 16, 17, 34])
def test_pivots_come_and_go(n):
    rng, (G, inverse) = np.random.default_rng(n), np.zeros((2, n, n + -n % 16))
    root, pivots, removed = rng.normal(size=(n, n)), rng.permutation(n), np.array([n // 2, 0])
    G[:, :n] = root @ root.T + np.eye(n)
    is_definite, R, V = exercise(G, n, pivots, removed, inverse)
    kept = np.delete(pivots, removed)
    truth = np.linalg.inv(np.linalg.cholesky(G[kept][:, kept]))
    assert is_definite
    assert_allclose(inverse[:, :n], np.linalg.inv(G[:, :n]), atol=1e-13)
    assert_allclose(R[: n - 2], np.pad(truth, ((0, 0), (0, R.shape[1] - n + 2))), atol=1e-13)
    assert_allclose(V[: n - 2], truth @ G[kept], atol=1e-12)
    assert not exercise(-G, n, pivots[:0], removed[:0], inverse)[0]
