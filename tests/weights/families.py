"""Small, strictly convex problems whose numbers span many decades on purpose. Some are infeasible."""

import numpy as np


def _integers(rng, *shape, top=4):
    return rng.integers(-top, top + 1, shape) * 1.0


def _decades(rng, size, span):
    """Both ends occur."""
    return 10.0 ** rng.permutation(np.r_[-span / 2, span / 2, rng.uniform(-span / 2, span / 2, size - 2)])


def _rows(rng, n):
    """In integers, through or beside an integer point. One time in five, the point is cut off."""
    x, A = _integers(rng, n), _integers(rng, rng.integers(1, 2 * n), n) * (rng.random(n) < 0.8)
    A_eq = _integers(rng, rng.integers(n), n) * (rng.random() < 0.6)
    boxed, cut = rng.random(n) < rng.choice([0, 0.5, 1]), 4 * (rng.random() < 0.2)
    return {
        "A": A,
        "b": A @ x + rng.integers(0, 3, len(A)) - cut,
        "A_eq": A_eq[A_eq.any(axis=1)],
        "b_eq": A_eq[A_eq.any(axis=1)] @ x,
        "lb": np.where(boxed, x - rng.integers(0, 3, n), -np.inf),
        "ub": np.where(boxed, x + rng.integers(1, 3, n), np.inf),
    }


def targets(rng):
    """A weighted distance from a target."""
    n = rng.integers(2, 7)
    weights = _decades(rng, n, rng.choice([8, 16, 24]))
    return {"P": np.diag(weights), "q": -weights * rng.normal(0, 5, n)} | _rows(rng, n)


def prices(rng):
    """Linear prices that do not follow the curvatures."""
    n = rng.integers(2, 6)
    problem = {"P": np.diag(_decades(rng, n, 12)), "q": _integers(rng, n, top=1) * _decades(rng, n, 12)}
    return problem | _rows(rng, n) | {"lb": np.full(n, -6.0), "ub": np.full(n, 6.0)}


def priorities(rng):
    """Three ranks of tasks, summed into one full P, over a light damping."""
    n, weights = rng.integers(3, 7), np.geomspace(1e3, 1e-3, 3) ** rng.uniform(1, 2)
    J, wanted = rng.standard_normal((3, n)) * (rng.random((3, n)) < 0.8), rng.normal(0, 3, 3)
    P = J.T * weights @ J + 1e-6 * np.eye(n)
    return {"P": (P + P.T) / 2, "q": -J.T @ (weights * wanted)} | _rows(rng, n)


def slacks(rng):
    """Soft rows, whose slacks have a high linear or quadratic price."""
    n, k, price = rng.integers(2, 5), rng.integers(1, 4), 10.0 ** rng.integers(4, 13)
    weights, is_linear = 10.0 ** rng.choice([-10, -6, 0], n), rng.random() < 0.5
    return {
        "P": np.diag(np.r_[weights, np.full(k, 1e-6 if is_linear else price)]),
        "q": np.r_[weights * rng.normal(0, 5, n), np.full(k, price * is_linear)],
        "A": np.c_[rng.standard_normal((k, n)), -np.eye(k)],
        "b": rng.normal(-2, 3, k),
        "lb": np.r_[np.full(n, -2.0), np.zeros(k)],
        "ub": np.r_[np.full(n, 2.0), np.full(k, np.inf)],
    }


def switches(rng):
    """0 ≤ x ≤ My with a demand for x, where branching has fixed some of the y."""
    n, M = rng.integers(2, 4), 10.0 ** rng.integers(4, 11)
    state, none = rng.choice(["off", "on", "open"], n), np.zeros(n)
    return {
        "P": np.diag(np.r_[rng.uniform(0.5, 2, n), 10.0 ** rng.uniform(-6, 0, n)]),
        "q": np.r_[rng.standard_normal(n), rng.random(n) * rng.choice([1, M])],
        "A": np.vstack([np.c_[np.eye(n), -M * np.eye(n)], np.r_[-rng.integers(1, 4, n), none]]),
        "b": np.r_[none, -3.0],
        "lb": np.r_[none, state == "on"],
        "ub": np.r_[np.full(n, np.inf), state != "off"],
    }


def far_origin(rng):
    """`targets` around a Unix time, in integers that doubles hold exactly. The bounds may be rows."""
    n, origin = rng.integers(2, 6), rng.choice([1e6, 1.7e9])
    rows, weights = _rows(rng, n), 2.0 ** np.rint(np.log2(_decades(rng, n, rng.choice([0, 6, 12]))))
    A = np.eye(n)[rng.integers(n, size=2 * n)] - np.eye(n)[rng.integers(n, size=2 * n)]
    problem = {"P": np.diag(weights), "q": -weights * (origin + _integers(rng, n, top=9))}
    A, b, lb, ub = A[A.any(axis=1)], rng.integers(-1, 6, A.any(axis=1).sum()), origin + rows["lb"], origin + rows["ub"]
    if rng.random() < 0.5:
        return problem | {"A": np.vstack([A, np.eye(n), -np.eye(n)]), "b": np.r_[b, ub, -lb]}
    return problem | {"A": A, "b": 1.0 * b, "lb": lb, "ub": ub}


FAMILIES = targets, prices, priorities, slacks, switches, far_origin


def draw(family, seed):
    return family(np.random.default_rng([seed, FAMILIES.index(family)]))
