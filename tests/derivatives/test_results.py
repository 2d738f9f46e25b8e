"""`Result.vjp` and `Result.jvp`, against central differences and exact algebra."""

import copy
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from qpnorm_fast import Norm, Solver, find_feasible_point, solve, solve_global
from qpnorm_fast._derivative import solved, sparse

from .families import KINDS, assert_derivatives, make, numbers_of


@pytest.fixture(params=["elimination", "sparse factor"])
def method(request, monkeypatch):
    """Small problems are sent to the sparse method too, with no way back."""
    if request.param == "sparse factor":
        monkeypatch.setattr(solved, "_suits_dense", lambda *_: False)
        monkeypatch.setattr(sparse, "ALWAYS_DENSE", 0)
        monkeypatch.setattr(sparse, "LARGEST_DENSE", 0)
    return request.param


@pytest.mark.parametrize("kind", KINDS)
def test_every_argument_agrees_with_central_differences(kind, method):
    for seed in range(3):
        assert_derivatives(make(kind, seed), seed, backend="dense" if method == "elimination" else "sparse")


@pytest.mark.parametrize("kind", ["convex", "soft", "map", "costs"])
def test_with_more_variables_than_one_strip(kind):
    assert_derivatives(make(kind, 0, n=37))


def chain(n, diagonal):
    return sp.diags_array([np.ones(n - 1), np.full(n, diagonal), np.ones(n - 1)], offsets=[-1, 0, 1], format="csr")


@pytest.mark.parametrize(
    ("diagonal", "ball"), [(2.5, {}), (0.5, {"r_max": 8.0}), (2.5, {"r_max": 8.0, "norm_map": chain(600, 3.0)})]
)
def test_a_large_sparse_problem_has_gradients_in_its_patterns(diagonal, ball):
    rng, n = np.random.default_rng(0), 600
    P, A = sp.csc_matrix(chain(n, diagonal)), chain(n, -1.0)[::3]
    problem = dict(P=P, q=rng.standard_normal(n), A=A, b=rng.uniform(0, 1, n // 3), lb=-0.5, A_eq=np.ones(n), b_eq=1.0)
    gradients = assert_derivatives(problem | ball).vjp(rng.standard_normal(n))
    for name in ("P", "A"):
        assert type(gradients[name]) is type(problem[name])
        assert np.array_equal(gradients[name].indices, problem[name].indices)
    assert abs(gradients["P"] - gradients["P"].T).max() == 0


def test_a_factor_model_never_forms_its_covariance():
    rng, n = np.random.default_rng(1), 20_000
    norms = [
        Norm(rng.normal(0, 0.05, (5, n)), weight=1.0, power=2),
        Norm(offset=np.full(n, 1 / n), ord=1, weight=0.002),
    ]
    problem = dict(P=sp.diags_array(rng.uniform(100, 200, n)), q=rng.normal(0, 0.01, n), A_eq=np.ones(n), b_eq=1.0)
    result, change = solve(**problem, norms=norms), rng.standard_normal(n)
    above, below = (solve(**problem | {"q": problem["q"] + h * change}, norms=norms).x for h in (1e-9, -1e-9))
    assert np.allclose(result.jvp(q=change), (above - below) / 2e-9, atol=1e-8)
    assert result.vjp(change)["norms"][0]["map"].shape == (5, n)


def test_gradients_have_the_names_and_shapes_that_were_given():
    problem = dict(P=[[2, 0], [0, 1]], q=[[-4], [-4]], A=[1, 1], b=1, lb=0, r_min=0.0, r_max=np.inf)
    gradients = solve(**problem, x0=[0, 0], tol=1e-10).vjp([1, 0])
    assert {name: np.shape(part) for name, part in gradients.items()} == {
        name: np.shape(part) for name, part in problem.items()
    }
    assert gradients["b"] == pytest.approx(1 / 3) and gradients["r_max"] == gradients["lb"] == 0
    assert set(solve(np.eye(2), np.ones(2)).vjp(np.ones(2))) == {"P", "q"}
    assert solve(None, [1, 1], norms=[Norm(r_max=2)]).vjp([1, 0])["norms"] == [{"r_max": pytest.approx(-(0.5**0.5))}]


def test_labelled_gradients_are_in_each_arguments_own_order():
    P, q = pd.DataFrame(np.diag([1.0, 2, 4]), list("abc"), list("abc")), pd.Series([3.0, 2, 1], list("cba"))
    result = solve(P, q)
    gradient = result.vjp(pd.Series([1.0, 0, 0], list("cab")))["q"]
    assert gradient.to_dict() == {"c": -0.25, "b": 0, "a": 0} and list(gradient.index) == list("cba")
    assert np.allclose(result.jvp(q=[1, 0, 0]), [0, 0, -0.25])
    assert np.allclose(result.jvp(q=pd.Series([1.0, 0, 0], list("abc"))), [-1, 0, 0])


def test_dependent_rows_share_the_gradient_of_one(method):
    problem = make("convex", 0)
    twice = problem | dict(A_eq=np.vstack([problem["A_eq"], 3 * problem["A_eq"]]), b_eq=problem["b_eq"] * [1, 3])
    once, both = (solve(**given).vjp(np.arange(6)) for given in (problem, twice))
    assert np.allclose(both["q"], once["q"]) and np.allclose(both["b_eq"] @ [1, 3], once["b_eq"])
    assert np.allclose(solve(**twice).jvp(b_eq=[1, 3]), solve(**problem).jvp(b_eq=[1]))


@pytest.mark.filterwarnings("ignore:x is not differentiable")
def test_changes_that_dependent_rows_cannot_follow_give_the_transpose_of_vjp(method):
    result = solve(np.eye(3), np.ones(3), A_eq=[[1, 1, 0], [0, 1, 1], [1, 2, 1]], b_eq=[1, 1, 2])
    forward = np.array([result.jvp(b_eq=row) for row in np.eye(3)])
    assert abs(forward).max() < 10 and np.allclose(forward.T, [result.vjp(row)["b_eq"] for row in np.eye(3)], atol=1e-6)


def test_a_zero_multiplier_leaves_its_constraint_out_unless_the_limits_are_equal(method):
    assert np.allclose(solve(np.eye(2), [0, 1], lb=[0, -2]).vjp([1, 1])["q"], [-1, -1])
    assert np.allclose(solve(np.eye(2), [0, 1], lb=[0, -2], ub=[0, 2]).vjp([1, 1])["q"], [0, -1])
    assert np.allclose(solve(np.eye(2), [1, -1], [[1, 1]], [0], b_lower=[0]).vjp([1, 0])["q"], [-0.5, 0.5])


@pytest.mark.filterwarnings("ignore:x is not differentiable")
def test_where_x_is_not_unique_what_is_unique_has_its_derivative(method):
    M = np.random.default_rng(2).standard_normal((3, 8))
    result = solve(M.T @ M, M.T @ np.ones(3))
    assert abs(result.vjp(np.ones(8))["q"]).max() < 100
    assert np.allclose(M @ result.jvp(q=M[0]), [-1, 0, 0], atol=1e-6)


def solve_exactly(K, f):
    rows = [[Fraction(value) for value in (*row, side)] for row, side in zip(K, f, strict=True)]
    for j in range(len(rows)):
        rows.insert(j, rows.pop(next(i for i in range(j, len(rows)) if rows[i][j])))
        for i in (i for i in range(len(rows)) if i != j):
            rows[i] = [a - rows[i][j] / rows[j][j] * b for a, b in zip(rows[i], rows[j], strict=True)]
    return np.array([float(row[-1] / row[j]) for j, row in enumerate(rows)])


@pytest.mark.parametrize("seed", range(12))
def test_weights_over_many_decades_cost_no_accuracy(seed):
    rng, n = np.random.default_rng(seed), 7
    weights, prices, units = (
        10.0 ** rng.integers(-8, 13, n),
        10.0 ** rng.integers(-8, 13, 3),
        2.0 ** rng.integers(-20, 20, n),
    )
    A, A_eq, dx = (
        rng.standard_normal((3, n)) * units,
        rng.standard_normal((2, n)) * units,
        rng.standard_normal(n) * units,
    )
    P, b = np.diag(weights * units**2), rng.standard_normal(3)
    result = solve(P, np.zeros(n), A, b, b_lower=b, soft_quadratic=prices, A_eq=A_eq, b_eq=np.ones(2))
    C, gradients = np.vstack([A, A_eq]), result.vjp(dx)
    truth = solve_exactly(np.block([[P, C.T], [C, -np.diag([*(1 / prices), 0, 0])]]), [*dx, *np.zeros(5)])
    found = np.r_[-gradients["q"], gradients["b"] + gradients["b_lower"], gradients["b_eq"]]
    assert np.allclose(found, truth, rtol=1e-8, atol=0)


@pytest.mark.parametrize("backend", ["dense", "sparse"])
@pytest.mark.parametrize("kind", ["soft", "convex", "map", "costs"])
def test_a_solvers_results_keep_their_derivatives_through_updates(kind, backend):
    problems, dx = [make(kind, seed) for seed in range(4)], np.arange(6)
    if backend == "sparse":
        problems = [problem | {"P": sp.csr_array(problem["P"])} for problem in problems]
    solver, results, posed = Solver(**problems[0], backend=backend), [], [problems[0]]
    results.append(solver.solve())
    for problem, names in zip(problems[1:], (("q", "b", "ub"), ("P", "A", "soft_quadratic"), problems[0]), strict=True):
        solver.update(**(changes := {name: problem[name] for name in names if name in problem}))
        results.append(solver.solve())
        posed.append(posed[-1] | changes)
    for result, problem in zip(results, posed, strict=True):
        own, fresh = result.vjp(dx), solve(**problem, warm_start=result).vjp(dx)
        assert own.keys() == fresh.keys()
        assert all(np.max(abs(own[name] - fresh[name])) < 1e-7 for name in own.keys() - {"norms"})


def test_a_solver_whose_rows_and_bounds_come_and_go():
    solver = Solver(np.eye(2), [-2, -2], np.array([[1.0, 0]]), np.ones(1), soft_quadratic=1.0)
    first = solver.solve()
    solver.update(A=np.eye(2), b=np.ones(2), ub=np.array([9, 1.25]))
    gradients = solver.solve().vjp([1, 1])
    assert np.allclose(gradients["b"], [0.5, 0]) and np.allclose(gradients["ub"], [0, 1])
    assert np.allclose(first.vjp([1, 1])["b"], [0.5]) and "ub" not in first.vjp([1, 1])


def test_arrays_may_be_reused_after_the_solve():
    problem = make("soft", 0)
    result = solve(**problem)
    before = result.vjp(np.ones(6))
    for array in (*problem.values(), result.x, result.lam_ineq):
        array[...] = 1.0
    assert all(np.array_equal(before[name], part) for name, part in result.vjp(np.ones(6)).items())


def test_a_large_matrix_is_not_copied_and_a_change_to_it_is_found():
    problem = make("two sides", 0, n=70)
    result = solve(**problem)
    problem["A"][3, 4] += 1e-9
    with pytest.raises(ValueError, match="A has been changed"):
        result.vjp(np.ones(70))


@pytest.mark.parametrize("kind", ["nonconvex box", "risk"])
def test_a_global_answer_has_derivatives(kind):
    result = solve_global(**(problem := make(kind, 0, n=4)))
    change = {"b": np.ones(3), "q": np.ones(4)}
    assert np.allclose(result.jvp(**change), solve(**problem, x0=result.x).jvp(**change), atol=1e-6)
    assert set(result.vjp(np.ones(4))) >= {name for name in numbers_of(problem) if isinstance(name, str)}


def test_errors_name_their_cause():
    result = solve(np.eye(2), np.ones(2), lb=0)
    faults = [
        (lambda: solve(np.eye(2), np.ones(2), lb=1, ub=0).vjp([1, 1]), "not optimal: infeasible"),
        (lambda: solve(None, [1.0]).jvp(q=[1]), "not optimal: unbounded"),
        (lambda: result.vjp([1, 1, 1]), r"dx has shape \(3,\)"),
        (lambda: result.jvp(q=[1, 1, 1]), "change of q has shape"),
        (lambda: result.jvp(ub=1), "ub is not among"),
        (lambda: result.jvp(norms=[{}]), "list of 0 dicts"),
        (lambda: pickle.loads(pickle.dumps(result)).vjp([1, 1]), "lost its data"),
        (lambda: copy.deepcopy(result).vjp([1, 1]), "lost its data"),
        (lambda: find_feasible_point([[1, 1]], [1]).vjp([1, 1]), "no problem to differentiate"),
    ]
    for call, message in faults:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_slack_limit_on_a_one_norm_changes_nothing():
    for q in np.random.default_rng(0).standard_normal((10, 3)):
        limited, plain = (solve(np.eye(3), q, r_max=0.1, norms=norms) for norms in ([Norm(ord=1, r_max=100)], None))
        assert np.allclose(limited.jvp(q=[1, 2, 3]), plain.jvp(q=[1, 2, 3]))


def test_a_price_of_zero_has_the_derivative_as_it_rises():
    assert np.allclose(solve(np.eye(2), [-1, 2], norms=[Norm(ord=1, weight=0)]).jvp(norms=[{"weight": 1}]), [-1, 1])
    result = solve(np.eye(2), [-3, 3], np.eye(2), [1, 1], b_lower=-1, soft=0, soft_quadratic=0)
    assert np.allclose([result.jvp(soft=1), result.jvp(soft_quadratic=1)], [[-1, 1], [-2, 2]])


def test_ill_conditioned_sparse_rows_cost_no_accuracy():
    n = 4000
    t, second_differences = np.linspace(0, 1, n), sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    result = solve(sp.eye_array(n), -np.sin(t), A_eq=second_differences, b_eq=np.zeros(n - 2))
    assert abs(result.jvp(q=-np.sin(t)) - np.polyval(np.polyfit(t, np.sin(t), 1), t)).max() < 1e-8


@pytest.mark.filterwarnings("ignore:x is not differentiable")
@pytest.mark.parametrize("n", [300, 3000])
def test_both_modes_hold_the_same_variables_of_a_sparse_problem_fixed(n):
    curved = np.r_[0, 0, np.ones(n - 2)]
    result = solve(sp.diags_array(curved), curved, A_eq=sp.csr_array([1 - curved]), b_eq=1.0)
    forward = result.jvp(b_eq=1)[:2]
    assert np.allclose(forward, [result.vjp(row)["b_eq"] for row in np.eye(2, n)]) and np.isclose(forward.sum(), 1)
