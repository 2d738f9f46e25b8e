"""The step of cubic regularization."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh_tridiagonal, null_space

from asv_benchmarks.norm_models import cubic_step
from qpnorm_fast import Norm, solve

from .truth import assert_kkt


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("is_hard", [False, True])
@pytest.mark.parametrize("n", [3, 10, 60, 300])
def test_the_shifted_matrix_solves_for_it_and_is_semidefinite(n, is_hard, form):
    problem = cubic_step(n, is_hard)
    result = solve(**problem | {"P": form(problem["P"])})
    shifted = problem["P"] + problem["norms"][0].weight * np.linalg.norm(result.x) * np.eye(n)
    assert result.success and result.is_global
    assert_allclose(shifted @ result.x, -problem["q"], atol=1e-10)
    assert -1e-10 <= np.linalg.eigvalsh(shifted)[0] <= (1e-10 if is_hard else np.inf)


def test_a_large_sparse_one():
    n, rng = 5000, np.random.default_rng(0)
    diagonal, beside, q = rng.standard_normal(n), np.ones(n - 1), rng.standard_normal(n) / n
    P = sp.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1])
    x = solve(P, q, norms=[Norm(weight=2, power=3)]).x
    shift = 2 * np.linalg.norm(x)
    assert_allclose(P @ x + shift * x, -q, atol=1e-10)
    assert shift + eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0] >= -1e-10


@pytest.mark.parametrize(("diagonal", "length"), [([1, 2], 0), ([0, 2], 0), ([-3, 2], 1.5)])
def test_with_no_gradient_it_follows_negative_curvature(diagonal, length):
    x = solve(np.diag(diagonal), [0, 0], norms=[Norm(weight=2, power=3)]).x
    assert_allclose(abs(x), [length, 0], atol=1e-12)


@pytest.mark.parametrize("slope", [1e-4, 1e-9])
def test_a_flat_direction_with_a_tiny_slope(slope):
    result = solve(np.diag([0, 1]), [slope, 1], norms=[Norm(weight=1e-3, power=3)])
    assert result.success
    assert_allclose((np.array([0, 1]) + 1e-3 * np.linalg.norm(result.x)) * result.x, [-slope, -1], rtol=1e-11)


def test_a_wide_map_leaves_a_ray_only_if_the_slope_has_a_part_in_its_null_space():
    L = np.array([[217.0, -6, 32], [216, -5, 33]])
    norms, null = [Norm(L, weight=1, power=3)], np.cross(*L) / np.linalg.norm(np.cross(*L))
    assert solve(None, L[1] - L[0], norms=norms).fun == pytest.approx(-2 / 3 * 2**0.75, rel=1e-10)
    assert_allclose(solve(None, L[1] - L[0] - null, norms=norms).ray, null, atol=1e-11)


def test_it_is_global_with_a_map_and_equalities():
    rng, problem = np.random.default_rng(0), cubic_step(8, False)
    L, g, A_eq = rng.standard_normal((10, 8)), rng.standard_normal(10), rng.standard_normal((2, 8))
    problem |= {"A_eq": A_eq, "b_eq": np.ones(2), "norms": [Norm(L, g, weight=0.1, power=3)]}
    assert_kkt(problem, result := solve(**problem), 1e-10)
    Z, shift = null_space(A_eq), 0.1 * np.linalg.norm(L @ result.x - g)
    assert np.linalg.eigvalsh(Z.T @ (problem["P"] + shift * L.T @ L) @ Z)[0] >= 0


def test_in_a_box_it_is_a_local_minimizer():
    problem = cubic_step(10, False) | {"lb": -0.3, "ub": 0.3}
    assert_kkt(problem, result := solve(**problem), 1e-12)
    free, t = abs(result.x) < 0.3, np.linalg.norm(result.x)
    hessian = problem["P"] + 1.5 * (t * np.eye(10) + np.outer(result.x, result.x) / t)
    assert 0 < free.sum() < 10 and np.linalg.eigvalsh(hessian[free][:, free])[0] > 0
