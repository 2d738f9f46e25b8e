"""The powered descent of a lander on Mars that burns the least fuel. It needs matplotlib.

The engine cannot be throttled below a least thrust, so each thrust lies in a shell, which is not convex.
The mass is taken as constant. The variables are each step's thrust per unit mass, and then its position and velocity.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

from qpnorm_fast import Norm, solve

STEPS, SECONDS = 100, 75.0
GRAVITY = np.array([0, 0, -3.71])
LEAST_THRUST, MOST_THRUST = 2.6, 7.0  # m/s²
START = np.array([2000.0, 400, 1500, 60, -30, -70])  # m, and m/s


class Descent(NamedTuple):
    thrusts: np.ndarray
    states: np.ndarray  # after each step


def land() -> Descent:
    dt, n = SECONDS / STEPS, 9 * STEPS
    drift, push = np.kron([[1, dt], [0, 1]], np.eye(3)), np.kron([[dt * dt / 2], [dt]], np.eye(3))
    of_states = sp.eye_array(6 * STEPS) - sp.kron(sp.eye_array(STEPS, k=-1), drift)
    A_eq, b_eq = sp.hstack([-sp.kron(sp.eye_array(STEPS), push), of_states]), np.tile(push @ GRAVITY, STEPS)
    b_eq[:6] += drift @ START

    lb, ub = np.full(n, -np.inf), np.full(n, np.inf)
    lb[3 * STEPS + 2 :: 6] = 0  # above the ground
    lb[-6:] = ub[-6:] = 0  # at rest on the pad

    # One norm for each step both prices the fuel and limits the thrust.
    pick = sp.eye_array(n, format="csr")
    norms = [Norm(pick[3 * k : 3 * k + 3], weight=dt, r_min=LEAST_THRUST, r_max=MOST_THRUST) for k in range(STEPS)]
    result = solve(None, np.zeros(n), A_eq=A_eq, b_eq=b_eq, lb=lb, ub=ub, norms=norms)
    if not result.success:
        raise RuntimeError(result.message)
    return Descent(result.x[: 3 * STEPS].reshape(-1, 3), result.x[3 * STEPS :].reshape(-1, 6))


def draw(descent: Descent) -> Figure:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    path, thrust = figure.subplots(1, 2)
    x, _, z = np.vstack([START, descent.states])[:, :3].T
    path.plot(x, z)
    path.quiver(x[:-1:4], z[:-1:4], *descent.thrusts[::4, ::2].T, color="C1", angles="xy", width=0.004, scale=90)
    path.set(xlabel="range, m", ylabel="height, m", ylim=(0, 1750))
    thrust.stairs(np.linalg.norm(descent.thrusts, axis=1), np.linspace(0, SECONDS, STEPS + 1), baseline=None, lw=2)
    for limit in (LEAST_THRUST, MOST_THRUST):
        thrust.axhline(limit, color="gray", linestyle=":")
    thrust.set(xlabel="time, s", ylabel="thrust, m/s²", ylim=(0, 8))
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, default=Path("descent.png"))
    output = parser.parse_args().output
    draw(land()).savefig(output, dpi=100)
    print(f"Wrote {output}")
