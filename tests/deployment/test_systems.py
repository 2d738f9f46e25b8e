"""Other systems, other settings, and containers."""

import ctypes
import os
from types import SimpleNamespace

import pytest

from qpnorm_fast._support import container, memory, threads
from qpnorm_fast.kernels.runtime import compatibility

from ..kernels.test_cache import PROBE, copy_kernels, probe
from ..support import ROOT

WITHOUT_POSIX = """
import os, time, numba, scipy.sparse
for module, prefixes in ((os, ("sysconf", "sched_", "fork")), (time, ("CLOCK_", "clock_"))):
    for name in [name for name in vars(module) if name.startswith(prefixes)]:
        delattr(module, name)
"""
CLOCK = """
from kernels.runtime.clock import now
now()
print(0 <= -time.perf_counter() + now() < 1)
"""
SOLVES = """
import numpy as np, numba, qpnorm_fast as qp
problem = {"P": np.eye(70), "q": np.ones(70), "time_limit": 9, "backend": "dense"}
interpreted = numba.njit(lambda: qp.jit.solve(np.eye(2), np.ones(2))[0][0])
print(qp.solve_many([problem])[0].fun, qp.Solver(**problem).solve().fun, interpreted(), hasattr(interpreted, "py_func"))
"""


def test_needs_no_posix_names(tmp_path):
    copy_kernels(tmp_path)
    assert probe(tmp_path, WITHOUT_POSIX + CLOCK) == ["True"]
    assert probe(ROOT, WITHOUT_POSIX + SOLVES) == ["-35.0", "-35.0", "-1.0", "True"]


def test_the_checkout_has_no_symbolic_link():
    assert [path for path in (ROOT / "qpnorm_fast").rglob("*") if path.is_symlink()] == []


def test_only_the_callers_code_is_interpreted_when_the_jit_is_disabled(tmp_path):
    copy_kernels(tmp_path)
    assert probe(tmp_path, PROBE, NUMBA_DISABLE_JIT="1") == ["5.0", "0"]
    assert probe(ROOT, SOLVES, NUMBA_DISABLE_JIT="1") == ["-35.0", "-35.0", "-1.0", "False"]


@pytest.mark.parametrize("version", ["0.58.1", "0.69.0rc1", "1.0"])
def test_an_untested_numba_gets_a_warning_and_the_stock_pipeline(version, tmp_path):
    """`.ci/run` solves a whole problem that way, which takes minutes."""
    copy_kernels(tmp_path)
    prelude = f"import sys, numba; numba.__version__ = {version!r}; sys.stderr = sys.stdout"
    loaded = "print([name for name in sys.modules if 'runtime.internals.' in name])"
    first, second = (" ".join(probe(tmp_path, prelude + PROBE + loaded)) for _ in range(2))
    assert f"this is Numba {version}. It will use Numba's stock pipeline" in first
    assert first.endswith("5.0 0 []") and second.endswith("5.0 1 []")


def test_a_lapack_with_wide_integers_is_refused(monkeypatch):
    def version(*places):
        for place in places:
            place[0] = 3

    wide = ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int64)] * 3)(version)
    compatibility.require_narrow_lapack()
    monkeypatch.setattr(
        compatibility, "get_cython_function_address", lambda *_: ctypes.cast(wide, ctypes.c_void_p).value
    )
    with pytest.raises(ImportError, match="64-bit"):
        compatibility.require_narrow_lapack()


def test_memory_is_asked_of_windows_in_its_own_way(monkeypatch):
    def fill(status):
        assert status[0] == ctypes.sizeof(status) == 64
        status[1] = 12345
        return 1

    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill)), False)
    assert memory.memory_limit.__wrapped__() == 12345


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": "5000", "cpu.max": "50000 100000"}),
        (
            "0::/job/step",
            {"job/memory.max": "5000", "job/step/memory.max": "max", "job/step/cpu.max": "1 2", "cpu.max": "max 9"},
        ),
        (
            "4:memory:/job\n3:cpu,cpuacct:/elsewhere",
            {"memory/job/memory.limit_in_bytes": "5000", "cpu/cpu.cfs_quota_us": "5", "cpu/cpu.cfs_period_us": "10"},
        ),
    ],
)
def test_respects_the_limits_of_a_container(tmp_path, monkeypatch, membership, files):
    monkeypatch.setattr(container, "GROUPS", tmp_path)
    monkeypatch.setattr(container, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(threads, "_allowance", container.core_allowance)
    assert container.memory_allowance() == container.core_allowance() == float("inf")
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (memory.memory_limit.__wrapped__(), threads.count_cores()) == (5000, 1)
