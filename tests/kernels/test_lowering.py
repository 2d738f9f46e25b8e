"""The kernels' own lowering must mean what Python does, and the loops in registers what NumPy does."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qpnorm_fast.kernels.linalg.cholesky import factor_columns
from qpnorm_fast.kernels.linalg.matrices import add_rows, multiply, multiply_scattered, multiply_transposed
from qpnorm_fast.kernels.linalg.symmetric import multiply_both
from qpnorm_fast.kernels.runtime.compiler import allocating, kernel

SIZES = range(11)


@kernel
def trace(start, stop, step):
    total = last = 0
    for i in range(start, stop, step):
        if i == 2:
            continue
        for j in range(i):
            total, last = 3 * total % 1009 + j, total
            if total > 700:
                break
    return total, last


@kernel
def sections(M, start, stop):
    rows, part = M[start:stop], M[1][start:stop]
    return rows.shape[0], rows.size, rows[0, 1] if rows.size else 0.0, part.size, part[0] if part.size else 0.0


@kernel
def extremes(a, b):
    return min(a, b), max(a, b), max(a, b, 1.0), abs(a), a**2, a != b, a <= b


@allocating
def room(rows, columns):
    return np.zeros((rows, columns), np.int16)


def test_loops():
    for limits in itertools.product(range(-3, 9, 2), range(-3, 9), (-2, -1, 1, 3)):
        assert trace(*limits) == trace.py_func(*limits)


def test_slices_are_clipped():
    M = np.arange(12.0).reshape(3, 4)
    for limits in itertools.product(range(6), repeat=2):
        assert sections(M, *limits) == sections.py_func(M, *limits)


def test_nan_and_infinity_keep_their_meaning():
    for pair in itertools.product([-math.inf, -2.0, 0.5, math.inf, math.nan], repeat=2):
        assert_array_equal(extremes(*pair), extremes.py_func(*pair))


def test_allocation():
    assert_array_equal(room(3, 5), np.zeros((3, 5), np.int16), strict=True)
    for shape in (1 << 40, 1 << 40), (-1, 4):
        with pytest.raises(MemoryError):
            room(*shape)


def framed(values):
    """With NaN beyond the leading block, which must be neither read nor written."""
    return np.pad(values, [(0, 5)] * values.ndim, constant_values=np.nan)


def test_products_of_every_small_shape():
    rng = np.random.default_rng(0)
    for m, n in itertools.product(SIZES, SIZES):
        M, x, y = rng.normal(size=(m, n)), rng.normal(size=n), rng.normal(size=m)
        left, right, order = framed(0 * x), framed(0 * y), rng.permutation(m)
        multiply(framed(M), m, n, framed(x), right)
        assert_allclose(right, framed(M @ x), atol=1e-14)
        multiply_transposed(framed(M), m, n, framed(y), left)
        add_rows(framed(M), order, m, n, 2.0, framed(y), left)
        assert_allclose(left, framed(y @ M + 2 * y @ M[order]), atol=1e-13)
        skipped = rng.integers(0, 2, m, np.int8)
        multiply_scattered(M, order, m, skipped, framed(x), right)
        assert_allclose(right, framed(np.where(skipped, 0, M @ x)), atol=1e-14)


@pytest.mark.parametrize("n", SIZES[1:])
def test_symmetric_products_and_the_inverse(n):
    rng = np.random.default_rng(n)
    root, x, y = rng.normal(size=(n, n)), rng.normal(size=n), rng.normal(size=n)
    M = root @ root.T + np.eye(n)
    Mx, My, L = framed(x * np.nan), framed(y * np.nan), framed(M)
    multiply_both(framed(M), n, framed(x), Mx, framed(y), My)
    assert_allclose([Mx, My], [framed(M @ x), framed(M @ y)], atol=1e-13)
    assert factor_columns(L, n, 0.0, Mx)
    assert_allclose(np.tril(L[:n, :n], -1), np.tril(np.linalg.cholesky(M), -1), atol=1e-13)
