"""`trs` against minimizers known from an eigendecomposition."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from qpnorm_fast import trs

from ..trs_truth import FAMILIES, Case, disagreement, draw

METHODS = ("auto", "direct", "lanczos", "arnoldi")
INDEFINITE, SINGULAR, ONES = np.diag([-1.0, 1, 2]), np.diag([0.0, 1, 2]), np.ones(3)
ROTATION = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]


@pytest.mark.parametrize("family", FAMILIES)
def test_short_trials_and_shared_passes_miss_no_eigenvalue(family):
    """The smaller orders try a few products before they factor, and the larger run two iterations in one pass."""
    rng = np.random.default_rng([1, FAMILIES.index(family)])
    for n, shrink in [(50, 1e-3), (50, 0.05), (101, 0.02), (101, 1), (101, 100), (401, 0.01), (403, 1)]:
        case, boundary = draw(rng, family, n), bool(rng.integers(2))
        case = case._replace(r=shrink * case.r)
        assert disagreement(case, boundary, trs(case.P, case.q, case.r, boundary=boundary, local=True)) is None, n


@pytest.mark.parametrize("n", [60, 450])
def test_an_easy_krylov_space_does_not_hide_the_hard_case(n):
    """q sees only a tight cluster, and so converges at once to a point that is no global minimizer."""
    U = np.linalg.qr(np.random.default_rng(n).standard_normal((n, n)))[0]
    case = Case(U, np.r_[-3.0, np.linspace(1, 1.01, n - 1)], np.r_[0.0, np.ones(n - 1)], n**0.5 / 2)
    result = trs(case.P, case.q, case.r)
    assert disagreement(case, False, result) is None and result.mu == pytest.approx(3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", FAMILIES)
def test_minimizers_match_the_eigendecomposition(family, method):
    rng = np.random.default_rng(FAMILIES.index(family))
    for n in [1, 2, 3, 6, 15, 40] * 8 + [130, 130, 270]:
        case, boundary = draw(rng, family, n), bool(rng.integers(2))
        result = trs(case.P, case.q, case.r, boundary=boundary, local=True, method=method)
        assert disagreement(case, boundary, result) is None, n
        assert method in ("auto", result.method), "it fell back"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [1, 2, 8, 130])
def test_no_gap_between_a_local_minimizer_and_the_hard_case(n, method):
    rng = np.random.default_rng(n)
    U, values, weights, _ = draw(rng, "easy", n, scaled=False)
    for leftmost in [*10 ** -np.arange(4, 18, 0.5), 0.0]:
        case = Case(U, values, np.r_[leftmost, weights[1:] / n], 30.0)
        result = trs(case.P, case.q, case.r, boundary=True, local=True, method=method)
        assert disagreement(case, True, result) is None, leftmost
        assert result.hard_case != (result.x_local is not None)
        assert result.x_local is not None or leftmost < 1e-9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
def test_equalities_and_norms_match_the_reduced_problem(form, method):
    rng = np.random.default_rng(1)
    for trial in range(54):
        case = draw(rng, FAMILIES[trial % len(FAMILIES)], rng.choice([1, 2, 5, 20]))
        m, boundary = rng.integers(1, 4), bool(rng.integers(2))
        n, size = m + case.values.size, abs(case.values).max()
        Y, Z = np.hsplit(np.linalg.qr(rng.standard_normal((n, n)))[0], [m])
        center, coupling = Y @ rng.standard_normal(m) * case.r, Y @ rng.standard_normal((m, n)) * size
        H = Z @ case.P @ Z.T + coupling + coupling.T
        rows = rng.standard_normal((m + 2, m)) @ Y.T * 10.0 ** rng.integers(-6, 7, (m + 2, 1))
        R = np.diag(10 ** rng.uniform(-1, 1, n))
        R += np.triu(rng.uniform(-1, 1, (n, n)) / n, 1) @ R * rng.integers(2)
        P, q, A, C = R.T @ H @ R, R.T @ (Z @ case.q - H @ center), rows @ R, R.T @ R
        r = np.hypot(case.r, np.linalg.norm(center))

        result = trs(
            form(P), q, r, A_eq=A, b_eq=rows @ center, norm_matrix=C, boundary=boundary, local=True, method=method
        )

        x = result.x
        residual = P @ x + q + A.T @ result.lam_eq + result.mu * C @ x
        assert abs(residual).max() <= 1e-9 * (abs(P) @ abs(x) + abs(q)).max()
        assert abs(result.fun - x @ (P @ x / 2 + q)) <= 1e-12 * abs(x) @ (abs(P) @ abs(x) + abs(q))
        for name in ("x", "x_other", "x_local"):
            if getattr(result, name) is not None:
                setattr(result, name, Z.T @ R @ getattr(result, name))
        result.fun = result.x @ (case.P @ result.x / 2 + case.q)
        assert disagreement(case, boundary, result) is None, trial


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("r", "A_eq", "b_eq", "boundary", "status", "x"),
    [
        (0, None, None, False, "degenerate", [0, 0, 0]),
        (1, [1, 0, 0], 2, False, "infeasible", None),
        (2, [1, 0, 0], 2, True, "degenerate", [2, 0, 0]),
        (np.inf, [1, 0, 0], 2, False, "optimal", [2, -1, -0.5]),
        (1e20, [1, 0, 0], 2, False, "optimal", [2, -1, -0.5]),
        (5, [[1, 0, 0], [2, 0, 0]], [1, 1], False, "infeasible", None),
        (1e15, [[1, 0, 0], [2, 0, 0]], [1, 1], False, "infeasible", None),
        (np.inf, [[1, 0, 0], [2, 0, 0]], [1, 1], False, "infeasible", None),
        (5, [0, 0, 0], 1, False, "infeasible", None),
        (5, [[0, 0, 0], [1, 0, 0]], [0, 2], False, "optimal", [2, -1, -0.5]),
        (5, np.eye(3), ONES, False, "optimal", ONES),
        (5, np.eye(3), ONES, True, "infeasible", None),
        (3**0.5, np.eye(3), ONES, True, "optimal", ONES),
    ],
)
def test_small_and_empty_feasible_sets(r, A_eq, b_eq, boundary, status, x, method):
    result = trs(INDEFINITE, ONES, r, A_eq=A_eq, b_eq=b_eq, boundary=boundary, method=method)
    assert (result.status, result.success) == (status, status == "optimal")
    assert result.x is None if x is None else result.x == pytest.approx(x, abs=1e-12)
    assert result.message


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("U", [np.eye(3), ROTATION])
def test_infinite_radius(U, method):
    for D, weights in ((INDEFINITE, ONES), (INDEFINITE, 0 * ONES), (SINGULAR, ONES), (SINGULAR, [1e-5, 1, 1])):
        result = trs(U @ D @ U.T, U @ weights, np.inf, method=method)
        assert result.status == "unbounded"
        far = U.T @ (result.x + 1e12 * result.ray)
        assert far @ (D @ far / 2 + weights) < -1e6
    for D, weights, fun in ((SINGULAR, [0, 1, 1], -0.75), (SINGULAR, 0 * ONES, 0), (0 * SINGULAR, 0 * ONES, 0)):
        result = trs(U @ D @ U.T, U @ weights, np.inf, method=method)
        assert result.success and result.fun == pytest.approx(fun, abs=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_data_whose_squares_do_not_fit(size, method):
    for P in (size * INDEFINITE, aslinearoperator(size * INDEFINITE)):
        result = trs(P, 0 * ONES, 2, method=method)
        assert result.success and result.hard_case
        assert (result.fun / size, result.mu / size) == pytest.approx((-2, 1))
    result = trs(np.eye(3), 1e-170 * ONES, 1e-200, method=method)
    assert result.success and result.x * 1e200 == pytest.approx(-ONES / 3**0.5)


def test_norm_that_spans_many_orders():
    rng = np.random.default_rng(2)
    for _ in range(20):
        G, q, diagonal = rng.standard_normal((30, 30)), rng.standard_normal(30), 10 ** rng.uniform(-6, 6, 30)
        P = G @ G.T / 30 + 0.01 * np.eye(30)
        result = trs(P, q, 10 ** rng.uniform(-2, 4), norm_matrix=diagonal)
        assert result.success and result.mu >= 0
        assert P @ result.x + result.mu * diagonal * result.x == pytest.approx(-q, abs=1e-8)


def test_an_answer_that_misses_the_tolerance_is_not_optimal():
    case = draw(np.random.default_rng(3), "easy", 20)
    result = trs(case.P, case.q, case.r, tol=1e-30)
    assert result.status == "numerical_error" and not result.success
    assert np.linalg.norm(result.x) <= case.r * (1 + 1e-12)


def test_lanczos_resolves_a_null_vector_far_below_the_rest_of_the_spectrum():
    rng = np.random.default_rng(4)
    for _ in range(20):
        values, q = np.r_[0, rng.uniform(3, 40, 199)], np.r_[0, rng.standard_normal(199)]
        result = trs(sp.diags_array(values), q, 5e5, boundary=True, method="lanczos", tol=1e-8)  # 1e-14 ‖P‖r
        assert result.success and result.hard_case and result.method == "lanczos"
        assert abs(values * result.x + q).max() <= 1e-14 * 40 * 5e5


def test_a_basis_too_long_to_keep_is_generated_again():
    n = 300_000  # of which 13 vectors are kept
    values, q = np.linspace(-1, 1, n), np.random.default_rng(0).standard_normal(n)
    x = -q / (values + 1.1)
    result = trs(sp.diags_array(values, format="csr"), q, np.linalg.norm(x), method="lanczos")
    assert result.success and result.method == "lanczos" and result.n_matvec > 60
    np.testing.assert_allclose(result.x, x, atol=1e-8)
