"""Problems with `norms`, their optimality conditions, and their reformulation by hand, all in dense algebra."""

import numpy as np
import scipy.sparse as sp

from qpnorm_fast import Norm


def dense(M):
    return M.toarray() if sp.issparse(M) else np.asarray(M, float)


def parts(norm, n):
    """L and g, and the matrix that takes the multipliers of L's rows to the caller's."""
    g = 0.0 if norm.offset is None else np.asarray(norm.offset)
    if norm.matrix is not None:
        values, vectors = np.linalg.eigh(np.diag(C) if (C := dense(norm.matrix)).ndim == 1 else C)
        L = (vectors * np.sqrt(values * (values > 1e-12 * values.max()))).T
        return L, L @ (g + np.zeros(n)), L.T
    L = np.eye(n) if norm.map is None else np.diag(M) if (M := dense(norm.map)).ndim == 1 else M
    return L, g + np.zeros(len(L)), np.eye(len(L))


def rows_of(problem):
    """[I; A; A_eq], the two limits, and the two prices."""
    n = len(problem["q"])
    A, A_eq = (dense(problem.get(name, np.zeros((0, n)))) for name in ("A", "A_eq"))
    unset = 0.0 if problem.keys() & {"soft", "soft_quadratic"} else np.inf

    def stack(*entries):
        return np.concatenate(
            [np.full(size, entry, float) for size, entry in zip((n, len(A), len(A_eq)), entries, strict=True)]
        )

    low = stack(problem.get("lb", -np.inf), problem.get("b_lower", -np.inf), problem.get("b_eq", 0))
    high = stack(problem.get("ub", np.inf), problem.get("b", np.inf), problem.get("b_eq", 0))
    linear, quadratic = (stack(np.inf, problem.get(name, unset), np.inf) for name in ("soft", "soft_quadratic"))
    return np.vstack([np.eye(n), A, A_eq]), low, high, linear, quadratic


def hessian(problem):
    return np.zeros((len(problem["q"]),) * 2) if problem["P"] is None else dense(problem["P"])


def objective(problem, x):
    C, low, high, linear, quadratic = rows_of(problem)
    miss, soft = np.maximum(C @ x - high, low - C @ x).clip(min=0), linear + quadratic < np.inf
    total = (
        x @ hessian(problem) @ x / 2 + problem["q"] @ x + (linear[soft] + quadratic[soft] * miss[soft] / 2) @ miss[soft]
    )
    for norm in problem["norms"]:
        L, g, _ = parts(norm, x.size)
        total += norm.weight * np.linalg.norm(L @ x - g, norm.ord) ** norm.power / norm.power
    return total


def _assert_rows_agree(problem, x, lam, tol):
    C, low, high, linear, quadratic = rows_of(problem)
    values, is_soft = C @ x, linear + quadratic < np.inf
    above, below = values - high, low - values
    assert (np.maximum(above, below)[~is_soft] <= tol).all()
    for signed, miss in ((lam, above), (-lam, below)):
        with np.errstate(invalid="ignore"):
            paid = np.where(is_soft, linear + quadratic * miss.clip(min=0), np.inf)
        assert (signed <= np.where(miss < -tol, 0, paid) + tol).all()
        assert (signed >= paid - tol)[miss > tol].all()


def _assert_norm_agrees(norm, x, lam, tol):
    L, g, outward = parts(norm, x.size)
    r = L @ x - g
    size = np.linalg.norm(r, norm.ord)
    assert norm.r_min - tol <= size <= norm.r_max + tol
    if norm.ord == 1:
        price = max(abs(lam).max(initial=0), norm.weight)
        assert price <= norm.weight + tol or size >= norm.r_max - tol
        assert (abs(lam - price * np.sign(r))[abs(r) > tol] <= tol).all()
    elif norm.r_max > 0:
        normal, price = outward @ r, norm.weight * size ** (norm.power - 1)
        if size <= tol:
            assert np.linalg.norm(np.linalg.lstsq(outward, lam, rcond=1e-10)[0]) <= price + tol
            return
        factor = lam @ normal / (normal @ normal) if normal.any() else 0.0
        assert abs(lam - factor * normal).max(initial=0) <= tol
        force = factor * size - price if normal.any() else 0.0
        assert (force <= tol or size >= norm.r_max - tol) and (force >= -tol or size <= norm.r_min + tol)


def assert_kkt(problem, result, tol=1e-8):
    """For data of about unit size."""
    assert result.success, result
    x, lam = result.x, np.r_[result.lam_box, result.lam_ineq, result.lam_eq]
    tol *= max(1, abs(x).max(), abs(lam).max(), *(abs(y).max(initial=0) for y in result.lam_norms))
    gradient = (
        hessian(problem) @ x + problem["q"] + lam @ rows_of(problem)[0] + result.mu * (x - problem.get("center", 0))
    )
    _assert_rows_agree(problem, x, lam, tol)
    assert np.linalg.norm(x - problem.get("center", 0)) <= problem.get("r_max", np.inf) + tol
    for norm, y in zip(problem["norms"], result.lam_norms, strict=True):
        _assert_norm_agrees(norm, x, y, tol)
        gradient += y if norm.matrix is not None else y @ parts(norm, x.size)[0]
    assert abs(gradient).max() <= tol
    assert abs(result.fun - objective(problem, x)) <= tol * max(1, abs(x).max())


def assert_conflict(problem, result):
    conflict, n = result.conflict, len(problem["q"])
    C, low, high, linear, quadratic = rows_of(problem)
    lam = np.r_[conflict.lam_box, conflict.lam_ineq, conflict.lam_eq]
    assert not lam[linear + quadratic < np.inf].any()
    total, level = lam @ C + conflict.lam_norm, lam[lam != 0] @ np.where(lam > 0, high, low)[lam != 0]
    if conflict.lam_norm.any():
        level += (conflict.lam_norm * problem.get("center", 0)).sum() + problem["r_max"] * np.linalg.norm(
            conflict.lam_norm
        )
    for place, (norm, y) in enumerate(zip(problem["norms"], conflict.lam_norms, strict=True)):
        assert (place in conflict.norms) == y.any()
        if y.any():
            L, g, outward = parts(norm, n)
            y = np.linalg.lstsq(outward, y, rcond=1e-10)[0]
            total, level = total + y @ L, level + y @ g + norm.r_max * np.linalg.norm(y, np.inf if norm.ord == 1 else 2)
    assert abs(total).max() <= 1e-9 and level < 0


def by_hand(problem):
    """The keywords of `solve` without `norms`, and the constant that the objective loses. It has t ≥ |Lx - g|."""
    n = len(problem["q"])
    C, low, high, linear, quadratic = rows_of(problem)
    width = n + sum(len(parts(norm, n)[0]) for norm in problem["norms"] if norm.ord == 1)

    def wide(M):
        return np.c_[M, np.zeros((len(M), width - M.shape[1]))]

    P, q, A, b, constant = (
        wide(wide(hessian(problem)).T),
        np.r_[problem["q"], np.zeros(width - n)],
        [wide(C)],
        [high],
        0.0,
    )
    ball = (
        {"norm_map": wide(np.eye(n)), "norm_offset": problem.get("center"), "r_max": problem["r_max"]}
        if "r_max" in problem
        else {}
    )
    end = n
    for norm in problem["norms"]:
        L, g, _ = parts(norm, n)
        if norm.ord == 1:
            t, end = np.eye(width)[end : end + len(L)], end + len(L)
            A += [wide(L) - t, -wide(L) - t, t.sum(axis=0, keepdims=True)]
            b += [g, -g, [norm.r_max]]
            q += norm.weight * t.sum(axis=0)
            continue
        P, q, constant = (
            P + norm.weight * wide(L).T @ wide(L),
            q - norm.weight * g @ wide(L),
            constant + norm.weight * g @ g / 2,
        )
        if norm.r_min or norm.r_max < np.inf:
            ball = {"norm_map": wide(L), "norm_offset": g, "r_min": norm.r_min, "r_max": norm.r_max}
    b = np.concatenate(b)
    more = np.full(b.size - high.size, np.inf)
    rows = {
        "A": np.vstack(A),
        "b": b,
        "b_lower": np.r_[low, -more],
        "soft": np.r_[linear, more],
        "soft_quadratic": np.r_[quadratic, more],
    }
    return {"P": (P + P.T) / 2, "q": q, **rows, **ball}, constant


def _random_map(rng, n):
    kind = rng.integers(5)
    if kind < 2:
        return None if kind else rng.integers(-2, 3, n) * 1.0
    if kind == 2:
        return sp.csr_array(np.diag(rng.choice([-2.0, 1.0, 3.0], n))[rng.permutation(n)[: rng.integers(1, n + 1)]])
    L = rng.integers(-2, 3, (rng.integers(1, n + 3), n)) * 1.0
    return L if kind == 3 else sp.csr_array(L)


def random_norm(rng, inside, kind):
    """Its limits are near to holding at `inside`, or hold there exactly."""
    n = inside.size
    shape = {"map": _random_map(rng, n)}
    if kind in ("square", "ball") and rng.random() < 0.2:
        M = rng.integers(-1, 2, (n, n)) + np.eye(n, 1)
        shape = {"matrix": M @ M.T + np.eye(n, 1) @ np.eye(1, n) if rng.random() < 0.6 else rng.integers(1, 4, n)}
    rows = n if shape.get("map") is None else len(parts(Norm(**shape), n)[0])
    shape["offset"] = rng.integers(-1, 2, rows) * 1.0 if rng.random() < 0.6 else None
    L, g, _ = parts(Norm(**shape), n)
    order = 2 if kind in ("square", "ball") else 1
    weight = rng.choice([0.5, 1.0, 2.0]) if kind in ("square", "price") or rng.random() < 0.4 else 0.0
    radius = np.linalg.norm(L @ inside - g, order) + rng.choice([-0.5, 0, 0, 1, 3] if order == 1 else [-0.3, 0.4, 1.1])
    r_max = max(radius, 0.0 if order == 1 else 0.3) if kind in ("ball", "limit") else np.inf
    return Norm(**shape, ord=order, power=order, weight=weight, r_max=r_max)


def tiny_problem(seed, convex=True):
    """Small integers, so that ties, dependent rows and zero multipliers are the rule."""
    rng = np.random.default_rng([seed, 29])
    n, m = rng.integers(1, 7), rng.integers(0, 4)
    inside, M = rng.integers(-1, 2, n) * 1.0, rng.integers(-1, 2, (n, n)) * 1.0
    P = [None, np.diag(rng.integers(0, 3, n) * 1.0), sp.diags_array(rng.integers(1, 3, n) * 1.0), M @ M.T][
        rng.integers(4)
    ]
    problem = {"P": P if convex else M + M.T, "q": rng.integers(-3, 4, n) * (1.0 * (rng.random() < 0.75))}
    if rng.random() < 0.6 or not convex:
        problem |= {"lb": inside - rng.integers(0, 3, n), "ub": inside + rng.choice([0, 1, np.inf if convex else 2], n)}
    if m:
        A = rng.integers(-2, 3, (m, n)) * 1.0
        problem |= {
            "A": A,
            "b": A @ inside + rng.integers(0, 2, m),
            "b_lower": A @ inside - rng.choice([0, 1, np.inf], m),
        }
        if rng.random() < 0.3:
            problem |= {"soft": rng.choice([0, 1, np.inf], m), "soft_quadratic": rng.choice([0.0, 2.0], m)}
    if rng.random() < 0.4:
        problem["A_eq"] = rng.integers(-1, 2, (rng.integers(1, 3), n)) * 1.0
        problem["b_eq"] = problem["A_eq"] @ inside
    kinds = list(rng.choice(["square", "price", "limit"], rng.integers(1, 4)))
    if (draw := rng.random()) < 0.15:
        kinds.insert(rng.integers(len(kinds) + 1), "ball")
    elif draw < 0.25:
        problem |= {"r_max": 1.2, "center": inside + 0.3}
    return problem | {"norms": [random_norm(rng, inside, kind) for kind in kinds]}


def assert_agrees_with_reformulation(problem, result, solve):
    keywords, constant = by_hand(problem)
    expected = solve(**keywords)
    assert result.status == expected.status
    if result.success:
        assert_kkt(problem, result)
        assert abs(result.fun - expected.fun - constant) <= 1e-8 * max(1, abs(result.fun))
    elif result.status == "infeasible":
        assert_conflict(problem, result)
    elif result.status == "unbounded":
        far, farther = (objective(problem, result.x + step * result.ray) for step in (1e3, 1e4))
        assert farther < far - 1 and np.isclose(np.linalg.norm(result.ray), 1)
