"""`trust_region` beside SLSQP, on Hock and Schittkowski's problems with nonlinear constraints."""

import argparse
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from scipy.optimize import minimize

from qpnorm_fast import trust_region

from .cutest import Cutest, hock_schittkowski

METHODS = {"trust_region": trust_region, "SLSQP": "SLSQP"}
FEASIBLE = 1e-6  # absolute, which is SLSQP's own default
SAME_MINIMUM = 1e-4  # relative, where the objective exceeds 1


class Run(NamedTuple):
    success: bool
    solved: bool  # a success, feasible, and as low as the other method's feasible point
    fun: float
    violation: float
    evaluations: int


def compare(derivatives: int) -> Iterator[tuple[str, list[Run]]]:
    for name in hock_schittkowski():
        problem = Cutest(name)
        with warnings.catch_warnings(action="ignore"):
            ends = [minimize(method=method, **problem.arguments(derivatives)) for method in METHODS.values()]
        violations = [problem.violation(end.x) for end in ends]
        values = [end.fun if off <= FEASIBLE else math.inf for end, off in zip(ends, violations, strict=True)]
        level = min(values) + SAME_MINIMUM * max(1, abs(min(values)))
        solved = [end.success and value <= level < math.inf for end, value in zip(ends, values, strict=True)]
        yield name, [Run(e.success, s, e.fun, off, e.nfev) for e, s, off in zip(ends, solved, violations, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--derivatives", type=int, choices=(0, 1, 2), default=1, help="the highest order supplied")
    print(f"{'':8}" + "".join(f"{name:>17}{'violation':>10}{'nfev':>7}" for name in METHODS))
    table = []
    for name, runs in compare(parser.parse_args().derivatives):
        cells = (f"{r.fun:16.8g}{' ' if r.solved else '*'}{r.violation:10.0e}{r.evaluations:7}" for r in runs)
        print(f"{name:8}{''.join(cells)}", flush=True)
        table.append(runs)
    both = [runs for runs in table if all(run.solved for run in runs)]
    for k, method in enumerate(METHODS):
        solved, evaluations = sum(runs[k].solved for runs in table), sum(runs[k].evaluations for runs in both)
        print(f"{method} solved {solved} of {len(table)}, with {evaluations} evaluations on {len(both)} that both did.")
    print("* Reported a failure, or ended infeasible or above the other.")


if __name__ == "__main__":
    main()
