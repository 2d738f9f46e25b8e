"""Factor portfolios and sparse fits, stated with `norms`."""

from dataclasses import replace

import numpy as np

from qpnorm_fast import Norm, Result, Solver, solve

from .norm_models import factor_portfolio, sparse_fit, trend_filter
from .problems import Problem

TOLERANCE, POINTS = 1e-9, 30


def _error_of_ball(norm: Norm, residual: np.ndarray, y: np.ndarray) -> float:
    """y is the residual's direction, times the marginal price and any force of r_max."""
    length, force = np.linalg.norm(residual), np.linalg.norm(y)
    surplus = force - norm.weight * length ** (norm.power - 1)
    if length == 0:
        return max(surplus, 0.0)
    return max(abs(min(norm.r_max - length, surplus)), abs(y - force * residual / length).max())


def checked(problem: Problem, result: Result) -> Result:
    """The result, if its multipliers balance the gradient and suit the norms. Otherwise the benchmark fails."""
    if not result.success:
        raise AssertionError(f"the status is {result.status}")
    x, gradient, errors = result.x, problem["q"] + result.lam_box, []
    for M, y in ((problem["P"], x), (problem.get("A"), result.lam_ineq), (problem.get("A_eq"), result.lam_eq)):
        gradient = gradient if M is None else gradient + y @ M
    for norm, y in zip(problem["norms"], result.lam_norms, strict=True):
        residual = (x if norm.map is None else norm.map @ x) - (0 if norm.offset is None else norm.offset)
        gradient, size = gradient + (y if norm.map is None else y @ norm.map), abs(residual).sum()
        if norm.ord == 2:
            errors.append(_error_of_ball(norm, residual, y))
        else:
            price = max(abs(y).max(), norm.weight)
            slack = min(norm.r_max - size, price - norm.weight)
            errors += [abs(slack), abs(price * size - y @ residual) / (1 + size)]
    scale = 1 + max(abs(y).max() for y in result.lam_norms)
    if not (error := max(abs(gradient).max(), *errors) / scale) <= TOLERANCE:
        raise AssertionError(f"the KKT error is {error:.1e}")
    return result


def setup_cache() -> None:
    """Compile in a process of its own, so that no peak of memory is the compiler's."""
    solve(**factor_portfolio("costs", 100))


class Portfolio:
    params, param_names = [["plain", "costs", "long_short"], [500, 10_000, 100_000]], ["kind", "n"]

    def setup(self, kind: str, n: int) -> None:
        self.problem = factor_portfolio(kind, n)
        checked(self.problem, solve(**self.problem))

    def time_solve(self, kind: str, n: int) -> None:
        solve(**self.problem)

    def peakmem_solve(self, kind: str, n: int) -> None:
        solve(**self.problem)


class Fit:
    params, param_names = [["lasso", "zero_sum", "nonnegative"], ["wide", "tall"]], ["kind", "shape"]

    def setup(self, kind: str, shape: str) -> None:
        self.problem = sparse_fit(kind, *{"wide": (200, 2000), "tall": (2000, 500)}[shape])
        checked(self.problem, solve(**self.problem))

    def time_solve(self, kind: str, shape: str) -> None:
        solve(**self.problem)


class MappedOneNorm:
    params, param_names = ["deviations", "steps", "kinks"], ["kind"]

    def setup(self, kind: str) -> None:
        self.problem = sparse_fit(kind, 1000, 30) if kind == "deviations" else trend_filter(1 + (kind == "kinks"), 5000)
        checked(self.problem, solve(**self.problem))

    def time_solve(self, kind: str) -> None:
        solve(**self.problem)


class Warm:
    """A whole sequence: a lasso path, or a backtest whose returns drift."""

    params, param_names = ["path", "backtest"], ["kind"]

    def setup(self, kind: str) -> None:
        self.problem = sparse_fit("lasso", 200, 2000) if kind == "path" else factor_portfolio("long_short", 2000)
        self.drifts = 0.003 * np.random.default_rng(0).standard_normal((POINTS, 2000)).cumsum(axis=0)
        checked(*self.time_sequence(kind))

    def time_sequence(self, kind: str) -> tuple[Problem, Result]:
        solver, (first, second, *rest) = Solver(**self.problem), self.problem["norms"]
        for weight, drift in zip(np.geomspace(20, 1, POINTS) * second.weight, self.drifts, strict=True):
            if kind == "path":
                changes = {"norms": [first, replace(second, weight=weight)]}
            else:
                changes = {"q": self.problem["q"] + drift, "norms": [first, second, *rest]}
            solver.update(**changes)
            result = solver.solve()
            second = second if kind == "path" else replace(second, offset=result.x)
        return self.problem | changes, result
