"""How far `solve_global` gets on each family, by size, and the plot of its gap against time."""

import argparse
import statistics
from pathlib import Path
from time import perf_counter

from matplotlib.figure import Figure

from qpnorm_fast import solve_global

from ..bench_global import FAMILIES
from ..problems import Problem

SIZES = {"ball": (10, 30, 50, 80), "sphere": (30, 50, 80), "box": (10, 30, 50, 80), "polytope": (10, 20, 30)}
PLOTTED = (("ball", 30), ("ball", 50), ("sphere", 30), ("box", 20), ("box", 30))


def trace(problem: Problem, seconds: float) -> list[tuple[float, float]]:
    """The time and the gap after each round."""
    points, started = [], perf_counter()
    solve_global(**problem, time_limit=seconds, callback=lambda it: points.append((perf_counter() - started, it.gap)))
    return points


def tabulate(seeds: int, seconds: float) -> None:
    for family, sizes in SIZES.items():
        for n in sizes:
            results = [solve_global(**FAMILIES[family](n, seed), time_limit=seconds) for seed in range(seeds)]
            proved = sum(result.is_global or result.status == "infeasible" for result in results)
            time, gap = (statistics.median(getattr(r, name) for r in results) for name in ("solve_time", "gap"))
            print(f"{family:9} n = {n:3}  {proved} of {seeds} proved; medians {time:6.3f} s, gap {gap:.0e}", flush=True)


def draw(seconds: float) -> Figure:
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    for family, n in PLOTTED:
        axes.step(*zip(*trace(FAMILIES[family](n), seconds), strict=True), where="post", label=f"{family}, n = {n}")
    axes.axhline(1e-6, color="0.5", linewidth=0.8, linestyle="dashed")
    axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="gap")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 0.08))
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--output", type=Path, default=Path("gap.png"))
    arguments = parser.parse_args()
    solve_global(**FAMILIES["box"](3))  # compiles
    tabulate(arguments.seeds, arguments.seconds)
    draw(arguments.seconds).savefig(arguments.output, dpi=100)
