"""Learning a portfolio's returns from a manager's holdings, through the solver. It needs PyTorch and matplotlib.

The manager is simulated. Each day's expected returns are linear in some signals, and the holdings are the best ones
under a limit on risk. The model sees signals and holdings, and never a return.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure

import qpnorm_fast.torch

ASSETS, SIGNALS, DAYS, EPOCHS = 20, 5, 256, 200
MOST_RISK, LARGEST_HOLDING = 0.12, 0.25

_rng = np.random.default_rng(0)
LOADINGS = np.vstack([0.1 * _rng.standard_normal((3, ASSETS)), np.diag(_rng.uniform(0.1, 0.3, ASSETS))])
TRUE_WEIGHTS = torch.from_numpy(0.03 * _rng.standard_normal((SIGNALS, ASSETS)))
SEEN, UNSEEN = torch.from_numpy(_rng.standard_normal((2, DAYS, SIGNALS)))


def holdings(signals: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    """For all the days at once."""
    budget = {"A_eq": np.ones(ASSETS), "b_eq": 1, "lb": 0, "ub": LARGEST_HOLDING}
    return qpnorm_fast.torch.solve(np.eye(ASSETS), -signals @ weights, **budget, norm_map=LOADINGS, r_max=MOST_RISK)


def train(epochs: int = EPOCHS) -> tuple[torch.Tensor, np.ndarray]:
    """The weights, and for each epoch the loss on the days that are seen and on those that are not."""
    weights = torch.zeros_like(TRUE_WEIGHTS, requires_grad=True)
    optimizer, losses = torch.optim.Adam([weights], lr=0.003), []
    targets = [(signals, holdings(signals, TRUE_WEIGHTS)) for signals in (SEEN, UNSEEN)]
    for _ in range(epochs):
        seen, unseen = ((holdings(signals, weights) - held).square().sum(1).mean() for signals, held in targets)
        optimizer.zero_grad()
        seen.backward()
        optimizer.step()
        losses.append((seen.item(), unseen.item()))
    return weights.detach(), np.array(losses)


def draw(weights: torch.Tensor, losses: np.ndarray) -> Figure:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    loss, returns = figure.subplots(1, 2)
    loss.semilogy(losses, label=["days seen", "other days"])
    loss.set(xlabel="epoch", ylabel="squared error in the holdings")
    loss.legend()
    true, learned = (100 * UNSEEN[:20] @ (w - w.mean(1, keepdim=True)) for w in (TRUE_WEIGHTS, weights))
    returns.plot(true.ravel(), learned.ravel(), ".", markersize=3)  # holdings show only how returns differ
    returns.set(xlabel="true return above the mean, %", ylabel="learned, %")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, default=Path("learning.png"))
    output = parser.parse_args().output
    draw(*train()).savefig(output, dpi=100)
    print(f"Wrote {output}")
