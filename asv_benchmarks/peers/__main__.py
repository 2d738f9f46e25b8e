"""Compare qpnorm_fast with Ipopt, SLSQP, DAQP and Clarabel on generated problems, and draw the results."""

import argparse
import math
import sys
from pathlib import Path
from statistics import geometric_mean

try:
    from .plots import draw_profile, draw_times
    from .race import FAMILIES, PEER_TOLERANCE, Heat, run_heat
    from .solvers import OURS, SOLVERS
except ModuleNotFoundError as error:
    sys.exit(f'{error}. Install the peers with: python -m pip install ".[peers]"')


def _cell(seconds: float | None) -> str:
    return f"{'' if seconds is None else 'failed' if seconds == math.inf else f'{1e3 * seconds:.4f}':>14}"


def _summary(heats: list[Heat], peer: str) -> str:
    both = [heat for heat in heats if max(heat.seconds[OURS], heat.seconds[peer]) < math.inf]
    if not both:
        return "no problem was solved by both"
    ratio = geometric_mean(heat.seconds[peer] / heat.seconds[OURS] for heat in both)
    gaps = [(h.objectives[peer] - h.objectives[OURS]) / max(1, abs(h.objectives[OURS])) for h in both]
    lower, higher = sum(gap < -PEER_TOLERANCE for gap in gaps), sum(gap > PEER_TOLERANCE for gap in gaps)
    return f"{ratio:7.2f} times our time; its objective is lower on {lower} and higher on {higher} of {len(both)}"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m asv_benchmarks.peers", description=__doc__)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--seeds", type=int, default=2, help="problems of each size (default: %(default)s)")
    parser.add_argument("--large", action="store_true", help="add the sizes on which a peer takes minutes")
    parser.add_argument("--output", type=Path, default=Path(".asv/peers"), help="for the plots (default: %(default)s)")
    arguments = parser.parse_args()
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")
    arguments.output.mkdir(parents=True, exist_ok=True)

    print("Compiling, unless that is cached.", flush=True)
    families = {name: FAMILIES[name] for name in arguments.families}
    for family in families.values():
        SOLVERS[OURS](family.generate(family.sizes[0], 0))()

    print(f"\n{'ms':8}{'n':>8}{'seed':>6}" + "".join(f"{name:>14}" for name in SOLVERS))
    heats = []
    for name, family in families.items():
        for n in family.sizes + family.large_sizes * arguments.large:
            for seed in range(arguments.seeds):
                heats.append(run_heat(name, n, seed))
                cells = "".join(_cell(heats[-1].seconds.get(solver)) for solver in SOLVERS)
                print(f"{name:8}{n:8}{seed:6}{cells}".rstrip(), flush=True)

    print("\nGeometric means, over the problems that both solved:")
    for name, family in families.items():
        for peer in family.peers:
            print(f"{name:8}{peer:9}{_summary([heat for heat in heats if heat.family == name], peer)}")
    draw_times(heats, arguments.output / "time_against_n.png")
    draw_profile(heats, arguments.output / "performance_profile.png")
    print(f"\nThe plots are in {arguments.output}.")
    return int(any(heat.seconds[OURS] == math.inf for heat in heats))


if __name__ == "__main__":
    sys.exit(main())
