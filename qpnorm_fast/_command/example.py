"""Compile the solver, solve an example, and check the answer."""

import sys
from time import perf_counter

import numpy as np

from .._api.solve import solve

VARIABLES, ROWS = 20, 40
R_MIN, R_MAX = 0.5, 1.0
TOLERANCE = 1e-9  # absolute, as the example's data is of order one


def run_example() -> int:
    rng = np.random.default_rng(0)
    P = rng.standard_normal((VARIABLES, VARIABLES))
    P, q = P + P.T, rng.standard_normal(VARIABLES)
    A, b = rng.standard_normal((ROWS, VARIABLES)), rng.uniform(0.2, 1.0, ROWS)

    print("Compiling the solver. The first run takes about a minute; later runs load it from a cache.", flush=True)
    started = perf_counter()
    solve(P, q, A, b, r_min=R_MIN, r_max=R_MAX)
    print(f"Ready after {perf_counter() - started:.1f} s.\n")

    print(f"Minimize x'Px/2 + q'x subject to Ax <= b and {R_MIN} <= |x| <= {R_MAX},")
    print(f"with {VARIABLES} variables, {ROWS} inequalities and an indefinite P.")
    result = solve(P, q, A, b, r_min=R_MIN, r_max=R_MAX)
    print(f"  status           {result.status}")
    x, lam, mu = result.x, result.lam_ineq, result.mu
    if x is None or not result.success:
        print(result.message, file=sys.stderr)
        return 1
    print(f"  objective        {result.fun:.10f}")
    print(f"  iterations       {result.nit}")
    print(f"  time             {1e3 * result.solve_time:.2f} ms\n")

    norm = np.linalg.norm(x)
    slacks = np.r_[b - A @ x, R_MAX - norm, norm - R_MIN]
    multipliers = np.r_[lam, max(mu, 0), max(-mu, 0)]
    errors = {
        "feasibility": abs(slacks.clip(max=0)).max(),
        "stationarity": abs(P @ x + q + A.T @ lam + mu * x).max(),
        "complementarity": abs(np.minimum(slacks, multipliers)).max(),
    }
    print("The KKT errors, computed again with plain NumPy:")
    for name, error in errors.items():
        print(f"  {name:<17}{error:.1e}")
    passed = all(error <= TOLERANCE for error in errors.values())
    print(f"The check {'passed' if passed else 'FAILED'} at a tolerance of {TOLERANCE:.0e}.")
    return 0 if passed else 1
