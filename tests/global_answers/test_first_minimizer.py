"""The start that a cold solve takes from the convexified problem."""

import itertools

import numpy as np
import pytest

from qpnorm_fast import solve

from .. import problems
from ..support import both_backends, yardstick
from ..truth import assert_optimal

VERTICES = np.array([*itertools.product([-1.0, 1.0], repeat=14)])


def cut(seed):
    """With no diagonal, some vertex is optimal. Returns the problem and that value."""
    problem = problems.box(14, seed)
    np.fill_diagonal(problem["P"], 0)
    return problem, ((VERTICES @ problem["P"] / 2 + problem["q"]) * VERTICES).sum(axis=1).min()


@both_backends
@pytest.mark.parametrize("form", ["bounds", "rows", "units", "loose ball"])
def test_most_solves_reach_the_best_vertex(backend, form):
    reached = {True: 0, False: 0}
    for seed, guess in itertools.product(range(40), reached):
        problem, least = cut(seed)
        if form == "rows":
            problem |= {"A": np.vstack([np.eye(14), -np.eye(14)]), "b": np.ones(28), "lb": None, "ub": None}
        elif form == "units":
            units = np.logspace(-5, 5, 14)
            problem = {"P": problem["P"] * np.outer(units, units), "q": problem["q"] * units}
            problem |= {"lb": -1 / units, "ub": 1 / units}
        elif form == "loose ball":
            problem["r_max"] = 100.0
        reached[guess] += solve(**problem, backend=backend, guess=guess).fun < least + 1e-9
    assert reached[True] >= 28 and reached[True] > reached[False]


def test_it_helps_on_polytopes():
    better = worse = 0
    for seed in range(40):
        problem = problems.ball(12, seed, r_max=np.inf, lb=-1.0, ub=1.0)
        result, plain = solve(**problem), solve(**problem, guess=False)
        assert_optimal(problem, result)
        better, worse = better + (result.fun < plain.fun - 1e-6), worse + (result.fun > plain.fun + 1e-6)
    assert better > worse


def test_a_given_start_keeps_its_own_minimizer():
    problem = {"P": [[-1.0]], "q": [0.1], "lb": -1, "ub": 1}
    near = solve(**problem, x0=[0.5])
    assert (solve(**problem).x, near.x, solve(**problem, warm_start=near).x) == (-1, 1, 1)


def test_a_path_that_runs_away_is_dropped():
    result = solve(np.diag([-1.0, 1.0]), [1.0, -1.0], lb=0)
    assert result.success and list(result.x) == [0, 1]


def test_the_published_optima_of_boxqp():
    optima = yardstick("race").references("boxqp")
    suite = yardstick("problems").SUITES["boxqp"]()
    excess = np.array([1 - solve(**problem.arguments()).fun / optima[problem.name] for problem in suite])
    assert (excess < 1e-6).sum() >= 70 and excess.mean() <= 0.002
