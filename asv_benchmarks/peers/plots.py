"""The pictures of a comparison."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import gmean

from .race import FAMILIES, Heat
from .solvers import OURS, SOLVERS

# Told apart by marker and dash as well as by colour.
STYLES = {
    OURS: {"color": "#0072b2", "marker": "o", "linewidth": 2.5},
    "Ipopt": {"color": "#d55e00", "marker": "s", "linestyle": "--"},
    "SLSQP": {"color": "#009e73", "marker": "^", "linestyle": "-."},
    "DAQP": {"color": "#cc79a7", "marker": "D", "linestyle": ":"},
    "Clarabel": {"color": "#e69f00", "marker": "v", "linestyle": (0, (5, 1))},
}
DPI, COLUMNS = 120, 3


def draw_times(heats: list[Heat], path: Path) -> None:
    """A panel for each family. A point is the geometric mean over the seeds that the solver solved."""
    families = list(dict.fromkeys(heat.family for heat in heats))
    rows, columns = -(-len(families) // COLUMNS), min(len(families), COLUMNS)
    figure, lines = Figure(figsize=(max(3.4 * columns, 5), 0.5 + 2.7 * rows), layout="constrained"), {}
    for place, family in enumerate(families, 1):
        axes = figure.add_subplot(rows, columns, place)
        own = [heat for heat in heats if heat.family == family]
        sizes = sorted({heat.n for heat in own})
        for name in own[0].seconds:
            solved = [[h.seconds[name] for h in own if h.n == n and h.seconds[name] < np.inf] for n in sizes]
            means = [gmean(times) if times else np.nan for times in solved]
            (lines[name],) = axes.plot(sizes, means, **STYLES[name])
        axes.set(xscale="log", yscale="log", xlabel="variables", title=FAMILIES[family].title)
        axes.set_xticks(sizes, [f"{n:,}" for n in sizes])
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    figure.supylabel("seconds")
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=len(lines), frameon=False)
    figure.savefig(path, dpi=DPI)


def draw_profile(heats: list[Heat], path: Path) -> None:
    """Dolan and Moré's performance profile, each solver's over the problems that it was given."""
    ratios = {
        name: np.sort([heat.seconds[name] / min(heat.seconds.values()) for heat in heats if name in heat.seconds])
        for name in SOLVERS
    }
    widest = 2 * max(every[np.isfinite(every)].max(initial=1) for every in ratios.values())
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for name, every in ratios.items():
        if every.size:
            factors = np.r_[1, every[np.isfinite(every)], widest]
            shares = np.searchsorted(every, factors, side="right") / every.size
            style = STYLES[name] | {"marker": None}
            axes.step(factors, shares, where="post", label=f"{name} ({every.size} problems)", **style)
    axes.set(xscale="log", xlim=(1, widest), ylim=(-0.02, 1.02), title="Performance profile")
    axes.set(xlabel="time, as a multiple of the fastest solver's", ylabel="share of problems solved")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=DPI)
