"""Convex models as people write them, with slacks for what is not quadratic. Most are degenerate or ill-conditioned."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.optimize import Bounds, NonlinearConstraint

from .problems import Problem

MASSES, FORCES = 4, 2
STATES = 2 * MASSES


def with_absolute_values(problem: Problem, M: Any, target: Any = 0.0, price: float = 1.0) -> Problem:
    """Add price ‖Mx - target‖₁ to a problem with no inequalities, by a variable for each row of M."""
    k = M.shape[0]
    identity, target = sp.eye_array(k), target + np.zeros(k)
    lifted = {
        "P": sp.block_diag([problem["P"], sp.csr_array((k, k))], format="csr"),
        "q": np.r_[problem["q"], np.full(k, price)],
        "A": sp.block_array([[M, -identity], [-M, -identity]], format="csr"),
        "b": np.r_[target, -target],
    }
    if "A_eq" in problem:
        lifted["A_eq"] = sp.hstack([problem["A_eq"], sp.csr_array((problem["b_eq"].size, k))], format="csr")
    for name, none in (("lb", -np.inf), ("ub", np.inf)):
        if name in problem:
            lifted[name] = np.r_[problem[name], np.full(k, none)]
    return problem | lifted


def _springs(stiffness: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """One step of a row of masses between two walls, with forces on those at the ends."""
    rates = np.zeros((STATES + FORCES, STATES + FORCES))
    rates[:MASSES, MASSES:STATES] = np.eye(MASSES)
    rates[MASSES:STATES, :MASSES] = stiffness * (np.eye(MASSES, k=1) + np.eye(MASSES, k=-1) - 2 * np.eye(MASSES))
    rates[[MASSES, STATES - 1], [STATES, STATES + 1]] = 1
    step = scipy.linalg.expm(0.5 * rates)[:STATES]
    return step[:, :STATES], step[:, STATES:]


def _control(horizon: int, state: np.ndarray, stiffness: float = 1.0) -> Problem:
    """The variables are the limited forces, and then the states after each step."""
    (A, B), steps = _springs(stiffness), sp.eye_array(horizon)
    advance = sp.eye_array(STATES * horizon) - sp.kron(sp.eye_array(horizon, k=-1), A)
    limits = np.r_[np.full(FORCES * horizon, 0.5), np.full(STATES * horizon, np.inf)]
    return {
        "P": sp.eye_array(limits.size, format="csr"),
        "q": np.zeros(limits.size),
        "A": sp.csr_array((0, limits.size)),
        "b": np.zeros(0),
        "A_eq": sp.hstack([-sp.kron(steps, B), advance], format="csr"),
        "b_eq": np.r_[A @ state, np.zeros(STATES * (horizon - 1))],
        "lb": -limits,
        "ub": limits,
    }


def least_fuel(horizon: int, seed: int = 0, distance: float = 0.3) -> Problem:
    """A linear program: stop the masses with the least total force. From a great distance, none will do."""
    problem = _control(horizon, np.random.default_rng(seed).uniform(-distance, distance, STATES))
    problem["lb"][-STATES:] = problem["ub"][-STATES:] = 0
    n = problem["q"].size
    return with_absolute_values(problem | {"P": sp.csr_array((n, n))}, sp.eye_array(FORCES * horizon, n))


def trend(n: int, seed: int = 0, price: float = 1e3) -> Problem:
    """A piecewise quadratic fit, by a price on third differences. Those rows are nearly dependent."""
    t = np.linspace(0, 1, n)
    y = np.cos(7 * t) - abs(t - 0.6) + np.random.default_rng([seed, n]).normal(scale=0.2, size=n)
    differences = sp.diags_array([-1.0, 3.0, -3.0, 1.0], offsets=range(4), shape=(n - 3, n))
    return with_absolute_values({"P": sp.eye_array(n), "q": -y}, differences, price=price)


def least_deviations(rows: int, seed: int = 0) -> Problem:
    """A regression on 20 dense features, with heavy tails."""
    rng = np.random.default_rng([seed, rows])
    X = rng.normal(size=(rows, 20))
    y = X @ rng.normal(size=20) + rng.standard_t(2, rows)
    return with_absolute_values({"P": sp.csr_array((20, 20)), "q": np.zeros(20)}, sp.csr_array(X), y)


def transport(n: int, seed: int = 0, shortage: float = 0.0) -> Problem:
    """From n sources to n sinks, on eight routes each. Costs tie, and the sources have just enough, less `shortage`."""
    rng, routes = np.random.default_rng([seed, n]), np.arange(8 * n)
    sources, sinks = routes // 8, (routes // 8 + rng.integers(n, size=8 * n)) % n
    leaving, arriving = (sp.csr_array((np.ones(8 * n), (ends, routes)), (n, 8 * n)) for ends in (sources, sinks))
    flow = rng.integers(3, size=8 * n) * 1.0
    rows = {"A": leaving, "b": (1 - shortage) * (leaving @ flow), "A_eq": arriving, "b_eq": arriving @ flow}
    return {"P": sp.csr_array((8 * n, 8 * n)), "q": rng.integers(1, 6, 8 * n) * 1.0, "lb": np.zeros(8 * n)} | rows


def kernel_svm(n: int, seed: int = 0) -> Problem:
    """The dual problem for two overlapping clouds, under a Gaussian kernel. Most bounds are active."""
    rng = np.random.default_rng([seed, n])
    labels = rng.choice([-1.0, 1.0], n)
    X = rng.normal(size=(n, 10)) + 0.4 * labels[:, None]
    squares = (X * X).sum(axis=1)
    P = np.exp((X @ X.T - squares / 2 - squares[:, None] / 2) / 5) * np.outer(labels, labels)
    rows = {"A": np.empty((0, n)), "b": np.empty(0), "A_eq": labels[None], "b_eq": np.zeros(1)}
    return {"P": (P + P.T) / 2, "q": -np.ones(n), "lb": np.zeros(n), "ub": np.ones(n)} | rows


def whole_body(n: int, seed: int = 0) -> Problem:
    """With n/2 equalities, and three tasks 12 decades above a damping, which alone makes P definite."""
    rng, half = np.random.default_rng([seed, n]), n // 2
    J, M = rng.normal(size=(3, half)), rng.normal(size=(half, half)) / half**0.5
    P = scipy.linalg.block_diag(1e6 * J.T @ J, np.zeros((n - half, n - half))) + 1e-6 * np.eye(n)
    q, limits = (
        np.r_[-1e6 * rng.normal(size=3) @ J, np.zeros(n - half)],
        np.r_[np.full(half, np.inf), np.ones(n - half)],
    )
    dynamics = {"A_eq": np.c_[M @ M.T + np.eye(half), -np.eye(half, n - half)], "b_eq": rng.normal(size=half)}
    return {"P": (P + P.T) / 2, "q": q, "A": np.empty((0, n)), "b": np.empty(0), "lb": -limits, "ub": limits} | dynamics


def exact_fit(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """R and s of a sum of three decays, to be found among n with nonnegative weights. R is singular to rounding."""
    rng = np.random.default_rng([seed, n])
    R = np.exp(-np.outer(np.linspace(0, 1, 3 * n), np.geomspace(0.3, 100, n)))
    return R, R[:, rng.choice(n, 3, replace=False)].sum(axis=1)


def soft_control(horizon: int, steps: int = 30, seed: int = 0) -> Iterator[Problem]:
    """Sparse control steps, with slacks at a price of 1e8 on the positions. Two blows make them bind at once."""
    rng, (A, _), k = np.random.default_rng(seed), _springs(), MASSES * horizon
    hard, state = _control(horizon, np.zeros(STATES)), rng.uniform(-0.3, 0.3, STATES)
    positions = sp.hstack([sp.csr_array((k, FORCES * horizon)), sp.kron(sp.eye_array(horizon), np.eye(MASSES, STATES))])
    soft = with_absolute_values(hard, positions, price=0.0)
    soft["P"], soft["b"] = sp.block_diag([hard["P"], 1e8 * sp.eye_array(k)], format="csr"), np.ones(2 * k)
    soft["lb"][-k:] = 0
    for step in range(steps):
        state[MASSES:] += rng.uniform(-2.5, 2.5, MASSES) * (step in (8, 20))
        yield soft | {"b_eq": np.r_[A @ state, hard["b_eq"][STATES:]]}
        state = 0.8 * A @ state


def varying_control(horizon: int, steps: int = 30, seed: int = 0) -> Iterator[Problem]:
    """Sparse control steps whose weights and dynamics change in value, but not in pattern."""
    state = np.random.default_rng(seed).uniform(-1, 1, STATES)
    for step in range(steps):
        problem = _control(horizon, state, stiffness=1 + 0.01 * step)
        yield problem | {"P": problem["P"] * (1 + 0.01 * step)}
        state = 0.95 * _springs()[0] @ state


def kinematics(n: int, steps: int = 30, seed: int = 0) -> Iterator[Problem]:
    """Steps of inverse kinematics for n joints: a damped J'J, and limits on the speeds that are given as rows."""
    rng = np.random.default_rng([seed, n])
    J, error = rng.normal(size=(max(6, n // 2), n)), rng.normal(size=max(6, n // 2))
    for _ in range(steps):
        P = J.T @ J + 1e-3 * np.eye(n)
        yield {"P": P, "q": -error @ J, "A": np.vstack([np.eye(n), -np.eye(n)]), "b": np.full(2 * n, 0.2)}
        J, error = J + rng.normal(scale=0.02, size=J.shape), 0.95 * error


def swing_up(steps: int) -> dict[str, Any]:
    """The arguments of `minimize`: raise a pendulum with a weak motor. x has the angles, the speeds and the torques."""
    h, k = 5 / steps, steps + 1
    change = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(steps, k))
    area = abs(change) * (h / 2)
    linear = sp.block_array([[change, -area, None], [None, change + 0.1 * area, -area]], format="csr")
    gravity = sp.block_array([[None, sp.csr_array((steps, 2 * k))], [area, None]], format="csr")
    weights, ub = np.repeat([0, 0, 2 * h], k), np.repeat([np.inf, np.inf, 1.1], k)
    lb, ends, curvature = -ub, [0, steps, k, k + steps], sp.diags_array(weights, format="csr")
    lb[ends] = ub[ends] = 0, np.pi, 0, 0
    dynamics = NonlinearConstraint(
        lambda x: linear @ x + gravity @ np.sin(x),
        0,
        0,
        jac=lambda x: sp.csr_array(linear + gravity * np.cos(x)),
        hess=lambda x, v: sp.diags_array(-(v @ gravity) * np.sin(x), format="csr"),
    )
    objective = {"fun": lambda x: weights @ x**2 / 2, "jac": lambda x: weights * x, "hess": lambda x: curvature}
    start = np.r_[np.linspace(0, np.pi, k), np.zeros(2 * k)]
    return objective | {"x0": start, "bounds": Bounds(lb, ub), "constraints": dynamics}
