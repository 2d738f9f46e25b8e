"""Closed-loop MPC with a norm constraint, from Python and from compiled code.

A cart must reach a target. Its force and speed are limited, and so is the energy of each plan: ‖u‖ ≤ BUDGET.
"""

from time import perf_counter
from typing import Any

import numpy as np
from numba import njit

from qpnorm_fast import Solver, jit

PERIOD, HORIZON, STEPS = 0.1, 20, 100
TARGET, TOP_SPEED, TOP_FORCE, BUDGET = 3.0, 0.9, 1.0, 2.5
DEADLINE = 0.1  # seconds for each plan

# How the planned forces u change the speeds and the positions over the horizon.
TO_SPEED = PERIOD * np.tri(HORIZON)
TO_POSITION = PERIOD * np.tri(HORIZON) @ TO_SPEED
P = TO_POSITION.T @ TO_POSITION + 0.1 * TO_SPEED.T @ TO_SPEED + 0.01 * np.eye(HORIZON)
A = np.vstack([TO_SPEED, -TO_SPEED])
LIMIT = np.full(HORIZON, TOP_FORCE)
Q_PER_ERROR = TO_POSITION.sum(axis=0)
Q_PER_SPEED = PERIOD * np.arange(1, HORIZON + 1) @ TO_POSITION + 0.1 * TO_SPEED.sum(axis=0)
B_PER_SPEED = np.repeat([-1.0, 1.0], HORIZON)


@njit
def changing_data(position: float, speed: float) -> tuple[np.ndarray, np.ndarray]:
    """q and b."""
    return (position - TARGET) * Q_PER_ERROR + speed * Q_PER_SPEED, TOP_SPEED + speed * B_PER_SPEED


@njit
def apply_plan(position: float, speed: float, plan: np.ndarray) -> tuple[float, float, float]:
    """The position and speed after the plan's first force, and the plan's norm."""
    speed += PERIOD * plan[0]
    return position + PERIOD * speed, speed, np.linalg.norm(plan)


def drive_from_python() -> np.ndarray:
    """A row of position, speed and ‖u‖ for each step."""
    q, b = changing_data(0.0, 0.0)
    solver = Solver(P, q, A, b, lb=-LIMIT, ub=LIMIT, r_max=BUDGET, time_limit=DEADLINE)
    history = np.zeros((STEPS + 1, 3))
    for step in range(STEPS):
        position, speed, _ = history[step]
        q, b = changing_data(position, speed)
        solver.update(q=q, b=b)
        result = solver.solve()
        if result.x is None:  # any other plan is feasible, even if the deadline cut it short
            raise RuntimeError(result.message)
        history[step + 1] = apply_plan(position, speed, result.x)
    return history


def drive_from_compiled_code() -> np.ndarray:
    q, b = changing_data(0.0, 0.0)
    history = np.zeros((STEPS + 1, 3))
    _drive(jit.workspace(P, q, A, b, lb=-LIMIT, ub=LIMIT, r_max=BUDGET), history)
    return history


@njit
def _drive(ws: Any, history: np.ndarray) -> None:
    for step in range(STEPS):
        position, speed, _ = history[step]
        q, b = changing_data(position, speed)
        jit.update(ws, q=q, b=b)
        jit.run(ws, time_limit=DEADLINE)
        plan = jit.x(ws)
        if np.isnan(plan[0]):
            raise RuntimeError("there is no feasible plan")
        history[step + 1, 0], history[step + 1, 1], history[step + 1, 2] = apply_plan(position, speed, plan)


def main() -> None:
    print("Compiling, unless that is cached.", flush=True)
    print(f"{'time':>6}{'position':>10}{'speed':>8}{'|u|':>8}")
    for step, (position, speed, norm) in list(enumerate(drive_from_python()))[5::10]:
        print(f"{step * PERIOD:6.1f}{position:10.3f}{speed:8.3f}{norm:8.3f}")
    for name, drive in (("Python", drive_from_python), ("compiled code", drive_from_compiled_code)):
        drive()
        started = perf_counter()
        drive()
        print(f"From {name}, a step of the loop takes {1e6 * (perf_counter() - started) / STEPS:.1f} µs on average.")


if __name__ == "__main__":
    main()
