"""Solve the convex problems of Maros and Mészáros, from the `data` folder of qpsolvers/maros_meszaros_qpbenchmark."""

import argparse
import sys
from pathlib import Path
from time import perf_counter

import numpy as np
import scipy.io
import scipy.sparse as sp

from qpnorm_fast import solve

from ..checks import TOLERANCE, kkt_error
from ..problems import Problem

FIELDS = ("P", "q", "A", "l", "u")
NO_LIMIT = 9e19  # the files write about 1e20


def load(path: Path) -> Problem:
    """A MATLAB file with l ≤ Ax ≤ u, in which the last rows of A are the identity, for the bounds."""
    try:
        stored = scipy.io.loadmat(path)
    except Exception as error:  # SciPy raises many kinds
        raise ValueError(f"{path} is not a MATLAB file that SciPy can read: {error}") from None
    if missing := [name for name in FIELDS if name not in stored]:
        raise ValueError(f"{path} lacks {', '.join(missing)}")
    P, rows = (sp.csr_array(stored[name], dtype=float) for name in "PA")
    q, lower, upper = (stored[name].astype(float).ravel() for name in "qlu")
    lower, upper = (np.where(abs(side) > NO_LIMIT, np.copysign(np.inf, side), side) for side in (lower, upper))
    m = rows.shape[0] - q.size
    if m < 0 or (rows[m:] != sp.eye_array(q.size)).nnz:
        raise ValueError(f"{path}: the last {q.size} rows of A are not the identity")
    is_equal = lower[:m] == upper[:m]
    equal, capped, floored = map(
        np.flatnonzero, (is_equal, ~is_equal & (upper[:m] < np.inf), ~is_equal & (lower[:m] > -np.inf))
    )
    problem = {"P": P, "q": q, "lb": lower[m:], "ub": upper[m:], "b": np.r_[upper[capped], -lower[floored]]}
    problem["A"] = sp.vstack([rows[capped], -rows[floored]], format="csr")
    return problem | ({"A_eq": rows[equal], "b_eq": upper[equal]} if equal.size else {})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each problem (default: %(default)s)")
    arguments = parser.parse_args()
    if not (paths := sorted(arguments.folder.glob("*.mat"))):
        parser.error(f"there is no .mat file in {arguments.folder}")
    for backend in ("dense", "sparse"):
        solve([[1.0]], [1.0], backend=backend)  # which compiles
    times = []
    for path in paths:
        try:
            problem = load(path)
        except ValueError as error:
            parser.error(str(error))
        started = perf_counter()
        result = solve(**problem, time_limit=arguments.limit)
        seconds, error = perf_counter() - started, kkt_error(problem, result) if result.success else np.inf
        print(f"{path.stem:10}{problem['q'].size:7} {result.status:16}{result.fun:16.8e}{error:9.0e}{seconds:9.3f} s")
        times += [seconds] * (error <= TOLERANCE)
    print(f"{len(times)} of {len(paths)} solved, the longest in {max(times, default=0):.1f} s")
    return int(len(times) < len(paths))


if __name__ == "__main__":
    sys.exit(main())
