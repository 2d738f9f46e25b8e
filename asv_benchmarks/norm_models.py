"""Models with `norms`, as keywords of `solve`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

import qpnorm_fast

FACTORS, SECTORS = 30, 10


def factor_portfolio(kind: str, n: int, seed: int = 0) -> dict[str, Any]:
    """Long only (`plain`), with trading `costs`, or `long_short` under limits on turnover and leverage."""
    rng, Norm = np.random.default_rng([seed, n]), qpnorm_fast.Norm
    exposures = np.vstack([rng.normal(0.16, 0.05, n), rng.normal(0, 0.03, (FACTORS - 1, n))])
    variances, held = rng.uniform(0.01, 0.15, n), rng.uniform(0.2, 1, n)
    held /= held.sum()
    norms = [Norm(exposures, weight=4, power=2)]
    if kind == "costs":
        norms += [Norm(offset=held, ord=1, weight=0.01)]
    elif kind == "long_short":
        norms += [Norm(offset=held, ord=1, weight=0.002, r_max=0.9), Norm(ord=1, r_max=1.25)]
    return {
        "P": sp.diags_array(4 * variances, format="csr"),
        "q": -exposures[0] / 3 - rng.normal(0, 0.03, n),
        "A": sp.csr_array(np.arange(n) % SECTORS == np.arange(SECTORS)[:, None], dtype=float),
        "b": np.full(SECTORS, 1.3 / SECTORS),
        "b_lower": np.full(SECTORS, 0.7 / SECTORS),
        "A_eq": np.ones((1, n)),
        "b_eq": np.ones(1),
        "lb": np.full(n, -8 / n if kind == "long_short" else 0.0),
        "ub": np.full(n, 16 / n),
        "norms": norms,
    }


def sparse_fit(kind: str, samples: int, n: int, seed: int = 0) -> dict[str, Any]:
    """Correlated features: a `lasso`, one with a `zero_sum`, `nonnegative` least squares, or least `deviations`."""
    rng, Norm = np.random.default_rng([seed, samples, n]), qpnorm_fast.Norm
    X = rng.standard_normal((samples, n)) + 0.6 * rng.standard_normal((samples, 1))
    y = X @ (rng.standard_normal(n) * (np.arange(n) < 15)) + rng.laplace(0, 0.5, samples)
    norms = [Norm(X, y, ord=1, weight=1) if kind == "deviations" else Norm(X, y, weight=1, power=2)]
    if kind in ("lasso", "zero_sum"):
        norms += [Norm(ord=1, weight=samples / 10)]
    more = {"zero_sum": {"A_eq": np.ones((1, n)), "b_eq": np.zeros(1)}, "nonnegative": {"lb": np.zeros(n)}}
    return {"P": None, "q": np.zeros(n), "norms": norms, **more.get(kind, {})}


def trend_filter(order: int, n: int, seed: int = 0) -> dict[str, Any]:
    """A noisy zigzag, with a price on the 1-norm of its first or second differences."""
    rng, differences = np.random.default_rng([seed, n]), sp.eye_array(n, format="csr")
    y = np.interp(np.linspace(0, 9, n), np.arange(10), rng.standard_normal(10)) + rng.normal(0, 0.25, n)
    for _ in range(order):
        differences = differences[1:] - differences[:-1]
    norms = [qpnorm_fast.Norm(differences, ord=1, weight=2.0 * 80 ** (order - 1))]
    return {"P": sp.eye_array(n, format="csr"), "q": -y, "norms": norms}
