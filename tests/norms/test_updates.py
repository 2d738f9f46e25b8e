"""Warm starts, updates, limits and callbacks, with `norms`."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from asv_benchmarks.norm_models import factor_portfolio, sparse_fit
from qpnorm_fast import Norm, Solver, solve

from .test_answers import all_routes
from .truth import assert_agrees_with_reformulation, assert_kkt, objective, tiny_problem

RESUMED = {
    "portfolio": factor_portfolio("costs", 50),
    "lasso": sparse_fit("lasso", 70, 50),
    "wide fit": sparse_fit("nonnegative", 30, 50) | {"lb": -0.1},
}


def _changed(rng, norm):
    draw = rng.integers(5)
    if draw == 0 and norm.offset is not None:
        return replace(norm, offset=rng.integers(-1, 2, norm.offset.size))
    if draw == 1 and norm.map is not None:
        return replace(norm, map=norm.map * rng.choice([-1, 2]))
    if draw == 2 and norm.ord == 1:
        return replace(norm, r_max=rng.choice([1, 4, np.inf]))
    return replace(norm, weight=rng.choice([0, 0.5, 3])) if draw == 3 else norm


@all_routes
def test_a_solver_follows_any_changes(backend):
    for seed in range(80):
        problem, rng = tiny_problem(seed), np.random.default_rng(seed)
        solver, n = Solver(**problem, backend=backend), len(problem["q"])
        for _ in range(5):
            assert_agrees_with_reformulation(problem, solver.solve(), solve)
            m = rng.integers(1, 3)
            changes = [
                {"norms": [_changed(rng, norm) for norm in problem["norms"]]},
                {"norms": [_changed(rng, norm) for norm in problem["norms"]], "q": rng.integers(-2, 3, n) * 1.0},
                {"P": np.diag(rng.integers(0, 3, n) * 1.0), "ub": np.full(n, 3.0)},
                {"A_eq": rng.integers(-1, 2, (m, n)) * 1.0, "b_eq": np.zeros(m)},
            ][rng.integers(4)]
            solver.update(**changes)
            problem |= changes


@pytest.mark.parametrize("backend", ["auto", "dense"])
def test_a_lasso_path_takes_a_few_steps_for_each_point(backend):
    problem = sparse_fit("lasso", 60, 100)
    (fit, penalty), solver, steps = problem["norms"], Solver(**problem, backend=backend), []
    for weight in np.geomspace(10, 0.5, 40) * penalty.weight:
        problem["norms"] = [fit, replace(penalty, weight=weight)]
        solver.update(norms=problem["norms"])
        assert_kkt(problem, result := solver.solve(), 1e-11)
        steps.append(result.nit)
    assert np.median(steps) <= 5


@all_routes
def test_a_backtest_agrees_with_cold_solves(backend):
    problem, rng = factor_portfolio("long_short", 80), np.random.default_rng(0)
    (risk, turnover, leverage), solver = problem["norms"], Solver(**problem, backend=backend)
    for _ in range(8):
        held = solver.solve().x
        changes = {
            "q": problem["q"] + 0.01 * rng.standard_normal(80),
            "norms": [risk, replace(turnover, offset=held), leverage],
        }
        solver.update(**changes)
        x = solver.solve().x
        assert_allclose(x, solve(**problem | changes).x, atol=1e-11)
        assert_array_equal(x == held, abs(x - held) < 1e-10)


@all_routes
@pytest.mark.parametrize("ball", [[], [Norm(r_max=0.25)]])
def test_a_result_or_a_pickled_solver_starts_at_the_answer(ball, backend):
    problem = factor_portfolio("long_short", 50) | {"backend": backend}
    problem["norms"] += ball
    solver = Solver(**problem)
    first = pickle.loads(pickle.dumps(solver.solve()))
    assert_kkt(problem, first)
    for again in (solve(**problem, warm_start=first), pickle.loads(pickle.dumps(solver)).solve()):
        assert_allclose(again.x, first.x, atol=1e-12)
        assert again.nit <= 3


def test_a_warm_start_may_come_from_a_problem_with_other_norms():
    problem = factor_portfolio("long_short", 50)
    for kind in ("plain", "costs"):
        assert_kkt(problem, solve(**problem, warm_start=solve(**factor_portfolio(kind, 50))))
    plain = {name: part for name, part in problem.items() if name != "norms"}
    assert_allclose(solve(**plain, warm_start=solve(**problem)).x, solve(**plain).x, atol=1e-12)


@all_routes
@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 0}])
@pytest.mark.parametrize("problem", RESUMED.values(), ids=RESUMED)
def test_calls_that_meet_a_limit_carry_on(problem, limit, backend):
    solver = Solver(**problem, backend=backend)
    for _ in range(2000):
        if (result := solver.solve(**limit)).success:
            break
        assert result.status in ("iteration_limit", "time_limit")
        assert result.x is None or result.fun == pytest.approx(objective(problem, result.x), rel=1e-9)
    assert_kkt(problem, result)


def test_a_limit_does_not_lose_a_feasible_start():
    problem = factor_portfolio("long_short", 50)
    x0 = solve(**problem | {"q": -problem["q"]}).x
    for limit in ({"max_iter": 1}, {"time_limit": 0}):
        assert solve(**problem, x0=x0, **limit).fun <= objective(problem, x0) + 1e-12


def test_a_callback_and_the_log_see_the_callers_problem(capsys):
    problem, seen = factor_portfolio("long_short", 20), []
    problem["norms"].append(Norm(offset=np.ones(20), weight=0.1, power=2))
    result = solve(**problem, callback=seen.append, verbose=True, guess=False)
    assert_allclose([step.fun for step in seen], [objective(problem, step.x) for step in seen], rtol=1e-12)
    assert_allclose(seen[-1].x, result.x, atol=1e-12)
    assert f"{result.fun:.10e}" in capsys.readouterr().out
    assert solve(**problem, callback=lambda _: True, guess=False).status == "stopped"


def test_a_solver_goes_on_after_its_callback_has_raised():
    problem, faults = factor_portfolio("costs", 20), [KeyboardInterrupt]

    def callback(_):
        if faults:
            raise faults.pop()

    solver = Solver(**problem, callback=callback)
    with pytest.raises(KeyboardInterrupt):
        solver.solve()
    assert_kkt(problem, solver.solve())


@pytest.mark.parametrize(
    ("norms", "message"),
    [
        ([], "norms has 0 entries, but must keep its length of 1"),
        ([Norm(weight=1, power=2)], r"norms\[0\].ord is 2, but must stay 1"),
        ([Norm(np.ones((3, 2)), ord=1)], r"norms\[0\].map has 3 rows"),
        ([Norm(ord=1, weight=np.nan)], r"norms\[0\].weight is NaN"),
    ],
)
def test_a_rejected_update_changes_nothing(norms, message):
    solver = Solver(np.eye(2), [-3, 0], norms=[Norm(ord=1, weight=1)])
    with pytest.raises(ValueError, match=message):
        solver.update(q=[5, 5], norms=norms)
    assert_allclose(solver.solve().x, [2, 0])


def test_an_update_may_add_a_second_ball_but_no_norms():
    with pytest.raises(ValueError, match="must keep its length of 0"):
        Solver(np.eye(2), [1, 1]).update(norms=[Norm(r_max=1)])
    solver = Solver(np.eye(2), [-3, 0], norms=[Norm(r_max=1)])
    for r_max, expected in ((np.inf, 1), (0.5, 0.5), (2, 1), (np.inf, 1)):
        solver.update(r_max=r_max)
        assert_allclose(solver.solve().x, [expected, 0])


def test_labels_are_matched():
    rng, assets, factors = np.random.default_rng(0), list("abcde"), ["value", "size"]
    F, held = pd.DataFrame(rng.standard_normal((2, 5)), factors, assets), pd.Series(rng.random(5), assets)
    q, costs, target = pd.Series(rng.standard_normal(5), assets), pd.Series(rng.uniform(1, 2, 5), assets), F @ held

    def norms(F, target, costs, held):
        return [Norm(F, target, weight=2, power=2), Norm(costs, held, ord=1, weight=0.3)]

    arrays = [part.to_numpy() for part in (F, target, costs, held)]
    expected = solve(np.eye(5), q.to_numpy(), norms=norms(*arrays))
    shuffled = norms(F[assets[::-1]], target[::-1], costs[list("cabed")], held[::-1])
    result = solve(np.eye(5), q, norms=shuffled)
    assert_allclose(result.labelled.x[assets], expected.x)
    assert_allclose(np.concatenate(result.lam_norms), np.concatenate(expected.lam_norms))

    solver = Solver(np.eye(5), q, norms=norms(2 * F, target, costs, 0 * held))
    solver.solve()
    solver.update(norms=shuffled)
    solver.update(q=q[::-1])
    for each in (solver, pickle.loads(pickle.dumps(solver))):
        assert_allclose(each.solve().labelled.x[assets], expected.x)
    with pytest.raises(ValueError, match=r"norms\[1\].offset labels the variables differently from q.*'z'"):
        solve(np.eye(5), q, norms=norms(F, target, costs, held.rename({"a": "z"})))


def test_an_edited_frame_is_read_again():
    norm = Norm(pd.DataFrame([[1.0, 1.0], [0.0, 1.0]]), [2, 1], weight=1, power=2)
    solver = Solver(None, [0, 0], norms=[norm])
    norm.map.iloc[1, 1] = 2.0
    solver.update(norms=[norm])
    assert_allclose(solver.solve().x, [1.5, 0.5])


def test_labels_may_come_from_the_norms_alone():
    held = pd.Series([1.0, 2.0], ["a", "b"])
    solver = Solver(np.eye(2), [0, -5], norms=[Norm(offset=held, ord=1, weight=2)])
    solver.update(norms=[Norm(offset=held[::-1], ord=1, weight=2)])
    assert solver.solve().labelled.x.to_dict() == {"a": 1, "b": 3}
