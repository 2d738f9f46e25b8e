import numpy as np
import pandas as pd
import pytest
import qpsolvers
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import nnls

from asv_benchmarks.models import exact_fit
from qpnorm_fast import Norm, ProblemError, solve, solve_ls

from .test_solve_qp import convex_problem


def with_condition(rng, m, n, condition):
    U, V = (np.linalg.qr(rng.normal(size=(rows, n)))[0] for rows in (m, n))
    return U * np.geomspace(1, 1 / condition, n) @ V.T


@pytest.mark.parametrize("form", [np.asarray, sp.csc_matrix])
@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_qpsolvers(seed, form):
    rng, (_, q, *constraints) = np.random.default_rng(seed), convex_problem(seed)
    R, s, M = with_condition(rng, 15, q.size, 10 ** (seed % 4)), rng.normal(size=15), rng.normal(size=(15, 30))
    W = [None, np.diag(rng.uniform(1, 9, 15)), M @ M.T][seed % 3]
    expected = qpsolvers.solve_ls(R, s, *constraints, W, solver="daqp", primal_tol=1e-11)
    assert_allclose(solve_ls(form(R), s, *constraints, W, solver="osqp"), expected, atol=1e-7)


@pytest.mark.parametrize("condition", [1e3, 1e7, 1e11])
@pytest.mark.parametrize("seed", range(8))
def test_is_as_accurate_as_r_allows(seed, condition):
    rng = np.random.default_rng(seed)
    R, x, G, A = with_condition(rng, 30, 12, condition), *(rng.normal(size=shape) for shape in (12, (6, 12), (2, 12)))
    rows = {"G": G, "h": G @ x + rng.integers(0, 2, 6), "A": A, "b": A @ x} if seed & 1 else {}
    bounds = {"lb": x - rng.integers(0, 3, 12), "ub": x + 1} if seed & 2 else {}
    found = solve_ls(sp.csr_array(R) if seed & 4 else R, R @ x, **rows, **bounds)
    assert_allclose(found, x, atol=1e-14 * condition, rtol=0)
    assert (found >= bounds.get("lb", -np.inf)).all()


@pytest.mark.parametrize("seed", range(20))
def test_has_the_residual_of_nnls_at_any_rank_and_in_any_units(seed):
    rng = np.random.default_rng(seed)
    m, n, rank = rng.integers(2, 25, 3)
    R, s, units = (
        rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n)),
        rng.normal(size=m),
        10 ** rng.uniform(-4, 4, n),
    )
    x = solve_ls(R * units, s, lb=0)
    assert x.min() >= 0
    basis = np.linalg.svd(R)[0][:, : min(m, n, rank)]  # so that the truth cannot exploit rounding
    least = np.linalg.norm(R @ nnls(basis.T @ R, basis.T @ s)[0] - s)
    assert_allclose(np.linalg.norm(R * units @ x - s), least, atol=1e-9)


@pytest.mark.parametrize("noise", [0, 1e-8])
@pytest.mark.parametrize("seed", range(4))
def test_an_exact_fit_is_as_close_as_that_of_nnls(seed, noise):
    rng = np.random.default_rng(seed)
    wide = rng.normal(size=(60, 80))
    for R, s in (exact_fit(80, seed), (wide, wide @ rng.random(80))):
        s = s + noise * rng.normal(size=s.size)
        x = solve_ls(R, s, lb=0)
        assert x.min() >= 0
        assert np.linalg.norm(R @ x - s) <= 1.000001 * nnls(R, s, maxiter=10**5)[1] + 1e-11 * np.linalg.norm(s)


@pytest.mark.parametrize("seed", range(100))
def test_a_small_degenerate_fit_has_the_least_residual(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    R, G, A = (rng.integers(-2, 3, (rows, n)) for rows in (n - 1, rng.integers(1, 9), rng.integers(1, 3)))
    s, inside = rng.integers(-9, 10, n - 1), rng.integers(-1, 2, n)
    h, b = G @ inside + rng.integers(0, 2, len(G)), A @ inside
    x, least = solve_ls(R, s, G, h, A, b, -1, 1), solve(R.T @ R, -s @ R, G, h, A_eq=A, b_eq=b, lb=-1, ub=1).x
    assert max(*(G @ x - h), *abs(A @ x - b), *(abs(x) - 1)) <= 1e-12
    assert_allclose(R @ x, R @ least, atol=1e-9)


@pytest.mark.parametrize("gap", [0, 1e-14, 1e-12, 1e-9])
def test_twin_columns_on_a_simplex_do_as_well_as_one(gap):
    rng = np.random.default_rng(0)
    for _ in range(60):
        R, s = rng.integers(0, 4, (5, 3)), rng.integers(-3, 5, 5)
        twins = np.c_[R, R[:, 0] + gap * rng.normal(size=5)]
        x = solve_ls(twins, s, A=np.ones(4), b=1, lb=0)
        least = solve(R.T @ R, -s @ R, A_eq=np.ones(3), b_eq=1, lb=0).x
        assert_allclose([x.sum(), *twins @ x], [1, *R @ least], atol=1e-8)


def test_frees_one_row_where_freeing_two_leads_back():
    R = [[4.91e-4, 7.08e-3, 7.15e-3, 0.0121], [3.26e-5, -6.95e-5, -4.04e-5, -8.8e-5], [4000, -5730, 1540, 6550]]
    R, s = np.array([*R, [7.17e-6, -2e-6, 1.4e-5, 8.48e-6]]), [-0.2, 2.5, -1.3, -1.6]
    x = solve_ls(R, s, [[-2, 1, -2, 1], [-1, 2, -2, 2], [2, 1, -1, 2]], [-6, -6, -1])
    assert_allclose(x, [42468, 7619, 36740, -27908], atol=1)  # by exact arithmetic


def test_a_dependent_equality_takes_no_direction_away():
    for seed in range(1000):
        rng = np.random.default_rng(seed)
        R, s, A = (rng.standard_normal(shape).round(1) for shape in ((2, 5), 2, (3, 5)))
        A, x = np.r_[A, [A[0] + A[1] - A[2]]], rng.standard_normal(5)
        Z = null_space(A, 1e-10)
        expected = x + Z @ np.linalg.lstsq(R @ Z, s - R @ x, rcond=None)[0]
        assert_allclose(R @ solve_ls(R, s, A=A, b=A @ x), R @ expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_rows_that_leave_only_the_origin(seed):
    rng = np.random.default_rng(seed)
    G = rng.normal(size=(4, 4))
    x = solve_ls(rng.normal(size=(1, 4)), [1], np.r_[G, [-G.sum(axis=0)]], np.zeros(5), initvals=rng.normal(size=4))
    assert abs(x).max() <= 1e-15


def test_a_variable_that_only_a_row_holds():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        R, s, A = rng.normal(size=(9, 6)) * (np.arange(6) > 0), rng.normal(size=9), rng.normal(size=6)
        result = solve(None, 0 * A, x0=rng.normal(size=6), A_eq=A, b_eq=1, norms=[Norm(R, s, weight=1, power=2)])
        assert_allclose(result.x[1:], np.linalg.lstsq(R[:, 1:], s, rcond=None)[0], atol=1e-12)
        assert result.nit == 0, "the answer by QR was not accepted"


def test_a_far_start_costs_no_digits():
    x = solve_ls([[1, 1, 0], [0, 1, 1]], [0.3, 0.7], lb=0, ub=[np.inf, 0, np.inf], initvals=np.full(3, 1e13))
    assert_allclose(x, [0.3, 0, 0.7], atol=1e-15)


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix])
def test_a_column_that_the_weights_cancel_stays_out_of_the_fit(form):
    x = solve_ls(form([[0, -1, -2], [0, 1, 0]]), [-3, 6], W=np.full((2, 2), 2))
    assert x[2] == pytest.approx(-1.5) and abs(x).max() < 10


def test_fits_a_line_to_raw_timestamps():
    steps = np.arange(100.0)
    assert_allclose(solve_ls(np.c_[np.ones(100), 1.7e9 + steps], steps), [-1.7e9, 1])


def test_a_large_sparse_problem_is_accurate_too():
    rng, n = np.random.default_rng(0), 3000
    R = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, -1, -2], shape=(n + 2, n))  # with a condition number of 4e6
    x = rng.normal(size=n)
    assert_allclose(solve_ls(R, R @ x, lb=np.where(rng.random(n) < 0.001, x, x - 1)), x, atol=1e-10, rtol=0)


@pytest.mark.parametrize("m", [1500, 6000])
def test_a_large_sparse_problem_may_have_a_dense_row_and_any_shape(m):
    rng, n = np.random.default_rng(0), 3000
    places = np.repeat(np.arange(m), 3), (np.repeat(np.arange(m) * n // m, 3) + rng.integers(0, 9, 3 * m)) % n
    R = sp.vstack([sp.csr_array((rng.normal(size=3 * m), places), (m, n)), np.ones((1, n))], format="csr")
    s = rng.normal(size=m + 1)
    x = solve_ls(R, s, lb=0, ub=1)
    assert abs(x - (x - R.T @ (R @ x - s)).clip(0, 1)).max() <= 1e-9


@pytest.mark.parametrize("condition", [1, 1e5])
def test_takes_a_norm_constraint_and_shows_the_callback_x(condition):
    rng, seen = np.random.default_rng(0), []
    R, s, norm = with_condition(rng, 9, 5, condition), rng.normal(size=9), {"center": np.ones(5), "r_max": 0.5}
    x = solve_ls(R, s, lb=0.9, **norm, initvals=np.ones(5), callback=lambda iterate: seen.append(iterate.x))
    assert_allclose(x, solve(R.T @ R, -s @ R, lb=0.9, **norm).x, atol=1e-8)
    assert_allclose(seen[-1], x, atol=1e-8)


def test_edge_cases():
    assert solve_ls(np.ones((2, 2)), [1, 2], lb=1, ub=0) is None
    assert_allclose(solve_ls(np.zeros((2, 2)), [1, 2], lb=1, ub=1), 1)
    assert_allclose(solve_ls(1e200 * np.eye(2), [1e200, 2e200]), [1, 2])
    assert_allclose(solve_ls(np.full((2, 4), 1e-22), [1, 2], r_max=1), 0.5)
    assert_allclose(solve_ls([[1], [1]], [1, 5], W=np.diag([1, 0])), 1)
    assert_allclose(solve_ls(pd.DataFrame(np.eye(2), ["r", "s"]), pd.Series({"s": 2, "r": 1})), [1, 2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"s": [1, 2, 3]}, "s has 3 entries"),
        ({"R": [[1, np.nan], [0, 1]]}, "R contains NaN"),
        ({"W": [[1, 2], [2, 1]]}, "^W is not positive semidefinite$"),
        ({"W": np.eye(3)}, "W has shape"),
        ({"G": [1, np.inf], "h": 1}, "G contains an infinite"),
        ({"b": 1}, "b is given without A$"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ProblemError, match=message):
        solve_ls(**{"R": np.eye(2), "s": [1, 2]} | arguments)


def test_an_exact_fit_with_very_many_answers():
    n = 10_000
    x = solve_ls(sp.csr_matrix(np.ones((2, n))), np.ones(2), lb=np.zeros(n))
    assert x.min() >= 0 and x.sum() == pytest.approx(1, abs=1e-9)
