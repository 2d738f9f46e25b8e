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


def two_balls(n: int, convex: bool = True, seed: int = 0) -> dict[str, Any]:
    """The step of Celis, Dennis and Tapia, in a box: a trust region, and a limit on a linearized residual."""
    rng, Norm = np.random.default_rng([n, seed]), qpnorm_fast.Norm
    square, jacobian = rng.standard_normal((n, n)), rng.standard_normal((n // 2, n))
    residual = jacobian @ rng.normal(0, 0.5 / np.sqrt(n), n)
    return {
        "P": square.T @ square / (10 * n) if convex else (square + square.T) / 2,
        "q": rng.standard_normal(n),
        "lb": np.full(n, -2 / np.sqrt(n)),
        "ub": np.full(n, 2 / np.sqrt(n)),
        "norms": [Norm(r_max=1), Norm(jacobian, residual, r_max=np.linalg.norm(residual) / 2)],
    }


def risk_limits(n: int, seed: int = 0) -> dict[str, Any]:
    """The greatest return of a long-only portfolio, under limits on its risk and on its tracking error."""
    problem, Norm = factor_portfolio("plain", n, seed), qpnorm_fast.Norm
    L = sp.vstack([sp.csr_array(problem["norms"][0].map), (problem["P"] / 4).sqrt()], format="csr")
    index = L @ np.full(n, 1 / n)
    risk = np.linalg.norm(index)
    return problem | {"P": None, "norms": [Norm(L, r_max=risk), Norm(L, index, r_max=risk / 10)]}


def group_lasso(samples: int, groups: int, size: int = 5, seed: int = 0) -> dict[str, Any]:
    """Only the first three groups of `size` features matter."""
    problem, identity = sparse_fit("lasso", samples, groups * size, seed), sp.eye_array(groups * size, format="csr")
    fit, penalty = problem["norms"]
    prices = [qpnorm_fast.Norm(identity[k * size : (k + 1) * size], weight=2 * penalty.weight) for k in range(groups)]
    return problem | {"norms": [fit, *prices]}


def steered_mass(steps: int, seed: int = 0) -> dict[str, Any]:
    """Bring a point mass to rest at 0, with one ball for each step's force. x holds the forces, and then the states."""
    rng, dt, eye = np.random.default_rng([seed, steps]), 10 / steps, sp.eye_array(9 * steps, format="csr")
    drift, push = np.kron([[1, dt], [0, 1]], np.eye(3)), np.kron([[dt * dt / 2], [dt]], np.eye(3))
    of_states = sp.eye_array(6 * steps) - sp.kron(sp.eye_array(steps, k=-1), drift)
    return {
        "P": sp.diags_array(np.repeat([0.1, 1.0], [3 * steps, 6 * steps]), format="csr"),
        "q": np.zeros(9 * steps),
        "A_eq": sp.hstack([-sp.kron(sp.eye_array(steps), push), of_states], format="csr"),
        "b_eq": np.r_[drift @ rng.uniform(-3, 3, 6), np.zeros(6 * steps - 6)],
        "norms": [qpnorm_fast.Norm(eye[3 * k : 3 * k + 3], r_max=1) for k in range(steps)],
    }


def cubic_step(n: int, is_hard: bool, seed: int = 0) -> dict[str, Any]:
    """In the hard case q is short, and has no part along the least eigenvalue's vector."""
    rng = np.random.default_rng([seed, n])
    vectors, values = np.linalg.qr(rng.standard_normal((n, n)))[0], np.r_[-2, rng.uniform(-1, 3, n - 1)]
    q = vectors[:, 1:] @ rng.normal(0, 0.1 / np.sqrt(n), n - 1) if is_hard else rng.standard_normal(n)
    P = (vectors * values) @ vectors.T
    return {"P": (P + P.T) / 2, "q": q, "norms": [qpnorm_fast.Norm(weight=1.5, power=3)]}
