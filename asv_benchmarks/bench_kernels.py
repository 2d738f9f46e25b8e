"""The inner operations, called from Python. At the least size, the call itself is a good part of the time."""

import itertools
import math
from typing import Any

import numpy as np
from numpy.testing import assert_allclose

from qpnorm_fast._engine.backend import open_workspace
from qpnorm_fast._engine.machine import advance
from qpnorm_fast._input.arguments import EMPTY, Array, read_problem
from qpnorm_fast._input.compiled import kernel_matrix
from qpnorm_fast.kernels.active_set.steps.projected_gradient import projected_gradient_step
from qpnorm_fast.kernels.backends.face import NEWTON, add, decompose, descent_direction, drop, project, rebuild
from qpnorm_fast.kernels.linalg.matrices import multiply, multiply_transposed
from qpnorm_fast.kernels.model.load import load_hessian, load_rows

from .problems import grid, sphere

SIZES = [16, 128, 1024]
ACCURACY = 1e-9  # absolute, on data of order one


def _dense_workspace(P: Array, q: Array, A: Array, b: Array, radius: float, x0: Array = EMPTY) -> Any:
    data = read_problem(P, q, A, b, None, None, None, None, radius, radius)
    return open_workspace(data, False, x0, 1e-9, False)[0]


class DenseProduct:
    params, param_names = SIZES, ["n"]

    def setup(self, n: int) -> None:
        rng = np.random.default_rng(0)
        self.M, self.x, self.out = rng.normal(size=(n, n)), rng.normal(size=n), np.empty(n)
        self.time_multiply(n)
        assert_allclose(self.out, self.M @ self.x, atol=ACCURACY)
        self.time_multiply_transposed(n)
        assert_allclose(self.out, self.x @ self.M, atol=ACCURACY)

    def time_multiply(self, n: int) -> None:
        multiply(self.M, n, n, self.x, self.out)

    def time_multiply_transposed(self, n: int) -> None:
        multiply_transposed(self.M, n, n, self.x, self.out)


class SparseProduct:
    params, param_names = [900, 90_000], ["n"]

    def setup(self, n: int) -> None:
        problem = grid(n)
        self.M, self.x, self.out = kernel_matrix(problem["P"], True), problem["q"], np.empty(n)
        self.time_multiply(n)
        assert_allclose(self.out, problem["P"] @ self.x, atol=ACCURACY)

    def time_multiply(self, n: int) -> None:
        multiply(self.M, n, n, self.x, self.out)


class DenseFace:
    """A working set of n/4 bounds and n/4 rows, on a convex objective.

    An exchange drops a constraint and adds it again. They take turns, so the row is always the oldest, which
    costs the most to drop.
    """

    params, param_names = SIZES, ["n"]

    def setup(self, n: int) -> None:
        problem = sphere(n)
        self.P, self.g = problem["P"] / math.sqrt(n) + 3 * np.eye(n), problem["q"]
        A = problem["A"] / np.linalg.norm(problem["A"], axis=1, keepdims=True)
        ws = _dense_workspace(self.P, self.g, A, problem["b"], 1.0)
        load_rows(ws.model)  # in the caller's units, as nothing has chosen others yet
        load_hessian(ws.model)
        self.face = ws.working_set.face
        bounds, rows = range(n // 4), range(n + n // 4 - 1, n - 1, -1)
        self.bounds, self.rows, self.held = itertools.cycle(bounds), itertools.cycle(rows), [*bounds, *rows]
        self.normals = np.vstack([np.eye(n), A])[self.held]
        self.out, self.coefficients = np.empty(n), np.empty(n + len(A))
        self.face.side[self.held] = 1
        self.time_rebuild(n)
        self.time_exchange_row(n)
        self._check(n)

    def teardown(self, n: int) -> None:
        self._check(n)

    def _check(self, n: int) -> None:
        """The factors still give the Newton step, and split a vector into its parts on and off the face."""
        step = np.empty(n)
        assert descent_direction(self.face, self.g, 0.0, step) == NEWTON
        assert_allclose(self.normals @ step, 0, atol=ACCURACY)
        project(self.face, self.P @ step + self.g, self.out)
        assert_allclose(self.out, 0, atol=ACCURACY)
        self.time_project(n)
        self.time_resolve(n)
        assert_allclose(self.normals @ self.out, 0, atol=ACCURACY)
        assert_allclose(self.out + self.coefficients[self.held] @ self.normals, self.g, atol=ACCURACY)

    def _exchange(self, constraint: int) -> None:
        drop(self.face, constraint)
        add(self.face, constraint, 1)

    def time_rebuild(self, n: int) -> None:
        rebuild(self.face)

    def time_exchange_row(self, n: int) -> None:
        self._exchange(next(self.rows))

    def time_exchange_bound(self, n: int) -> None:
        self._exchange(next(self.bounds))

    def time_exchange_row_and_newton_step(self, n: int) -> None:
        self._exchange(next(self.rows))
        descent_direction(self.face, self.g, 0.0, self.out)

    def time_project(self, n: int) -> None:
        project(self.face, self.g, self.out)

    def time_resolve(self, n: int) -> None:
        decompose(self.face, self.g, self.coefficients)


class Arc:
    """A projected gradient step on the unit sphere. Every row is tested, and none blocks, so it can be repeated."""

    params, param_names = SIZES, ["n"]

    def setup(self, n: int) -> None:
        P, q, A = (sphere(n)[name] for name in "PqA")
        start = np.full(n, n**-0.5)
        ws = _dense_workspace(P, q, A, 1.01 * np.linalg.norm(A, axis=1), 1.0, start)
        advance(ws, 0, math.inf, False)
        self.parts = ws.working_set, ws.iterate, ws.direction
        self.state = [(vector, vector.copy()) for vector in (ws.iterate.x, ws.iterate.g)]
        self.time_gradient_step(n)
        x = ws.iterate.x[:n]
        assert_allclose(x @ x, 1, atol=ACCURACY)
        assert x @ (P @ x / 2 + q) < start @ (P @ start / 2 + q)

    def time_gradient_step(self, n: int) -> None:
        for vector, initial in self.state:
            vector[:] = initial
        projected_gradient_step(*self.parts)
