import inspect

import numpy as np
import pytest
import qpsolvers
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from qpnorm_fast import solve, solve_qp

from ..support import yardstick

P, q = np.eye(2), np.array([-1.0, -1.0])
ROW = np.array([1.0, 1.0])


def convex_problem(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 12)
    M, G, A = rng.normal(size=(n, n)), rng.normal(size=(2 * n, n)), rng.normal(size=(n // 2, n))
    inside = rng.normal(size=n)
    h = G @ inside + rng.uniform(0, 1, 2 * n)
    return M @ M.T + np.eye(n), 10 * rng.normal(size=n), G, h, A, A @ inside, inside - 0.3, inside + 0.3


def qpsolvers_arguments(problem):
    p = problem.dense()
    return p.P, p.q, p.A, p.b, p.A_eq, p.b_eq, p.lb, p.ub


def test_takes_the_parameters_of_qpsolvers_in_their_order():
    ours, theirs = (list(inspect.signature(f).parameters.values())[:-1] for f in (solve_qp, qpsolvers.solve_qp))
    assert [(p.name, p.default, p.kind) for p in ours] == [(p.name, p.default, p.kind) for p in theirs]


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_qpsolvers(seed):
    arguments, options = convex_problem(seed), {"solver": "daqp", "primal_tol": 1e-10}
    assert_allclose(solve_qp(*arguments, **options), qpsolvers.solve_qp(*arguments, **options), atol=1e-8)


def test_agrees_with_qpsolvers_on_mpc():
    for problem in yardstick("problems").SUITES["mpc"]():
        arguments, options = qpsolvers_arguments(problem), {"solver": "daqp", "primal_tol": 1e-10}
        assert_allclose(solve_qp(*arguments, **options), qpsolvers.solve_qp(*arguments, **options), atol=1e-6)


def test_is_no_worse_than_qpsolvers_on_maros():
    compared = 0
    for problem in yardstick("problems").SUITES["maros"]():
        if problem.q.size > 300:  # the tests of `solve` have them all
            continue
        arguments, options = qpsolvers_arguments(problem), {"solver": "daqp", "primal_tol": 1e-9}
        ours, theirs = solve_qp(*arguments, **options), qpsolvers.solve_qp(*arguments, **options)
        assert ours is not None, problem.name
        if theirs is not None:
            compared += 1
            least = problem.objective(theirs)
            assert problem.objective(ours) <= least + 1e-6 * max(1, abs(least)), problem.name
    assert compared >= 20


def test_A_and_b_are_equalities_and_G_and_h_are_not():
    assert_allclose(solve_qp(P, q, A=ROW, b=4), [2, 2])
    assert_allclose(solve_qp(P, q, G=ROW, h=4), [1, 1])


def test_takes_sparse_matrices():
    arguments = convex_problem(0)
    sparse = [sp.csc_matrix(part) if part.ndim == 2 else part for part in arguments]
    assert_allclose(solve_qp(*sparse, solver="osqp"), solve_qp(*arguments), atol=1e-10)


def test_takes_a_norm_constraint():
    assert_allclose(solve_qp(P, q, solver="osqp", r_max=0.5**0.5), [0.5, 0.5])
    assert_allclose(solve_qp(P, q, r_min=8**0.5), [2, 2])


def test_initvals_selects_the_local_minimizer():
    for sign in (1, -1):
        assert_array_equal(solve_qp(-P, [0, 0], lb=-1, ub=1, initvals=[sign / 2] * 2), [sign, sign])


def test_returns_none_without_an_answer():
    assert solve_qp(P, q, G=ROW, h=-1, lb=0) is None
    assert solve_qp(0 * P, q) is None
    assert solve_qp(*convex_problem(0), max_iter=0) is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [
        {"solver": "osqp", "eps_abs": 1e-3, "eps_rel": 0, "polish": True, "warm_start": True, "time_limit": 0},
        {"solver": "clarabel", "max_iter": 0, "tol_feas": 1e-8},
        {"solver": "proxqp", "backend": None, "rho": 1e-6, "mu_max_eq": 1e9},
        {"solver": "qpalm", "rho_max": 1, "rho_min": 1, "sigma_max": 1},
    ],
)
def test_ignores_the_options_of_a_named_solver(options, capsys):
    assert_array_equal(solve_qp(*convex_problem(0), **options), solve_qp(*convex_problem(0)))
    assert capsys.readouterr() == ("", "")


def test_takes_our_own_warm_start_beside_a_solver_name():
    corner = solve(-P, [0, 0], x0=[-0.5, 0.5], lb=-1, ub=1)
    assert_array_equal(solve_qp(-P, [0, 0], lb=-1, ub=1, solver="osqp", warm_start=corner), [-1, 1])


def test_warns_of_an_unknown_keyword_when_no_solver_is_named():
    with pytest.warns(UserWarning, match="eps_abs") as caught:
        assert_allclose(solve_qp(P, q, eps_abs=1e-6), [1, 1])
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("name", "meant"),
    [("A_eq", "`A`"), ("b_ub", "`h`"), ("x0", "initvals"), ("rmax", "r_max"), ("r", "r_max"), ("centre", "center")],
)
def test_never_drops_what_may_be_a_constraint(name, meant):
    with pytest.raises(TypeError, match=meant):
        solve_qp(P, q, solver="osqp", **{name: 1.0})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"G": ROW}, "G is given without h"),
        ({"b": [1]}, "b is given without A$"),
        ({"G": [1, np.nan], "h": 1}, "G contains NaN"),
        ({"A": ROW, "b": np.inf}, "^b contains an infinite value"),
        ({"A": [1, 2, 3], "b": 1}, "^A has shape"),
        ({"initvals": [1]}, "initvals has 1 entries"),
        ({"r_max": -1}, "r_max is negative"),
    ],
)
def test_errors_use_the_names_of_qpsolvers(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve_qp(P, q, **arguments)
