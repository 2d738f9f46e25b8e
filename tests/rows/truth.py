"""Problems with two-sided and soft rows, their usual reformulation, and their KKT conditions in plain NumPy."""

import numpy as np
import scipy.sparse as sp

from qpnorm_fast import solve

inf = np.inf


def tiny(seed, convex=True, ball=False, decades=(0,), n=None):
    """In small integers, so that ties abound. Rows are hard, soft, equal, one-sided, free, zero or single entries."""
    rng = np.random.default_rng([seed, 7])
    is_large, n = n is not None, n or int(rng.integers(1, 6))
    m = int(rng.integers(n, 3 * n)) if is_large else int(rng.integers(1, 9))

    def whole(*shape):
        return rng.integers(-2, 3, shape) * (rng.random(shape) < (4 / n if len(shape) == 2 else 1)) * 1.0

    M, A, square = whole(rng.integers(0, n + 2), n), whole(m, n), whole(n, n)
    soft = rng.choice([0, 1, 1, 2, 3, inf], m) * 10.0 ** rng.choice(decades, m)
    b = whole(m) if not is_large else A @ whole(n) / 4 + np.where(soft < inf, whole(m), 0)
    b_lower = b - rng.integers(0, 4, m)
    b_lower[rng.random(m) < 0.3], b[rng.random(m) < 0.2] = -inf, inf
    problem = {
        "P": M.T @ M + np.eye(n) * rng.integers(2) if convex else square + square.T,
        "q": whole(n) * rng.integers(4),
        "A": A,
        "b": b,
        "b_lower": b_lower,
        "soft": soft,
        "soft_quadratic": rng.choice([0, 0, 1, 2], m) * rng.integers(2) * 10.0 ** rng.choice(decades, m),
    }
    if rng.random() < (0.5 if convex else 0.85):
        problem |= {"lb": -rng.integers(is_large, 4, n) * 1.0, "ub": rng.integers(is_large, 4, n) * 1.0}
    if rng.random() < 0.2:
        problem |= {"A_eq": whole(1, n), "b_eq": whole(1)}
    if ball:
        problem["r_max"] = rng.uniform(1, 3) * (1 + 2 * is_large)
        problem["r_min"] = 0.0 if convex else problem["r_max"] * rng.choice([0, 0.5, 1])
        if rng.random() < 0.3:
            problem["norm_map"] = np.vstack([whole(2, n), np.eye(n)])
    return problem


def parts(problem):
    """A, both limits and both prices, with every default filled in."""
    A = sp.csr_array(problem["A"]).toarray()
    unset = 0 if problem.keys() & {"soft", "soft_quadratic"} else inf
    defaults = {"b_lower": -inf, "b": inf, "soft": unset, "soft_quadratic": unset}
    return A, *(np.full(len(A), problem.get(name, value), float) for name, value in defaults.items())


def with_slacks(problem):
    """Each row doubled, and a variable for the violation of each soft one."""
    A, low, high, linear, quadratic = parts(problem)
    (m, n), soft = A.shape, np.flatnonzero(linear + quadratic < inf)
    give, k = np.eye(m)[:, soft], soft.size
    flat = {
        "P": sp.block_diag([problem["P"], np.diag(quadratic[soft])]).toarray(),
        "q": np.r_[problem["q"], linear[soft]],
        "A": np.block([[A, -give], [-A, -give]]),
        "b": np.r_[high, -low],
        "lb": np.r_[np.full(n, problem.get("lb", -inf)), np.zeros(k)],
        "ub": np.r_[np.full(n, problem.get("ub", inf)), np.full(k, inf)],
    }
    if "A_eq" in problem:
        flat |= {"A_eq": np.pad(problem["A_eq"], [(0, 0), (0, k)]), "b_eq": problem["b_eq"]}
    if "r_max" in problem:
        L = np.pad(problem.get("norm_map", np.eye(n)), [(0, 0), (0, k)])
        flat |= {"norm_map": L, "r_min": problem.get("r_min", 0.0), "r_max": problem["r_max"]}
    return flat


def objective(problem, x):
    A, low, high, linear, quadratic = parts(problem)
    soft = linear + quadratic < inf
    v = np.maximum(A @ x - high, low - A @ x).clip(0)[soft]
    return x @ (problem["P"] @ x / 2 + problem["q"]) + linear[soft] @ v + quadratic[soft] @ v**2 / 2


def assert_kkt(problem, result, tol=1e-9):
    """Stationarity, feasibility, and that each row's multiplier is a subgradient of its price."""
    assert result.success, result.status
    (A, low, high, linear, quadratic), x, lam = parts(problem), result.x, result.lam_ineq
    L, A_eq = problem.get("norm_map", np.eye(x.size)), problem.get("A_eq", np.empty((0, x.size)))
    forces = [(problem["P"], x), (A.T, lam), (A_eq.T, result.lam_eq), (L.T, result.mu * (L @ x))]
    residual = problem["q"] + result.lam_box + sum(M @ v for M, v in forces)
    assert (abs(residual) <= tol * (1 + sum(abs(M) @ abs(v) for M, v in forces))).all()
    value, soft, allowed = A @ x, linear + quadratic < inf, tol * (1 + abs(x).max())
    violation = np.maximum(value - high, low - value).clip(0)
    np.testing.assert_allclose(result.violation, violation, atol=allowed)
    assert not result.violation[~soft].any()
    assert (value[lam > 0] >= high[lam > 0] - allowed).all() and (value[lam < 0] <= low[lam < 0] + allowed).all()
    for size, v, p, w in zip(abs(lam[soft]), violation[soft], linear[soft], quadratic[soft], strict=True):
        assert (
            (p + w * v if v > allowed else 0) * (1 - tol) - w * allowed <= size <= (p + w * (v + allowed)) * (1 + tol)
        )
    v = result.violation[soft]
    total = x @ (problem["P"] @ x / 2 + problem["q"]) + linear[soft] @ v + quadratic[soft] @ v**2 / 2
    assert abs(result.fun - total) <= tol * (1 + abs(total))


def assert_agrees(problem, result):
    """With the reformulation of a convex problem, and with its own certificate."""
    expected = solve(**with_slacks(problem), backend="dense")
    assert result.status == expected.status
    A, low, high, linear, quadratic = parts(problem)
    if result.success:
        assert_kkt(problem, result)
        assert abs(result.fun - expected.fun) <= 1e-8 * (1 + abs(expected.fun))
    elif result.status == "infeasible":
        lam = result.conflict.lam_ineq
        assert not lam[linear + quadratic < inf].any()
        assert np.isfinite(high[lam > 0]).all() and np.isfinite(low[lam < 0]).all()
    elif result.status == "unbounded":
        assert objective(problem, result.x + 1e6 * result.ray) < objective(problem, result.x + 1e3 * result.ray) - 1
