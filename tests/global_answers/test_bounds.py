"""`solve_global`'s answers and bounds, against enumeration."""

import itertools

import numpy as np
import pytest

from qpnorm_fast import solve, solve_global

from .. import problems
from ..support import yardstick
from ..truth import assert_optimal, assert_ray, infeasibility
from ..units import random_units
from .truth import least_value

RADII = {"ball": (0, 1.3), "shell": (0.8, 1.3), "sphere": (1, 1), "polytope": (0, np.inf), "hole": (0.8, np.inf)}


def tiny(kind, seed):
    rng, (r_min, r_max) = np.random.default_rng(seed), RADII[kind]
    problem = problems.ball(3, seed, r_min=r_min, r_max=r_max, lb=-rng.uniform(0.5, 1, 3), ub=rng.uniform(0.5, 1, 3))
    problem |= {"A": problem["A"][:2], "b": problem["b"][:2]}
    return problem | ({"A_eq": rng.normal(size=(1, 3)), "b_eq": np.array([0.1])} if seed % 3 == 0 else {})


def assert_proves(problem, least, weight=1.0, **keywords):
    """Every bound on the way must hold too."""
    seen = []
    result = solve_global(**problem, callback=seen.append, max_nodes=20_000, **keywords)
    assert all(step.lower_bound / weight <= least + 1e-12 * abs(least) for step in [*seen, result])
    if least == np.inf:
        assert result.status == "infeasible"
    else:
        assert result.is_global and result.fun / weight == pytest.approx(least, rel=1e-6, abs=1e-9)
    return result


@pytest.mark.parametrize("kind", RADII)
def test_tiny_problems_in_any_units(kind):
    for seed in range(25):
        problem = tiny(kind, seed)
        least, units = least_value(problem), random_units(problem, seed)
        result = assert_proves(problem, least, backend="sparse" if seed == 1 else "auto")
        assert_proves(units.apply(problem), least, units.cost)
        if least < np.inf:
            assert_optimal(problem, result)


@pytest.mark.parametrize("kind", RADII)
def test_the_bound_holds_where_the_search_has_not_found_the_answer(kind, monkeypatch):
    """Otherwise a bound that is too high could hide behind the best point."""
    monkeypatch.setattr("qpnorm_fast._global.search.Search._offer", lambda self, result: None)
    missed = 0
    for seed in range(50):
        problem = tiny(kind, seed)
        least, x0 = least_value(problem), np.random.default_rng(seed).normal(size=3)
        result = solve_global(**problem, x0=x0, max_nodes=300)
        assert result.lower_bound <= least
        if result.fun > least + 1e-3:
            assert result.lower_bound >= least - 1e-3
            missed += 1
    assert missed >= 3


def test_a_general_norm_a_far_origin_and_loose_limits():
    for seed in range(20):
        rng, problem = np.random.default_rng(seed), tiny("shell", seed)
        problem |= {"norm_map": np.eye(4, 3) + rng.normal(size=(4, 3)) / 4, "norm_offset": rng.normal(size=4) / 5}
        least, far = least_value(problem), 1e3 * rng.normal(size=3)
        rows = {"A": np.vstack([problem["A"], np.eye(3), -np.eye(3)]), "lb": -1e9, "ub": 1e15}
        assert_proves(problem | rows | {"b": np.r_[problem["b"], problem["ub"], -problem["lb"]]}, least)
        moved = {name: problem[name] + far for name in ("lb", "ub")} | {"center": far}
        moved |= {b: problem[b] + problem[A] @ far for A, b in (("A", "b"), ("A_eq", "b_eq")) if A in problem}
        moved["q"] = problem["q"] - problem["P"] @ far
        assert_proves(problem | moved, least + problem["q"] @ far - far @ problem["P"] @ far / 2)


def test_degenerate_integer_problems():
    unproved = 0
    for seed in range(200):
        problem = problems.degenerate(seed)[0]
        problem |= {"lb": np.maximum(problem["lb"], -4), "ub": np.minimum(problem["ub"], 4)}
        result = solve_global(**problem, max_nodes=5000)
        unproved += not result.is_global
        if len(problem["q"]) <= 3 and len(problem["b"]) <= 5:
            least = least_value(problem)
            tangency = 1e-5 if result.status == "degenerate" else 1e-9  # enumeration keeps half its digits there
            assert result.lower_bound - tangency <= least and result.fun <= least + tangency
    assert unproved <= 4


def test_norms_of_any_rank_beside_many_starts():
    unproved = 0
    for seed in range(120):
        problem, rng = problems.mapped(seed, 5, seed % 2)[0], np.random.default_rng(seed)
        result = solve_global(**problem, max_nodes=5000)
        others = [solve(**problem | {"x0": 3 * rng.normal(size=len(problem["q"]))}) for _ in range(10)]
        if result.status == "unbounded":
            assert_ray(problem, result)
            continue
        assert all(other.status != "unbounded" for other in others)
        assert all(result.lower_bound <= other.fun + 1e-9 for other in others if other.x is not None)
        unproved += not result.is_global
    assert unproved <= 3


def test_a_product_of_a_variable_in_the_norm_and_one_outside_it():
    """P and C then have no common diagonal form."""
    problem = {"P": [[0, 1], [1, 0]], "q": [0.1, 0.2], "norm_map": [[1, 0]], "r_max": 1, "x0": [1, -1]}
    assert_proves(problem | {"lb": [-np.inf, -1], "ub": [np.inf, 2]}, -1.7)


def test_free_variables_that_only_the_objective_bounds():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        inner, B = problems.box(3, seed), rng.normal(size=(3, 2))
        P = np.block([[inner["P"] + B @ B.T, B], [B.T, np.eye(2)]])  # its Schur complement is the inner P
        limits = np.r_[np.ones(3), np.inf, np.inf]
        assert_proves({"P": P, "q": np.r_[inner["q"], 0, 0], "lb": -limits, "ub": limits}, least_value(inner))


def test_with_no_finite_bound():
    cone = solve_global([[0, 1], [1, 0]], [1, 1], lb=0)
    assert (cone.status, cone.fun, cone.lower_bound, cone.is_global) == ("optimal", 0, -np.inf, False)
    problem = {"P": [[-1.0]], "q": [30.0], "lb": 0, "x0": [0]}
    assert solve(**problem).success
    assert_ray(problem, solve_global(**problem))


def test_it_decides_what_the_search_for_a_point_cannot():
    """A vertex of the cube with w'x = 0 splits the weights evenly, and only vertices are far enough out."""
    undecided = {True: 0, False: 0}
    for seed in range(12):
        w = np.random.default_rng(seed).integers(1, 300, 11) * 1.0
        problem = {"P": np.zeros((11, 11)), "q": np.zeros(11), "A_eq": w[None], "b_eq": np.zeros(1), "lb": -1, "ub": 1}
        problem["r_min"] = np.sqrt(11 - 1e-4)
        exists = (np.array([*itertools.product([-1, 1], repeat=11)]) @ w == 0).any()
        if solve(**problem).status == "no_feasible_point" and not undecided[exists]:
            undecided[exists] += 1
            result = solve_global(**problem)
            assert infeasibility(problem, result.x) < 1e-9 if exists else "r_min" in result.message
            assert result.status == ("optimal" if exists else "infeasible")
    assert all(undecided.values())


@pytest.mark.parametrize("middle", [0, 10, 100, 1000])
@pytest.mark.parametrize("turned", [False, True])
def test_a_flat_direction_does_not_stall_it(middle, turned):
    turn = np.linalg.qr(np.arange(9.0).reshape(3, 3) ** 2)[0] if turned else np.eye(3)
    P, q, A = np.array([[-1, 2, -1], [2, -1, -1], [-1, -1, 2]]), np.array([0.1, -0.3, 0.2]), np.r_[turn, -turn]
    least = least_value({"P": P, "q": q, "lb": -1, "ub": 1})
    b = np.repeat([1 + middle, 1 - middle], 3)
    result = solve_global(turn.T @ P @ turn, q @ turn, A, b, max_nodes=5000)
    assert result.lower_bound <= least and result.gap < (1e-6 if middle < 1000 else 1e-5)


@pytest.mark.parametrize("cost, unit", [(1e160, 1), (1e-170, 1), (1, 1e-80), (1e-100, 1e12)])
@pytest.mark.filterwarnings("error")
def test_extreme_sizes(cost, unit):
    problem = tiny("shell", 1)
    changed = {name: problem[name] * unit for name in ("b", "lb", "ub", "r_min", "r_max")}
    changed |= {"P": problem["P"] * (cost / unit**2), "q": problem["q"] * (cost / unit)}
    assert_proves(problem | changed, least_value(problem), cost)
    assert solve_global(0 * np.eye(2), [cost] * 2, r_max=1, x0=[0, 0], max_iter=0).lower_bound <= -(2**0.5) * cost


def test_a_zero_objective_has_a_gap_that_can_close():
    assert_proves({"P": [[0, 1], [1, 0]], "q": [0, 0], "lb": 0, "ub": 1}, 0.0)


def test_a_problem_too_large_for_a_tree_still_gets_a_bound():
    problem = problems.banded(600) | {"r_max": np.inf}
    first, seen = solve(**problem), []
    result = solve_global(**problem, callback=lambda step: seen.append(step) or len(seen) > 3)
    assert result.success and -np.inf < result.lower_bound < result.fun <= first.fun and seen[-1].nit == 0


@pytest.mark.parametrize("n", [10, 20, 30])
def test_larger_balls_beside_many_starts(n):
    problem, rng = problems.ball(n, 1, r_min=0.5), np.random.default_rng(0)
    result = solve_global(**problem)
    assert result.is_global and all(
        result.fun <= solve(**problem, x0=rng.normal(size=n)).fun + 1e-9 for _ in range(100)
    )


def test_the_published_optima_of_boxqp():
    optima = yardstick("race").references("boxqp")
    for problem in yardstick("problems").SUITES["boxqp"]():
        optimum = optima[problem.name] * (1 - 1e-7)
        result = solve_global(**problem.arguments(), max_nodes=1000, callback=lambda step, at=optimum: step.fun <= at)
        assert result.lower_bound <= result.fun == pytest.approx(optimum, rel=1e-6), problem.name
