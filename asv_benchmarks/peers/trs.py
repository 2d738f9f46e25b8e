"""`trs` beside SciPy's trust-region subproblem solvers, and a sparse problem with a million variables.

python -m asv_benchmarks.peers.trs [dense | large]
"""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize._trlib import get_trlib_quadratic_subproblem
from scipy.optimize._trustregion_exact import IterativeSubproblem

from qpnorm_fast import trs

from ..bench_trs import dense_problem, sparse_problem

ORDERS, RADII, SEEDS = (10, 100, 1000), (1.0, 10.0), range(3)
PEER_TOLERANCE = 1e-10
SECONDS = 0.2  # spent on each timing, over three calls or more


def ours(P: Any, q: Any, r: float) -> Any:
    return trs(P, q, r).x


def trust_exact(P: Any, q: Any, r: float) -> Any:
    model = IterativeSubproblem(
        0 * q, lambda x: 0.0, lambda x: q, lambda x: P, k_easy=PEER_TOLERANCE, k_hard=PEER_TOLERANCE
    )
    return model.solve(r)[0]


def trust_krylov(P: Any, q: Any, r: float) -> Any:
    make = get_trlib_quadratic_subproblem(tol_rel_i=PEER_TOLERANCE, tol_rel_b=PEER_TOLERANCE)
    return make(0 * q, lambda x: 0.0, lambda x: q, None, lambda x, v: P @ v).solve(r)[0]


def error(P: Any, q: Any, r: float, lowest: float, x: Any) -> float:
    """The worst relative violation of the conditions for a global minimizer on the sphere."""
    gradient = P @ x + q
    mu = -(x @ gradient) / (x @ x)
    stationarity = np.linalg.norm(gradient + mu * x) / (np.linalg.norm(q) + abs(mu) * r)
    return max(stationarity, abs(np.linalg.norm(x) / r - 1), -(lowest + mu) / abs(lowest))


def best_time(solver: Callable[..., Any], *problem: Any) -> float:
    times: list[float] = []
    while len(times) < 3 or sum(times) < SECONDS:
        start = time.perf_counter()
        solver(*problem)
        times.append(time.perf_counter() - start)
    return min(times)


def compare_dense() -> None:
    solvers = {"trs": ours, "trust-exact": trust_exact, "trust-krylov": trust_krylov}
    print("Geometric mean time over the seeds, and the worst error.")
    print(f"{'n':>5} {'r':>4}", *(f"{name + ' ms':>16} {'error':>7}" for name in solvers), " vs exact  vs krylov")
    for n in ORDERS:
        for r in RADII:
            times, errors = np.empty((2, len(SEEDS), len(solvers)))
            for seed in SEEDS:
                P, q = dense_problem(n, seed)
                lowest = np.linalg.eigvalsh(P)[0]
                errors[seed] = [error(P, q, r, lowest, solver(P, q, r)) for solver in solvers.values()]
                times[seed] = [best_time(solver, P, q, r) for solver in solvers.values()]
            mean = np.exp(np.log(times).mean(axis=0))
            cells = (f"{1e3 * t:16.4f} {e:7.0e}" for t, e in zip(mean, errors.max(axis=0), strict=True))
            print(f"{n:5} {r:4.0f}", *cells, f"{mean[1] / mean[0]:8.1f}x {mean[2] / mean[0]:9.1f}x")


def solve_large() -> None:
    print(f"{'n':>9} {'status':>8} {'error':>7} {'products':>8} {'seconds':>8} {'peak MB of the process':>23}")
    for n in (1000, 100_000, 1_000_000):
        P, q, r, A_eq, b_eq = sparse_problem(n)
        start = time.perf_counter()
        result = trs(P, q, r, A_eq=A_eq, b_eq=b_eq)
        seconds = time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        print(f"{n:9} {result.status:>8} {result.kkt_error:7.0e} {result.n_matvec:8} {seconds:8.3f} {peak:23.0f}")
    print("The first row includes loading the compiled code.")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("large", "dense"):
        {"dense": compare_dense, "large": solve_large}[part]()
