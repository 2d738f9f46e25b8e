"""A batch's derivatives, against those of its members."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from qpnorm_fast import solve, solve_batch

from ..derivatives.families import KINDS, as_keywords, entry_of, numbers_of, random_change, total
from .stacks import make_batch


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("kind", KINDS)
def test_stacked_gradients_are_the_members_and_shared_ones_their_sum(kind, share):
    (arguments, members, stacked), rng = make_batch(kind, 5, share), np.random.default_rng(0)
    batch, dx, numbers = solve_batch(**arguments, workers=2), rng.standard_normal((5, 6)), numbers_of(arguments)
    gradients, alone = batch.vjp(dx), [solve(**member).vjp(row) for member, row in zip(members, dx, strict=True)]
    of_member = batch[3].vjp(dx[3])
    for name, value in numbers.items():
        own, each = entry_of(gradients, name), np.array([entry_of(other, name) for other in alone])
        assert np.shape(own) == np.shape(value)
        assert np.allclose(own, each.reshape(np.shape(own)) if name in stacked else each.sum(axis=0), atol=1e-6), name
        assert np.allclose(entry_of(of_member, name), each[3], atol=1e-6), name
    changes = {name: random_change(name, value, rng) for name, value in numbers.items()}
    forward = batch.jvp(**as_keywords(changes, len(arguments.get("norms", ()))))
    assert total(forward, dx) == pytest.approx(sum(total(entry_of(gradients, name), changes[name]) for name in changes))


def test_a_shared_sparse_matrix():
    rng, n = np.random.default_rng(0), 400
    P = sp.diags_array([np.ones(n - 1), np.full(n, 3.0), np.ones(n - 1)], offsets=[-1, 0, 1], format="csr")
    q, dx = rng.standard_normal((2, 3, n))
    gradient = solve_batch(P, q, lb=-0.3, r_max=5).vjp(dx)["P"]
    truth = sum(solve(P, q[k], lb=-0.3, r_max=5).vjp(dx[k])["P"] for k in range(3))
    assert gradient.nnz == P.nnz and abs(gradient - truth).max() < 1e-10


def test_failed_members_raise_or_are_masked():
    A, b = np.ones((3, 1, 2)), np.array([[-1.0], [-9], [-1]])
    A[2, 0, 0] = np.nan
    batch, dx = solve_batch(np.eye(2), np.zeros(2), A, b, lb=-2), np.array([[1, 0], [np.nan, 0], [1, 0]])
    for call in (lambda: batch.vjp(dx), lambda: batch.jvp(b=b)):
        with pytest.raises(ValueError, match="2 of 3 are not optimal, first member 1: infeasible"):
            call()
    gradients, alone = batch.vjp(dx, on_failure="mask"), batch[0].vjp(dx[0])
    assert np.allclose(gradients["P"], alone["P"]) and np.allclose(gradients["b"], [[0.5], [0], [0]])
    assert not gradients["A"][1:].any() and np.allclose(batch.jvp(b=1, on_failure="mask"), [[0.5, 0.5], [0, 0], [0, 0]])


def test_only_a_change_that_matters_is_refused():
    arguments, dx = make_batch("convex", 4, 1.0)[0] | {"P": np.eye(6)}, np.ones((4, 6))
    batch = solve_batch(**arguments)
    before = batch.vjp(dx)
    for array in (arguments["P"], arguments["q"], arguments["b"], batch.x, batch.lam_ineq):
        array[...] = 0.5
    assert all(np.array_equal(before[name], part) for name, part in batch.vjp(dx).items())
    arguments["A"][2, 0, 0] += 1e-12
    assert np.array_equal(batch[1].vjp(dx[1])["q"], before["q"][1])
    for call in (lambda: batch.vjp(dx), lambda: batch[2].vjp(dx[2])):
        with pytest.raises(ValueError, match="has been changed"):
            call()
    with pytest.raises(ValueError, match="lost its data"):
        pickle.loads(pickle.dumps(batch)).vjp(dx)
