"""The C library, by the clock of a C program."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from qpnorm_fast import solve

from .checks import checked
from .problems import Problem, drifting, mpc, sphere
from .replay import ARRAYS, build_replay, can_export, export, replay


def setup_cache() -> Path | None:
    return build_replay(export(Path("qpnorm")), Path("replay").absolute()) if can_export() else None


def _step_times(program: Path | None, steps: list[Problem], changing: Sequence[str], rounds: int) -> np.ndarray:
    """The median of each step over the rounds."""
    if program is None:
        raise NotImplementedError  # which asv takes as a skip
    records = replay(program, steps, changing, rounds)
    assert not records.status.any() and not records.allocations.any()
    assert_allclose(records.fun[0], [checked(problem, solve(**problem)).fun for problem in steps], rtol=1e-9)
    return np.median(records.seconds, axis=0)


class WarmFromC:
    """An update and a solve. In `control` only q and b change, and in `drifting` the matrices do too."""

    params, param_names, unit = (["control", "drifting"], [16, 50]), ["sequence", "n"], "seconds"

    def setup(self, program: Path | None, sequence: str, n: int) -> None:
        steps, changing = (mpc(n), ("q", "b")) if sequence == "control" else (drifting(n), ARRAYS)
        self.times = _step_times(program, list(steps), changing, 200)[1:]

    def track_median_step(self, program: Path, sequence: str, n: int) -> float:
        return np.median(self.times)

    def track_worst_step(self, program: Path, sequence: str, n: int) -> float:
        return self.times.max()


class ColdFromC:
    """The larger size is one at which Python uses LAPACK."""

    params, param_names, unit = [50, 400], ["n"], "seconds"

    def setup(self, program: Path | None, n: int) -> None:
        (self.time,) = _step_times(program, [sphere(n)], (), 5)

    def track_sphere(self, program: Path, n: int) -> float:
        return self.time
