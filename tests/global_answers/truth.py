"""The global minimum of a tiny problem, by enumerating the stationary points of every face. C must be definite."""

import itertools

import numpy as np
import scipy.linalg

from ..truth import complete


def _on_sphere(H, g, radius):
    """Every stationary point of ½y'Hy + g'y with ‖y‖ = radius, or two on each circle of them."""
    values, V = np.linalg.eigh(H)
    h, size = V.T @ g, max(abs(values).max(), abs(g).max() / radius, 1e-300)
    h[abs(h) < 1e-11 * size * radius] = 0
    for value in values:  # the hard cases
        same = abs(values - value) < 1e-9 * size
        y = np.where(same, 0, -h / np.where(same, 1, values - value))
        if not h[same].any() and y @ y <= radius**2 * (1 + 1e-12):
            step = np.eye(len(h))[same.argmax()] * np.sqrt(max(radius**2 - y @ y, 0))
            yield from (V @ (y + step), V @ (y - step))
    values, h, V = values[h != 0], h[h != 0], V[:, h != 0]
    pencil = np.block([[-np.diag(values), np.eye(h.size)], [np.outer(h, h) / radius**2, -np.diag(values)]])
    for mu in np.linalg.eigvals(pencil).real:
        with np.errstate(all="ignore"):
            for _ in range(4):
                y = -h / (values + mu)
                mu += (np.linalg.norm(y) / radius - 1) * (y @ y) / (y**2 / (values + mu)).sum()
            yield V @ y * radius / np.linalg.norm(y)


def _candidates(P, q, rows, limits, radii):
    n = len(q)
    x = np.linalg.lstsq(rows, limits, rcond=1e-10)[0] if len(rows) else np.zeros(n)
    Z = scipy.linalg.null_space(rows, 1e-10) if len(rows) else np.eye(n)
    yield x
    if Z.size:
        H, g = Z.T @ P @ Z, Z.T @ (P @ x + q)
        yield x - Z @ scipy.linalg.pinv(H, atol=1e-11 * abs(P).max()) @ g
        for radius in radii:
            if radius**2 > x @ x:
                yield from (x + Z @ y for y in _on_sphere(H, g, np.sqrt(radius**2 - x @ x)))


def least_value(problem):
    """Infinite if there is no feasible point. The problem must be bounded below."""
    p = complete(problem)
    n = len(p.q)
    offset = p.center + (0 if p.L is None else np.linalg.lstsq(p.L, p.g, rcond=None)[0])
    rest = 0 if p.L is None else np.sum((p.L @ (offset - p.center) - p.g) ** 2)
    T = np.linalg.inv(np.linalg.cholesky(p.C)).T  # x = offset + Ty makes the norm round
    A, b = np.vstack([p.A, np.eye(n), -np.eye(n)]), np.r_[p.b, p.ub, -p.lb]
    A, b = A[b < np.inf] @ T, (b - A @ offset)[b < np.inf]
    A_eq, b_eq = p.A_eq @ T, p.b_eq - p.A_eq @ offset
    P, q = T.T @ p.P @ T, T.T @ (p.P @ offset + p.q)
    low, high = p.r_min**2 - rest, p.r_max**2 - rest
    radii, least = [np.sqrt(squared) for squared in {low, high} if 0 < squared < np.inf], np.inf
    for count in range(n + 1):
        for face in map(list, itertools.combinations(range(len(b)), count)):
            Y = np.array([*_candidates(P, q, np.vstack([A[face], A_eq]), np.r_[b[face], b_eq], radii)])
            squared = (Y**2).sum(axis=1)
            misses = np.c_[Y @ A.T - b, abs(Y @ A_eq.T - b_eq), low - squared, squared - high].max(axis=1)
            X = offset + Y[misses <= 1e-12 * (1 + squared)] @ T.T
            least = min(least, ((X @ p.P / 2 + p.q) * X).sum(axis=1).min(initial=np.inf))
    return least
