"""Degenerate, ill-conditioned and infeasible convex models, against other solvers' optima and exact proofs."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import brentq, linprog, lsq_linear
from sklearn.svm import SVC

from asv_benchmarks import models
from asv_benchmarks.checks import kkt_error
from qpnorm_fast import solve

from ..support import yardstick
from ..truth import assert_optimal
from ..weights.exact import assert_proves_conflict

FEW_STEPS = 10  # of the active set, which would take hundreds if the guess had not settled


def least_value(problem):
    """Of a linear program, by HiGHS."""
    n = problem["q"].size
    bounds = np.c_[problem.get("lb", np.full(n, -np.inf)), problem.get("ub", np.full(n, np.inf))]
    rows = (problem.get(name) for name in ("A", "b", "A_eq", "b_eq"))
    tolerances = dict.fromkeys(["primal_feasibility_tolerance", "dual_feasibility_tolerance"], 1e-10)
    return linprog(problem["q"], *rows, bounds=bounds, options=tolerances).fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("family", "size"),
    [(models.least_fuel, 40), (models.least_fuel, 300), (models.least_deviations, 400), (models.transport, 60)],
)
def test_a_linear_program_reaches_the_optimum_in_few_steps(family, size, seed):
    problem = family(size, seed)
    result = solve(**problem)
    assert result.success and result.nit <= FEW_STEPS and kkt_error(problem, result) <= 1e-9
    assert result.fun == pytest.approx(least_value(problem), rel=1e-8)


@pytest.mark.parametrize(("n", "price"), [(60, 10.0), (150, 1e3)])
def test_trend_filtering_agrees_with_its_dual(n, price):
    problem = models.trend(n, price=price)
    y, D = -problem["q"][:n], problem["A"][: n - 3, :n].toarray()
    dual = lsq_linear(D.T, y, (-price, price), method="bvls", tol=1e-14, max_iter=10_000).x
    assert_allclose(solve(**problem).x[:n], y - dual @ D, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_long_trend_settles(seed):
    problem = models.trend(2000, seed)
    result = solve(**problem)
    assert result.success and result.nit <= FEW_STEPS and kkt_error(problem, result) <= 1e-9


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "family",
    [
        lambda seed: models.least_fuel(30, seed, distance=30),
        lambda seed: models.transport(20, seed, shortage=1e-2),
        lambda seed: models.transport(20, seed, shortage=1e-6),
    ],
    ids=["far", "short", "barely short"],
)
def test_a_sparse_conflict_is_proved(family, seed):
    problem = family(seed)
    assert_proves_conflict(problem, solve(**problem, backend="sparse"))


@pytest.mark.parametrize("seed", range(3))
def test_a_problem_that_is_only_just_feasible_is_solved(seed):
    problem = models.transport(40, seed, shortage=-1e-9)
    assert solve(**problem).fun == pytest.approx(least_value(models.transport(40, seed)), rel=1e-6)


@pytest.mark.parametrize("n", [60, 400])
def test_a_kernel_svm_agrees_with_libsvm(n):
    problem = models.kernel_svm(n)
    labels, result, expected = problem["A_eq"][0], solve(**problem), np.zeros(n)
    machine = SVC(kernel="precomputed", tol=1e-10).fit(problem["P"] * np.outer(labels, labels), labels)
    expected[machine.support_] = abs(machine.dual_coef_[0])
    assert_optimal(problem, result)
    assert_allclose(result.x, expected, atol=1e-4)  # libsvm keeps the kernel in single precision


@pytest.mark.parametrize("seed", range(4))
def test_heavy_tasks_over_a_light_damping(seed):
    problem = models.whole_body(90, seed)
    assert_optimal(problem, solve(**problem))


def test_the_back_end_follows_the_work(capsys):
    n = 200
    rows = {"A": sp.csr_array(np.tri(n) * (np.arange(n) % 2)), "b": np.ones(n)}
    for problem, expected in (
        ({"P": sp.eye_array(n), "q": -np.ones(n)} | rows, "dense"),
        ({"P": sp.csr_array((n, n)), "q": -np.ones(n), "lb": 0, "ub": 1} | rows, "sparse"),
        ({"P": np.eye(n), "q": -np.ones(n), "A": np.eye(n) + np.eye(n, k=1), "b": np.ones(n)}, "sparse"),
    ):
        assert_optimal(problem, solve(**problem, verbose=True))
        assert f"({expected} back end)" in capsys.readouterr().out


def test_netlib():
    pytest.importorskip("highspy")
    cliffs, reference = yardstick("cliffs"), yardstick("race").references("netlib")
    for name in ("80bau3b", "25fv47", "bnl1", "forplan", "israel", "capri"):
        result = solve(**cliffs.read_lp(cliffs.DATA / "netlib" / f"{name}.mps.gz").data)
        assert result.success and result.fun == pytest.approx(reference[name], rel=1e-7), name
    for model in cliffs.linear_programs(cliffs.DATA / "netlib_infeasible"):
        result = solve(**model.data)
        assert result.status == "infeasible" and cliffs.proves_conflict(model.data, result.conflict), model.name


def test_the_last_corrections_do_not_slide_along_a_face_of_optima():
    """The dual of a degenerate program, whose variables are all nonnegative."""
    pytest.importorskip("highspy")
    cliffs = yardstick("cliffs")
    primal = cliffs.read_lp(cliffs.DATA / "netlib" / "sctap2.mps.gz").data
    n, m, m_eq = (primal[name].size for name in ("q", "b", "b_eq"))
    columns = sp.hstack([primal["A"].T, primal["A_eq"].T, -sp.eye_array(n)], format="csr")
    q, lb = np.r_[primal["b"], primal["b_eq"], np.zeros(n)], np.repeat([0, -np.inf, 0], [m, m_eq, n])
    result = solve(sp.csr_array((q.size, q.size)), q, A_eq=columns, b_eq=-primal["q"], lb=lb)
    assert result.nit <= FEW_STEPS and result.fun == pytest.approx(-least_value(primal), rel=1e-9)


def test_a_row_with_thousands_of_entries_settles():
    n = 20_000
    weights, target = np.linspace(1, 2, n), np.sin(np.arange(n))
    result = solve(sp.eye_array(n), -target, A_eq=weights, b_eq=n, lb=0)
    price = brentq(lambda price: weights @ (target + price * weights).clip(min=0) - n, 0, 2, xtol=1e-15)
    assert result.nit == 0
    assert_allclose(result.x, (target + price * weights).clip(min=0), atol=1e-12)
