"""`sparse_pca` against dense covariances, enumeration and optimality conditions."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import hadamard, null_space

from qpnorm_fast import sparse_pca

from ..support import yardstick

FEWER = "ignore:component . has . nonzeros"


def factors(seed, features, samples=80):
    """Three sparse factors under noise of uneven size."""
    random = np.random.default_rng(seed)
    loadings = random.standard_normal((3, features)) * (random.random((3, features)) < 0.5)
    noise = random.standard_normal((samples, features)) * random.uniform(0.3, 1.5, features)
    return random.standard_normal((samples, 3)) @ loadings + noise + random.standard_normal(features)


def supports(n, k):
    return map(list, itertools.combinations(range(n), k))


def best_variance(S, k):
    return max(np.linalg.eigvalsh(S[np.ix_(s, s)])[-1] for s in supports(len(S), k))


def best_nonnegative_variance(S, k):
    """On its own support, a maximizer is a leading eigenvector of one sign."""
    pairs = (np.linalg.eigh(S[np.ix_(s, s)]) for size in range(1, k + 1) for s in supports(len(S), size))
    return max(values[-1] for values, vectors in pairs if len(set(np.sign(vectors[:, -1]))) == 1)


@pytest.mark.parametrize("seed", range(12))
def test_finds_the_best_support_of_a_small_problem(seed):
    D, k = factors(seed, 10), 1 + seed % 6
    result = sparse_pca(D, n_nonzero=k)
    x = result.components[0]
    assert np.count_nonzero(x) == k and x @ x == pytest.approx(1, abs=1e-12) and x.max() == abs(x).max()
    assert np.var(D @ x, ddof=1) == pytest.approx(best_variance(np.cov(D.T), k), rel=1e-10)


@pytest.mark.filterwarnings(FEWER)
@pytest.mark.parametrize("seed", range(12))
def test_finds_the_best_nonnegative_support_of_a_small_problem(seed):
    D, k = factors(seed, 10), 1 + seed % 6
    x = sparse_pca(D, n_nonzero=k, nonnegative=True).components[0]
    assert x.min() >= 0 and np.count_nonzero(x) <= k
    assert np.var(D @ x, ddof=1) == pytest.approx(best_nonnegative_variance(np.cov(D.T), k), rel=1e-10)


def test_with_every_feature_it_is_ordinary_pca():
    D = factors(0, 7)
    values, vectors = np.linalg.eigh(np.cov(D.T))
    result = sparse_pca(D, 7, n_nonzero=7)
    np.testing.assert_allclose(result.explained_variance, values[::-1], rtol=1e-9)
    np.testing.assert_allclose(abs(result.components), abs(vectors.T[::-1]), atol=1e-8)
    assert result.explained_variance_ratio.sum() == pytest.approx(1)


@pytest.mark.parametrize("features, components", [(12, 6), (900, 25)])
def test_explained_variance_counts_nothing_twice(features, components):
    D = factors(1, features)
    result = sparse_pca(D, components, n_nonzero=5)
    scores = (D - D.mean(axis=0)) @ result.components.T
    adjusted = np.linalg.qr(scores, mode="r").diagonal() ** 2 / (len(D) - 1)
    assert (adjusted < 0.99 * scores.var(axis=0, ddof=1)).any()  # so the adjustment matters here
    np.testing.assert_allclose(result.explained_variance, adjusted, rtol=1e-9)
    np.testing.assert_allclose(result.explained_variance_ratio, adjusted / D.var(axis=0, ddof=1).sum(), rtol=1e-9)
    np.testing.assert_allclose(result.mean, D.mean(axis=0), atol=1e-13)


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("features, gamma", [(15, 1.3), (15, 1.7), (700, 2.5), (700, 9.0)])
def test_gamma_meets_the_optimality_conditions_on_all_features(features, gamma, nonnegative):
    D = factors(2, features)
    x = sparse_pca(D, gamma=gamma, nonnegative=nonnegative).components[0]
    slope, on = np.cov(D.T) @ x, x != 0
    normals = np.column_stack([x[on], np.sign(x[on])])
    mu, threshold = np.linalg.lstsq(normals, slope[on], rcond=None)[0]
    assert x @ x == pytest.approx(1, abs=1e-9) and abs(x).sum() == pytest.approx(gamma, abs=1e-9)
    assert mu > 0 and threshold > 0
    np.testing.assert_allclose(normals @ (mu, threshold), slope[on], rtol=1e-7)
    assert (slope if nonnegative else abs(slope))[~on].max() <= threshold * (1 + 1e-7)


def test_the_extremes_of_gamma():
    D = factors(3, 9)
    assert sparse_pca(D, gamma=1).explained_variance[0] == pytest.approx(D.var(axis=0, ddof=1).max())
    assert sparse_pca(D, gamma=np.inf).explained_variance[0] == pytest.approx(np.linalg.eigvalsh(np.cov(D.T))[-1])


def test_polishing_refits_the_same_support():
    D = factors(4, 20)
    support = np.flatnonzero(sparse_pca(D, gamma=1.8).components[0])
    polished = sparse_pca(D, gamma=1.8, polish=True)
    assert np.flatnonzero(polished.components[0]).tolist() == support.tolist()
    assert polished.explained_variance[0] == pytest.approx(np.linalg.eigvalsh(np.cov(D[:, support].T))[-1])


def test_finds_a_group_hidden_among_features_that_vary_more():
    random = np.random.default_rng(5)
    D = 2 * random.standard_normal((400, 1000))
    D[:, 900:930] = random.standard_normal((400, 1)) + 0.1 * random.standard_normal((400, 30))
    assert np.flatnonzero(sparse_pca(D, n_nonzero=30).components[0]).tolist() == list(range(900, 930))


@pytest.mark.parametrize("request_", [{"n_nonzero": 3}, {"gamma": 1.6}, {"n_nonzero": 3, "nonnegative": True}])
def test_identical_columns(request_):
    D = np.repeat(np.random.default_rng(6).standard_normal((30, 1)), 6, axis=1)
    result = sparse_pca(D, **request_)
    assert np.linalg.norm(result.components[0]) == pytest.approx(1)
    assert result.explained_variance[0] == pytest.approx(D[:, 0].var(ddof=1) * (1.6**2 if "gamma" in request_ else 3))


@pytest.mark.parametrize("D, variance", [(hadamard(16)[:, 1:], 16 / 15), (np.eye(9), 1 / 8)])
def test_tied_eigenvalues_still_give_the_cardinality(D, variance):
    result = sparse_pca(D, n_nonzero=4)
    assert np.count_nonzero(result.components) == 4
    assert result.explained_variance[0] == pytest.approx(variance)


def test_warns_when_no_other_feature_adds_variance():
    with pytest.warns(UserWarning, match="component 0 has 1 nonzeros, not 3") as caught:
        result = sparse_pca(hadamard(8)[:, 1:] * np.arange(1, 8), n_nonzero=3)
    assert caught[0].filename == __file__
    np.testing.assert_allclose(result.components[0], np.eye(7)[6])


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_scale_does_not_matter(scale):
    D = factors(7, 300)
    plain, scaled = sparse_pca(D, 2, n_nonzero=6), sparse_pca(scale * D, 2, n_nonzero=6)
    np.testing.assert_allclose(scaled.components, plain.components, atol=1e-9)
    np.testing.assert_allclose(scaled.explained_variance, scale**2 * plain.explained_variance, rtol=1e-9)


def test_a_huge_feature_does_not_drown_later_components():
    D = factors(8, 8)
    D[:, 0] *= 1e9
    rest = np.cov(D.T)
    rest = (rest - np.outer(rest[0], rest[0]) / rest[0, 0])[1:, 1:]
    assert sparse_pca(D, 2, n_nonzero=1).explained_variance[1] == pytest.approx(rest.diagonal().max())


@pytest.mark.parametrize("seed", range(8))
def test_an_equality_gives_the_best_loadings_on_their_support(seed):
    D, k = factors(seed, 400 if seed % 2 else 9), 2 + seed // 2
    row = np.random.default_rng(seed).uniform(0.5, 2, D.shape[1])
    result = sparse_pca(D, n_nonzero=k, A_eq=row, b_eq=0)
    x = result.components[0]
    on = np.flatnonzero(x)
    basis = null_space(row[None, on])
    assert len(on) == k and abs(row @ x) < 1e-9
    assert result.explained_variance[0] == pytest.approx(np.linalg.eigvalsh(basis.T @ np.cov(D[:, on].T) @ basis)[-1])


def test_an_equality_that_pins_the_start_to_zero():
    random = np.random.default_rng(9)
    D = random.standard_normal((50, 1)) + 0.2 * random.standard_normal((50, 6))  # all loadings of one sign
    x = sparse_pca(D, n_nonzero=2, A_eq=np.ones(6), b_eq=0).components[0]
    assert sorted(x[x != 0]) == pytest.approx([-(0.5**0.5), 0.5**0.5])


def test_a_single_feature_that_a_row_allows():
    D = factors(10, 6) * [9, 8, 7, 1, 1, 1]
    x = sparse_pca(D, n_nonzero=1, A=[0.1, 0.1, 0.1, 0.1, -1, 0.1], b=-0.5).components[0]
    np.testing.assert_allclose(x, np.eye(6)[4])


@pytest.mark.parametrize("limit", ["n_nonzero", "gamma"])
@pytest.mark.parametrize("seed", range(10))
def test_constraints_hold_and_beat_a_known_feasible_vector(seed, limit):
    random, n, k = np.random.default_rng(seed), 500 if seed % 2 else 25, 6
    D, known = factors(seed, n), np.zeros(n)
    chosen = random.choice(n, k, replace=False)
    known[chosen] = random.uniform(0.5, 1, k)
    known /= np.linalg.norm(known)
    A, lb = random.standard_normal((3, n)), np.full(n, -0.6)
    lb[chosen[0]] = 0.1
    b, equality = A @ known + 0.05, {"A_eq": np.ones(n), "b_eq": known.sum()} if seed < 5 else {}
    sparsity = {"n_nonzero": k} if limit == "n_nonzero" else {"gamma": k**0.5}
    result = sparse_pca(D, 2, A=sp.csr_array(A), b=b, lb=lb, ub=0.6, **equality, **sparsity)
    for x in result.components:
        assert x @ x == pytest.approx(1, abs=1e-9) and abs(x).sum() <= k**0.5 + 1e-9
        assert (A @ x <= b + 1e-8).all() and (lb <= x).all() and x.max() <= 0.6
        assert not equality or x.sum() == pytest.approx(known.sum(), abs=1e-8)
        assert limit == "gamma" or np.count_nonzero(x) == k
    assert result.explained_variance[0] >= np.var(D @ known, ddof=1)


def test_excluding_features_is_like_deleting_them():
    D = factors(11, 10)
    bound = np.where(np.arange(10) < 3, 0, np.inf)
    result = sparse_pca(D, n_nonzero=3, lb=-bound, ub=bound)
    assert result.explained_variance[0] == pytest.approx(best_variance(np.cov(D[:, 3:].T), 3))


@pytest.mark.parametrize(
    "keywords, error, message",
    [
        ({}, ValueError, "either n_nonzero or gamma"),
        ({"n_nonzero": 2, "gamma": 2}, ValueError, "not both"),
        ({"n_nonzero": 0}, ValueError, "n_nonzero must be at least 1"),
        ({"n_nonzero": 2.5}, TypeError, "n_nonzero must be an integer"),
        ({"n_nonzero": 8}, ValueError, "n_nonzero=8 is more than the 7 feature"),
        ({"n_nonzero": 7}, ValueError, "6 feature.s. of D that are not constant"),
        ({"gamma": 0.5}, ValueError, "gamma must be at least 1"),
        ({"gamma": np.nan}, ValueError, "gamma is NaN"),
        ({"gamma": 2, "n_components": 0}, ValueError, "n_components must be at least 1"),
        ({"gamma": 2, "n_components": 6}, ValueError, "no variance is left after 5"),
        ({"n_nonzero": 2, "ub": 0.5, "lb": -0.5}, ValueError, "found no unit vector .* n_nonzero=2"),
        ({"gamma": 1.2, "A_eq": np.ones(7), "b_eq": 0}, ValueError, "found no unit vector .* gamma=1.2"),
        ({"n_nonzero": 3, "A": np.ones(7), "b": -1, "nonnegative": True}, ValueError, "found no unit vector"),
        ({"n_nonzero": 3, "ub": 0, "nonnegative": True}, ValueError, "found no unit vector"),
        ({"n_nonzero": 3, "A_eq": np.ones(7), "b_eq": 3}, ValueError, "out of reach"),
        ({"n_nonzero": 3, "lb": 0.1}, ValueError, "keep 7 loadings from zero"),
        ({"n_nonzero": 3, "lb": 0.2, "ub": 0.1}, ValueError, "leave feature 0 no loading"),
        ({"n_nonzero": 3, "A": np.ones(5), "b": 1}, ValueError, "needs 7 columns"),
        ({"n_nonzero": 3, "A": np.full(7, np.nan), "b": 1}, ValueError, "A contains NaN"),
    ],
)
def test_an_impossible_request_is_refused(keywords, error, message):
    D = factors(12, 5)
    with pytest.raises(error, match=message):
        sparse_pca(np.column_stack([D, D[:, 0] - D[:, 1], np.full(len(D), 0.1)]), **keywords)


def test_is_silent_and_repeatable_unless_asked_for_progress(capsys):
    D = factors(13, 400)
    first = sparse_pca(D, 3, n_nonzero=4)
    assert capsys.readouterr() == ("", "")
    np.testing.assert_array_equal(sparse_pca(D, 3, n_nonzero=4, progress=True).components, first.components)
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["digits", "reuters"])
def test_is_never_below_truncated_power_on_real_data(name):
    corpus = yardstick("corpus")
    if name == "digits":
        D = pytest.importorskip("sklearn.datasets").load_digits().data
    else:
        D = sp.csr_array(pytest.importorskip("lda.datasets").load_reuters(), dtype=float)
    for k in range(2, 51):
        x = sparse_pca(D, n_nonzero=k).components[0]
        assert np.count_nonzero(x) == k
        assert corpus.variance(D, x) >= corpus.variance(D, corpus.truncated_power(D, k)) * (1 - 1e-12)


def test_recovers_planted_topics():
    D, topics = yardstick("corpus").corpus(documents=10_000, words=20_000)
    components = sparse_pca(D, 5, n_nonzero=30, nonnegative=True).components
    assert {frozenset(np.flatnonzero(x)) for x in components} == set(map(frozenset, topics))
