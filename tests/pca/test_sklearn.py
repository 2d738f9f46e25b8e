"""The scikit-learn estimator."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

pytest.importorskip("sklearn")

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
    assert list(inspect.signature(SparsePCA).parameters) == list(inspect.signature(sparse_pca).parameters)[1:]


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_scores_are_centered_projections(form):
    estimator, result = SparsePCA(3, n_nonzero=4, ub=0.6), sparse_pca(X, 3, n_nonzero=4, ub=0.6)
    scores = estimator.fit_transform(form(X))
    np.testing.assert_allclose(estimator.components_, result.components, atol=1e-8)
    np.testing.assert_allclose(estimator.explained_variance_ratio_, result.explained_variance_ratio)
    np.testing.assert_allclose(scores, (X - X.mean(axis=0)) @ result.components.T, atol=1e-7)
    np.testing.assert_allclose(estimator.transform(estimator.inverse_transform(scores)), scores, atol=1e-12)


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
