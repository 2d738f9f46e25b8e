"""Sequences of problems, solved by the C program `replay.c`.

Its files hold doubles. The input has n, m, m_eq, norm_rows, the number of steps, and the length of the rest. Then each
step has its radii, and the size and the entries of each of ARRAYS. The output has a record for each round and step.
"""

import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .problems import Problem

ARRAYS = "P q A b A_eq b_eq lb ub b_lower soft soft_quadratic norm_map norm_offset center".split()


def can_export() -> bool:
    return sys.platform == "linux" and all(map(shutil.which, ("cc", "ar")))


def export(folder: Path, *flags: str) -> Path:
    command = [sys.executable, "-m", "qpnorm_fast", "export", str(folder), *flags]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return folder


def build_program(library: Path, source: Path, program: Path, compiler: Sequence[str] = ("cc", "-static")) -> Path:
    wraps = [f"-Wl,--wrap={name}" for name in re.findall(r"__wrap_(\w+)", source.read_text())]
    files = [source, f"-I{library}/include", library / "lib/libqpnorm.a", "-lm", "-o", program]
    subprocess.run([*compiler, "-O2", "-std=c99", "-Wall", "-Wextra", "-Werror", *wraps, *map(str, files)], check=True)
    return program


def build_replay(library: Path, program: Path, compiler: Sequence[str] = ("cc", "-static")) -> Path:
    return build_program(library, Path(__file__).with_suffix(".c"), program, compiler)


def _length(problem: Problem, name: str) -> int:
    return len(problem.get(name, ()))


def replay(
    program: Path, steps: list[Problem], changing: Sequence[str] = ARRAYS, rounds: int = 1, runner: Sequence[str] = ()
) -> np.recarray:
    """Each round has a new solver. After the first step it is given the radii, and the arrays in `changing`."""
    n, m, m_eq, norm_rows = (_length(steps[0], name) for name in ("q", "A", "A_eq", "norm_map"))
    parts = []
    for index, problem in enumerate(steps):
        parts.append([problem.get("r_min", 0.0), problem.get("r_max", np.inf)])
        for name in ARRAYS:
            values = np.ravel(problem.get(name, ()) if index == 0 or name in changing else ())
            parts += [[values.size], values]
    body, given, written = np.concatenate(parts), program.with_suffix(".input"), program.with_suffix(".output")
    np.r_[n, m, m_eq, norm_rows, len(steps), body.size, body].tofile(given)
    subprocess.run([*runner, str(program), str(given), str(written), str(rounds)], check=True)
    record = [(name, float) for name in ("status", "seconds", "allocations", "fun", "mu")]
    vectors = [(name, float, (size,)) for name, size in (("x", n), ("lam_box", n), ("lam_ineq", m), ("lam_eq", m_eq))]
    return np.fromfile(written, record + vectors).reshape(rounds, len(steps)).view(np.recarray)
