"""Every kind of data gives `sparse_pca` the same answer, and is left as it was."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from qpnorm_fast import sparse_pca
from qpnorm_fast._pca import arrays
from qpnorm_fast._pca.api import read_samples


def make_counts(words):
    """Counts with three topics, empty rows and an empty column."""
    random = np.random.default_rng(0)
    D = random.poisson(random.gamma(0.4, 1, (120, 3)) @ random.gamma(0.1, 2, (3, words)) + 0.05).clip(max=100)
    D[[0, 50, -1]] = D[:, 3] = 0
    return D.astype(float)


COUNTS = make_counts(400)


@pytest.fixture(scope="module")
def expected():
    return sparse_pca(COUNTS, 3, n_nonzero=6)


def assert_same(result, expected):
    np.testing.assert_allclose(result.components, expected.components, atol=1e-8)
    np.testing.assert_allclose(result.explained_variance, expected.explained_variance, rtol=1e-9)
    np.testing.assert_allclose(result.explained_variance_ratio, expected.explained_variance_ratio, rtol=1e-9)


def with_long_indices(D):
    D = sp.csr_array(D.astype(np.int64))
    D.indices, D.indptr = D.indices.astype(np.int64), D.indptr.astype(np.int64)
    return D


def unsorted(D):
    mirrored = sp.csr_array(D[:, ::-1])
    return sp.csr_array((mirrored.data, D.shape[1] - 1 - mirrored.indices, mirrored.indptr), D.shape)


def with_duplicates(D):
    D = sp.csr_array(D)
    return sp.csr_array((np.repeat(D.data / 2, 2), np.repeat(D.indices, 2), 2 * D.indptr), D.shape)


def read_only(D):
    D = sp.csr_array(D)
    D.data.flags.writeable = D.indices.flags.writeable = D.indptr.flags.writeable = False
    return D


FORMS = {
    "lists": np.ndarray.tolist,
    "bytes": lambda D: D.astype(np.uint8),
    "float32": lambda D: D.astype(np.float32),
    "big-endian": lambda D: D.astype(">f8"),
    "Fortran": np.asfortranarray,
    "strided": lambda D: np.repeat(D, 2, axis=1)[:, ::2],
    "np.matrix": lambda D: sp.csr_matrix(D).todense(),
    "csr_matrix": sp.csr_matrix,
    **{name: lambda D, name=name: sp.csr_array(D).asformat(name) for name in ("csc", "coo", "lil", "dok", "bsr")},
    "64-bit integers": with_long_indices,
    "unsorted": unsorted,
    "duplicates": with_duplicates,
    "read-only": read_only,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_answer_and_is_unchanged(form, expected):
    D = FORMS[form](COUNTS)
    before = pickle.dumps(D)
    assert_same(sparse_pca(D, 3, n_nonzero=6), expected)
    assert pickle.dumps(D) == before


@pytest.mark.parametrize("dtype", ["float64", "Int64", "Sparse[int]"])
def test_data_frames(dtype, expected):
    frame = pytest.importorskip("pandas").DataFrame(COUNTS.astype(int)).astype(dtype)
    assert_same(sparse_pca(frame, 3, n_nonzero=6), expected)


def test_a_linear_operator(expected):
    operator = LinearOperator(COUNTS.shape, lambda x: COUNTS @ x, lambda y: COUNTS.T @ y, dtype=float)
    assert_same(sparse_pca(operator, 3, n_nonzero=6), expected)


def test_a_wide_linear_operator_estimates_only_the_total_variance():
    D = make_counts(1500)
    exact, result = sparse_pca(D, 2, n_nonzero=6), sparse_pca(aslinearoperator(D), 2, n_nonzero=6)
    np.testing.assert_allclose(result.components, exact.components, atol=1e-8)
    np.testing.assert_allclose(result.explained_variance, exact.explained_variance, rtol=1e-9)
    np.testing.assert_allclose(result.explained_variance_ratio, exact.explained_variance_ratio, rtol=0.2)


def test_a_dask_array(expected):
    D = pytest.importorskip("dask.array").from_array(COUNTS, chunks=(50, 150))
    assert_same(sparse_pca(D, 3, n_nonzero=6), expected)


def test_a_dask_data_frame(expected):
    D = pytest.importorskip("dask.dataframe").from_array(COUNTS, chunksize=50)
    assert_same(sparse_pca(D, 3, n_nonzero=6), expected)


def test_dask_arrays_with_sparse_blocks_or_unknown_heights(expected):
    da = pytest.importorskip("dask.array")
    sparse = da.from_array(COUNTS, chunks=(50, 150)).map_blocks(sp.csr_matrix)
    assert_same(sparse_pca(sparse, 3, n_nonzero=6), expected)
    padded = da.from_array(np.vstack([np.full((60, 400), -1), COUNTS]), chunks=(50, 400))
    filtered = padded[padded[:, 0] >= 0]
    assert_same(sparse_pca(filtered, 3, n_nonzero=6), expected)
    assert np.isnan(filtered.shape[0])


def test_a_dask_cluster(expected):
    da, distributed = pytest.importorskip("dask.array"), pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        D = da.from_array(COUNTS, chunks=(40, 400)).persist()
        distributed.wait(D)
        with distributed.get_task_stream(client) as stream:
            assert_same(sparse_pca(D, 3, n_nonzero=6), expected)
        assert stream.data  # the workers did the work


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, unsorted, aslinearoperator])
def test_moments_products_and_blocks_match_the_dense_scatter(form, monkeypatch):
    monkeypatch.setattr(arrays, "SHARE", 1)  # so that threads and slabs are used on so little data
    monkeypatch.setattr(arrays, "SLAB", 1000)
    random = np.random.default_rng(1)
    D = np.tile(COUNTS[:, :60], (5, 1)) * random.standard_normal(60)
    samples, scatter = read_samples(form(D)), np.cov(D.T) * (len(D) - 1)
    x, features, atol = random.standard_normal(60), random.permutation(60)[:25], 1e-12 * scatter.max()
    np.testing.assert_allclose(samples.squares, scatter.diagonal(), atol=atol)
    np.testing.assert_allclose(samples.product(x), scatter @ x, atol=atol)
    for first in (0, 10, 24):
        np.testing.assert_allclose(
            samples.block(features, first), scatter[np.ix_(features[first:], features)], atol=atol
        )


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
def test_constant_columns_and_large_means_change_nothing(form, expected):
    offsets = np.zeros(400)
    offsets[3], offsets[expected.components[0].argmax()] = 1e12 / 3, 2.0**20
    result = sparse_pca(form(COUNTS + offsets), 3, n_nonzero=6)
    assert_same(result, expected)
    np.testing.assert_allclose(result.mean, COUNTS.mean(axis=0) + offsets, rtol=1e-12)


def test_a_csr_matrix_is_not_copied():
    D = sp.vstack([sp.csr_array(COUNTS)] * 200, format="csr")
    sparse_pca(D, n_nonzero=6)  # compiles
    tracemalloc.start()
    sparse_pca(D, 3, n_nonzero=6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < D.indices.nbytes


def spoiled(value):
    D = COUNTS.copy()
    D[7, 11] = value
    return D


def with_bad_index(index):
    D = sp.csr_array(COUNTS)
    D.indices[5] = index
    return D


@pytest.mark.parametrize(
    "D, error, message",
    [
        (spoiled(np.nan), ValueError, "column 11 of D contains NaN"),
        (sp.csr_array(spoiled(np.inf)), ValueError, "column 11 of D contains"),
        (aslinearoperator(spoiled(np.nan)), ValueError, "column 11 of D contains"),
        (spoiled(1e200), ValueError, "too large to square"),
        (np.ma.masked_equal(COUNTS, 1), ValueError, "masked"),
        (COUNTS * 1j, TypeError, "complex"),
        (sp.csr_array(COUNTS * 1j), TypeError, "complex"),
        ([["a", "b"], ["c", "d"]], TypeError, "real numbers"),
        (None, TypeError, "real numbers"),
        (COUNTS[0], ValueError, "samples by features"),
        (COUNTS[:1], ValueError, "at least 2 samples"),
        (np.full((5, 3), 0.1), ValueError, "no variance"),
        (sp.csr_array((5, 3)), ValueError, "no variance"),
        (with_bad_index(400), ValueError, "index out of range"),
        (with_bad_index(-1), ValueError, "index out of range"),
        (LinearOperator(COUNTS.shape, lambda x: COUNTS @ x), TypeError, "without rmatvec"),
    ],
)
def test_bad_data_is_refused(D, error, message):
    with pytest.raises(error, match=message):
        sparse_pca(D, n_nonzero=1)
