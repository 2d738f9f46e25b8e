"""`python -m qpnorm_fast --compile`, and the notice of a long compilation."""

import subprocess
import sys

import pytest

from qpnorm_fast.kernels.runtime import notice

from ..support import ROOT

USES = """
import numpy as np, scipy.sparse as sp, qpnorm_fast as qp
from numba.core import event

rng = np.random.default_rng(0)
M = sp.random_array((300, 300), density=0.01, random_state=rng)
P, q, rows = sp.csr_array(M + M.T), rng.normal(size=300), {"A_eq": np.ones((1, 300)), "b_eq": np.zeros(1)}
with event.install_recorder("numba:compile") as compilations:
    for form in (P, P.toarray() + 0.01):
        assert qp.solve(form, q, lb=-0.05, r_max=1, **rows).is_global is not None
        solver = qp.Solver(form, q, norm_map=sp.eye_array(300) + M / 9, r_max=1)
        solver.update(P=2 * form, q=-q, r_max=2)
        assert solver.solve().success and qp.trs(form, q, 1, **rows).success and qp.trs(form, q, 1, local=True).success
    for form in (P + 9 * sp.eye_array(300), np.eye(300)[None] + 0.01):
        qp.solve_batch(form, q, lb=[[-1]], r_max=1).vjp([q])
    qp.solve_global(-np.eye(3), q[:3], lb=-1, ub=1)
    qp.solve_ls(np.ones((2, 3)), [1, 2], np.ones((1, 3)), [1], lb=0)
    qp.sparse_pca(P, 2, n_nonzero=3)
    qp.trust_region(lambda x: x @ x, [1.0, 2.0], constraints={"type": "eq", "fun": lambda x: x[0] * x[1] - 1})
print(*{record.data["dispatcher"].py_func.__name__ for _, record in compilations.buffer})
"""


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)


def test_nothing_is_left_to_compile_afterwards():
    ahead = python("-m", "qpnorm_fast", "--compile")
    assert (ahead.returncode, ahead.stderr) == (0, "") and "[13/13]" in ahead.stdout
    used = python("-c", USES)
    assert (used.stdout.strip(), used.stderr) == ("", "")


def test_features_can_be_named():
    assert "[1/1] dense" in python("-m", "qpnorm_fast", "--compile", "dense").stdout
    refused = python("-m", "qpnorm_fast", "--compile", "dens")
    assert refused.returncode == 2 and "no feature 'dens'; choose from dense" in refused.stderr


def test_it_fails_if_nothing_can_be_kept(monkeypatch, capsys):
    from qpnorm_fast._command import ahead
    from qpnorm_fast.kernels.runtime import compiler
    from qpnorm_fast.kernels.runtime.internals import cache

    monkeypatch.setattr(cache, "can_write", lambda folder: False)
    monkeypatch.setattr(notice.notice, "unsaved", set())
    monkeypatch.setitem(ahead.FEATURES, "dense", compiler.entry(lambda: 0))
    assert ahead.compile_ahead(["dense"]) == 1 and "NUMBA_CACHE_DIR" in capsys.readouterr().err


@pytest.mark.parametrize(("watcher", "times"), [("terminal", 1), ("notebook", 1), ("nobody", 0)])
def test_a_person_is_told_once_of_a_long_compilation(watcher, times, monkeypatch, capsys):
    from qpnorm_fast.kernels.runtime import compiler
    from qpnorm_fast.kernels.runtime.internals import calls

    monkeypatch.setattr(calls, "notice", notice.Notice())
    monkeypatch.setattr(notice, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: watcher == "terminal")
    if watcher == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    for _ in range(2):
        compiler.kernel(lambda: 0).compiled_for(())
    assert capsys.readouterr().err.count("--compile") == times
