"""A factor portfolio, rebalanced each day under trading costs and a limit on turnover. It needs matplotlib.

The market is simulated: expected returns drift slowly, and the manager knows them.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

from qpnorm_fast import Norm, Solver

ASSETS, FACTORS, DAYS, YEAR = 2000, 20, 250, 250
AVERSION, LARGEST_HOLDING = 8.0, 0.01
COST, MOST_TURNOVER = 0.002, 0.1  # of the value traded; of the portfolio's value, in a day
TRADES_PER_YEAR = 12  # a position is kept for about a month, so its cost recurs this often beside a yearly return


class History(NamedTuple):
    wealth: np.ndarray
    turnover: np.ndarray
    traded: np.ndarray  # the number of assets


def simulate(heeds_costs: bool, days: int = DAYS) -> History:
    rng = np.random.default_rng(0)
    loadings, own_risks = 0.03 * rng.standard_normal((FACTORS, ASSETS)), rng.uniform(0.1, 0.4, ASSETS)
    loadings[0] = rng.normal(0.15, 0.04, ASSETS)  # the market
    alpha, held, rows = 0.04 * rng.standard_normal(ASSETS), np.full(ASSETS, 1 / ASSETS), []

    risk = Norm(loadings, weight=AVERSION, power=2)
    trading = Norm(ord=1, weight=TRADES_PER_YEAR * COST, r_max=MOST_TURNOVER) if heeds_costs else Norm(ord=1)
    limits = {"A_eq": np.ones(ASSETS), "b_eq": 1, "lb": 0, "ub": LARGEST_HOLDING}
    solver = Solver(sp.diags_array(AVERSION * own_risks**2), -alpha, **limits, norms=[risk, trading])
    for _ in range(days):
        alpha = 0.97 * alpha + 0.01 * rng.standard_normal(ASSETS)
        expected = 0.4 * loadings[0] + alpha
        solver.update(q=-expected, norms=[risk, replace(trading, offset=held)])
        x = solver.solve().x
        shocks = rng.standard_normal(FACTORS) @ loadings + own_risks * rng.standard_normal(ASSETS)
        grown, turnover = x * (1 + expected / YEAR + shocks / YEAR**0.5), abs(x - held).sum()
        rows.append((grown.sum() - COST * turnover, turnover, np.count_nonzero(x != held)))  # the rest is exactly held
        held = grown / grown.sum()
    growth, turnovers, traded = np.transpose(rows)
    return History(growth.cumprod(), turnovers, traded)


def draw(histories: dict[str, History]) -> Figure:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    wealth, turnover, traded = figure.subplots(1, 3, sharex=True)
    for label, history in histories.items():
        wealth.plot(history.wealth, label=label)
        turnover.plot(100 * history.turnover)
        traded.plot(history.traded)
    wealth.set(xlabel="day", ylabel="wealth, after costs")
    turnover.set(xlabel="day", ylabel="turnover, %", ylim=(0, 100))
    traded.set(xlabel="day", ylabel=f"assets traded, of {ASSETS:,}", ylim=(0, 300))
    wealth.legend(loc="lower left")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, default=Path("rebalance.png"))
    output = parser.parse_args().output
    draw({"heeding costs": simulate(True), "ignoring them": simulate(False)}).savefig(output, dpi=100)
    print(f"Wrote {output}")
