"""Sparse PCA as a scikit-learn transformer. This module needs the `sklearn` extra."""

import inspect
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils._param_validation import Hidden, Interval
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("qpnorm_fast.sklearn needs scikit-learn 1.6 or later: pip install -U scikit-learn") from error

from ._input.arguments import Array, without_duplicates
from ._pca.api import read_samples, sparse_pca
from ._pca.constraints import align_with_features

__all__ = ["SparsePCA"]

_DEFAULT_NONZEROS = 10
_PARAMETERS = list(inspect.signature(sparse_pca).parameters)[1:]  # a subclass may have more, or fewer
_FORMATS = ("csr", "csc", "coo")
_AT_LEAST_ONE = Interval(Real, 1, np.inf, closed="both")
_COUNT = [Interval(Integral, 1, None, closed="left"), Hidden(_AT_LEAST_ONE), None]  # a whole float will do
_FLAG = ["boolean", Hidden(Real), Hidden(np.ndarray), Hidden(None)]


def _dtype_for(X: Any) -> type[np.floating[Any]]:
    """Of the results. The work is always in double precision."""
    return np.float32 if X.dtype == np.float32 else np.float64


class SparsePCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Principal components with few nonzero loadings, for dense or sparse X.

    The parameters are those of `qpnorm_fast.sparse_pca`. With neither `n_nonzero` nor `gamma`,
    each component has 10 nonzeros, or as many as there are features that vary. `random_state` is taken
    as scikit-learn's is, and changes nothing: every fit of the same data gives the same components.

    Attributes
    ----------
    components_
        One unit row of loadings for each component.
    explained_variance_, explained_variance_ratio_
        The variance that each component adds to the earlier ones, and its share of the total.
    mean_, n_components_, n_features_in_, feature_names_in_
        As in scikit-learn's `PCA`.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **dict.fromkeys(("n_components", "n_nonzero"), _COUNT),
        "gamma": [_AT_LEAST_ONE, Hidden("array-like"), None],
        **dict.fromkeys(("A", "A_eq"), ["array-like", "sparse matrix", None]),
        **dict.fromkeys(("b", "b_eq", "lb", "ub"), ["array-like", Real, Hidden("sparse matrix"), None]),
        **dict.fromkeys(("nonnegative", "polish", "progress"), _FLAG),
        "random_state": "no_validation",  # as it is not used
    }

    def __init__(
        self,
        n_components: int | None = 1,
        *,
        n_nonzero: int | None = None,
        gamma: float | None = None,
        nonnegative: bool = False,
        A: Any = None,
        b: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        lb: Any = None,
        ub: Any = None,
        polish: bool = False,
        progress: bool = False,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.n_nonzero = n_nonzero
        self.gamma = gamma
        self.nonnegative = nonnegative
        self.A = A
        self.b = b
        self.A_eq = A_eq
        self.b_eq = b_eq
        self.lb = lb
        self.ub = ub
        self.polish = polish
        self.progress = progress
        self.random_state = random_state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"random_state": None} | state)  # which older pickles lack

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the components of X, which is samples by features. `y` is ignored."""
        self._validate_params()
        checked = validate_data(self, X, accept_sparse=_FORMATS, ensure_min_samples=2)
        samples, dtype = read_samples(checked), _dtype_for(checked)
        parameters = align_with_features(X, {name: getattr(self, name) for name in _PARAMETERS})
        if self.n_nonzero is None and self.gamma is None:
            parameters["n_nonzero"] = int(np.clip(np.count_nonzero(samples.squares), 1, _DEFAULT_NONZEROS))
        result = sparse_pca(samples, **parameters)
        self.components_ = result.components.astype(dtype)
        self.explained_variance_ = result.explained_variance.astype(dtype)
        self.explained_variance_ratio_ = result.explained_variance_ratio.astype(dtype)
        self.mean_ = result.mean  # rounded, it would bias the scores of data that is far from 0
        self.n_components_ = self._n_features_out = len(result.components)
        return self

    def transform(self, X: Any) -> Array:
        """The scores `(X - mean_) @ components_.T`, in single precision if X is. A sparse X is not densified."""
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=("csr", "csc"), reset=False)
        used = np.flatnonzero(self.components_.any(axis=0))
        columns, mean, loadings = X[:, used], self.mean_[used], self.components_[:, used].T.astype(float)
        columns = without_duplicates(columns) if sp.issparse(X) and X.dtype == bool else columns
        scores = columns @ loadings - mean @ loadings if sp.issparse(X) else (columns - mean) @ loadings
        return scores.astype(_dtype_for(X), copy=False)

    def inverse_transform(self, X: Any) -> Array:
        """The points nearest to the mean that have the scores X."""
        check_is_fitted(self)
        scores = check_array(X)
        if scores.shape[1] != self.n_components_:
            raise ValueError(f"X has {scores.shape[1]} columns, but there are {self.n_components_} components")
        points = scores @ np.linalg.pinv(self.components_.astype(float)).T + self.mean_
        return points.astype(_dtype_for(scores), copy=False)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
