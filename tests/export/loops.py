"""Sequences in which every number changes at every step."""

import numpy as np

from ..problems import symmetric

KINDS = "convex", "soft", "ball", "shell", "sphere", "mapped", "mapped_convex"


def _step(kind, n, draw):
    m, m_eq, k = n + 3, 1 + n // 8, n + 2
    M, inside = draw(n, n) / np.sqrt(n), draw(n)
    inside *= 0.95 / np.linalg.norm(inside)
    P = M @ M.T + 0.1 * np.eye(n) if kind in ("convex", "soft", "mapped_convex") else M + M.T
    A, A_eq = draw(m, n) / np.sqrt(n), draw(m_eq, n)
    room = (0.5 + abs(draw(4, m))) / np.sqrt(n)
    problem = {"P": P, "q": draw(n), "A": A, "b": A @ inside + room[0], "b_lower": A @ inside - room[1]}
    problem |= {"A_eq": A_eq, "b_eq": A_eq @ inside, "lb": inside - room[2, :n], "ub": inside + room[3, :n]}
    radius = 1 + 0.01 * abs(draw(1)[0])
    if kind == "soft":
        is_hard = np.arange(m) % 3 == 0
        prices = np.where(is_hard, np.inf, abs(draw(m))), abs(draw(m)) * (np.arange(m) % 2)
        return problem | {"soft": prices[0], "soft_quadratic": prices[1], "r_max": 1.5 * radius}
    if kind.startswith("mapped"):
        L, center, g = np.eye(k, n) + 0.3 * draw(k, n) / np.sqrt(n), 0.1 * draw(n) / np.sqrt(n), 0.1 * draw(k) / k
        r_max = 1.1 * radius * np.linalg.norm(L @ (inside - center) - g)
        return problem | {"norm_map": L, "center": center, "norm_offset": g, "r_max": r_max}
    radii = {"convex": (0, np.inf), "ball": (0, radius), "shell": (0.9 * radius, radius), "sphere": (radius, radius)}
    return problem | dict(zip(("r_min", "r_max"), radii[kind], strict=True))


def loop(kind, n, steps=4, seed=0):
    """Each step draws the same numbers, plus a little noise of its own."""

    def drawer(step):
        same, own = np.random.default_rng(seed), np.random.default_rng([seed, step])
        return lambda *shape: same.standard_normal(shape) + 0.02 * own.standard_normal(shape)

    return [_step(kind, n, drawer(step)) for step in range(steps)]


def large_sphere(n):
    """Its faces are large enough for Python to use LAPACK, and its q is orthogonal to the leftmost eigenvector."""
    rng = np.random.default_rng(n)
    P, q, A_eq = symmetric(rng, n), 1e-3 * rng.standard_normal(n), rng.standard_normal((10, n))
    Z = np.linalg.svd(A_eq)[2][10:].T
    leftmost = Z @ np.linalg.eigh(Z.T @ P @ Z)[1][:, 0]
    return {"P": P, "q": q - leftmost * (leftmost @ q), "A_eq": A_eq, "b_eq": np.zeros(10), "r_min": 1.0, "r_max": 1.0}
