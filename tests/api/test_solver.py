"""`Solver`, `warm_start` and `solve_many`."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from qpnorm_fast import Solver, solve, solve_many

from .. import problems
from ..support import both_backends
from ..truth import assert_optimal


def random_change(rng, problem):
    n, m = len(problem["q"]), len(problem["b"])
    changes = {
        "q": problem["q"] + rng.standard_normal(n),
        "b": np.where(rng.random(m) < 0.1, np.inf, rng.uniform(0.1, 1, m)),
        "P": problem["P"] + np.diag(rng.uniform(-0.1, 0.3, n)),
        "A": problem["A"] + 0.05 * rng.standard_normal((m, n)),
        "b_eq": rng.uniform(-0.01, 0.01, 1),
        "lb": -rng.uniform(0.05, 1, n),
        "ub": np.where(rng.random(n) < 0.3, np.inf, 0.4),
        "r_max": rng.choice([0.3, 1, 50]),
        "center": 0.01 * rng.standard_normal(n),
        "norm_matrix": rng.uniform(0.5, 2, n),
    }
    names = list(changes)[: 10 if "center" in problem else 8]
    return {name: changes[name] for name in rng.choice(names, rng.integers(1, 4))}


@both_backends
@pytest.mark.parametrize("family", [problems.ball, problems.convex])
@pytest.mark.parametrize("extra", [{}, {"center": None}])
def test_any_sequence_of_updates(family, extra, backend):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        problem = family(9, seed, A_eq=np.ones((1, 9)), b_eq=np.zeros(1), **extra)
        solver = Solver(**problem, backend=backend)
        for _ in range(40):
            change = random_change(rng, problem)
            problem |= change
            solver.update(**change)
            if rng.random() < 0.8:
                assert_optimal(problem, solver.solve())


@both_backends
def test_an_infeasible_step_does_not_spoil_the_next(backend):
    problem = problems.convex(6)
    solver = Solver(**problem, lb=-1, ub=1, backend=backend)
    first = solver.solve()
    solver.update(b=problem["b"] - 100)
    assert solver.solve().status == "infeasible"
    solver.update(b=problem["b"])
    np.testing.assert_allclose(solver.solve().x, first.x, atol=1e-10)


@both_backends
@pytest.mark.parametrize("family", [problems.ball, problems.convex, problems.sphere])
def test_the_same_data_takes_no_steps(family, backend):
    problem = family(25)
    solver = Solver(**problem, backend=backend)
    first = solver.solve()
    assert first.nit > 0 and solver.solve().nit == 0
    solver.update(q=problem["q"], b=problem["b"])
    for again in (solver.solve(), solve(**problem, warm_start=first, backend=backend)):
        assert again.nit == 0
        np.testing.assert_allclose(again.x, first.x, atol=1e-9)


@both_backends
def test_an_answer_of_zero_can_be_repeated(backend):
    """As at an equilibrium. Rounding leaves a tiny x, which must not shrink until it underflows."""
    rng = np.random.default_rng(0)
    for problem in (problems.convex(4, seed) for seed in range(20)):
        solver = Solver(**problem, backend=backend)
        solver.solve()
        for _ in range(30):
            pull = rng.integers(0, 2, 8) * rng.integers(2)
            solver.update(q=-pull @ problem["A"], b=np.zeros(8))
            result = solver.solve()
            assert result.success and abs(result.x).max() < 1e-12


@both_backends
def test_updates_of_tiny_degenerate_problems(backend):
    for seed in range(300):
        (problem, witness), rng = problems.degenerate(seed), np.random.default_rng(seed)
        solver = Solver(**problem, backend=backend)
        for _ in range(8):
            changes = {
                "q": rng.integers(-2, 3, witness.size),
                "b": problem["A"] @ witness + rng.integers(0, 2, problem["b"].size),
                "r_max": np.linalg.norm(witness) + rng.choice([0.5, 2]),
            }
            name = rng.choice(list(changes))
            problem[name] = changes[name]
            solver.update(**{name: changes[name]})
            if (result := solver.solve()).status not in ("unbounded", "degenerate"):
                assert_optimal(problem, result)


def test_a_new_radius_keeps_most_of_the_working_set():
    problem = problems.ball(120)
    solver = Solver(**problem, guess=False)
    solver.solve()
    for radius in (1.04, 1.0, 0.96, 1.0):
        solver.update(r_max=radius)
        result = solver.solve()
        assert_optimal(problem | {"r_max": radius}, result)
        assert result.nit <= 15


@pytest.mark.parametrize(
    "change",
    [{"b": np.full(12, np.nan)}, {"b": [1]}, {"r_min": 2}, {"P": np.tri(6)}, {"A": np.ones((3, 6))}, {"size": 1}],
)
def test_a_rejected_update_changes_nothing(change):
    problem = problems.ball(6)
    solver = Solver(**problem)
    with pytest.raises((TypeError, ValueError), match=next(iter(change))):
        solver.update(q=np.ones(6), **change)
    assert_optimal(problem, solver.solve())


@both_backends
def test_the_solver_owns_its_data_and_results_own_theirs(backend):
    problem, given, later = problems.ball(6), problems.ball(6), problems.ball(6, 1)
    solver = Solver(**given, backend=backend)
    for name in "PqAb":
        given[name][:] = np.nan
    first = solver.solve()
    solver.update(P=later["P"], q=later["q"])
    expected = problem | {name: later[name].copy() for name in "Pq"}
    later["P"][:] = later["q"][:] = np.nan
    assert_optimal(expected, solver.solve())
    assert_optimal(problem, first)


def test_warm_start_must_fit():
    with pytest.raises(ValueError, match="warm_start has"):
        solve(**problems.ball(5), warm_start=solve(**problems.ball(6)))


BATCH = [problems.ball(5 + 7 * seed, seed) for seed in range(8)]


def assert_in_order(results):
    for problem, result in zip(BATCH, results, strict=True):
        np.testing.assert_array_equal(result.x, solve(**problem).x)


def test_many_in_threads(capsys):
    assert_in_order(solve_many(iter(BATCH), workers=3, progress=True))
    assert "8/8" in capsys.readouterr().err
    assert solve_many([]) == []
    with pytest.raises(ValueError, match=r"problems\[1\]: q has 1 entries"):
        solve_many([BATCH[0], BATCH[1] | {"q": [1]}])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_many_in_forked_processes():
    solve(**BATCH[0])
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert_in_order(solve_many(BATCH, executor=pool))


def test_many_on_dask():
    distributed = pytest.importorskip("distributed")
    solve(**BATCH[0])  # so that the worker finds a full cache
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_in_order(solve_many(BATCH, executor=client.get_executor()))
