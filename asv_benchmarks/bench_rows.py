"""Rows with two sides, soft rows, and rows that come and go."""

from time import perf_counter

import numpy as np
import scipy.sparse as sp

from qpnorm_fast import Result, Solver, solve

from .problems import Problem

TOLERANCE, PASSES = 1e-9, 10


def ranges(n: int) -> Problem:
    rng = np.random.default_rng(n)
    M, middle = rng.normal(size=(n, n)), rng.uniform(-0.3, 0.3, 2 * n)
    rows = {"A": rng.normal(size=(2 * n, n)) / n**0.5, "b_lower": middle - 0.5, "b": middle + 0.5}
    return {"P": M @ M.T / n + 0.1 * np.eye(n), "q": rng.normal(size=n)} | rows


def hinge(samples: int) -> Problem:
    """A linear support vector machine on 20 features, with a free intercept."""
    rng = np.random.default_rng(samples)
    labels = rng.choice([-1.0, 1.0], (samples, 1))
    A = -labels * np.c_[rng.normal(size=(samples, 20)) + 0.3 * labels, np.ones(samples)]
    return {"P": np.diag(np.r_[np.ones(20), 0]), "q": np.zeros(21), "A": A, "b": -np.ones(samples), "soft": 1.0}


def total_variation(n: int) -> Problem:
    """A sparse problem whose rows are all soft equalities."""
    rng, zeros = np.random.default_rng(n), np.zeros(n - 1)
    y = np.repeat(rng.normal(size=10), n // 10) + 0.3 * rng.normal(size=n)
    A = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")
    return {"P": sp.eye_array(n, format="csr"), "q": -y, "A": A, "b_lower": zeros, "b": zeros, "soft": 3.0}


def gusts(horizon: int) -> list[Problem]:
    """Closed-loop control of a cart, which two gusts push past its soft limit on speed."""
    to_speed, ones, steps = 0.1 * np.tri(horizon), np.ones(horizon), []
    to_position, position, speed = 0.1 * np.tri(horizon) @ to_speed, -8.0, 0.0
    P = to_position.T @ to_position + 0.01 * np.eye(horizon)
    for step in range(50):
        speed += 0.6 * (step in (15, 35))
        q = (position + 0.1 * speed * ones.cumsum()) @ to_position
        rows = {"A": to_speed, "b_lower": (-1 - speed) * ones, "b": (1 - speed) * ones}
        steps.append({"P": P, "q": q, "lb": -ones, "ub": ones, "soft": 1e3, "soft_quadratic": 10.0} | rows)
        speed += 0.1 * solve(**steps[-1]).x[0]
        position += 0.1 * speed
    return steps


def obstacles(n: int) -> list[Problem]:
    """The nearest safe action, with a row for each of the walls that are in sight."""
    rng = np.random.default_rng(n)
    A, phases, q, steps = rng.normal(size=(6 * n, n)) / n**0.5, rng.uniform(0, 2 * np.pi, 6 * n), rng.normal(size=n), []
    for step in range(50):
        distances = 1.1 + np.cos(phases + 0.02 * step)
        steps.append({"P": np.eye(n), "q": q, "A": A[distances < 1], "b": distances[distances < 1]})
    return steps


def checked(problem: Problem, result: Result) -> Result:
    """The result, if its multipliers are feasible and leave no duality gap. Otherwise the benchmark fails."""
    if not result.success:
        raise AssertionError(f"the status is {result.status}")
    x, lam, P, A = result.x, result.lam_ineq, problem["P"], problem["A"]
    low, high = problem.get("b_lower", np.full(lam.size, -np.inf)), problem["b"]
    linear, quadratic = problem.get("soft", np.inf), problem.get("soft_quadratic", 0.0)
    beyond, v = (abs(lam) - linear).clip(0), np.maximum(A @ x - high, low - A @ x).clip(0)
    cost = linear * v + quadratic * v**2 / 2 if linear < np.inf else 0 * v
    conjugate = lam * np.where(lam > 0, high, np.where(lam < 0, low, 0)) + (
        beyond**2 / (2 * quadratic) if quadratic else 0
    )
    errors = (
        abs(P @ x + problem["q"] + A.T @ lam + result.lam_box).max() / (1 + abs(lam).max()),
        abs(cost + conjugate - lam * (A @ x)).max() / (1 + abs(lam).max()),
        0.0 if quadratic else beyond.max(),
        v.max() if linear == np.inf else 0.0,
    )
    if not max(errors) <= TOLERANCE:
        raise AssertionError(f"the KKT error is {max(errors):.1e}")
    return result


def setup_cache() -> None:
    for problem in (ranges(5), hinge(100), total_variation(100)):
        Solver(**problem).solve()


class Cold:
    params, param_names = [["ranges", "hinge", "total_variation"], [100, 1_000]], ["family", "size"]

    def setup(self, family: str, size: int) -> None:
        self.problem = {"ranges": ranges, "hinge": hinge, "total_variation": total_variation}[family](
            size // 10 if family == "ranges" else 5 * size
        )
        checked(self.problem, solve(**self.problem))

    def time_solve(self, family: str, size: int) -> None:
        solve(**self.problem)


class Changing:
    """The time of one update and solve. Each step has its least in several passes, which leaves out the system's."""

    params, param_names = [["gusts", "obstacles"], [8, 24]], ["family", "n"]

    def setup(self, family: str, n: int) -> None:
        steps, names = (gusts(n), ("q", "b", "b_lower")) if family == "gusts" else (obstacles(n), ("A", "b"))
        times = np.empty((PASSES, len(steps) - 1))
        for row in times:
            solver = Solver(**steps[0])
            solver.solve()
            for k, problem in enumerate(steps[1:]):
                changes, started = {name: problem[name] for name in names}, perf_counter()
                solver.update(**changes)
                result = solver.solve()
                row[k] = perf_counter() - started
                checked(problem, result)
        self.times = times.min(axis=0)

    def track_median_step(self, family: str, n: int) -> float:
        return float(np.median(self.times))

    def track_worst_step(self, family: str, n: int) -> float:
        return self.times.max()

    track_median_step.unit = track_worst_step.unit = "seconds"
