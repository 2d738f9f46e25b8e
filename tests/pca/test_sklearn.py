"""The scikit-learn estimator."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

pytest.importorskip("sklearn")

from sklearn.base import clone
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from qpnorm_fast import sparse_pca
from qpnorm_fast.sklearn import SparsePCA

from ..support import ROOT

X = np.random.default_rng(0).poisson(1.0, (40, 12))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator", [SparsePCA(), SparsePCA(2, n_nonzero=2, nonnegative=True), SparsePCA(2, gamma=1.3)], ids=repr
)
def test_passes_the_estimator_checks(estimator):
    outcomes = check_estimator(estimator, on_fail=None)
    assert len(outcomes) > 40
    assert [(check["check_name"], check["exception"]) for check in outcomes if check["status"] == "failed"] == []


def test_takes_every_argument_of_the_function():
    expected = [*list(inspect.signature(sparse_pca).parameters)[1:], "random_state"]
    assert list(inspect.signature(SparsePCA).parameters) == expected


@pytest.mark.filterwarnings("ignore:component")
@pytest.mark.parametrize(("data", "rank"), [(X, 12), (X[:5], 4), (np.c_[X[:, :3], X[:, :3], np.ones(40)], 3)])
def test_no_number_of_components_means_all_that_there_are(data, rank):
    estimator = SparsePCA(n_components=None, n_nonzero=2, random_state=0).fit(data)
    assert estimator.n_components_ == rank == estimator.transform(data).shape[1]
    np.testing.assert_array_equal(estimator.components_, SparsePCA(rank, n_nonzero=2).fit(data).components_)


def test_a_subclass_may_add_parameters_and_leave_some_out():
    class Scaled(SparsePCA):
        def __init__(self, factor=1.0):
            super().__init__(2, n_nonzero=3)
            self.factor = factor

        def fit(self, X, y=None):
            return super().fit(self.factor * X)

    expected = 4 * sparse_pca(X, 2, n_nonzero=3).explained_variance
    np.testing.assert_allclose(clone(Scaled(2.0)).fit(X).explained_variance_, expected)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_scores_are_centered_projections(form):
    estimator, result = SparsePCA(3, n_nonzero=4, ub=0.6), sparse_pca(X, 3, n_nonzero=4, ub=0.6)
    scores = estimator.fit_transform(form(X))
    np.testing.assert_allclose(estimator.components_, result.components, atol=1e-8)
    np.testing.assert_allclose(estimator.explained_variance_ratio_, result.explained_variance_ratio)
    np.testing.assert_allclose(scores, (X - X.mean(axis=0)) @ result.components.T, atol=1e-7)
    np.testing.assert_allclose(estimator.transform(estimator.inverse_transform(scores)), scores, atol=1e-12)


def test_duplicates_of_a_boolean_matrix_count_once_in_the_scores():
    B = sp.csr_array((np.ones(4, bool), [0, 0, 1, 2], [0, 2, 3, 4]))
    estimator = SparsePCA(n_nonzero=2).fit(B)
    np.testing.assert_allclose(estimator.transform(B), estimator.transform(B.toarray()), atol=1e-15)


def test_the_default_cardinality_fits_the_data():
    assert np.count_nonzero(SparsePCA().fit(X).components_) == 10
    assert np.count_nonzero(SparsePCA().fit(X * (np.arange(12) < 3)).components_) == 3


def test_finds_topics_in_a_pipeline():
    texts = ["goal team match " * 3, "team goal match " * 2, "bank rate loan " * 2, "loan rate bank", "rain", "sun"] * 3
    pipeline = make_pipeline(CountVectorizer(), SparsePCA(2, n_nonzero=3, nonnegative=True))
    assert pipeline.fit_transform(texts).shape == (18, 2)
    words = pipeline[0].get_feature_names_out()
    topics = [set(words[x > 0]) for x in pipeline[1].components_]
    assert topics == [{"goal", "team", "match"}, {"bank", "rate", "loan"}]
    assert pipeline.get_feature_names_out().tolist() == ["sparsepca0", "sparsepca1"]


def test_the_package_imports_no_extra():
    script = "import sys, qpnorm_fast; print(*{'sklearn', 'dask', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).strip() == ""


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_single_precision_is_kept(form):
    data = form(X.astype(np.float32))
    estimator = SparsePCA(2, n_nonzero=3).fit(data)
    points = estimator.inverse_transform(estimator.transform(data))
    assert {part.dtype for part in (estimator.components_, points)} == {np.dtype(np.float32)}
    np.testing.assert_allclose(estimator.components_, SparsePCA(2.0, n_nonzero=3).fit(X).components_, atol=1e-6)


@pytest.mark.parametrize("name", list(inspect.signature(sparse_pca).parameters)[1:])
def test_each_parameter_has_a_constraint(name):
    with pytest.raises(ValueError, match=f"The '{name}' parameter of SparsePCA must be"):
        SparsePCA(**{name: object()}).fit(X)
