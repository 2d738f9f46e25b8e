"""Other people's programs: OSQP's class, cvxpy's solver object, and MPS files."""

import importlib
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpnorm_fast import read_mps, write_mps


def _installed(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise NotImplementedError(f"needs {name}") from None  # which asv takes for a skip


def _masses(horizon: int, count: int = 6, dt: float = 0.25) -> tuple[Any, ...]:
    """P, q, A, l and u for steering masses on springs. The first rows fix the initial state."""
    springs, eye = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], (count, count)), sp.eye(count)
    step = sp.bmat([[eye + dt**2 * springs, dt * eye], [dt * springs, eye]])
    push, states = sp.vstack([dt**2 * eye, dt * eye]), 2 * count * (horizon + 1)
    drift = sp.kron(sp.eye(horizon + 1, k=-1), step) - sp.eye(states)
    dynamics = sp.hstack([drift, sp.kron(sp.eye(horizon + 1, horizon, -1), push)])
    P = sp.diags(np.r_[np.ones(states), np.full(count * horizon, 0.1)], format="csc")
    upper = np.r_[np.zeros(states), np.full(states, 4.0), np.full(count * horizon, 0.5)]
    return P, np.zeros(P.shape[0]), sp.vstack([dynamics, sp.eye(P.shape[0])], format="csc"), -upper, upper


class Osqp:
    """A closed loop of 50 steps, beside OSQP at its default accuracy."""

    params, param_names, timeout = (["qpnorm_fast.osqp", "osqp"], [10, 30, 100]), ["module", "horizon"], 600

    def setup(self, module: str, horizon: int) -> None:
        self.osqp, self.data = _installed(module), _masses(horizon)
        self.time_loop(module, horizon)

    def time_loop(self, module: str, horizon: int) -> None:
        P, q, A, lower, upper = (part.copy() for part in self.data)
        (solver := self.osqp.OSQP()).setup(P, q, A, lower, upper, verbose=False)
        state = np.r_[np.cos(np.arange(6)), np.zeros(6)]
        for _ in range(50):
            lower[:12] = upper[:12] = -state
            solver.update(l=lower, u=upper)
            state = solver.solve(raise_error=True).x[12:24]


class Cvxpy:
    """A factor portfolio with trading costs, compiled once and solved from cold."""

    params, param_names, timeout = (["QPNORM", "CLARABEL"], [100, 1000]), ["solver", "n"], 600

    def setup(self, solver: str, n: int) -> None:
        cp, rng = _installed("cvxpy"), np.random.default_rng(0)
        self.solver = _installed("qpnorm_fast.cvxpy").QPNORM() if solver == "QPNORM" else solver
        w, factors = cp.Variable(n, nonneg=True), rng.normal(size=(10, n))
        risk = cp.sum_squares(factors @ w) + cp.sum_squares(cp.multiply(rng.uniform(0.5, 2, n), w))
        gain = rng.normal(0, 0.1, n) @ w - risk - 0.02 * cp.norm1(w - 1 / n)
        self.problem = cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1])
        self.time_solve(solver, n)
        assert self.problem.status == "optimal"

    def time_solve(self, solver: str, n: int) -> None:
        self.problem.solve(solver=self.solver, warm_start=False)


class Files:
    params, param_names, timeout = [10, 100, 1000], ["horizon"], 600

    def setup(self, horizon: int) -> None:
        P, q, A, lower, upper = _masses(horizon)
        self.folder, self.arguments = tempfile.TemporaryDirectory(), dict(P=P, q=q, A=A, b_lower=lower, b=upper)
        self.path = Path(self.folder.name) / "masses.qps"
        self.time_write(horizon)

    def teardown(self, horizon: int) -> None:
        self.folder.cleanup()

    def time_write(self, horizon: int) -> None:
        write_mps(self.path, **self.arguments)

    def time_read(self, horizon: int) -> None:
        read_mps(self.path)
