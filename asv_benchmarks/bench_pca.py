"""Sparse PCA of a bag of words with planted topics."""

import functools

import numpy as np
import scipy.sparse as sp

from qpnorm_fast import SparsePcaResult, sparse_pca

TOPICS, TOPIC_WORDS = 5, 20
DOCUMENT_LENGTH, TOPICAL_LENGTH = 80, 40


@functools.cache  # asv sets up again before each sample
def planted_counts(documents: int, words: int) -> tuple[sp.csr_array, np.ndarray]:
    """Words of Zipf-like frequency in every document, and those of one topic in half of them."""
    random = np.random.default_rng(0)
    topics = random.choice(words // 10, (TOPICS, TOPIC_WORDS), replace=False)
    background = (50 * (1 + words / 50) ** random.random((documents, DOCUMENT_LENGTH)) - 50).astype(np.int32)
    subjects = random.integers(2 * TOPICS, size=documents)
    topical = np.flatnonzero(subjects < TOPICS)
    picks = random.integers(TOPIC_WORDS, size=(len(topical), TOPICAL_LENGTH))
    background[topical, :TOPICAL_LENGTH] = topics[subjects[topical, None], picks]
    starts = np.arange(0, background.size + 1, DOCUMENT_LENGTH, dtype=np.int32)
    counts = sp.csr_array((np.ones(background.size), background.ravel(), starts), (documents, words))
    counts.sum_duplicates()
    return counts, topics


def setup_cache() -> None:
    """Compile in a process of its own, so that no peak of memory is the compiler's."""
    sparse_pca(planted_counts(1000, 2000)[0], n_nonzero=TOPIC_WORDS)


class PlantedTopics:
    """50,000 documents of 20,000 words, with about 3 million nonzeros."""

    params = ["one", "four", "gamma", "capped"]
    param_names = ["request"]
    requests = {
        "one": {"n_nonzero": TOPIC_WORDS, "nonnegative": True},
        "four": {"n_components": 4, "n_nonzero": TOPIC_WORDS, "nonnegative": True},
        "gamma": {"gamma": 4.4},
        "capped": {"n_nonzero": TOPIC_WORDS, "lb": 0, "ub": 0.225},
    }

    def setup(self, request: str) -> None:
        self.counts, topics = planted_counts(50_000, 20_000)
        self.result = self._fit(request)
        supports = {frozenset(np.flatnonzero(x)) for x in self.result.components}
        if len(supports & set(map(frozenset, topics))) < len(self.result.components):
            raise AssertionError("the components are not distinct planted topics")
        variance = np.var(self.counts @ self.result.components[0], ddof=1)
        if not np.isclose(variance, self.result.explained_variance[0], rtol=1e-9):
            raise AssertionError("the explained variance is not that of the scores")

    def _fit(self, request: str) -> SparsePcaResult:
        return sparse_pca(self.counts, **self.requests[request])

    def time_fit(self, request: str) -> None:
        self._fit(request)

    def peakmem_fit(self, request: str) -> None:
        self._fit(request)

    def track_unexplained_variance(self, request: str) -> float:
        return float(1 - self.result.explained_variance_ratio.sum())

    track_unexplained_variance.unit = "share"
