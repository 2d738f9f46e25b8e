"""Checks on answers by dense algebra, with no code from the solver."""

from types import SimpleNamespace

import numpy as np
import scipy.linalg
import scipy.sparse as sp


def complete(problem):
    """Every part of a problem, dense."""
    n = len(problem["q"])

    def part(name, default):
        value = problem.get(name)
        return default if value is None else value.toarray() if sp.issparse(value) else np.asarray(value, float)

    L = part("norm_map", np.eye(n))
    C = part("norm_matrix", L.T @ L)
    return SimpleNamespace(
        P=part("P", None),
        q=part("q", None),
        A=part("A", np.zeros((0, n))),
        b=part("b", np.zeros(0)),
        A_eq=part("A_eq", np.zeros((0, n))),
        b_eq=part("b_eq", np.zeros(0)),
        lb=part("lb", -np.inf) + np.zeros(n),
        ub=part("ub", np.inf) + np.zeros(n),
        r_min=part("r_min", 0.0),
        r_max=part("r_max", np.inf),
        center=part("center", np.zeros(n)),
        C=np.diag(C) if C.ndim == 1 else C,
        L=L if problem.get("norm_matrix") is None else None,
        g=part("norm_offset", np.zeros(len(L))),
    )


def norm_and_normal(p, x):
    """The norm at x, and the gradient of half its square."""
    offset = x - p.center
    if p.L is None:
        return np.sqrt(max(offset @ p.C @ offset, 0)), p.C @ offset
    return np.linalg.norm(p.L @ offset - p.g), p.L.T @ (p.L @ offset - p.g)


def objective(problem, x):
    return x @ (problem["P"] @ x) / 2 + problem["q"] @ x


def _slacks(p, x):
    """Of rows, upper and lower bounds, and the two spheres, each relative to its terms."""
    radius = norm_and_normal(p, x)[0]
    slack = np.r_[p.b - p.A @ x, p.ub - x, x - p.lb, p.r_max - radius, radius - p.r_min if p.r_min else np.inf]
    return slack / np.maximum(1, np.r_[abs(p.A) @ abs(x), abs(x), abs(x), radius, radius])


def infeasibility(problem, x):
    p = complete(problem)
    if (x < p.lb).any() or (x > p.ub).any():
        return np.inf
    off = abs(p.A_eq @ x - p.b_eq) / np.maximum(1, abs(p.A_eq) @ abs(x))
    return max(-_slacks(p, x).min(), off.max(initial=0))


def assert_optimal(problem, result, tol=1e-9):
    """KKT conditions, and no negative curvature along the active constraints."""
    assert result.status == "optimal", result.message
    p, x, mu = complete(problem), result.x, result.mu
    assert infeasibility(problem, x) <= tol
    normal = norm_and_normal(p, x)[1]
    residual = p.P @ x + p.q + p.A.T @ result.lam_ineq + p.A_eq.T @ result.lam_eq + result.lam_box + mu * normal
    pull = abs(p.A.T) @ result.lam_ineq + abs(p.A_eq.T) @ abs(result.lam_eq)
    if problem.get("norm_map") is not None:
        pull += abs(mu) * abs(p.L.T) @ (abs(p.L) @ abs(x - p.center) + abs(p.g))
    assert abs(residual).max() <= tol * max(1, (abs(p.P) @ abs(x) + abs(p.q)).max(), 1e-4 * pull.max())
    assert (result.lam_ineq >= 0).all()
    slack = _slacks(p, x)
    assert (slack[np.r_[result.lam_ineq, result.lam_box, -result.lam_box, mu, -mu] > 0] <= tol).all()
    assert abs(result.fun - objective(problem, x)) <= 1e-12 * (abs(x) @ (abs(p.P) @ abs(x) + abs(p.q)))

    identity = np.eye(x.size)
    normals = np.vstack(
        [np.vstack([p.A, identity, identity, normal, normal])[slack <= 1e-8], p.A_eq, p.C * (p.r_max == 0)]
    )
    lengths = np.linalg.norm(normals, axis=1)
    normals = normals[lengths > 0] / lengths[lengths > 0, None]
    Z = scipy.linalg.null_space(normals) if normals.size else identity
    lowest = np.linalg.eigvalsh(Z.T @ (p.P + mu * p.C) @ Z).min(initial=0)
    assert lowest >= -1e-8 * max(abs(p.P).max(), abs(mu), 1e-8)


def assert_ray(problem, result):
    """The objective falls without end from a feasible x, and every constraint keeps holding."""
    assert result.status == "unbounded", result.message
    p, x, u = complete(problem), result.x, result.ray
    assert infeasibility(problem, x) <= 1e-8
    assert np.r_[p.A[p.b < np.inf] @ u, abs(p.A_eq @ u), u[p.ub < np.inf], -u[p.lb > -np.inf], 0].max() <= 1e-9
    assert p.r_max == np.inf or abs(p.C @ u).max() <= 1e-9 * abs(p.C).max()
    curvature, slope = u @ p.P @ u, (p.P @ x + p.q) @ u
    assert curvature < -1e-12 or (curvature < 1e-12 and slope < -1e-9)
