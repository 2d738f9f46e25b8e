"""A `Solver` whose limits, prices and number of rows change, and results that are matched by label."""

import copy

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from qpnorm_fast import Solver, solve

from ..support import both_backends, counting_allocations
from .truth import assert_agrees, assert_kkt, inf, tiny

ROWS = ("A", "b", "b_lower", "soft", "soft_quadratic")


def obstacles(n, m, seed=0):
    rng = np.random.default_rng(seed)
    return {"P": np.eye(n), "q": 3 * rng.normal(size=n), "A": rng.normal(size=(m, n)), "b": rng.uniform(0.5, 2, m)}


@both_backends
@pytest.mark.parametrize("ball", [False, True])
def test_any_change_of_limits_prices_or_rows_gives_the_cold_answer(backend, ball):
    for seed in range(80):
        rng, problem = np.random.default_rng(seed), tiny(seed, ball=ball, n=45 if seed < 4 else None)
        first, solver = dict(problem), Solver(**problem, backend=backend)
        solver.solve()
        for kind in rng.integers(4, size=5):
            m = len(problem["b"])
            shift, chosen = rng.integers(-1, 2, m), rng.integers(len(first["b"]), size=rng.integers(m + 4))
            changes = [
                {"q": rng.permutation(problem["q"]), "b": problem["b"] + shift, "b_lower": problem["b_lower"] + shift},
                {"soft": rng.permutation(problem["soft"])},
                {"soft_quadratic": rng.choice([0.0, 2.0], m)},
                {name: first[name][chosen] for name in ROWS},
            ][kind]
            problem |= changes
            solver.update(**changes)
            assert_agrees(problem, solver.solve())


@both_backends
def test_rows_can_become_soft_or_two_sided_and_hard_again(backend):
    problem = obstacles(5, 12)
    solver = Solver(**problem, backend=backend)
    for changes in ({"b_lower": -0.4}, {"soft_quadratic": 2}, {"soft": np.full(12, 0.1)}, {"b": None}):
        problem = {name: part for name, part in (problem | changes).items() if part is not None}
        solver.update(**changes)
        assert_agrees(problem, solver.solve())
        assert_agrees(problem, copy.deepcopy(solver).solve())
    solver.update(soft=None, soft_quadratic=None)
    assert_agrees({name: part for name, part in problem.items() if "soft" not in name}, solver.solve())


@both_backends
def test_a_number_holds_for_any_count_of_rows_but_a_vector_must_be_given_again(backend):
    problem = obstacles(5, 30) | {"soft": 0.5, "b_lower": -1}
    solver = Solver(**problem | {"A": None, "b": None, "b_lower": np.empty(0)}, backend=backend)
    solver.update(A=problem["A"], b=problem["b"], b_lower=-1)
    for m in (10, 0, 25):
        solver.update(**(rows := {"A": problem["A"][:m], "b": problem["b"][:m]}))
        assert_kkt(problem | rows, copy.copy(solver).solve())
        assert_kkt(problem | rows, solver.solve())
    solver.update(soft=np.full(25, 0.5))
    with pytest.raises(ValueError, match="give soft too"):
        solver.update(A=problem["A"], b=problem["b"])


def test_rows_come_and_go_after_the_dense_back_end_has_taken_over():
    problem = obstacles(5, 12)
    solver = Solver(**problem, backend="sparse")
    solver._session._open(solver._session.data, False, np.empty(0), False)  # as after a numerical error
    solver.update(**(rows := {"A": problem["A"][:4], "b": problem["b"][:4]}))
    assert_kkt(problem | rows, solver.solve())


@both_backends
def test_equalities_come_and_go(backend):
    problem = obstacles(8, 10)
    solver, rng = Solver(**problem, backend=backend), np.random.default_rng(1)
    for m_eq, m in ((2, 10), (3, 4), (1, 9), (0, 9)):
        changes = {
            "A_eq": rng.normal(size=(m_eq, 8)),
            "b_eq": np.zeros(m_eq),
            "A": problem["A"][:m],
            "b": problem["b"][:m],
        }
        solver.update(**changes)
        assert_kkt(problem | changes, solver.solve())


@both_backends
@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"soft": -np.ones(12)}, "soft is negative in row 0"),
        ({"b_lower": np.ones(5)}, "b_lower has 5 entries"),
        ({"b": np.full(12, -inf)}, "wrong side in row 0"),
        ({"A": np.ones((3, 5))}, "give b too"),
        ({"A": np.ones((3, 5)), "b": np.ones(3), "b_lower": np.zeros(3), "soft": np.r_[1, 1, np.nan]}, "NaN in row 2"),
        (
            {"A": np.ones((3, 5)), "b": np.ones(3), "b_lower": np.zeros(3), "soft": np.ones(3), "P": np.tri(5)},
            "symmetric",
        ),
    ],
)
def test_a_refused_update_changes_nothing(backend, bad, words):
    problem = obstacles(5, 12) | {"b_lower": -np.ones(12), "soft": np.ones(12)}
    solver = Solver(**problem, backend=backend)
    before = solver.solve()
    with pytest.raises(ValueError, match=words):
        solver.update(q=np.zeros(5), **bad)
    after = solver.solve()
    assert_allclose([*after.x, *after.lam_ineq], [*before.x, *before.lam_ineq], atol=1e-14)


@pytest.mark.parametrize("prices", [{}, {"soft": 1.0, "b_lower": -1.0}])
def test_only_more_rows_than_ever_allocate(prices):
    problem = obstacles(6, 400)
    solver = Solver(**problem | {"A": problem["A"][:5], "b": problem["b"][:5]}, **prices)
    solver.update(A=problem["A"], b=problem["b"])
    solver.solve()
    with counting_allocations() as count:
        for m in (3, 399, 0, 50, 400):
            solver.update(A=problem["A"][:m], b=problem["b"][:m])
            result = solver.solve()
    assert count.made == 0
    assert_kkt(problem | prices, result)


@both_backends
def test_rows_that_stay_keep_their_warm_start(backend):
    problem = obstacles(20, 60)
    solver = Solver(**problem, backend=backend)
    first = solver.solve()
    solver.update(A=np.vstack([problem["A"], np.ones((2, 20))]), b=np.r_[problem["b"], 1e3, 1e3])
    assert np.count_nonzero(first.lam_ineq) > 10 and solver.solve().nit <= 1


def test_a_dense_solver_follows_rows_that_shift():
    problem = obstacles(20, 60)
    solver = Solver(**problem)
    kept = np.delete(np.arange(60), np.flatnonzero(solver.solve().lam_ineq == 0)[:2])
    solver.update(A=problem["A"][kept], b=problem["b"][kept])
    assert solver.solve().nit == 0


@both_backends
def test_a_warm_start_and_an_answer_go_by_label(backend):
    pd = pytest.importorskip("pandas")
    problem, rng = obstacles(20, 60), np.random.default_rng(0)
    names, rows = [f"x{j}" for j in range(20)], [f"wall {i}" for i in range(60)]
    q, b = pd.Series(problem["q"], names), pd.Series(problem["b"], rows)
    A, options = pd.DataFrame(problem["A"], rows, names), {"backend": backend, "soft": 0.4}
    solver = Solver(np.eye(20), q, A, b, **options)
    first = solver.solve()
    answer = copy.deepcopy(first).labelled
    assert_allclose(answer.x[names], first.x)
    assert_allclose(answer.violation[rows], first.violation)
    assert list(answer.lam_box.index) == names and answer.lam_eq.empty and answer.violation.any()
    active = list(rng.permutation(answer.lam_ineq.index[answer.lam_ineq != 0]))
    solver.update(A=A.loc[active], b=b[active[::-1]])
    shuffled = solve(np.eye(20), q[::-1], A.loc[active], b[active], warm_start=first, **options)
    for result in (solver.solve(), shuffled):
        assert result.nit <= 1
        assert_allclose(result.labelled.x[names], first.x, atol=1e-12)
        assert_allclose(result.labelled.lam_ineq[active], answer.lam_ineq[active], atol=1e-12)
    solver.update(A=problem["A"][:7], b=problem["b"][:7])
    assert list(solver.solve().labelled.lam_ineq.index) == list(range(7))


def test_a_labelled_equality_that_has_gone_certifies_nothing():
    pd = pytest.importorskip("pandas")
    E = pd.DataFrame([[1.0, 1, 0], [0, 0, 1]], index=["e", "f"])
    solver = Solver(np.diag([1.0, 1, -1]), [0, 0, 0.5], A_eq=E, b_eq=[0, 1], lb=-1, ub=1)
    assert solver.solve().is_global
    solver.update(A_eq=E.iloc[:1], b_eq=[0])
    assert (result := solver.solve()).lower_bound <= -1 and result.is_global == (result.fun < -0.9)


def test_labels_follow_prices_that_become_numbers_and_rows_that_first_appear():
    pd = pytest.importorskip("pandas")
    A, q = pd.DataFrame(np.eye(2), ["n", "s"], ["a", "b"]), pd.Series({"a": -3.0, "b": -3.0})
    solver = Solver(np.eye(2), q, A, pd.Series([1, 2], A.index), soft=pd.Series([9, 9], A.index))
    solver.update(soft=5.0)
    solver.update(A=A.set_axis(["u", "v"]), b=pd.Series({"v": 1, "u": 2}))
    assert_allclose(solver.solve().labelled.lam_ineq[["u", "v"]], [1, 2])
    assert_allclose(solve(np.eye(2), q, A, [1, 2], warm_start=solve(np.eye(2), q)).x, [1, 2])


@both_backends
def test_limits_can_be_set_for_one_call(backend):
    problem = obstacles(30, 90) | {"P": -np.eye(30), "r_max": 5.0}
    solver = Solver(**problem, backend=backend, guess=False)
    assert (cut := solver.solve(max_iter=2)).status == "iteration_limit" and cut.nit == 2
    assert solver.solve(time_limit=0).status == "time_limit"
    with pytest.raises(ValueError, match="time_limit"):
        solver.solve(time_limit=-1)
    assert_kkt(problem, solver.solve())
    solver = Solver(**problem, backend=backend, guess=False, max_iter=1)
    assert solver.solve(max_iter=10**6).success and solver.solve(np.zeros(30)).status == "iteration_limit"


@both_backends
def test_a_solve_that_is_cut_short_at_every_step_ends_at_the_same_answer(backend):
    for seed in range(12):
        problem = tiny(seed, ball=seed % 2 == 0, n=45 if seed < 4 else 8)
        solver = Solver(**problem, backend=backend, time_limit=0)
        for _ in range(10_000):
            if (result := solver.solve()).status != "time_limit":
                break
        assert_agrees(problem, result)


@pytest.mark.parametrize("n", [3, 200])
def test_no_hessian_means_a_linear_program(n):
    solver = Solver(None, np.ones(n), lb=-1, ub=2)
    assert_allclose(solver.solve().x, -1)
    solver.update(P=sp.eye_array(n) * 2)
    assert_allclose(solver.solve().x, -0.5)
    solver.update(P=None, q=-np.ones(n))
    assert_allclose([solver.solve().x, solve(None, -np.ones(n), ub=np.full(n, 2.0)).x], 2)


@both_backends
def test_a_face_that_moves_to_the_origin_keeps_its_ray(backend):
    solver = Solver(None, [-3, 3, 0, 6, -3], [[1, 1, -1, -1, 2]], [-1], backend=backend)
    solver.solve()
    solver.update(q=[-3, 0, 3, -3, 6], b=[0])
    assert solver.solve().status == "unbounded"


@both_backends
def test_a_ball_that_misses_a_corner_is_proved_to(backend):
    P = [[6, 2, -1, -1], [2, 5, 2, -2], [-1, 2, 3, -1], [-1, -2, -1, 2]]
    A = [[-1, 1, 1, 2], [1, -1, -2, 0], [1, 1, 0, -1], [0, 0, -1, -1], [1, 0, -1, 2]]
    bounds = {"lb": [-2, -3, -2, -2], "ub": [0, 1, 1, 1]}
    assert solve(P, [0, -2, 0, 2], A, [inf, inf, 1, -2, inf], **bounds, r_max=1, backend=backend).conflict.rows == [3]
