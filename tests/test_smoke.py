"""One known answer from each compiled part. CI also runs this file alone, on the lowest declared versions."""

import subprocess
import sys

import numba
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize

import qpnorm_fast

# On the unit circle with x[0] ≥ -0.6, the objective x[0] + x[1] is least at (-0.6, -0.8).
PROBLEM = {"P": np.zeros((2, 2)), "q": np.ones(2), "A": np.array([[-1.0, 0.0]]), "b": np.array([0.6]), "r_max": 1.0}
ANSWER = [-0.6, -0.8]


def test_the_main_module_checks_its_example():
    run = subprocess.run([sys.executable, "-m", "qpnorm_fast"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "Compiling" in run.stdout
    assert "The check passed" in run.stdout


@pytest.mark.parametrize("backend", ["dense", "sparse"])
def test_solve(backend):
    assert_allclose(qpnorm_fast.solve(**PROBLEM, backend=backend).x, ANSWER)


def test_solver():
    solver = qpnorm_fast.Solver(**PROBLEM | {"q": -PROBLEM["q"]})
    solver.solve()
    solver.update(q=PROBLEM["q"])
    assert_allclose(solver.solve().x, ANSWER)


def test_jit():
    compiled = numba.njit(lambda P, q, A, b, r_max: qpnorm_fast.jit.solve(P, q, A, b, np.zeros(2), 0.0, r_max))
    x, code = compiled(**PROBLEM)
    assert code == 0
    assert_allclose(x, ANSWER)


@pytest.mark.parametrize("method", ["direct", "arnoldi"])
def test_trs(method):
    assert_allclose(qpnorm_fast.trs(np.diag([-1.0, 2.0]), [0.6, 3.2], 1.0, method=method).x, ANSWER)


def test_sparse_pca():
    D = np.outer([1.0, -1.0, 2.0, -2.0], [3.0, 0.1, 4.0])
    for data in (D, sp.csr_array(D)):
        assert_allclose(abs(qpnorm_fast.sparse_pca(data, n_nonzero=2).components), [[0.6, 0.0, 0.8]], atol=1e-7)


def test_trust_region():
    rows = LinearConstraint(sp.csr_array(PROBLEM["A"]), ub=PROBLEM["b"])
    result = minimize(lambda x: (x + 0.8) @ (x + 0.8), [-1, 0], method=qpnorm_fast.trust_region, constraints=rows)
    assert_allclose(result.x, ANSWER, atol=1e-6)
