"""Seeded families of problems. Each problem is a dict of the arguments of `solve`."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse as sp

Problem: TypeAlias = dict[str, Any]


def _indefinite_objective(rng: np.random.Generator, n: int) -> Problem:
    square = rng.normal(size=(n, n))
    return {"P": 0.5 * (square + square.T), "q": rng.normal(size=n)}


def sphere(n: int, seed: int = 0) -> Problem:
    """The paper's family: Gaussian data, 1.5n inequalities, ‖x‖ = 100, and no starting point."""
    rng = np.random.default_rng(seed)
    rows = n + n // 2
    constraints = {"A": rng.normal(size=(rows, n)), "b": rng.normal(size=rows), "r_min": 100.0, "r_max": 100.0}
    return _indefinite_objective(rng, n) | constraints


def small(n: int, seed: int = 0, r_min: float = 0.0) -> Problem:
    """A polytope of 2n faces around the origin, cut by the unit ball, or by a shell if `r_min` is positive."""
    rng = np.random.default_rng(seed)
    constraints = {"A": rng.normal(size=(2 * n, n)), "b": rng.uniform(0.2, 1, 2 * n), "r_min": r_min, "r_max": 1.0}
    return _indefinite_objective(rng, n) | constraints


def box(n: int, seed: int = 0) -> Problem:
    """Indefinite, with bounds alone."""
    rows = {"A": np.empty((0, n)), "b": np.empty(0)}
    return _indefinite_objective(np.random.default_rng(seed), n) | rows | {"lb": -np.ones(n), "ub": np.ones(n)}


def polytope(n: int, seed: int = 0) -> Problem:
    """The same box, cut by n rows."""
    rng = np.random.default_rng([seed, 1])
    return box(n, seed) | {"A": rng.normal(size=(n, n)), "b": rng.uniform(0.2, 1, n)}


def drifting(n: int, steps: int = 30, seed: int = 0) -> Iterator[Problem]:
    """Strictly convex, with 2n rows and a box. As in SQP, all of P, q, A and b move a little in each step."""
    rng = np.random.default_rng([seed, n])
    root, q, A, b = (
        rng.normal(size=(n, n)),
        rng.normal(size=n),
        rng.normal(size=(2 * n, n)),
        rng.uniform(0.3, 0.8, 2 * n),
    )
    for _ in range(steps):
        P = root.T @ root / n + np.eye(n) / 10
        yield {"P": (P + P.T) / 2, "q": q, "A": A / n**0.5, "b": b, "lb": -np.ones(n), "ub": np.ones(n)}
        root, q, A = (part + rng.normal(scale=0.01, size=part.shape) for part in (root, q, A))
        b = b * rng.uniform(0.995, 1.005, 2 * n)


def ranked(n: int, seed: int = 0) -> Problem:
    """The first problem of `drifting`, with targets whose weights span 16 decades."""
    rng = np.random.default_rng([seed, n, 1])
    weights = rng.permutation(np.logspace(-8, 8, n))
    return next(drifting(n, seed=seed)) | {"P": np.diag(weights), "q": weights * rng.normal(size=n)}


def sqp_step(n: int, seed: int = 0) -> Problem:
    """Sparse and indefinite, in the unit ball, from a start that meets its n/2 equalities and many of its bounds."""
    rng = np.random.default_rng([seed, n])

    def banded(m: int) -> Any:
        rows = np.repeat(np.arange(m), 3)
        columns = (rows * n // m + rng.integers(6, size=3 * m)) % n
        return sp.csr_array((rng.normal(size=3 * m), (rows, columns)), shape=(m, n))

    P, A, A_eq = banded(n), banded(n // 2), banded(n // 2)
    rows = {"A": A, "b": rng.uniform(0, 0.1, n // 2), "A_eq": A_eq, "b_eq": np.zeros(n // 2)}
    start = {"lb": -1.0 * rng.integers(2, size=n), "x0": np.zeros(n)}
    return {"P": sp.csr_array(P + P.T), "q": rng.normal(size=n), "r_max": 1.0} | rows | start


def _on_graph(rng: np.random.Generator, n: int, heads: np.ndarray, tails: np.ndarray) -> Problem:
    """Each edge couples its two variables in the objective, and limits their difference."""
    edges = heads.size
    coupling = sp.coo_array((rng.normal(scale=0.5, size=edges), (heads, tails)), shape=(n, n))
    identity = sp.eye_array(n, format="csr")
    difference = identity[heads] - identity[tails]
    return {
        "P": sp.csr_array(coupling + coupling.T + sp.diags_array(rng.normal(size=n))),
        "q": rng.normal(scale=2, size=n),
        "A": sp.csr_array(sp.vstack([difference, -difference])),
        "b": rng.uniform(0.2, 0.8, 2 * edges),
        "lb": rng.uniform(-1, -0.3, n),
        "ub": rng.uniform(0.3, 1, n),
        "r_max": 0.3 * n**0.5,
        "x0": np.zeros(n),
    }


def chain(n: int, seed: int = 0) -> Problem:
    """Sparse and indefinite, on a path, in a box and a ball. Its factors do not fill in."""
    nodes = np.arange(n)
    return _on_graph(np.random.default_rng(seed), n, nodes[:-1], nodes[1:])


def grid(n: int, seed: int = 0) -> Problem:
    """The same on a square grid of about n nodes, whose factors do."""
    side = round(n**0.5)
    nodes = np.arange(side * side).reshape(side, side)
    heads, tails = np.r_[nodes[:-1].ravel(), nodes[:, :-1].ravel()], np.r_[nodes[1:].ravel(), nodes[:, 1:].ravel()]
    return _on_graph(np.random.default_rng(seed), nodes.size, heads, tails)


def bisection(n: int, seed: int = 0) -> Problem:
    """Of a random graph with two planted halves, and ten known nodes in each. Its factors would be full."""
    rng, half = np.random.default_rng([seed, n]), n // 2
    heads = np.repeat(np.arange(n), 10)
    tails = rng.integers(0, half, heads.size) + half * ((heads >= half) != (rng.random(heads.size) < 0.1))
    edges = sp.csr_array((np.ones(heads.size), (heads, tails)), shape=(n, n))
    edges, lb, ub = (edges + edges.T).sign(), np.full(n, -np.inf), np.full(n, np.inf)
    lb[:10], ub[-10:] = 1, -1
    P, radius = sp.csr_array(sp.diags_array(edges.sum(axis=1)) - edges), float(np.sqrt(n))
    rows = dict(A=sp.csr_array((0, n)), b=np.zeros(0), A_eq=np.ones((1, n)), b_eq=np.zeros(1))
    return dict(P=P, q=np.zeros(n), lb=lb, ub=ub, r_min=radius, r_max=radius, **rows)


def convex_fit(n: int, seed: int = 0) -> Problem:
    """The convex sequence nearest to a noisy parabola. Its active rows are nearly dependent."""
    y = np.linspace(-1, 1, n) ** 2 + 0.1 * np.random.default_rng([seed, n]).standard_normal(n)
    bends = sp.diags_array([-1.0, 2.0, -1.0], offsets=[0, 1, 2], shape=(n - 2, n), format="csr")
    return dict(P=sp.eye_array(n, format="csr"), q=-y, A=bends, b=np.zeros(n - 2))


def portfolio(n: int, seed: int = 0) -> Problem:
    """The most return, long only and within a budget, under a limit on the tracking error from 20 factors."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(scale=0.03, size=(20, n))
    loadings[0] += 0.15
    L = sp.vstack([sp.csr_array(loadings), sp.diags_array(rng.uniform(0.1, 0.4, n))], format="csr")
    objective = {"P": sp.csr_array((n, n)), "q": -0.4 * loadings[0] + rng.normal(scale=0.03, size=n)}
    norm = {"norm_map": L, "norm_offset": L @ rng.dirichlet(np.ones(n)), "r_max": 0.02}
    return objective | {"A": sp.csr_array(np.ones((1, n))), "b": np.ones(1), "lb": np.zeros(n)} | norm


def deblurring(n: int, seed: int = 0) -> Problem:
    """The smoothest non-negative signal whose image under a filter of 21 taps is within the noise of the data."""
    rng, offsets = np.random.default_rng(seed), np.arange(-10, 11)
    taps = np.exp(-((offsets / 3) ** 2) / 2)
    K = sp.diags_array(list(taps / taps.sum()), offsets=offsets, shape=(n, n), format="csr")
    y = K @ np.sin(np.arange(n) / 15).clip(min=0) + rng.normal(scale=0.01, size=n)
    D = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
    linear = {"A": sp.csr_array((0, n)), "b": np.zeros(0), "lb": np.zeros(n)}
    return {
        "P": sp.csr_array(D.T @ D),
        "q": np.zeros(n),
        "norm_map": K,
        "norm_offset": y,
        "r_max": 0.011 * n**0.5,
    } | linear


def mpc(n: int, steps: int = 30, seed: int = 0) -> Iterator[Problem]:
    """Convex control steps, of which only q and b change.

    A cart with limited force and speed follows a target over a horizon of n forces. So that the data does not
    depend on any solver, the cart's states come from a saturated linear feedback, with noise.
    """
    rng = np.random.default_rng(seed)
    period, top_speed, target = 0.1, 1.0, 3.0
    to_speed = period * np.tri(n)
    to_position = period * scipy.linalg.toeplitz(period * (np.arange(n) + 0.5), np.zeros(n))
    P = to_position.T @ to_position + 0.1 * to_speed.T @ to_speed + 0.01 * np.eye(n)
    fixed = {"P": (P + P.T) / 2, "A": np.vstack([to_speed, -to_speed]), "lb": -np.ones(n), "ub": np.ones(n)}
    position = speed = 0.0
    for _ in range(steps):
        coasting_error = position + speed * period * np.arange(1, n + 1) - target
        q = to_position.T @ coasting_error + 0.1 * speed * to_speed.sum(axis=0)
        yield fixed | {"q": q, "b": np.repeat([top_speed - speed, top_speed + speed], n)}
        force = np.clip(target - position - 2 * speed + rng.normal(scale=0.1), -1, 1)
        speed = np.clip(speed + period * force, -top_speed, top_speed)
        position += period * speed


def trust_region_steps(n: int, steps: int = 30, seed: int = 0) -> Iterator[Problem]:
    """Nonconvex steps over one polytope: q moves by about 1% each time, and the radius by up to 5%."""
    problem, rng = small(n, seed), np.random.default_rng([seed, 1])
    for _ in range(steps):
        yield problem
        q, radius = problem["q"] + rng.normal(scale=0.01, size=n), problem["r_max"] * rng.uniform(0.95, 1.05)
        problem = problem | {"q": q, "r_max": radius}
