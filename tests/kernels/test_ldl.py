"""The sparse LDL' against dense algebra. Its updates are tested with the faces, in test_backends.py."""

import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from qpnorm_fast._input.compiled import kernel_matrix
from qpnorm_fast.kernels.ldl.analysis import analyze
from qpnorm_fast.kernels.ldl.factor import factor
from qpnorm_fast.kernels.ldl.solve import solve
from qpnorm_fast.kernels.ldl.storage import Ldl
from qpnorm_fast.kernels.linalg.vectors import UNLIMITED, copy
from qpnorm_fast.kernels.runtime.clock import Clock
from qpnorm_fast.kernels.runtime.compiler import entry


@entry
def factor_and_solve(K, n, diagonal, on, is_extended, budget, v):
    ldl = Ldl(Clock(), 1 << 40, n)
    analyze(ldl, K, False, budget)
    if ldl.size == 0:
        return -1, ldl.operations
    ldl.diagonal, ldl.is_extended = diagonal, is_extended
    copy(on.size, on, ldl.on)
    negatives = factor(ldl, UNLIMITED)
    solve(ldl, v, v)
    return negatives, ldl.operations


def run(M, n, on, v, is_extended=False, budget=math.inf):
    K, x = sp.csr_array(M - np.diag(np.diag(M))), v.copy()
    return x, *factor_and_solve(
        kernel_matrix(K, True), n, np.diag(M).copy(), on.astype(np.int8), is_extended, budget, x
    )


def pattern(kind, size, rng):
    i, j = np.indices((size, size))
    if kind == "random":
        return rng.random((size, size)) < 3 / size
    if kind == "leaves":  # many columns, of all lengths, that meet only in one block
        return (j >= size - 90) & (rng.random((size, size)) < i / size)
    return abs(i - j) <= 40 if kind == "band" else np.isin(abs(i - j), (1, 25))


@pytest.mark.parametrize("kind", ["random", "leaves", "band", "grid"])
@pytest.mark.parametrize("share_on, is_extended", [(1.0, False), (0.6, False), (0.6, True)])
def test_solution_and_inertia(kind, share_on, is_extended):
    size, rng = 700, np.random.default_rng(0)
    M = np.triu(pattern(kind, size, rng) * rng.standard_normal((size, size)), 1)
    M += M.T
    M += np.diag((abs(M).sum(axis=1) + 1) * rng.choice([-1, 1], size))
    on, v = rng.random(size) < share_on, rng.standard_normal(size)
    x, negatives, _ = run(M, size, on, v, is_extended)
    np.testing.assert_allclose(x[on], np.linalg.solve(M[np.ix_(on, on)], v[on]), atol=1e-13)
    assert not x[~on].any() and negatives == (np.linalg.eigvalsh(M[np.ix_(on, on)]) < 0).sum()


def test_twice_the_precision_resolves_rows_that_the_normal_equations_cannot():
    gap, softness = Fraction(2) ** -30, Fraction(2) ** -64
    A = np.array([[1, 1, 0], [1, 1 + float(gap), 0]])
    M = np.block([[np.eye(3), A.T], [A, -float(softness) * np.eye(2)]])
    a, b, d = 2 + softness, 2 + gap, 1 + (1 + gap) ** 2 + softness  # AA' + softness I
    multiplier = -a / (a * d - b * b)  # of the second row, for a right side of 1 there
    x = run(M, 3, np.ones(5, bool), np.array([0, 0, 0, 0, 1.0]), is_extended=True)[0]
    assert x[4] == pytest.approx(float(multiplier), rel=1e-9)


def test_the_analysis_gives_up_beyond_its_budget():
    size, rng = 700, np.random.default_rng(0)
    M = np.eye(size) + np.triu(pattern("random", size, rng), 1) * 0.01
    M, on, v = M + M.T, np.ones(size, bool), np.ones(size)
    operations = run(M, size, on, v)[2]
    assert run(M, size, on, v, budget=4 * operations)[1] == 0
    _, negatives, least = run(M, size, on, v, budget=operations / 20)
    assert negatives == -1 and operations / 20 < least < operations
