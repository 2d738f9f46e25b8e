"""Changes of units, and convex problems whose answers are known by construction."""

from typing import NamedTuple

import numpy as np

from .truth import complete


class Units(NamedTuple):
    """Powers of two, so that a change to them rounds nothing. The old x is `variables` times the new."""

    variables: np.ndarray
    rows: np.ndarray
    equalities: np.ndarray
    cost: float

    def apply(self, problem):
        p, d = complete(problem), self.variables
        changed = {
            "P": self.cost * d * p.P * d[:, None],
            "q": self.cost * d * p.q,
            "A": self.rows[:, None] * p.A * d,
            "b": self.rows * p.b,
            "A_eq": self.equalities[:, None] * p.A_eq * d,
            "b_eq": self.equalities * p.b_eq,
            "lb": p.lb / d,
            "ub": p.ub / d,
        }
        if p.r_min > 0 or p.r_max < np.inf:
            changed |= {"norm_matrix": d * p.C * d[:, None], "center": p.center / d}
        if problem.get("x0") is not None:
            changed["x0"] = problem["x0"] / d
        return problem | changed


def powers_of_two(rng, size, decades):
    return 2.0 ** np.rint(rng.uniform(-0.5, 0.5, size) * decades * np.log2(10))


def random_units(problem, seed, decades=12):
    rng, p = np.random.default_rng([seed, 11]), complete(problem)
    return Units(*(powers_of_two(rng, size, decades) for size in (p.q.size, p.b.size, p.b_eq.size, None)))


def planted(seed, norm="none", largest=25):
    """A strictly convex problem and its minimizer. The norm limit is "none", "loose" or "binding"."""
    rng = np.random.default_rng([seed, 12])
    n = rng.integers(2, largest)

    def matrix(rows):
        return rng.standard_normal((rows, n)) * (rng.random((rows, n)) < rng.choice([0.3, 1]))

    x, M, A, A_eq = rng.standard_normal(n), matrix(n), matrix(rng.integers(2 * n)), matrix(rng.integers(n // 3 + 1))
    lam = rng.uniform(0.1, 1, len(A)) * (rng.random(len(A)) < 0.15)
    held = rng.choice([-1, 0, 0, 0, 0, 0, 1], n)
    reach = np.where(rng.random((2, n)) < 0.5, rng.uniform(0.1, 2, (2, n)), np.inf)
    P, mu = M.T @ M + 0.1 * np.eye(n), rng.uniform(0.1, 3) * (norm == "binding")
    return {
        "P": P,
        "q": -(P @ x + A.T @ lam + A_eq.T @ rng.standard_normal(len(A_eq)) + held + mu * x),
        "A": A,
        "b": A @ x + (lam == 0) * rng.uniform(0.1, 1, len(A)),
        "A_eq": A_eq,
        "b_eq": A_eq @ x,
        "lb": x - np.where(held < 0, 0, reach[0]),
        "ub": x + np.where(held > 0, 0, reach[1]),
        "r_max": np.linalg.norm(x) * {"none": np.inf, "loose": 10, "binding": 1}[norm],
    }, x


def nearly_feasible(seed, gap):
    """Rows that a positive combination turns into 0 ≤ -gap. They have a solution just when the gap is not positive."""
    rng = np.random.default_rng([seed, 13])
    n = rng.integers(2, 15)
    A, x = rng.integers(-4, 5, (rng.integers(1, 2 * n), n)) * 1.0, rng.integers(-3, 4, n)
    A[0, 0], weights = 5, np.r_[1, rng.integers(0, 3, len(A) - 1)]
    A = np.vstack([A, -weights @ A + 0.0])
    if not A[-1].any():
        A[-1] = -A[0]
    b = A @ x - np.r_[np.zeros(len(A) - 1), gap]
    return {"P": np.diag(rng.uniform(0.5, 2, n)), "q": rng.standard_normal(n), "A": A, "b": b}
