"""Data as people have it, against the true answer: raw columns, stiff penalties, far origins and rounded input."""

import functools
import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import isotonic_regression, linprog
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits

from qpnorm_fast import Solver, jit, solve, trs

from ..global_answers.truth import least_value
from ..support import both_backends
from ..truth import complete, objective
from ..units import planted, powers_of_two


def regression(seed, size, mu=0.0):
    """P and q with one large column, and the minimizer for P + mu I by Cholesky's factors, which units do not upset."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((40, 5)) * [1, size, 1, 1, 1]
    P, q = X.T @ X, -X.T @ (X @ rng.uniform(1, 2, 5))
    return P, q, scipy.linalg.cho_solve(scipy.linalg.cho_factor(P + mu * np.eye(5)), -q)


def stiff_box(seed, size):
    """½‖F'x‖² + q'x in the unit box, in integers that doubles hold exactly, and its one minimizer."""
    rng = np.random.default_rng(seed)
    x = np.r_[np.zeros(4), rng.choice([-1.0, 1.0], 20)]
    F = np.rint(size * rng.standard_normal((24, 4)))
    F[-1] -= x[-1] * (x @ F)
    return {"P": F @ F.T, "q": -x * rng.integers(1, 4, 24), "lb": -1, "ub": 1}, x


def some_rows(load, seed, count):
    """Raw features and an intercept, for fewer samples than features."""
    X, y = load(return_X_y=True)
    kept = np.random.default_rng(seed).permutation(len(y))[:count]
    return np.c_[X[kept], np.ones(count)], 1.0 * y[kept]


def least_deviations(X, y):
    """A linear program for min ‖Xx - y‖₁."""
    (m, n), identity = X.shape, np.eye(len(X))
    q, A = np.r_[np.zeros(n), np.ones(m)], np.block([[X, -identity], [-X, -identity]])
    return {"P": np.zeros((n + m, n + m)), "q": q, "A": A, "b": np.r_[y, -y]}


def collinear_factors(seed, m=120):
    """Two one-hot factors, an age, an income and an intercept."""
    rng = np.random.default_rng(seed)
    factors = [np.eye(levels)[rng.integers(levels, size=m)] for levels in (60, 40)]
    X = np.column_stack([*factors, np.rint(rng.uniform(18, 80, m)), np.rint(rng.lognormal(10, 1, m)), np.ones(m)])
    return X, np.rint(rng.normal(200, 50, m))


@both_backends
@pytest.mark.parametrize("size", [1e3, 1e5, 1e7])
@pytest.mark.parametrize("norm", ["none", "loose", "binding"])
def test_a_regression_with_one_large_column(norm, size, backend):
    for seed in range(30):
        P, q, x = regression(seed, size, 20.0 * (norm == "binding"))
        r_max = {"none": np.inf, "loose": 50, "binding": np.linalg.norm(x)}[norm]
        assert_allclose(solve(P, q, lb=0, r_max=r_max, backend=backend).x, x, rtol=min(1e-13 * size, 1e-7))


@pytest.mark.parametrize("mu", [0.0, 20.0])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_the_regression_through_trs(form, mu):
    for seed in range(10):
        P, q, x = regression(seed, 1e7, mu)
        assert_allclose(trs(form(P), q, np.linalg.norm(x) if mu else 50).x, x, rtol=1e-7)


def test_the_regression_through_the_warm_shortcut():
    P, q, x = regression(0, 1e7)
    solver = Solver(P, q, lb=0)
    for factor in (1, 2, 3, 4):
        solver.update(q=factor * q)
        assert_allclose(solver.solve().x, factor * x, rtol=1e-7)


@both_backends
@pytest.mark.parametrize("end", [100, 50_000])
def test_a_cubic_in_raw_powers(end, backend):
    t = np.linspace(0, end, 60)
    X, y = np.vander(t, 4), np.cos(3 * t / end)
    Q = np.linalg.qr(X)[0]
    assert_allclose(X @ solve(X.T @ X, -X.T @ y, backend=backend).x, Q @ (Q.T @ y), atol=1e-9)


@both_backends
@pytest.mark.parametrize("size", [300, 10_000])
def test_a_box_with_a_stiff_penalty(size, backend):
    for seed in range(20):
        problem, x = stiff_box(seed, size)
        result = solve(**problem, backend=backend)
        assert result.success
        assert_allclose(result.x, x, atol=1e-8)


@both_backends
def test_slopes_that_rounding_drowns_are_not_called_optimal(backend):
    for seed in range(5):
        result = solve(**stiff_box(seed, 1e7)[0], backend=backend)
        assert result.status == "numerical_error" and abs(result.x).max() <= 1


@both_backends
@pytest.mark.parametrize("ratio", [1e-6, 1e-12])
def test_a_small_block_is_not_hidden_by_a_large_one(ratio, backend):
    for seed in range(20):
        (large, x), (small, y) = planted(seed), planted(seed + 100)
        problem = {name: scipy.linalg.block_diag(large[name], small[name]) for name in ("P", "A", "A_eq")}
        problem |= {name: np.r_[large[name], ratio * small[name]] for name in ("q", "b", "b_eq", "lb", "ub")}
        found = solve(**problem, backend=backend).x
        assert_allclose(np.r_[found[: x.size], found[x.size :] / ratio], np.r_[x, y], atol=1e-9)


@both_backends
def test_a_norm_that_weighs_the_variables_very_differently(backend):
    for seed in range(30):
        problem, x = planted(seed)
        weights = powers_of_two(np.random.default_rng(seed), x.size, 12)
        weights /= x @ (weights * x)
        problem |= {"q": problem["q"] - weights * x, "norm_matrix": weights, "r_max": 1.0}
        assert_allclose(solve(**problem, backend=backend).x, x, atol=1e-8)


@both_backends
@pytest.mark.parametrize("norm", ["none", "loose", "binding"])
def test_a_far_origin(norm, backend):
    """Map coordinates in metres. The shifted data is itself rounded, by about 1e-8."""
    for seed in range(30):
        p, x = planted(seed, norm, largest=12)
        shift = np.random.default_rng(seed).uniform(4e5, 6e6, x.size)
        p |= {"q": p["q"] - p["P"] @ shift, "b": p["b"] + p["A"] @ shift, "b_eq": p["b_eq"] + p["A_eq"] @ shift}
        result = solve(**p | {"lb": p["lb"] + shift, "ub": p["ub"] + shift}, center=shift, backend=backend)
        assert result.success
        assert_allclose(result.x - shift, x, atol=1e-6)


@both_backends
@pytest.mark.parametrize("far", [1e10, 1e15])
def test_a_large_number_for_no_limit(far, backend):
    for seed in range(30):
        p, x = planted(seed)
        limits = {"lb": p["lb"].clip(min=-far), "ub": p["ub"].clip(max=far), "r_max": far}
        limits |= {"A": np.vstack([p["A"], np.ones(x.size)]), "b": np.r_[p["b"], far]}
        assert_allclose(solve(**p | limits, backend=backend).x, x, atol=1e-10)


@both_backends
@pytest.mark.parametrize("limits", [{}, {"lb": -1e10, "ub": 1e10}, {"lb": -1e15, "ub": 1e15}, {"r_max": 1e15}])
def test_rounding_is_no_slope_along_a_line_of_minimizers(limits, backend):
    diabetes = functools.partial(load_diabetes, scaled=False)
    samples = [(diabetes, 2, 10), (load_digits, 0, 5), (load_digits, 5, 20), (load_digits, 5, 28)]
    for X, y in [collinear_factors(70), collinear_factors(110), *(some_rows(*sample) for sample in samples)]:
        p = least_deviations(X, y)
        result, least = solve(**p, **limits, backend=backend), linprog(p["q"], p["A"], p["b"], bounds=(None, None)).fun
        assert result.success
        assert abs(X @ result.x[: X.shape[1]] - y).sum() == pytest.approx(least, rel=1e-9, abs=1e-8)


@both_backends
def test_rounding_does_not_lead_out_to_a_loose_sphere(backend):
    X, y = some_rows(load_digits, 0, 10)
    result = solve(**least_deviations(X, y), r_max=1e8, backend=backend)
    assert result.success and abs(X @ result.x[:65] - y).sum() <= 1e-8


@both_backends
@pytest.mark.parametrize("count", [10, 20])
def test_least_squares_with_more_raw_features_than_samples(count, backend):
    for seed in range(30):
        X, y = some_rows(load_breast_cancer, seed, count)
        result = solve(X.T @ X, -X.T @ y, backend=backend)
        assert result.success, seed
        assert_allclose(X @ result.x, y, atol=1e-7)


@both_backends
def test_a_weighted_isotonic_fit_of_unix_times(backend):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        y, weights = 1.7e9 + np.linspace(0, 10, 120) + rng.standard_normal(120), 10 ** rng.uniform(0, 8, 120)
        result = solve(np.diag(weights), -weights * y, -np.diff(np.eye(120), axis=0), np.zeros(119), backend=backend)
        assert_allclose(result.x - 1.7e9, isotonic_regression(y - 1.7e9, weights=weights).x, atol=1e-3)


@pytest.mark.parametrize("origin", [5e5, 5e6])
def test_the_sparse_guess_is_right_at_a_far_origin(origin):
    n, y = 3000, np.random.default_rng(0).standard_normal(3000).cumsum()
    difference = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n))
    track = {"P": sp.eye_array(n), "A": sp.vstack([difference, -difference]), "b": np.full(2 * n - 2, 0.7)}
    result = solve(**track, q=-y - origin)
    assert result.nit < 10
    assert_allclose(result.x - origin, solve(**track, q=-y).x, atol=1e-6)


def with_slack_row(problem, total):
    """The same problem with the row sum(x) + s = total, for a new variable s ≥ 0."""
    p = complete(problem)
    widen = np.eye(p.q.size, p.q.size + 1)
    rows = {"A": p.A @ widen, "b": p.b, "A_eq": np.vstack([p.A_eq @ widen, np.ones(p.q.size + 1)])}
    limits = {"b_eq": np.r_[p.b_eq, total], "lb": np.r_[p.lb, 0], "ub": np.r_[p.ub, np.inf]}
    return {"P": widen.T @ p.P @ widen, "q": p.q @ widen} | rows | limits


@both_backends
@pytest.mark.parametrize("far", [1e10, 1e13])
def test_the_slack_of_a_far_limit_hides_no_row(far, backend):
    for seed in range(30):
        problem, x = planted(seed)
        assert_allclose(solve(**with_slack_row(problem, far), backend=backend).x[:-1], x, atol=1e-8)
    conflict = {"P": np.zeros((2, 2)), "q": np.ones(2), "A": [[1, 1], [-1, -1]], "b": [1, -2], "lb": 0}
    assert solve(**with_slack_row(conflict, 100 * far), backend=backend).status == "infeasible"


@both_backends
def test_a_saddle_at_a_far_origin_is_left(backend):
    """From `saddle`, (0, 0, 1, 0, ½) is feasible, flat, and curves down."""
    P = np.array([[0, 1, 0, -4, 0], [1, 0, -2, 0, 0], [0, -2, 0, -5, -2], [-4, 0, -5, 0, -3], [0, 0, -2, -3, 4.0]])
    problem, saddle = {"P": P, "q": np.array([-1, 0, 4, -3, -1.0])}, np.array([1, -1, -1, 1, 0.5])
    origin = 1e9 * np.array([2, 1, 4, 1, 1])
    result = solve(P, problem["q"] - P @ origin, x0=origin + saddle, lb=origin - 1, ub=origin + 1, backend=backend)
    assert result.success and objective(problem, result.x - origin) < objective(problem, saddle) - 0.1


@both_backends
@pytest.mark.parametrize("rank, far_share", [(15, 0.0), (0, 0.3), (15, 0.3)])
def test_a_planted_flat_ray(rank, far_share, backend):
    """The way to it may lead out to limits of 1e15. There, rounding in Px can drown the slopes."""
    for seed in range(20):
        rng, n = np.random.default_rng(seed), 30
        A, B = rng.integers(-3, 4, (2, n, n)) * (rng.random((2, n, n)) < 0.15) * 1.0
        ray, q = np.r_[1, rng.integers(0, 3, n - 1) * (rng.random(n - 1) < 0.3)], rng.integers(-5, 6, n) * 1.0
        A[A @ ray > 0] *= -1
        B[:, 0] -= B @ ray
        q[0] -= q @ ray + 1
        b, B = np.where(rng.random(n) < far_share, 1e15, A @ rng.integers(0, 5, n) + 1), B[:rank]
        result = solve(B.T @ B, q, A, b, lb=0, backend=backend)
        if not (rank and far_share and result.status == "numerical_error"):
            assert result.status == "unbounded", seed
            assert far_share or abs(result.x).max() < 1e9, seed  # errors in the ray do not send x far along it
            assert q @ result.ray < 0 and (A @ result.ray <= 1e-9).all() and (abs(B @ result.ray) <= 1e-6).all()


@both_backends
def test_a_far_limit_still_holds(backend):
    assert solve(np.diag([1.0, 0.0]), [-1, -1], ub=1e15, backend=backend).x.tolist() == [1, 1e15]


@both_backends
def test_small_nodes_balance_beside_a_huge_circulation(backend):
    """One node's equation is redundant, and must not be a small one."""
    arcs = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 5), (5, 0), (1, 4)]
    incidence = np.array([[(node == tail) - (node == head) for tail, head in arcs] for node in range(6)], float)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        A_eq = rng.permutation(incidence)
        b_eq, q = A_eq @ rng.uniform(0, 3, 8), np.r_[-1, 0, 0, rng.uniform(2, 3, 5)]
        result = solve(np.zeros((8, 8)), q, A_eq=A_eq, b_eq=b_eq, lb=0, ub=1e12, backend=backend)
        assert result.success and result.x.max() == 1e12
        assert (abs(A_eq @ result.x - b_eq) <= 1e-12 * (1 + abs(A_eq) @ result.x)).all()


@pytest.mark.parametrize("condition", [1e8, 1e10])
def test_the_inverse_of_a_covariance(condition):
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.standard_normal((40, 40)))[0]
    covariance = Q * np.geomspace(1 / condition, 1, 40) @ Q.T
    P, q = np.linalg.inv((covariance + covariance.T) / 2), rng.standard_normal(40)
    x = np.linalg.solve((P + P.T) / 2, -q)
    assert not np.array_equal(P, P.T)
    for found in (solve(P, q).x, solve(sp.csr_array(P), q).x, trs(P, q, 100.0).x):
        assert_allclose(found, x, atol=1e-15 * condition)
    for result in (solve(0 * P, q, r_max=1, norm_matrix=P), trs(0 * P, q, 1, norm_matrix=P)):
        assert result.success and result.fun == pytest.approx(-np.sqrt(q @ covariance @ q), rel=1e-15 * condition)
    ws = jit.workspace(P, q)
    assert jit.run(ws) == jit.OPTIMAL
    assert_allclose(jit.x(ws), x, atol=1e-15 * condition)


@pytest.mark.parametrize("P", [[[1, 1e-7], [0, 1]], [[1, 0.5], [0.499, 1]]])
@pytest.mark.parametrize("entry_point", [solve, jit.workspace])
def test_a_triangle_or_real_asymmetry_is_refused(entry_point, P):
    with pytest.raises(ValueError, match="symmetric"):
        entry_point(np.array(P, float), np.ones(2))


@both_backends
def test_totals_that_passed_through_single_precision(backend):
    A_eq = np.vstack([np.kron(np.eye(5), np.ones(7)), np.kron(np.ones(5), np.eye(7))])
    for seed in range(20):
        rng = np.random.default_rng(seed)
        totals = A_eq @ rng.uniform(0, 1000, 35)
        problem = {"P": np.eye(35), "q": rng.random(35), "A_eq": A_eq, "lb": 0, "tol": 1e-6, "backend": backend}
        result = solve(**problem, b_eq=totals.astype(np.float32))
        assert result.success
        assert_allclose(A_eq @ result.x, totals.astype(np.float32), rtol=1e-6)
        assert result.fun == pytest.approx(solve(**problem, b_eq=totals).fun, rel=1e-6)
        assert solve(**problem, b_eq=totals * np.r_[1.001, np.ones(11)]).status == "infeasible"


def test_curvature_that_is_only_rounding_chooses_no_unit():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        n = rng.integers(2, 5)
        A, x, diagonal = rng.integers(-3, 4, (rng.integers(1, 4), n)), rng.integers(-1, 2, n), np.ones(n)
        problem = {"q": rng.integers(-3, 4, n), "A": A, "b": A @ x + rng.integers(2, size=len(A)), "lb": -2, "ub": 2}
        diagonal[0] = 0
        exact = least_value(problem | {"P": np.diag(diagonal)})
        for backend, rounding in itertools.product(["dense", "sparse"], [1e-16, 1e-24, 1e-32, 1e-70]):
            diagonal[0] = rounding
            result = solve(np.diag(diagonal), **problem, backend=backend)
            assert result.success and result.fun == pytest.approx(exact, abs=1e-9), (seed, backend, rounding)
            assert (A @ result.x <= problem["b"] + 1e-9).all()


@pytest.mark.parametrize(
    "q, row, limit, x", [([1, -2, 0], [-2, 1, 1], 0, [0.75, 1.5, 0]), ([-2, -2, -1], [1, 0, 0], 1, [1, 2, 1])]
)
def test_rounded_curvature_where_few_limits_give_a_length(q, row, limit, x):
    assert_allclose(solve(np.diag([1e-32, 1, 1]), q, row, limit, lb=0).x, x, atol=1e-12)


@both_backends
@pytest.mark.parametrize("appetite", [0.0, 0.02])
@pytest.mark.parametrize("ub", [None, 0.4])
def test_a_riskless_asset_whose_computed_variance_is_not_zero(backend, appetite, ub):
    for seed in range(20):
        returns = np.random.default_rng(seed).normal(0.01, 0.05, (61, 6))
        returns[:, 0] = 0.003 + seed * 1e-4
        computed, exact = np.cov(returns.T), np.pad(np.cov(returns[:, 1:].T), (1, 0))
        problem = {"q": -appetite * returns.mean(axis=0), "A_eq": np.ones(6), "b_eq": 1, "lb": 0, "ub": ub}
        result = solve(computed, **problem, backend=backend)
        assert result.success, seed
        np.testing.assert_allclose(result.x, solve(exact, **problem).x, atol=1e-9)


def test_slight_curvature_still_counts_where_no_row_stops_its_variables():
    result = solve(np.diag([1e-18, 1e-18, 1]), [-1, -1, -1], [[1, -1, 0]], [1])
    assert result.success
    assert_allclose(result.x, [1e18, 1e18, 1])


@both_backends
def test_computed_zeros_in_the_rows_choose_no_unit(backend):
    A = [[0, 0, -1], [0, -1, 1], [-1, 0.5, -1e-16]]
    result = solve(np.diag([4, 0.3, 0]), [-6, 0.5, 0], A, np.zeros(3), A_eq=[1, 0.5, 3e-16], b_eq=1, backend=backend)
    np.testing.assert_allclose(result.x, [1, 0, 0], atol=1e-12)
    rng = np.random.default_rng(0)
    for _ in range(300):
        A, d = rng.integers(-2, 3, (5, 5)) * (rng.random((5, 5)) < 0.5) + 3 * np.eye(5), rng.integers(0, 3, 5)
        given = {"P": np.diag(d), "q": 3 * d * rng.normal(size=5), "b": A @ rng.integers(-1, 2, 5), "backend": backend}
        result = solve(A=A + 1e-16 * rng.normal(size=(5, 5)), **given)
        assert result.success and (A @ result.x <= given["b"] + 1e-9).all()
        np.testing.assert_allclose(result.fun, solve(A=A, **given).fun, atol=1e-9)


@both_backends
def test_a_stiff_objective_cannot_hide_a_missed_equality(backend):
    rows = {"A_eq": [[1, -2], [-1, -1]], "b_eq": [1, 5], "backend": backend}
    result = solve(np.diag([1e-14, 1e14]), [1e-7, 1e7], [0, 1], -1, **rows)
    assert result.success
    assert_allclose(result.x, [-3, -2], rtol=1e-14)


@pytest.mark.parametrize("curvature", [1e100, 1e240])
def test_a_huge_negative_curvature_ends_at_a_limit(curvature):
    result = solve([[-curvature]], [2e7], [[-1.3], [1.3]], [1e15, 1e15])
    assert abs(result.x[0]) == pytest.approx(1e15 / 1.3)
