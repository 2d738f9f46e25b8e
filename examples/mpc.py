"""Closed-loop MPC with soft limits and a norm constraint, from Python and from compiled code.

A cart must reach a target. Its force is limited, and so is the energy of each plan: ‖u‖ ≤ BUDGET. Its speed has a soft
limit. A gust pushes it past that, where a hard limit would leave no feasible plan, and it brakes until it is back.
"""

import argparse
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from numba import njit

from qpnorm_fast import Solver, jit

PERIOD, HORIZON, STEPS = 0.1, 20, 100
TARGET, TOP_SPEED, TOP_FORCE, BUDGET = 4.0, 0.9, 1.0, 2.5
SPEEDING_PRICE = 100.0  # high enough that the limit is kept whenever it can be
GUST_STEP, GUST = 18, 0.6  # it adds to the speed
DEADLINE = 0.1  # seconds for each plan

# How the planned forces u change the speeds and the positions over the horizon.
TO_SPEED = PERIOD * np.tri(HORIZON)
TO_POSITION = PERIOD * np.tri(HORIZON) @ TO_SPEED
P = TO_POSITION.T @ TO_POSITION + 0.1 * TO_SPEED.T @ TO_SPEED + 0.01 * np.eye(HORIZON)
LIMIT = np.full(HORIZON, TOP_FORCE)
Q_PER_ERROR = TO_POSITION.sum(axis=0)
Q_PER_SPEED = PERIOD * np.arange(1, HORIZON + 1) @ TO_POSITION + 0.1 * TO_SPEED.sum(axis=0)


@njit
def changing_data(position: float, speed: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """q, and the lower and upper limits on the changes in speed."""
    q = (position - TARGET) * Q_PER_ERROR + speed * Q_PER_SPEED
    return q, np.full(HORIZON, -TOP_SPEED - speed), np.full(HORIZON, TOP_SPEED - speed)


@njit
def apply_plan(history: np.ndarray, step: int, plan: np.ndarray) -> None:
    """Record the position and speed after the plan's first force, that force, and the plan's norm."""
    speed = history[step, 1] + PERIOD * plan[0] + (GUST if step == GUST_STEP else 0.0)
    history[step + 1] = np.array([history[step, 0] + PERIOD * speed, speed, plan[0], np.linalg.norm(plan)])


def drive_from_python() -> np.ndarray:
    """A row of position, speed, force and ‖u‖ for each step."""
    q, b_lower, b = changing_data(0.0, 0.0)
    limits = {"lb": -LIMIT, "ub": LIMIT, "r_max": BUDGET}
    solver = Solver(P, q, TO_SPEED, b, b_lower=b_lower, soft=SPEEDING_PRICE, **limits)
    history = np.zeros((STEPS + 1, 4))
    for step in range(STEPS):
        q, b_lower, b = changing_data(history[step, 0], history[step, 1])
        solver.update(q=q, b=b, b_lower=b_lower)
        result = solver.solve(time_limit=DEADLINE)
        if result.x is None:  # any other plan is feasible, even if the deadline cut it short
            raise RuntimeError(result.message)
        apply_plan(history, step, result.x)
    return history


def drive_from_compiled_code() -> np.ndarray:
    q, b_lower, b = changing_data(0.0, 0.0)
    history = np.zeros((STEPS + 1, 4))
    _drive(
        jit.workspace(P, q, TO_SPEED, b, b_lower=b_lower, soft=SPEEDING_PRICE, lb=-LIMIT, ub=LIMIT, r_max=BUDGET),
        history,
    )
    return history


@njit
def _drive(ws: Any, history: np.ndarray) -> None:
    for step in range(STEPS):
        q, b_lower, b = changing_data(history[step, 0], history[step, 1])
        jit.update(ws, q=q, b=b, b_lower=b_lower)
        jit.run(ws, time_limit=DEADLINE)
        plan = jit.x(ws)
        if np.isnan(plan[0]):
            raise RuntimeError("the deadline left no plan")
        apply_plan(history, step, plan)


def draw(history: np.ndarray) -> Any:
    from matplotlib.figure import Figure  # which only the plot needs

    times, figure = PERIOD * np.arange(STEPS + 1), Figure(figsize=(8, 3.2), layout="constrained")
    speed, force = figure.subplots(1, 2, sharex=True)
    speed.plot(times, history[:, 1])
    speed.axhline(TOP_SPEED, color="gray", linestyle="--", label="soft limit")
    speed.fill_between(times, TOP_SPEED, history[:, 1].clip(min=TOP_SPEED), alpha=0.3, label="after the gust")
    speed.set(xlabel="time, s", ylabel="speed")
    force.step(times, history[:, 2])
    force.axhline(-TOP_FORCE, color="gray", label="hard limits")
    force.axhline(TOP_FORCE, color="gray")
    force.set(xlabel="time, s", ylabel="force", ylim=(-1.2, 1.5))
    speed.legend()
    force.legend(loc="upper right")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, help="where to save a plot, which needs matplotlib")
    output = parser.parse_args().output
    print("Compiling, unless that is cached.", flush=True)
    history = drive_from_python()
    print(f"{'time':>6}{'position':>10}{'speed':>8}{'|u|':>8}")
    for step, (position, speed, _, norm) in list(enumerate(history))[10::10]:
        print(f"{step * PERIOD:6.1f}{position:10.3f}{speed:8.3f}{norm:8.3f}")
    for name, drive in (("Python", drive_from_python), ("compiled code", drive_from_compiled_code)):
        drive()
        started = perf_counter()
        drive()
        print(f"From {name}, a step of the loop takes {1e6 * (perf_counter() - started) / STEPS:.1f} µs on average.")
    if output is not None:
        draw(history).savefig(output, dpi=100)
        print(f"Wrote {output}")


if __name__ == "__main__":
    main()
