"""Trust-region subproblems built from their eigendecomposition, and their minimizers by bisection."""

from typing import NamedTuple

import numpy as np

FAMILIES = ("easy", "hard", "nearly hard", "repeated", "repeated hard", "q = 0", "P = 0", "singular", "convex")


class Case(NamedTuple):
    """P = U diag(values) U' and q = U weights, with the values in increasing order."""

    U: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    r: float

    @property
    def P(self):
        P = self.U * self.values @ self.U.T
        return (P + P.T) / 2

    @property
    def q(self):
        return self.U @ self.weights

    @property
    def scale(self):
        """Of a multiplier."""
        return abs(self.values).max() + np.linalg.norm(self.weights) / self.r


class Minimizer(NamedTuple):
    x: np.ndarray
    mu: float
    fun: float
    gap: float  # from mu to the nearest pole, relative to the scale: x is determined to rounding over this


def draw(rng, family, n, scaled=True):
    U = np.linalg.qr(rng.standard_normal((n, n)))[0] if rng.random() < 0.7 else np.eye(n)[rng.permutation(n)]
    values, weights = np.sort(rng.standard_normal(n)), rng.standard_normal(n)
    r = 10 ** rng.uniform(-1, 2)
    if family.startswith("repeated"):
        values[: rng.integers(2, 4)] = values[0]
    if family in ("hard", "repeated hard"):
        weights[values == values[0]] = 0
    if family == "nearly hard":
        weights[0] = 10 ** -rng.uniform(4, 18)
    if family == "q = 0":
        weights[:] = 0
    if family == "P = 0":
        values[:] = 0
    if family == "singular":
        values -= values[0]
        weights[0] *= rng.integers(2)
    if family == "convex":
        values += 0.1 - values[0]
    size, unit = 10.0 ** rng.integers(-12, 13, 2) if scaled else (1.0, 1.0)
    return Case(U, values * size, weights * size * unit, r * unit)


def _bisect(is_below, low, high):
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if is_below(middle) else (low, middle)
    return high


def _coordinates(case, distance):
    """The stationary point whose multiplier is `distance` to the right of the leftmost pole."""
    poles = case.values - case.values[0] + distance
    with np.errstate(divide="ignore", over="ignore"):
        return -np.divide(case.weights, poles, out=np.zeros(poles.size), where=case.weights != 0)


def _minimizer(case, y, distance):
    gap = abs(case.values - case.values[0] + distance).min() / (case.scale or 1)
    return Minimizer(case.U @ y, distance - case.values[0], y @ (case.values * y / 2 + case.weights), gap)


def _is_long(case, distance):
    with np.errstate(over="ignore"):
        return np.linalg.norm(_coordinates(case, distance)) > case.r


def global_minimizer(case, boundary):
    lowest = case.values[0]
    if not boundary and lowest >= 0 and not _is_long(case, lowest):
        return _minimizer(case, _coordinates(case, lowest), lowest)
    if not _is_long(case, 0.0):
        y = _coordinates(case, 0.0)
        y[0] = np.sqrt(case.r**2 - y @ y)
        return _minimizer(case, y, 0.0)
    distance = _bisect(lambda d: _is_long(case, d), 0.0, 2 * np.linalg.norm(case.weights) / case.r)
    return _minimizer(case, _coordinates(case, distance), distance)


def local_minimizer(case, boundary):
    """The larger root of the secular equation between its two leftmost poles, if there is one."""
    spacing = case.values[1] - case.values[0] if case.values.size > 1 else 4 * abs(case.weights[0]) / case.r
    if spacing == 0 or case.weights[0] == 0:
        return None

    def is_falling(distance):
        return _coordinates(case, distance) ** 2 @ (1 / (case.values - case.values[0] + distance)) > 0

    shortest = _bisect(is_falling, -spacing, 0.0)
    if _is_long(case, shortest):
        return None
    distance = _bisect(lambda d: not _is_long(case, d), shortest, 0.0)
    found = _minimizer(case, _coordinates(case, distance), distance)
    return found if boundary or found.mu > 0 else None


def disagreement(case, boundary, result):
    """The first way in which a result of `trs(..., local=True)` differs from the truth, or None."""
    if not result.success:
        return f"status {result.status}"
    best, second = global_minimizer(case, boundary), local_minimizer(case, boundary)
    P, q, r, scale = case.P, case.q, case.r, case.scale
    for x in (result.x, result.x_other) if result.hard_case else (result.x,):
        if abs(x @ (P @ x / 2 + q) - best.fun) > 1e-11 * scale * r * r or np.linalg.norm(x) > r * (1 + 1e-11):
            return "not a global minimizer"
    if abs(result.fun - best.fun) > 1e-11 * scale * r * r or abs(result.mu - best.mu) > 1e-10 * scale:
        return "fun or mu"
    if np.linalg.norm(result.x - best.x) * best.gap > 1e-11 * r:
        return "x"
    if best.gap == 0 and (boundary or best.mu > 0) and not result.hard_case:
        return "hard case missed"
    if result.hard_case and (best.gap > 1e-10 or np.array_equal(result.x, result.x_other)):
        return "false hard case"
    if second is None:
        return None if result.x_local is None else "false local minimizer"
    if result.x_local is None:
        # Where the two objectives agree to rounding, both points count as global.
        return None if result.hard_case else "local minimizer missed"
    if np.linalg.norm(result.x_local - second.x) > min(1e-6, 1e-11 / second.gap) * r:
        return "x_local"
    return "mu_local" if abs(result.mu_local - second.mu) > 1e-10 * scale else None
