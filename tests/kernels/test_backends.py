"""Updated factorizations against dense algebra, after long runs of inserts and deletes."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from qpnorm_fast._engine.backend import open_workspace
from qpnorm_fast._input.arguments import EMPTY, read_problem
from qpnorm_fast.kernels.backends import face as operations
from qpnorm_fast.kernels.model.load import load_hessian, load_rows
from qpnorm_fast.kernels.model.load_norm import load_norm


def unscaled_face(P, A, sparse):
    data = read_problem(P, np.zeros(A.shape[1]), A, np.ones(A.shape[0]), None, None, None, None, 0, 1)
    ws = open_workspace(data, sparse, EMPTY, 1e-9, False)[0]
    load_rows(ws.model)
    load_hessian(ws.model)
    load_norm(ws.model)
    operations.forget_rows(ws.working_set.face)
    return ws.working_set.face


def setting(n, sparse, dense_column=False):
    """A face, with the normals of all constraints and a Hessian. Some rows repeat."""
    rng = np.random.default_rng(n)
    A = rng.standard_normal((n, n)) * (rng.random((n, n)) < 3 / n) + np.eye(n) + np.eye(n, k=1) + np.eye(n, k=1 - n)
    A[:, 0] += dense_column
    A[-3:] = A[:3]
    M = rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.1)
    P = M @ M.T + np.eye(n)
    face = unscaled_face(P, A, sparse)
    operations.rebuild(face)
    return face, np.vstack([np.eye(n), A / np.linalg.norm(A, axis=1)[:, None]]), P, rng


def assert_matches_refactoring(face, normals, P, rng):
    n, held = len(P), np.flatnonzero(face.side)
    Z = scipy.linalg.null_space(normals[held]) if held.size else np.eye(n)
    assert face.dimension == Z.shape[1] == n - held.size
    v, out, coefficients = rng.standard_normal(n), np.empty(n), np.empty(len(normals))
    operations.project(face, v, out)
    np.testing.assert_allclose(out, Z @ (Z.T @ v), atol=1e-9)
    operations.decompose(face, v, coefficients)
    np.testing.assert_allclose(coefficients @ normals + out, v, atol=1e-8)
    assert not np.delete(coefficients, held).any()
    if face.dimension:
        assert operations.descent_direction(face, v, 1e-12, out) == operations.NEWTON
        newton = Z @ np.linalg.solve(Z.T @ P @ Z, Z.T @ v)
        np.testing.assert_allclose(out * np.sign(out @ v), newton, atol=1e-8)


@pytest.mark.parametrize("sparse, n, dense_column", [(False, 25, False), (True, 25, False), (True, 90, True)])
def test_updates(sparse, n, dense_column):
    face, normals, P, rng = setting(n, sparse, dense_column)
    for step in range(1500):
        held = np.flatnonzero(face.side)
        if held.size and rng.random() < held.size / n:
            operations.drop(face, rng.choice(held))
        else:
            c = rng.choice(np.flatnonzero(face.side == 0))
            smallest = np.linalg.svd(normals[np.r_[held, c]], compute_uv=False)[-1]
            if not 1e-13 < smallest < 1e-3:
                assert operations.add(face, c, 1) == (smallest >= 1e-3)
        if step % 5 == 0:
            assert_matches_refactoring(face, normals, P, rng)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("n", [25, 160])
def test_factoring_at_once_drops_dependent_rows(sparse, n):
    face, normals, P, rng = setting(n, sparse)
    wanted = np.r_[5, 9, n : n + n // 2, 2 * n - 3 : 2 * n]
    face.side[wanted] = 1
    operations.rebuild(face)
    assert np.count_nonzero(face.side) == np.linalg.matrix_rank(normals[wanted]) < wanted.size
    assert_matches_refactoring(face, normals, P, rng)


def test_a_dense_row_and_column_fill_nothing_in():
    n = 2000
    A = sp.vstack([np.ones((1, n)), sp.hstack([np.ones((n - 1, 1)), sp.eye_array(n - 1)])], format="csr")
    face = unscaled_face(sp.eye_array(n), A, True)
    face.side[n + 1 : n + 100] = 1
    operations.rebuild(face)
    operations.descent_direction(face, np.ones(n), 1e-12, np.empty(n))
    assert 0 < face.projector.ldl.values.size < 3 * A.nnz and 0 < face.operator.ldl.values.size < 3 * A.nnz
