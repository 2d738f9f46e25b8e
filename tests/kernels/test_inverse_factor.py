"""The dual method's factor, against dense algebra, on both sides of the ends of its strips."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qpnorm_fast.kernels.linalg.inverse_factor import InverseFactor, add_row, delete_row, invert, reserve_factor
from qpnorm_fast.kernels.runtime import allocating


@allocating
def exercise(G, deleted, inverse):
    factor, n = InverseFactor(), G.shape[0]
    reserve_factor(factor, n)
    is_inverted, is_definite = invert(factor, G, n, 0.0, inverse), True
    for k in range(n):
        is_definite &= add_row(factor, k, G[k], G[k, k], 0.0)
    for k in range(deleted.size):
        delete_row(factor, deleted[k], n - 1 - k)
    return is_inverted, is_definite, factor.R


@pytest.mark.parametrize("n", [3, 15, 16, 17, 34])
def test_rows_come_and_go(n):
    root, deleted = np.random.default_rng(n).normal(size=(n, n)), np.array([n // 2, 0])
    G, inverse, kept = root @ root.T + np.eye(n), np.empty((n, n + -n % 8)), np.delete(np.arange(n), deleted)
    is_inverted, is_definite, R = exercise(G, deleted, inverse)
    truth = np.linalg.inv(np.linalg.cholesky(G[kept][:, kept]))
    assert is_inverted and is_definite
    assert_allclose(inverse[:, :n], np.linalg.inv(G), atol=1e-13)
    assert_allclose(R[: n - 2], np.pad(truth, ((0, 0), (0, R.shape[1] - n + 2))), atol=1e-13)
    assert exercise(-G, deleted, inverse)[:2] == (False, False)
