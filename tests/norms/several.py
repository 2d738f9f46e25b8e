"""Problems with several balls, and their answers by Clarabel and by SLSQP."""

import dataclasses
import warnings

import numpy as np
import scipy.optimize

from qpnorm_fast import Norm

from .truth import assert_conflict, assert_kkt, hessian, objective, parts, random_norm, rows_of, tiny_problem


def tiny_mix(seed, convex=True):
    """`tiny_problem`, with every kind of 2-norm added. Their radii often hold exactly at one point, or are 0."""
    problem, rng = tiny_problem(seed, convex), np.random.default_rng([seed, 30])
    n = len(problem["q"])
    inside = np.clip(rng.integers(-1, 2, n) * 1.0, problem.get("lb", -np.inf), problem.get("ub", np.inf))
    norms = problem["norms"][: rng.integers(3)]
    for _ in range(rng.integers(1, 4)):
        norm = random_norm(rng, inside, "square")
        L, g, _ = parts(norm, n)
        size, power, kind = np.linalg.norm(L @ inside - g), rng.integers(1, 4), rng.integers(3)
        r_max = max(size + rng.choice([-0.5, 0, 0, 0.5, 1, 2]), 0) if kind else np.inf
        r_min = min(size, r_max) * rng.choice([0, 0, 0.5, 1]) * (not convex)
        norm = dataclasses.replace(norm, power=power, weight=norm.weight * (kind < 2), r_min=r_min, r_max=r_max)
        norms += [norm] * rng.choice([1, 1, 1, 1, 2])
    return problem | {"norms": norms}


def planted_balls(seed, decades):
    """A problem and its minimizer. Each ball covers two neighbours, and has a multiplier of the lighter one's size."""
    rng, n = np.random.default_rng([seed, decades]), 12
    weights, x, norms = np.logspace(0, decades, n), rng.standard_normal(n), []
    gradient = weights * x
    for j in range(n - 1):
        L, g = np.eye(n)[j : j + 2], rng.standard_normal(2)
        length, kind = np.linalg.norm(L @ x - g), rng.integers(3)
        norms.append(Norm(L, g, r_max=length * (1 if kind == 1 else 2), weight=weights[j] * (kind == 2)))
        gradient += weights[j] * (kind > 0) * (L @ x - g) @ L / length
    return {"P": np.diag(weights), "q": -gradient, "norms": norms}, x


def all_norms(problem):
    own = [Norm(offset=problem.get("center"), r_max=problem["r_max"])] if "r_max" in problem else []
    return [*problem["norms"], *own]


def by_clarabel(problem):
    """The status and the minimum of a convex problem. The status is None if Clarabel is not sure."""
    import cvxpy as cp

    n = len(problem["q"])
    x, (C, low, high, linear, quadratic) = cp.Variable(n), rows_of(problem)
    cost, limits = cp.quad_form(x, cp.psd_wrap(hessian(problem))) / 2 + problem["q"] @ x, []
    is_soft = linear + quadratic < np.inf
    for sign, limit in ((1, high), (-1, low)):
        hard, soft = (np.flatnonzero(np.isfinite(limit) & kind) for kind in (~is_soft, is_soft))
        if hard.size:
            limits.append(sign * (C[hard] @ x - limit[hard]) <= 0)
        if soft.size:
            miss = cp.pos(sign * (C[soft] @ x - limit[soft]))
            cost += linear[soft] @ miss + quadratic[soft] @ cp.square(miss) / 2
    for norm in all_norms(problem):
        L, g, _ = parts(norm, n)
        size = cp.norm(L @ x - g, norm.ord)
        if norm.weight:
            cost += norm.weight * (cp.sum_squares(L @ x - g) if norm.power == 2 else size**norm.power) / norm.power
        if norm.r_max < np.inf:
            limits.append(size <= norm.r_max if norm.r_max else L @ x == g)
    model = cp.Problem(cp.Minimize(cost), limits)
    with warnings.catch_warnings(action="ignore"):
        try:
            model.solve(cp.CLARABEL, tol_feas=1e-10, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        except cp.SolverError:
            return None, np.nan
    return model.status if model.status in ("optimal", "infeasible", "unbounded") else None, model.value


def violation(problem, x):
    C, low, high, linear, quadratic = rows_of(problem)
    misses = list(np.maximum(C @ x - high, low - C @ x)[linear + quadratic == np.inf])
    for norm in all_norms(problem):
        L, g, _ = parts(norm, x.size)
        size = np.linalg.norm(L @ x - g, norm.ord)
        misses += [size - norm.r_max, norm.r_min - size]
    return max(0, *misses)


def assert_claim_holds(problem, result):
    """Whatever the status, for data of about unit size."""
    if result.status == "infeasible":
        return assert_conflict(problem, result)
    assert result.status in ("optimal", "degenerate", "unbounded"), result
    assert violation(problem, result.x) <= 1e-9 * max(1, abs(result.x).max())
    if result.status == "unbounded":
        far, farther = (result.x + step * result.ray for step in (1e3, 1e4))
        assert objective(problem, farther) < objective(problem, far) - 1e-3 and violation(problem, far) <= 1e-6
    elif result.success:
        assert_kkt(problem, result)


def assert_agrees_with_clarabel(problem, result):
    """Where balls only touch, Clarabel's tolerance on feasibility gains it about the root of that in the objective."""
    assert_claim_holds(problem, result)
    status, minimum = by_clarabel(problem)
    if result.status in ("optimal", "degenerate") and status:
        assert status == "optimal"
        assert abs(result.fun - minimum) <= (1e-7 if result.success else 1e-3) * max(1, abs(minimum))
    elif result.status == "unbounded":
        assert status in ("unbounded", None)


def best_nearby(problem, x, rng, radius=1e-3, tries=3):
    """The least objective that SLSQP finds within a small box around x. It takes bounds and 2-norms."""
    constraints, n = [], x.size
    for norm in all_norms(problem):
        L, g, _ = parts(norm, n)
        for sign, r in ((1, norm.r_max), (-1, norm.r_min)):
            if 0 < r < np.inf:
                room = lambda z, L=L, g=g, r=r, sign=sign: sign * (r * r - (L @ z - g) @ (L @ z - g))  # noqa: E731
                slope = lambda z, L=L, g=g, sign=sign: -2 * sign * (L @ z - g) @ L  # noqa: E731
                constraints.append({"type": "ineq", "fun": room, "jac": slope})
    low, high = np.maximum(problem.get("lb", -np.inf), x - radius), np.minimum(problem.get("ub", np.inf), x + radius)
    best = objective(problem, x)
    for _ in range(tries):
        found = scipy.optimize.minimize(
            lambda z: objective(problem, z),
            rng.uniform(low, high),
            method="SLSQP",
            bounds=scipy.optimize.Bounds(low, high),
            constraints=constraints,
            options={"ftol": 1e-14, "maxiter": 200},
        )
        best = min(best, found.fun) if violation(problem, found.x) <= 1e-11 else best
    return best
