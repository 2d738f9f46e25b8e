"""Seeded problems for the tests, as dicts of `solve`'s arguments."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog


def symmetric(rng, n):
    M = rng.standard_normal((n, n))
    return (M + M.T) / 2


def ball(n, seed=0, **more):
    """Indefinite, with 2n rows and 0 strictly feasible."""
    rng = np.random.default_rng([n, seed])
    A, b = rng.standard_normal((2 * n, n)), rng.uniform(0.2, 1, 2 * n)
    return {"P": symmetric(rng, n), "q": rng.standard_normal(n), "A": A, "b": b, "r_max": 1.0} | more


def convex(n, seed=0, **more):
    problem = ball(n, seed, r_max=np.inf)
    return problem | {"P": problem["P"] @ problem["P"] + np.eye(n), "q": 10 * problem["q"]} | more


def sphere(n, seed=0):
    """The paper's family: a sphere far out in a polyhedron that excludes 0."""
    rng = np.random.default_rng([n, seed, 1])
    A, b = rng.standard_normal((3 * n // 2, n)), rng.standard_normal(3 * n // 2)
    return {"P": symmetric(rng, n), "q": rng.standard_normal(n), "A": A, "b": b, "r_min": 100.0, "r_max": 100.0}


def box(n, seed=0):
    rng = np.random.default_rng([n, seed, 4])
    return {"P": symmetric(rng, n), "q": rng.standard_normal(n) / 2, "lb": -1.0, "ub": 1.0}


def banded(n, seed=0):
    rng = np.random.default_rng([n, seed, 2])
    beside = rng.standard_normal(n - 1) / 2
    difference = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n))
    return {
        "P": sp.diags_array([beside, rng.standard_normal(n), beside], offsets=[-1, 0, 1], format="csr"),
        "q": 2 * rng.standard_normal(n),
        "A": sp.vstack([difference, -difference], format="csr"),
        "b": rng.uniform(0.2, 0.8, 2 * n - 2),
        "lb": -0.6,
        "ub": 0.5,
        "r_max": 0.3 * n**0.5,
    }


def degenerate(seed):
    """Tiny, with small integers and many constraints through one point, which is returned too."""
    rng = np.random.default_rng(seed)
    n, size = rng.integers(1, 7), rng.choice([1, 1, 2, 3])

    def integers(*shape, density=1.0):
        return rng.integers(-size, size + 1, shape) * (rng.random(shape) < density) * 1.0

    def bound(sign):
        return np.where(rng.random(n) < rng.choice([0, 0.5, 1]), x + sign * rng.integers(0, 2, n), sign * np.inf)

    x, M = integers(n) * rng.integers(2), integers(n, n, density=rng.choice([0, 0.3, 1]))
    A = integers(rng.integers(3 * n + 1), n, density=rng.choice([0.5, 1]))
    A_eq = integers(rng.integers(n) * (rng.random() < 0.3), n)
    r = np.linalg.norm(x)
    r_min, r_max = [(0, r or 1), (0, r + 1), (r, r or 1), (r, r + 1), (0, np.inf), (r, np.inf)][rng.integers(6)]
    problem = {
        "P": [M + M.T, M @ M.T, np.diag(integers(n)), -M @ M.T][rng.integers(4)],
        "q": integers(n) * rng.choice([0, 1, 1]),
        "A": A,
        "b": A @ x + rng.integers(0, 2, len(A)) * rng.integers(2),
        "A_eq": A_eq,
        "b_eq": A_eq @ x,
        "lb": bound(-1),
        "ub": bound(1),
        "r_min": r_min,
        "r_max": r_max,
        "x0": x if rng.random() < 0.5 else None,
    }
    return problem, x


def singular_convex(seed, largest):
    """A problem, and the status that a linear program over its flat directions says it has."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, largest)
    B = rng.normal(size=(rng.integers(1, n), n)) * (rng.random(n) < rng.choice([0.5, 1])) * 10 ** rng.uniform(-1, 1, n)
    A, A_eq = rng.normal(size=(rng.integers(n + 2), n)), rng.normal(size=(rng.integers(n // 2 + 1), n))
    x, q, flat = rng.normal(size=n), rng.normal(size=n), np.vstack([B, A_eq])
    steepest = linprog(q, A, np.zeros(len(A)), flat, np.zeros(len(flat)), bounds=(-1, 1))
    problem = {"P": B.T @ B, "q": q, "A": A, "b": A @ x + rng.random(len(A)), "A_eq": A_eq, "b_eq": A_eq @ x}
    return problem, "unbounded" if steepest.fun < -1e-7 else "optimal"


def disguised(problem, seed):
    """The same problem with variables and rows shuffled, rows rescaled, and some rows repeated."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(problem["q"]))
    changed = problem | {"P": problem["P"][order][:, order]}
    for name in ("q", "lb", "ub", "x0"):
        if np.ndim(problem.get(name)):
            changed[name] = problem[name][order]
    for name, side in (("A", "b"), ("A_eq", "b_eq")):
        if m := len(problem.get(side, ())):
            rows = rng.permutation(np.r_[np.arange(m), rng.integers(0, m, 1 + m // 4)])
            weights = 10 ** rng.uniform(-3, 3, rows.size)
            changed[name] = sp.diags_array(weights) @ problem[name][rows][:, order]
            changed[side] = weights * problem[side][rows]
    return changed


def mapped(seed, largest=7, integer=False):
    """Tiny, with a `norm_map` of any shape and rank, and a point that is feasible, which is returned too."""
    rng = np.random.default_rng([seed, 3])
    n, k = rng.integers(1, largest, 2)

    def draw(*shape):
        return rng.integers(-2, 3, shape) * 1.0 if integer else rng.standard_normal(shape)

    rank = rng.integers(1, min(n, k) + 1)
    L = [draw(k, n), draw(k, rank) @ draw(rank, n), draw(k, n) * (rng.random((k, n)) < 1.5 / n)][rng.integers(3)]
    x, M, g, center = draw(n), draw(n, n), draw(k) * rng.integers(2), draw(n) * (rng.random() < 0.2)
    A, A_eq = draw(rng.integers(2 * n + 1) * (rng.random() < 0.8), n), draw(rng.integers(n) * (rng.random() < 0.3), n)
    r, low = np.linalg.norm(L @ (x - center) - g), M[:, : rng.integers(n + 1)]
    radii = [(0, r + 0.5), (0, r), (r, r), (r / 2, r + 0.5), (r, np.inf)][rng.choice(5, p=[0.35, 0.15, 0.2, 0.2, 0.1])]
    boxed = rng.random(n) < rng.choice([0, 0.5, 1])
    problem = {
        "P": [M + M.T, M + M.T, M @ M.T, low @ low.T, 0 * M, np.diag(draw(n))][rng.integers(6)],
        "q": draw(n) * (rng.random() < 0.9),
        "A": A,
        "b": A @ x + abs(draw(len(A))),
        "A_eq": A_eq,
        "b_eq": A_eq @ x,
        "lb": np.where(boxed, x - abs(draw(n)), -np.inf),
        "ub": np.where(boxed, x + abs(draw(n)), np.inf),
        "r_min": radii[0],
        "r_max": radii[1],
        "center": center,
        "norm_map": L,
        "norm_offset": g,
        "x0": x if rng.random() < 0.25 else None,
    }
    return problem, x


def laplacian(n, seed=0):
    """Of a random graph with two loosely joined halves. Its factors are full."""
    rng, half = np.random.default_rng(seed), n // 2
    heads = np.repeat(np.arange(n), 10)
    tails = rng.integers(0, half, heads.size) + half * ((heads >= half) != (rng.random(heads.size) < 0.05))
    edges = sp.csr_array((np.ones(heads.size), (heads, tails)), shape=(n, n))
    edges = (edges + edges.T).sign()
    return sp.csr_array(sp.diags_array(edges.sum(axis=1)) - edges)


def control(horizon):
    """Two double integrators. The variables are the states, and then the inputs. `b_eq` begins with the first state."""
    A, B = np.kron(np.eye(2), [[1, 0.3], [0, 1]]), np.kron([[1, 0.3], [0, 1]], [[0.045], [0.3]])
    states = sp.eye_array(4 * horizon + 4) - sp.kron(sp.eye_array(horizon + 1, k=-1), A)
    A_eq = sp.hstack([states, -sp.kron(sp.eye_array(horizon + 1, horizon, k=-1), B)], format="csr")
    limits = np.r_[np.tile([5, 0.45], 2 * horizon + 2), np.full(2 * horizon, 0.2)]
    P = sp.diags_array(np.r_[np.ones(4 * horizon + 4), np.full(2 * horizon, 0.01)], format="csr")
    b_eq = np.r_[0.4, 0.3, -0.4, 0.1, np.zeros(4 * horizon)]
    return dict(P=P, q=np.zeros(limits.size), A_eq=A_eq, b_eq=b_eq, lb=-limits, ub=limits)
