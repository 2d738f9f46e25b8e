"""`trust_region` beside SciPy's trust-constr and SLSQP, all at their defaults, on Hock and Schittkowski's problems."""

import argparse
import warnings
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from qpnorm_fast import trust_region

from ..hock_schittkowski import PROBLEMS, Classic

METHODS = {"trust_region": trust_region, "trust-constr": "trust-constr", "SLSQP": "SLSQP"}
DERIVATIVES = {"hessian": ("jac", "hess"), "gradient": ("jac",), "none": ()}
ACCURACY = 1e-3  # loose, so as not to fault a method for its default tolerance
REPEATS = 2  # of which the faster counts, so that compilation does not


class Run(NamedTuple):
    solved: bool
    evaluations: int
    seconds: float

    def __str__(self) -> str:
        return f"{self.evaluations:9}{' ' if self.solved else '*'}{1e3 * self.seconds:9.1f}"


class Meter:
    """Counts and times the calls of a function."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function, self.calls, self.seconds = function, 0, 0.0

    def __call__(self, x: np.ndarray) -> Any:
        started = perf_counter()
        value = self.function(x)
        self.calls, self.seconds = self.calls + 1, self.seconds + perf_counter() - started
        return value


def run(problem: Classic, method: Any, derivatives: tuple[str, ...]) -> Run:
    meters = {name: Meter(getattr(problem, name)) for name in ("fun", *derivatives)}
    with warnings.catch_warnings(action="ignore"):
        started = perf_counter()
        result = minimize(method=method, **problem.arguments() | meters)
        seconds = perf_counter() - started - sum(meter.seconds for meter in meters.values())
        return Run(bool(result.success) and problem.is_minimizer(result.x, ACCURACY), meters["fun"].calls, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--derivatives", choices=DERIVATIVES, default="hessian", help="the most that is supplied")
    derivatives = DERIVATIVES[parser.parse_args().derivatives]

    print(f"{'':8}" + "".join(f"{name:>19}" for name in METHODS))
    print(f"{'':8}" + f"{'nfev':>9}{'ms':>10}" * len(METHODS))
    table = []
    for name, problem in PROBLEMS.items():
        repeats = ([run(problem, method, derivatives) for _ in range(REPEATS)] for method in METHODS.values())
        table.append([min(runs, key=lambda run: run.seconds) for runs in repeats])
        print(f"{name:8}" + "".join(map(str, table[-1])), flush=True)
    solved, evaluations, seconds = np.sum(table, axis=0).T
    print(f"{'total':8}" + "".join(str(Run(True, int(n), t)) for n, t in zip(evaluations, seconds, strict=True)))
    print(f"{'solved':8}" + "".join(f"{f'{count:.0f} of {len(table)}':>19}" for count in solved))
    print(f"\n* Reported a failure, or ended more than {ACCURACY:.0e} from a known local minimum or from feasibility.")
    print("Times leave out the objective and its derivatives.")


if __name__ == "__main__":
    main()
