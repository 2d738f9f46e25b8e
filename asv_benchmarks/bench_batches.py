"""Batches, their derivatives, and the layers."""

import importlib
from typing import Any

import numpy as np
from numpy.testing import assert_allclose

from qpnorm_fast import Norm, solve, solve_batch

from .problems import Problem

MEMBERS = 1000


def _filters(n: int, rng: np.random.Generator) -> Problem:
    """Only P and the bounds are shared."""
    rows = {"A": rng.normal(size=(MEMBERS, 2 * n, n)) / n**0.5, "b": rng.uniform(0.1, 1, (MEMBERS, 2 * n))}
    return {"P": np.eye(n), "q": rng.normal(size=(MEMBERS, n)), **rows, "lb": -1.0, "ub": 1.0}


def _mixtures(n: int, rng: np.random.Generator) -> Problem:
    """Only q differs."""
    parts = rng.uniform(size=(3 * n, n))
    seen = rng.dirichlet(np.full(n, 0.3), MEMBERS) @ parts.T + rng.normal(0, 0.05, (MEMBERS, 3 * n))
    return {"P": parts.T @ parts, "q": -seen @ parts, "A_eq": np.ones(n), "b_eq": 1.0, "lb": 0.0}


def _unshared(n: int, rng: np.random.Generator) -> Problem:
    roots = rng.normal(size=(MEMBERS, n, n)) / n**0.5
    return _filters(n, rng) | {"P": roots @ roots.swapaxes(1, 2) + np.eye(n) / 10}


def _nonconvex(n: int, rng: np.random.Generator) -> Problem:
    problem = _unshared(n, rng)
    return problem | {"P": problem["P"] - np.eye(n), "r_max": 1.0}


def _lasso(n: int, rng: np.random.Generator) -> Problem:
    norms = [Norm(rng.normal(size=(3 * n, n)), weight=1, power=2), Norm(ord=1, weight=1)]
    return {"P": None, "q": rng.normal(0, 2, (MEMBERS, n)), "norms": norms}


KINDS = {"filters": _filters, "mixtures": _mixtures, "unshared": _unshared, "nonconvex": _nonconvex, "lasso": _lasso}


def _first(problem: Problem) -> Problem:
    axes = {"P": 3, "A": 3, "q": 2, "b": 2}
    return {name: part[0] if np.ndim(part) == axes.get(name) else part for name, part in problem.items()}


class Batches:
    params, param_names = [list(KINDS), [6, 30]], ["kind", "n"]

    def setup(self, kind: str, n: int) -> None:
        self.problem, first = (problem := KINDS[kind](n, np.random.default_rng(0))), _first(problem)
        self.batch, self.dx = solve_batch(**problem, workers=1), np.ones((MEMBERS, n))
        above, below = (solve(**first | {"q": first["q"] + step}, x0=self.batch.x[0]).x for step in (1e-6, -1e-6))
        assert_allclose(self.batch.x[0], (above + below) / 2, atol=1e-8)
        assert_allclose(self.batch.vjp(self.dx)["q"][0], (above - below) / 2e-6, atol=1e-5)

    def time_one_worker(self, kind: str, n: int) -> None:
        solve_batch(**self.problem, workers=1)

    def time_two_workers(self, kind: str, n: int) -> None:
        solve_batch(**self.problem, workers=2)

    def time_vjp(self, kind: str, n: int) -> None:
        self.batch.vjp(self.dx)


class Layers:
    """A forward and a backward pass, to all the data. They are skipped where the framework is not installed."""

    params, param_names = [["torch", "jax"], [10, 50]], ["framework", "n"]

    def setup(self, framework: str, n: int) -> None:
        try:
            self.library, self.layer = map(importlib.import_module, (framework, f"qpnorm_fast.{framework}"))
        except ModuleNotFoundError:
            raise NotImplementedError from None
        problem = _unshared(n, np.random.default_rng(0))
        self.data = [problem[name][:128] for name in ("P", "q", "A", "b")]
        self.step = self._in_torch if framework == "torch" else self._in_jax()
        batch = solve_batch(*self.data)
        assert_allclose(self.step(), batch.vjp(2 * batch.x)["q"], atol=1e-9)

    def _in_torch(self) -> Any:
        tensors = [self.library.from_numpy(part).requires_grad_() for part in self.data]
        self.layer.solve(*tensors).square().sum().backward()
        return tensors[1].grad

    def _in_jax(self) -> Any:
        jax = self.library
        jax.config.update("jax_enable_x64", True)
        gradient = jax.jit(jax.grad(lambda data: (jax.vmap(self.layer.solve)(*data) ** 2).sum()))
        arrays = list(map(jax.numpy.asarray, self.data))
        return lambda: jax.block_until_ready(gradient(arrays))[1]

    def time_step(self, framework: str, n: int) -> None:
        self.step()
