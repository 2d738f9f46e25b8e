"""Answers to problems with `norms`, against their optimality conditions, reformulations and closed forms."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

from asv_benchmarks.norm_models import factor_portfolio, sparse_fit, trend_filter
from qpnorm_fast import Norm, find_feasible_point, solve, solve_boundary, solve_global, solve_many, solve_qp
from tests.qpsolvers.test_solve_ls import with_condition

from .truth import assert_agrees_with_reformulation, assert_conflict, assert_kkt, by_hand, objective, tiny_problem

all_routes = pytest.mark.parametrize("backend", ["auto", "dense", "sparse"])


@all_routes
@pytest.mark.parametrize("first", range(0, 400, 100))
def test_tiny_degenerate_problems_agree_with_their_reformulation(first, backend):
    for seed in range(first, first + 100):
        problem = tiny_problem(seed)
        assert_agrees_with_reformulation(problem, solve(**problem, backend=backend), solve)


@all_routes
def test_nonconvex_problems_end_at_local_minimizers(backend):
    rng, solved = np.random.default_rng(0), 0
    for seed in range(150):
        problem = tiny_problem(seed, convex=False)
        result = solve(**problem, backend=backend)
        if result.status == "infeasible":
            assert_conflict(problem, result)
            continue
        assert_kkt(problem, result)
        if not (problem.keys() & {"A", "A_eq", "r_max"} or any(norm.r_max < np.inf for norm in problem["norms"])):
            nearby = (result.x + 1e-4 * rng.standard_normal((50, result.x.size))).clip(problem["lb"], problem["ub"])
            assert min(objective(problem, x) for x in nearby) >= result.fun - 1e-7
        solved += 1
    assert solved > 100


@all_routes
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_a_price_on_a_1_norm_shrinks_and_leaves_the_rest_exactly_where_it_was(scale, backend):
    rng = np.random.default_rng(0)
    held, pull, d = scale * rng.random(80), scale * rng.standard_normal(80), rng.uniform(1, 3, 80)
    norms = [Norm(offset=held, ord=1, weight=0.7 * scale)]
    result = solve(sp.diags_array(d), -d * held - pull, norms=norms, backend=backend)
    stays = abs(pull) < 0.7 * scale
    assert_array_equal(result.x[stays], held[stays])
    assert_allclose(result.x, held + np.sign(pull) * (abs(pull) - 0.7 * scale).clip(min=0) / d, rtol=1e-12)
    assert_allclose(result.lam_norms[0], pull.clip(-0.7 * scale, 0.7 * scale), rtol=1e-11)
    assert result.is_global


@all_routes
def test_a_limit_on_a_1_norm_gives_the_projection_on_its_ball(backend):
    rng = np.random.default_rng(1)
    center, v = rng.random(70), rng.standard_normal(70)
    ranked = np.sort(abs(v))[::-1]
    level = ((ranked.cumsum() - 5) / np.arange(1, 71)).max()
    result = solve(np.eye(70), -center - v, norms=[Norm(offset=center, ord=1, r_max=5)], backend=backend)
    assert_allclose(result.x - center, np.sign(v) * (abs(v) - level).clip(min=0), atol=1e-13)
    assert_array_equal(result.x[abs(v) < level], center[abs(v) < level])


@pytest.mark.parametrize("form", ["factors", "sparse factors", "covariance"])
@pytest.mark.parametrize("kind", ["plain", "costs", "long_short"])
def test_a_factor_portfolio_agrees_with_its_reformulation(kind, form):
    problem = factor_portfolio(kind, 100)
    risk, *trading = problem["norms"]
    if form == "sparse factors":
        problem["norms"][0] = Norm(sp.csc_matrix(risk.map), weight=risk.weight, power=2)
    elif form == "covariance" and trading:
        problem |= {"P": problem["P"].toarray() + risk.weight * risk.map.T @ risk.map, "norms": trading}
    result = solve(**problem)
    assert_kkt(problem, result, 1e-13)
    assert_allclose(result.x, solve(**by_hand(problem)[0]).x[:100], atol=1e-10)
    assert result.is_global and 0 < result.nit < 60


@pytest.mark.parametrize("seed", range(12))
def test_portfolios_with_cash_dependent_rows_or_no_specific_risk(seed):
    problem, rng = factor_portfolio("long_short", 200, seed), np.random.default_rng(seed)
    (risk, turnover, _), aversion = problem["norms"], 10 ** rng.uniform(-2, 2)
    is_risky = np.arange(200) > 0
    problem["P"] = problem["P"] @ sp.diags_array(aversion * is_risky * (seed % 4 > 0))
    problem["norms"] = [Norm(risk.map * is_risky, weight=aversion, power=2), turnover, Norm(ord=1, r_max=1 + seed % 2)]
    if seed % 3 == 0:
        problem["b"] = problem["b_lower"] = np.full(10, 0.1)
    result = solve(**problem)
    assert_kkt(problem, result, 1e-11)
    assert result.fun == pytest.approx(solve(**problem, backend="sparse").fun, rel=1e-10)


def test_a_hundred_thousand_assets():
    problem = factor_portfolio("long_short", 100_000)
    result, (risk, turnover, leverage) = solve(**problem), problem["norms"]
    x, (of_risk, of_turnover, of_leverage) = result.x, result.lam_norms
    gradient = problem["P"] @ x + problem["q"] + result.lam_ineq @ problem["A"] + result.lam_eq + result.lam_box
    assert abs(gradient + of_risk @ risk.map + of_turnover + of_leverage).max() < 1e-14
    assert_allclose([x.sum(), abs(x - turnover.offset).sum(), abs(x).sum()], [1, turnover.r_max, leverage.r_max])
    assert_allclose(of_risk, risk.weight * risk.map @ x, atol=1e-12)
    assert (x == turnover.offset).sum() > 10_000 and result.nit < 60


@pytest.mark.parametrize("shape", [(40, 300), (300, 40), (150, 150), (70, 600)])
@pytest.mark.parametrize("kind", ["lasso", "zero_sum", "nonnegative"])
def test_sparse_fits(kind, shape):
    problem = sparse_fit(kind, *shape)
    result = solve(**problem)
    assert_kkt(problem, result, 1e-12)
    assert 0 < np.count_nonzero(result.x) <= min(shape)


def test_the_lasso_agrees_with_scikit_learn():
    linear_model = pytest.importorskip("sklearn.linear_model")
    problem = sparse_fit("lasso", 60, 200)
    fit, penalty = problem["norms"]
    theirs = linear_model.Lasso(penalty.weight / 60, fit_intercept=False, tol=1e-14, max_iter=10**6)
    assert_allclose(solve(**problem).x, theirs.fit(np.array(fit.map), fit.offset).coef_, atol=1e-8)


def test_least_deviations_agree_with_a_linear_program():
    problem = sparse_fit("deviations", 200, 8)
    X, y = problem["norms"][0].map, problem["norms"][0].offset
    assert solve(**problem).fun == pytest.approx(-linprog(y, A_eq=X.T, b_eq=np.zeros(8), bounds=(-1, 1)).fun, rel=1e-9)


@pytest.mark.parametrize("order", [1, 2])
def test_trend_filtering(order):
    problem = trend_filter(order, 300)
    assert_kkt(problem, solve(**problem), 1e-10)


@pytest.mark.parametrize("route", ["alone", "with a price", "in a ball", "sparse", "watched"])
@pytest.mark.parametrize("condition", [1e3, 1e7, 1e10])
@pytest.mark.parametrize("shape", [(30, 12), (200, 12), (400, 140)])
def test_squares_are_as_accurate_as_by_qr(shape, condition, route):
    rng = np.random.default_rng(0)
    F, x = with_condition(rng, *shape, condition), rng.standard_normal(shape[1])
    more = {"in a ball": {"r_max": 100}, "sparse": {"backend": "sparse"}, "watched": {"callback": lambda _: None}}
    norms = [
        Norm(F, F @ x, weight=3, power=2),
        *[Norm(np.eye(1, x.size), x[0], ord=1, weight=1)] * (route == "with a price"),
    ]
    result = solve(None, 0 * x, norms=norms, **more.get(route, {}))
    assert result.success
    assert_allclose(result.x, x, atol=1e-14 * condition, rtol=0)


@pytest.mark.parametrize("price", [1e6, 1e12])
def test_a_price_that_cancels_against_a_multiplier_does_not_hide_the_objective(price):
    """On the simplex the 1-norm is constant, so the answer is the projection."""
    v = np.array([0.3, 0.5, 0.6, -1.0])
    result = solve(np.eye(4), -v, lb=0, A_eq=np.ones(4), b_eq=1, norms=[Norm(ord=1, weight=price)])
    assert_allclose(result.x, (v - 0.4 / 3).clip(min=0), atol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_the_answer_does_not_depend_on_units(seed):
    problem, rng = factor_portfolio("long_short", 60, seed), np.random.default_rng(seed)
    (risk, turnover, leverage), units, cost = problem["norms"], 10 ** rng.uniform(-6, 6, 60), 10 ** rng.uniform(-9, 9)
    scaled = problem | {"P": sp.diags_array(cost * units**2) @ problem["P"], "q": cost * units * problem["q"]}
    scaled |= {name: problem[name] * units for name in ("A", "A_eq")} | {
        name: problem[name] / units for name in ("lb", "ub")
    }
    scaled["norms"] = [
        Norm(risk.map * units, weight=cost * risk.weight, power=2),
        Norm(units, turnover.offset, ord=1, weight=cost * turnover.weight, r_max=turnover.r_max),
        Norm(units, ord=1, r_max=leverage.r_max),
    ]
    assert_allclose(solve(**scaled).x * units, solve(**problem).x, atol=1e-12)


@all_routes
@pytest.mark.parametrize("radii", [{"r_max": 0.8}, {"r_min": 3.0}, {"r_min": 1.5, "r_max": 1.5}])
def test_a_limit_on_a_2_norm_is_the_released_one(radii, backend):
    rng = np.random.default_rng(0)
    M, L, g, q = (rng.standard_normal(shape) for shape in ((5, 5), (6, 5), 6, 5))
    common, C = {"P": M @ M.T - np.eye(5), "q": q, "lb": -3, "ub": 3, "backend": backend}, L.T @ L
    for norm, keywords in [
        (Norm(**radii), {}),
        (Norm(L, L @ q + g / 9, **radii), {"norm_map": L, "norm_offset": L @ q + g / 9}),
        (Norm(offset=q, matrix=C, **radii), {"norm_matrix": C, "center": q}),
    ]:
        result, expected = solve(**common, norms=[norm]), solve(**common, **radii, **keywords)
        assert_allclose(result.x, expected.x, atol=1e-9)
        assert result.mu == 0 and result.is_global == expected.is_global
        assert_kkt(common | {"norms": [norm]}, result)


@all_routes
def test_a_conflict_names_the_norms_in_it(backend):
    norms = [Norm(weight=1, power=2), Norm(offset=[1, 0, 0], ord=1, r_max=0.4), Norm(ord=1, r_max=9)]
    problem = {"P": None, "q": np.ones(3), "A_eq": np.ones((1, 3)), "b_eq": [2.0], "norms": norms}
    result = solve(**problem, backend=backend)
    assert_conflict(problem, result)
    assert result.conflict.norms == [1] and "norms[1]" in result.message
    assert not np.concatenate(result.lam_norms).any()


def test_a_degenerate_answer_of_zero_needs_no_steps_after_the_guess():
    rng = np.random.default_rng(0)
    L, q = rng.normal(size=(80, 80)) / 80**0.5, rng.normal(size=80)
    norms = [Norm(ord=1, weight=5, r_max=10), Norm(L, ord=1, weight=2)]
    result = solve(None, q, norms=norms, backend="sparse", max_iter=0)
    assert result.success and not result.x.any()


@all_routes
@pytest.mark.parametrize("r_max", [0.05, 1e3])
def test_a_tall_map_with_twin_columns(r_max, backend):
    rng = np.random.default_rng(0)
    F, g = rng.normal(size=(300, 6))[:, [0, 1, 2, 3, 4, 5, 0, 3]], rng.normal(size=300)
    norms = [Norm(F, g, weight=1, power=2), Norm(np.eye(8)[1:3], ord=1, weight=1), Norm(r_max=r_max)]
    problem = {"P": None, "q": np.zeros(8), "norms": norms}
    assert_agrees_with_reformulation(problem, solve(**problem, backend=backend), solve)


def test_an_infeasible_fit():
    result = solve(None, [0, 0], [[1, 1]], [-1], lb=0, norms=[Norm([[1, 2]], [1], weight=1, power=2)])
    assert result.conflict.rows == [0] and result.conflict.norms == []
    assert_array_equal(result.conflict.lam_norms, [[0]])


def test_a_price_that_is_too_low_leaves_a_ray():
    result = solve(np.diag([1.0, 0]), [0, -2], norms=[Norm(ord=1, weight=1)])
    assert_allclose(result.ray, [0, 1])


def test_no_norms_or_idle_ones_change_nothing():
    for norms in ([], [Norm()], [Norm(np.empty((0, 2)), ord=1, weight=1), Norm(np.empty((0, 2)), weight=1, power=2)]):
        result = solve(np.eye(2), [1, -2], norms=norms)
        assert_allclose(result.x, [-1, 2])
        assert len(result.lam_norms) == len(norms) and not any(y.any() for y in result.lam_norms)


@pytest.mark.parametrize("seed", range(6))
def test_solve_global_finds_the_best_orthant(seed):
    rng = np.random.default_rng(seed)
    M, q, F, rounds = *(rng.standard_normal(shape) for shape in ((3, 3), 3, (2, 3))), []
    norms = [Norm(F, [1, 0], weight=0.5, power=2), Norm(ord=1, weight=0.3, r_max=2)]
    result = solve_global(M + M.T, q, lb=-1, ub=1, norms=norms, callback=rounds.append)
    least = min(
        solve_global(M + M.T + F.T @ F / 2, q - F[0] / 2 + 0.3 * s, s, 2, lb=s.clip(max=0), ub=s.clip(min=0)).fun
        for s in map(np.array, itertools.product([-1.0, 1.0], repeat=3))
    )
    assert result.fun == pytest.approx(least + 0.25, abs=1e-5) and result.is_global
    assert result.lower_bound <= result.fun and all(seen.x.size == 3 for seen in rounds)


def test_other_entry_points_take_norms():
    limit = [Norm(ord=1, r_max=1)]
    assert_allclose(solve_qp(np.eye(2), [-3, -1], norms=limit), [1, 0])
    assert_allclose(solve_many([{"P": np.eye(2), "q": [-3, -1], "norms": limit}])[0].x, [1, 0])
    assert_allclose(find_feasible_point(None, norms=[Norm(offset=[3, 1], ord=1, r_max=1)]).x, [2, 1])
    assert_allclose(solve_boundary(None, [-3, -1], None, None, 2, norms=[Norm(ord=1, weight=1)]).x, [2, 0], atol=1e-12)
