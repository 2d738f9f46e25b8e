"""Warm starts, updates, limits and callbacks, with several balls."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from asv_benchmarks.norm_models import cubic_step, group_lasso, risk_limits, two_balls
from qpnorm_fast import Norm, Solver, solve

from .several import assert_claim_holds, tiny_mix, violation
from .truth import assert_kkt, objective

MODELS = {
    "convex": two_balls(20),
    "nonconvex": two_balls(20, False),
    "risk limits": risk_limits(100),
    "group lasso": group_lasso(40, 10),
    "cubic": cubic_step(10, False),
}
all_models = pytest.mark.parametrize("problem", MODELS.values(), ids=MODELS)


def _drifted(norm, factor):
    offset = None if norm.offset is None else norm.offset * factor**0.1
    return replace(norm, offset=offset, r_max=norm.r_max * factor, weight=norm.weight / factor**norm.power)


@all_models
def test_radii_offsets_and_weights_are_followed_in_few_steps(problem):
    solver, steps = Solver(**problem), []
    solver.solve()
    for factor in np.linspace(1.01, 1.1, 10):
        changed = problem | {"norms": [_drifted(norm, factor) for norm in problem["norms"]]}
        solver.update(norms=changed["norms"])
        assert_kkt(changed, result := solver.solve(), 1e-11)
        steps.append(result.nit)
    assert np.median(steps) <= 5


def test_a_solver_follows_balls_that_come_and_go():
    for seed in range(60):
        problem, rng = tiny_mix(seed), np.random.default_rng(seed)
        solver = Solver(**problem)
        for _ in range(4):
            result, cold = solver.solve(), solve(**problem)
            assert_claim_holds(problem, result)
            assert result.status == cold.status and (not cold.success or abs(result.fun - cold.fun) <= 1e-8)
            draws = rng.choice([0, 1, 2.5, np.inf, np.inf], len(problem["norms"]))
            problem["norms"] = [
                replace(norm, r_max=r_max, weight=rng.choice([0, 0, 1.0]))
                for norm, r_max in zip(problem["norms"], draws, strict=True)
            ]
            solver.update(norms=problem["norms"])


@all_models
def test_a_result_or_a_pickled_solver_starts_at_the_answer(problem):
    solver = Solver(**problem)
    first = pickle.loads(pickle.dumps(solver.solve()))
    assert_kkt(problem, first)
    for again in (solve(**problem, warm_start=first), pickle.loads(pickle.dumps(solver)).solve()):
        assert_allclose(again.x, first.x, atol=1e-11)
        assert again.nit <= 1


@all_models
@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 0}])
def test_calls_that_meet_a_limit_carry_on(problem, limit):
    solver = Solver(**problem)
    for _ in range(500):
        if (result := solver.solve(**limit)).success:
            break
        assert result.status in ("iteration_limit", "time_limit")
        assert result.x is None or violation(problem, result.x) <= 1e-9
    assert_kkt(problem, result)


@pytest.mark.parametrize("limit", [{}, {"max_iter": 1}, {"time_limit": 0}])
def test_the_answer_is_no_worse_than_a_feasible_start(limit):
    for seed in range(10):
        problem = two_balls(6, False, seed)
        x0 = solve(**problem | {"q": np.roll(problem["q"], 1)}).x
        assert solve(**problem, x0=x0, **limit).fun <= objective(problem, x0) + 1e-12


def test_a_callback_sees_feasible_points_that_fall(capsys):
    problem, seen = {"P": None, "q": np.array([1.0, 2]), "norms": [Norm(r_max=1), Norm(offset=[1, 0], r_max=1)]}, []
    result = solve(**problem, callback=seen.append, verbose=True)
    assert all(violation(problem, step.x) <= 1e-9 for step in seen) and (np.diff([s.fun for s in seen]) <= 1e-9).all()
    assert_allclose(seen[-1].x, [0.5, -np.sqrt(0.75)], atol=1e-12)
    assert f"{result.fun:.10e}" in capsys.readouterr().out
    assert solve(**problem, callback=lambda _: True).status == "stopped"
