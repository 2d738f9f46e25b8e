"""The cache, and the state machine run by the interpreter."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import qpnorm_fast
from qpnorm_fast import _machine
from qpnorm_fast._backend import open_workspace
from qpnorm_fast._input import EMPTY, read_problem
from qpnorm_fast.kernels.answer import HEAD

PROBE = """
import numpy
from kernels.vectors import norm
print(norm(2, numpy.array([3.0, 4.0])), sum(norm.outer.stats.cache_hits.values()))
"""


def probe(folder, **environment):
    inherited = {name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "PYTHONPATH")}
    command = [sys.executable, "-B", "-c", PROBE]
    return subprocess.run(
        command, cwd=folder, env=inherited | environment, capture_output=True, text=True, check=True
    ).stdout.split()


def copy_kernels(folder):
    source = Path(qpnorm_fast.__file__).parent / "kernels"
    return shutil.copytree(source, folder / "kernels", ignore=shutil.ignore_patterns("__pycache__"))


def test_the_cache_lasts_until_any_source_changes(tmp_path):
    kernels = copy_kernels(tmp_path)
    assert probe(tmp_path) == ["5.0", "0"]
    assert probe(tmp_path) == ["5.0", "1"]
    with open(kernels / "tolerances.py", "a") as other_file:
        other_file.write("\n")
    assert probe(tmp_path) == ["5.0", "0"]


def test_a_file_of_another_signature_or_a_cut_one_is_not_used(tmp_path):
    cache = copy_kernels(tmp_path) / "__pycache__"
    probe(tmp_path)
    (file,) = cache.glob("*.nbc")
    whole = file.read_bytes()
    for spoiled in (whole.replace(b"float64", b"float32", 1), whole[: len(whole) // 2]):
        file.write_bytes(spoiled)
        assert probe(tmp_path) == ["5.0", "0"]


def test_nowhere_to_cache(tmp_path):
    blocker = copy_kernels(tmp_path) / "__pycache__"
    blocker.touch()  # a file in the folder's place stops even the superuser
    for _ in range(2):
        assert probe(tmp_path, HOME=str(blocker), XDG_CACHE_HOME=str(blocker)) == ["5.0", "0"]


def test_dense_users_do_not_load_the_sparse_back_end():
    code = "import sys, qpnorm_fast; qpnorm_fast.solve([[1]], [1]); print(*sys.modules)"
    folder = Path(qpnorm_fast.__file__).parent.parent
    modules = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True).stdout
    assert "kernels.dense.backend" in modules and "kernels.sparse.backend" not in modules


def test_the_state_machine_runs_interpreted():
    data = read_problem(np.diag([1.0, 2.0]), [-1.0, -1.0], [[1.0, 1.0]], [1.0], None, None, None, None, 0, math.inf)
    ws, answer = open_workspace(data, False, EMPTY, 1e-9, False)
    assert _machine.advance.py_func(ws, 100, math.inf, False) == 0
    np.testing.assert_allclose(answer[HEAD : HEAD + 2], [2 / 3, 1 / 3])
