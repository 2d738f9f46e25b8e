"""A portfolio's efficient frontier, by warm starts: the most return for each limit on risk. It needs matplotlib.

The covariance F'F + D² is never formed. Risk is ‖Lx‖ for L = [F; D], which is sparse.
"""

import argparse
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

from qpnorm_fast import Result, Solver

ASSETS, FACTORS, LARGEST_HOLDING = 1000, 20, 0.05
RISKS = np.linspace(0.05, 0.25, 41)


def make_market() -> tuple[np.ndarray, sp.csr_array]:
    """The expected returns, and L."""
    rng = np.random.default_rng(0)
    loadings = 0.03 * rng.standard_normal((FACTORS, ASSETS))
    loadings[0] = rng.normal(0.15, 0.05, ASSETS)  # the market
    own_risks = sp.diags_array(rng.uniform(0.1, 0.4, ASSETS))
    return 0.4 * loadings[0] + 0.01 * rng.standard_normal(ASSETS), sp.vstack([loadings, own_risks], format="csr")


def trace_frontier(returns: np.ndarray, L: sp.csr_array) -> list[Result]:
    """Long only, and fully invested. Each solve starts from the last one's working set and factors."""
    no_curvature = sp.csr_array((ASSETS, ASSETS))
    solver = Solver(no_curvature, -returns, A_eq=np.ones(ASSETS), b_eq=1, lb=0, ub=LARGEST_HOLDING, norm_map=L)
    results = []
    for risk in RISKS:
        solver.update(r_max=risk)
        results.append(solver.solve())  # "infeasible" if no portfolio is that safe
    return results


def draw(results: list[Result]) -> Figure:
    risks, solved = RISKS[[result.success for result in results]], [result for result in results if result.success]
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    frontier, holdings = figure.subplots(1, 2, sharex=True)
    frontier.plot(100 * risks, [-100 * result.fun for result in solved], ".-")
    frontier.set(xlabel="limit on risk, %", ylabel="expected return, %")
    holdings.plot(100 * risks, [np.count_nonzero(result.x) for result in solved], ".-")
    holdings.set(xlabel="limit on risk, %", ylabel=f"assets held, of {ASSETS:,}", ylim=(0, None))
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, default=Path("frontier.png"))
    output = parser.parse_args().output
    draw(trace_frontier(*make_market())).savefig(output, dpi=100)
    print(f"Wrote {output}")
