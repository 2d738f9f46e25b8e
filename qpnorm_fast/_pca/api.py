"""`sparse_pca`: its arguments, the loop over components, and its result."""

import math
import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.arguments import Array, as_count, as_number
from .._support.memory import require_memory
from .._support.progress import ProgressBar
from .arrays import as_table, in_memory
from .component import Component, Request, find_component
from .constraints import align_with_features, read_constraints
from .covariance import Covariance
from .operator import OperatorSamples
from .samples import Samples, require_shape


@dataclass(frozen=True, eq=False)
class SparsePcaResult:
    """Sparse principal components. The scores of the samples are `(D - mean) @ components.T`.

    Attributes
    ----------
    components
        One unit row of loadings for each component, in the order in which they were found.
    explained_variance
        The sample variance of each component's scores that the earlier scores do not explain.
        So the entries add up without counting anything twice, though the components are not orthogonal.
    explained_variance_ratio
        The same, as shares of the total variance of D.
    mean
        The mean of each feature.
    """

    components: Array
    explained_variance: Array
    explained_variance_ratio: Array
    mean: Array


class _ExhaustedError(Exception):
    """There is no further component."""


def sparse_pca(
    D: Any,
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
) -> SparsePcaResult:
    """Unit vectors x with few nonzeros, along which the rows of D vary as much as can be found.

    Each is a local maximizer of the variance that the earlier ones leave unexplained.
    Malformed input, or a request that cannot be met, raises ValueError or TypeError.

    Parameters
    ----------
    D
        Samples by features: an array, a sparse matrix, a DataFrame, a LinearOperator or a Dask array.
        It is centered implicitly, and never changed.
    n_components
        How many to find. None is as many as there are.
    n_nonzero, gamma
        Give one: the number of nonzeros in each component, or a bound ‖x‖₁ ≤ gamma of at least 1.
        A component has fewer than `n_nonzero`, with a warning, if no other feature adds to its variance.
    nonnegative
        Whether to require x ≥ 0.
    A, b, A_eq, b_eq, lb, ub
        Constraints on every component, as in `solve`: Ax ≤ b, A_eq x = b_eq and lb ≤ x ≤ ub.
    polish
        With `gamma`, whether to refit the nonzeros without the bound, which may then be exceeded.
        With `n_nonzero` they are always refitted.
    progress
        Whether to draw a progress bar on standard error.
    """
    least = 1 if n_components is None else as_count("n_components", n_components, least=1)
    n_nonzero, gamma = _read_sparsity(n_nonzero, gamma)
    limits = align_with_features(D, {"A": A, "b": b, "A_eq": A_eq, "b_eq": b_eq, "lb": lb, "ub": ub})
    samples = read_samples(D)
    n = len(samples.mean)
    most = least if n_components is not None else min(int(np.count_nonzero(samples.squares)), samples.count - 1)
    constraints = read_constraints(n, bool(nonnegative), **limits)
    request = Request(n_nonzero, min(gamma, math.sqrt(n)), bool(polish), constraints)
    _require_possible(samples, most, request)
    with ProgressBar(most, "sparse PCA", bool(progress)) as bar:
        covariance = Covariance(samples)
        total = covariance.variances.sum()
        components, variances = np.zeros((most, n)), np.zeros(most)
        for index in range(most):
            try:
                x, product, _ = _next_component(covariance, request, index)
            except _ExhaustedError as error:
                if index < least:
                    raise ValueError(*error.args) from None
                components, variances = components[:index].copy(), variances[:index]
                break
            variances[index] = x @ product
            components[index] = 0.0 - x if x[abs(x).argmax()] < 0 and constraints.admit(-x) else x
            covariance.deflate(x, product)
            bar.advance()
    return SparsePcaResult(components, variances * covariance.unit, variances / total, samples.mean)


def read_samples(D: Any) -> Samples:
    if isinstance(D, Samples):
        return D
    if "dask" in sys.modules and hasattr(D, "__dask_graph__") and hasattr(D, "ndim"):
        from .distributed import DaskSamples

        return DaskSamples(D)
    if hasattr(D, "matvec") and hasattr(D, "shape"):
        from scipy.sparse.linalg import aslinearoperator

        require_shape(D.shape)
        return OperatorSamples(aslinearoperator(D))
    table = as_table(D)
    require_shape(table.shape)
    return in_memory(table)


def _read_sparsity(n_nonzero: Any, gamma: Any) -> tuple[int | None, float]:
    if (n_nonzero is None) == (gamma is None):
        raise ValueError(f"give either n_nonzero or gamma{'' if gamma is None else ', not both'}")
    if gamma is None:
        n_nonzero = as_count("n_nonzero", n_nonzero, least=1)
        return n_nonzero, math.sqrt(n_nonzero)
    gamma = as_number("gamma", gamma)
    if gamma < 1:
        raise ValueError(f"gamma must be at least 1, the least ℓ1 norm of a unit vector, not {gamma}")
    return None, gamma


def _require_possible(samples: Samples, n_components: int, request: Request) -> None:
    n, varying = len(samples.mean), np.count_nonzero(samples.squares)
    if not varying:
        raise ValueError("D has no variance: every column is constant")
    for name, value in (("n_components", n_components), ("n_nonzero", request.n_nonzero or 0)):
        if value > n:
            raise ValueError(f"{name}={value} is more than the {n} feature(s) of D")
        if value > varying:
            raise ValueError(f"{name}={value} is more than the {varying} feature(s) of D that are not constant")
    if n_components >= samples.count:
        raise ValueError(f"n_components={n_components} needs more than the {samples.count} samples of D")
    forced = np.count_nonzero(request.constraints.forced)
    if request.n_nonzero is not None and forced > request.n_nonzero:
        raise ValueError(f"lb and ub keep {forced} loadings from zero, but n_nonzero={request.n_nonzero}")
    require_memory(24 * n_components * n, f"{n_components:,} components")


def _next_component(covariance: Covariance, request: Request, index: int) -> Component:
    left = f"is left after {index} component(s), so n_components can be no more than that"
    if not covariance.variances.any():
        raise _ExhaustedError(f"no variance {left}")
    component = find_component(covariance, request)
    if component is None:
        limit = f"gamma={request.gamma:g}" if request.n_nonzero is None else f"n_nonzero={request.n_nonzero}"
        raise _ExhaustedError(
            f"found no unit vector that meets the constraints with {limit}; loosen them, or raise that"
        )
    if covariance.is_rounding(component.x, float(component.x @ component.product)):
        raise _ExhaustedError(f"no variance that the constraints allow {left if index else 'was found'}")
    count = np.count_nonzero(component.x)
    if request.n_nonzero is not None and count < request.n_nonzero:
        message = f"has {count} nonzeros, not {request.n_nonzero}: no other feature adds to its variance"
        warnings.warn(f"component {index} {message}", UserWarning, stacklevel=3)
    if not component.converged:
        warnings.warn(f"component {index} is feasible, but was not proven a local maximizer", UserWarning, stacklevel=3)
    return component
