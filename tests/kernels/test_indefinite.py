"""The C library's own Bunch-Kaufman factorization, against dense algebra and LAPACK's pivots."""

import numpy as np
import pytest
from scipy.linalg import lapack

from qpnorm_fast.kernels.linalg.indefinite import factor_by_loops, solve_by_loops
from qpnorm_fast.kernels.runtime import Clock, entry

from ..problems import symmetric


@entry
def factor(M, interchanges):
    clock = Clock()
    clock.next_signal_check = np.inf
    factor_by_loops(clock, interchanges.size, M, interchanges, M[0])


@pytest.mark.parametrize("diagonal", [0.0, 0.3, 1.0, 10.0])
@pytest.mark.parametrize("n", [2, 3, 4, 9, 40])
def test_it_pivots_as_lapack_does_and_solves_stably(n, diagonal):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        S, v = symmetric(rng, n), rng.standard_normal(n)
        S[np.diag_indices(n)] *= diagonal
        M, interchanges, y = np.pad(np.tril(S), (0, 2)), np.zeros(n, np.uint32), v.copy()
        factor(M, interchanges)
        solve_by_loops(n, M, interchanges, y)
        assert abs(S @ y - v).max() <= 1e-14 * n * abs(S).max() * abs(y).max()
        assert list(interchanges.view(np.int32)) == list(lapack.dsytrf(S)[1])


def test_a_zero_column_is_a_zero_pivot():
    M, interchanges = np.diag([2.0, 0.0, -1.0]), np.zeros(3, np.uint32)
    factor(M, interchanges)
    assert (M == np.diag([2.0, 0.0, -1.0])).all() and list(interchanges) == [1, 2, 3]
