"""A lasso path beside scikit-learn's `lasso_path`, at the loosest tolerance that gives it the same accuracy."""

import timeit
import warnings
from collections.abc import Callable

import numpy as np
from sklearn.linear_model import lasso_path

from qpnorm_fast import Norm, Solver

from ..norm_models import sparse_fit

POINTS, SPAN = 100, 100  # weights, from the least at which x = 0 down by this factor
ACCURACY = 1e-8  # relative to the objective, at every point


def ours(X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients, and the mean number of steps."""
    fit, results = Norm(X, y, weight=1, power=2), []
    solver = Solver(None, np.zeros(X.shape[1]), norms=[fit, Norm(ord=1)])
    for weight in weights:
        solver.update(norms=[fit, Norm(ord=1, weight=weight)])
        results.append(solver.solve())
    assert all(result.success for result in results)
    return np.transpose([result.x for result in results]), float(np.mean([result.nit for result in results]))


def theirs(X: np.ndarray, y: np.ndarray, weights: np.ndarray, tol: float) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return lasso_path(X, y, alphas=weights / y.size, tol=tol, max_iter=10**6)[1]


def _milliseconds(call: Callable[[], object]) -> float:
    return 1e3 * min(timeit.repeat(call, number=1, repeat=3))


def compare(samples: int, n: int) -> str:
    fit = sparse_fit("lasso", samples, n)["norms"][0]
    X, y = np.array(fit.map), np.array(fit.offset)
    weights = abs(y @ X).max() * np.geomspace(1, 1 / SPAN, POINTS)

    def objectives(coefficients: np.ndarray) -> np.ndarray:
        return ((X @ coefficients - y[:, None]) ** 2).sum(axis=0) / 2 + weights * abs(coefficients).sum(axis=0)

    coefficients, steps = ours(X, y, weights)
    for tol in 10.0 ** -np.arange(4, 14):
        excess = objectives(theirs(X, y, weights, tol)) / objectives(coefficients) - 1
        assert excess.min() > -ACCURACY, "scikit-learn's objective is lower"
        if excess.max() <= ACCURACY:
            break
    own, other = _milliseconds(lambda: ours(X, y, weights)), _milliseconds(lambda: theirs(X, y, weights, tol))
    return f"{samples:8}{n:10}{own:9.1f}{steps:8.1f}{other:14.1f}{tol:8.0e}{other / own:8.2f}"


if __name__ == "__main__":
    print(f"{'samples':>8}{'features':>10}{'our ms':>9}{'steps':>8}{'scikit-learn':>14}{'tol':>8}{'ratio':>8}")
    for shape in ((200, 2000), (2000, 500), (100, 10_000)):
        print(compare(*shape), flush=True)
