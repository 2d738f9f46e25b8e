import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator
from scipy.special import softmax

from asv_benchmarks.hock_schittkowski import PROBLEMS
from qpnorm_fast import trust_region

pytestmark = pytest.mark.filterwarnings("error")

START = np.array([-1.2, 1.0])
DERIVATIVES = [("jac", "hess"), ("jac",), ()]


def run(fun=rosen, x0=START, **keywords):
    return minimize(fun, x0, method=trust_region, **keywords)


def rosen_with_gradient(x):
    return rosen(x), rosen_der(x)


@pytest.mark.parametrize("derivatives", DERIVATIVES)
@pytest.mark.parametrize("name", PROBLEMS)
def test_solves_classic_problems_from_inside_the_bounds(name, derivatives):
    problem, visited = PROBLEMS[name], []

    def watched(function):
        return lambda x: visited.append(x) or function(x)

    result = run(**problem.arguments() | {key: watched(getattr(problem, key)) for key in ("fun", *derivatives)})
    assert result.success
    assert problem.is_minimizer(result.x, 1e-8)
    assert result.fun == problem.fun(result.x)
    assert result.constr_violation <= 1e-10
    assert len(visited) == result.nfev + result.njev * bool(derivatives) + result.nhev
    assert problem.bounds is None or all((np.array(problem.bounds.residual(x)) >= 0).all() for x in visited)


@pytest.mark.parametrize(
    "keywords",
    [
        {"fun": rosen_with_gradient, "jac": True},
        {"jac": rosen_der, "hessp": rosen_hess_prod},
        {"jac": rosen_der, "hess": lambda x: sp.csc_matrix(rosen_hess(x))},
        {"jac": rosen_der, "hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"jac": rosen_der, "hess": "2-point"},
        {"jac": rosen_der, "hess": "3-point"},
        {"jac": rosen_der, "hess": "cs"},
        {"jac": rosen_der, "hess": BFGS()},
        {"jac": rosen_der, "hess": SR1()},
        {"jac": lambda x, out=np.empty(2): np.copyto(out, rosen_der(x)) or out},  # noqa: B008
        {"hess": rosen_hess},
        {"jac": "3-point"},
    ],
)
def test_takes_derivatives_in_every_form(keywords):
    result = run(**keywords)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


def test_can_be_called_directly():
    result = trust_region(rosen_with_gradient, [-1, 1], jac=True, hess="2-point")
    assert isinstance(result, OptimizeResult)
    assert_allclose(result.x, 1, atol=1e-6)


def test_passes_args_to_every_function():
    functions = {"fun": lambda x, a: (x - a) @ (x - a), "jac": lambda x, a: 2 * (x - a)}
    for second in ({"hess": lambda x, a: 2 * np.eye(2)}, {"hessp": lambda x, v, a: 2 * v}):
        assert_allclose(run(**functions, **second, args=(3.0,)).x, 3)


@pytest.mark.parametrize(
    "keywords",
    [
        {"bounds": [(None, 0.5), (None, None)]},
        {"bounds": np.array([[-np.inf, 0.5], [-9, 9]])},
        {"bounds": Bounds(ub=0.5)},
        {"bounds": [(0.5, 0.5), (None, None)]},
        {"constraints": LinearConstraint([1, 0], ub=0.5)},
        {"constraints": (LinearConstraint([1, 1], -9, 9), LinearConstraint(sp.csr_matrix([[-2, 0]]), -1))},
        {"constraints": [LinearConstraint([[1, 0], [2, 0]], [0.5, 1], [0.5, 1])]},
    ],
)
def test_takes_constraints_in_every_form(keywords):
    assert_allclose(run(**keywords).x, [0.5, 0.25], atol=1e-7)


def test_multipliers_balance_the_gradient_as_in_trust_constr():
    problem = PROBLEMS["HS76"]
    result = run(**problem.arguments(), jac=problem.jac)
    rows, box = result.v
    assert_allclose(problem.jac(result.x) + rows @ problem.constraint.A + box, 0, atol=1e-8)
    assert rows[0] > 0 > box[2]


def test_iterates_are_feasible_and_descend():
    problem, states = PROBLEMS["HS112"], []
    result = run(**problem.arguments(), jac=problem.jac, callback=lambda x, state: states.append(state))
    assert [state.nit for state in states] == list(range(1, result.nit + 1))
    assert max(state.constr_violation for state in states) <= 1e-12
    assert np.diff([state.fun for state in states]).max() <= 1e-12


def test_callbacks_of_each_style_see_the_iterate_and_can_stop():
    seen = []

    def by_name(intermediate_result):
        by_point(intermediate_result.x)

    def by_point(x):
        seen.append(x.copy())
        x[:] = np.nan
        if len(seen) % 3 == 0:
            raise StopIteration

    for callback in (
        by_name,
        by_point,
        lambda x, state: seen.append(x) or state.nit == 3,
        lambda x, state=None: seen.append(x) or state.niter == 3,
        lambda x: seen.append(x) or len(seen) % 3 == 0,
        lambda intermediate_result: seen.append(intermediate_result.x) or intermediate_result.nit == 3,
    ):
        result = run(jac=rosen_der, callback=callback)
        assert (result.nit, result.success, result.status) == (3, False, 99)
        assert_array_equal(result.x, seen[-1])


def test_a_callback_keeps_its_bound_default_and_a_count_does_not_stop_it():
    seen = []
    result = run(jac=rosen_der, callback=lambda x, log=seen: log.append(x) or len(log), options={"maxiter": np.inf})
    assert result.success and len(seen) == result.nit == result.niter
    assert_array_equal(result.grad, rosen_der(result.x))


def test_complex_steps_give_the_gradient_to_rounding():
    result = trust_region(rosen, START, jac="cs", maxiter=0)
    assert_allclose(result.grad, rosen_der(START), rtol=1e-15)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("spoiled", ["fun", "jac", "hess"])
def test_shrinks_the_radius_where_a_value_is_not_finite(spoiled, bad):
    functions = {"fun": lambda x: np.hypot(1, x[0]), "jac": lambda x: x / np.hypot(1, x), "hess": lambda x: 0.3}
    sound, radii = functions[spoiled], []
    functions[spoiled] = lambda x: bad if x[0] < -0.1 else sound(x)
    result = run(
        x0=[1.0], **functions, options={"initial_trust_radius": 1.5}, callback=lambda x, s: radii.append(s.tr_radius)
    )
    assert radii[0] < 1.5
    assert result.success
    assert_allclose(result.x, 0, atol=1e-7)


@np.errstate(divide="ignore", invalid="ignore")
def test_finds_small_entries_by_differences_beside_undefined_bounds():
    cost = np.arange(10.0)
    simplex = {"bounds": Bounds(0, 1), "constraints": LinearConstraint(np.ones(10), 1, 1)}
    result = run(lambda x: x @ (np.log(x) + cost), np.full(10, 0.1), **simplex)
    assert result.success
    assert_allclose(result.x, softmax(-cost), atol=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_moves_along_repeated_equalities_that_its_start_meets_only_to_rounding(seed):
    rng = np.random.default_rng(seed)
    row, target = rng.normal(size=3), rng.normal(size=3)
    scales = np.array([1, 1e-3, 700])
    plane = LinearConstraint(np.outer(scales, row), 20 * scales, 20 * scales)
    result = run(lambda x: (x - target) @ (x - target), np.ones(3), jac=lambda x: 2 * (x - target), constraints=plane)
    assert result.success
    assert_allclose(result.x, target + (20 - row @ target) / (row @ row) * row, atol=1e-7)


def test_ends_feasible_after_a_long_journey():
    plane = LinearConstraint([0.1, 0.7, -0.3], 1, 1)
    result = run(lambda x: x @ x, [1e12, 2e12, 5e12], jac=lambda x: 2 * x, constraints=plane)
    assert result.constr_violation <= 1e-10
    assert_allclose(result.x, plane.A[0] / 0.59, atol=1e-7)


def test_leaves_a_saddle():
    result = run(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        [0, 0],
        jac=lambda x: [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)],
        hess=lambda x: np.diag([2, 12 * x[1] ** 2 - 4]),
    )
    assert_allclose(abs(result.x), [0, 1], atol=1e-8)


def test_does_not_stop_on_a_huge_stale_quasi_newton_hessian():
    result = run(lambda x: (np.exp(x) - x).sum(), [40, 1, -20], jac=np.expm1)
    assert result.success
    assert_allclose(result.x, 0, atol=1e-7)


@pytest.mark.parametrize(("factor", "offset"), [(1e10, 0), (1, 1e8)])
def test_succeeds_on_large_objectives(factor, offset):
    result = run(lambda x: factor * rosen(x) + offset, jac=lambda x: factor * rosen_der(x))
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "status", "words"),
    [
        ({"options": {"maxiter": 2}}, 1, "limit"),
        ({"jac": lambda x: -rosen_der(x)}, 3, "jac"),
        ({"bounds": Bounds(0, 1), "constraints": LinearConstraint([1, 1], 3)}, 4, "constraints"),
        ({"fun": lambda x: np.nan}, 5, "not finite"),
        ({"fun": np.sum, "jac": np.ones_like}, 6, "without end"),
    ],
)
def test_reports_failure(keywords, status, words):
    result = run(**keywords)
    assert (result.success, result.status) == (False, status)
    assert words in result.message


def test_tol_sets_the_accuracy():
    quartic = {"fun": lambda x: (x**4).sum(), "jac": lambda x: 4 * x**3, "hess": lambda x: np.diag(12 * x**2)}
    loose, tight = run(**quartic, tol=1e-3), run(**quartic, tol=1e-12)
    assert 1e-12 < abs(loose.jac).max() <= 1e-3
    assert abs(tight.jac).max() <= 1e-12


def test_is_quiet_unless_asked_and_leaves_its_input_alone(capsys):
    x0, options = START.copy(), {"gtol": 1e-6}
    result = run(lambda x: (rosen(x), x.fill(0))[0], x0, options=options)
    assert_allclose(result.x, 1, atol=1e-4)
    assert_array_equal(x0, START)
    assert options == {"gtol": 1e-6}
    assert capsys.readouterr() == ("", "")
    assert run(options={"disp": True}).message in capsys.readouterr().out


def test_warns_of_unknown_options():
    with pytest.warns(OptimizeWarning, match="ftol") as caught:
        run(options={"ftol": 1e-9})
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"constraints": NonlinearConstraint(np.sum, [0, 0], 1)}, ValueError, "constraints.lb has 2 entries"),
        ({"constraints": NonlinearConstraint(np.sum, 0, 1, np.diag)}, ValueError, r"jac has shape \(2, 2\)"),
        ({"constraints": NonlinearConstraint(np.sum, 0, 1, keep_feasible=True)}, ValueError, "must hold at x0"),
        ({"constraints": [{"type": "<", "fun": np.sum}]}, ValueError, r"constraints\[0\].*'eq' or 'ineq'"),
        ({"constraints": NonlinearConstraint(np.sum, 2, 1)}, ValueError, "no number lies between"),
        ({"constraints": {"type": "eq"}}, TypeError, "constraints.fun must be callable"),
        ({"constraints": [3]}, TypeError, "LinearConstraint"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, ValueError, "2 columns"),
        ({"constraints": LinearConstraint([1, 1], np.nan)}, ValueError, "constraints.lb contains NaN"),
        ({"bounds": [(0, 1)] * 3}, ValueError, "bounds has 3 entries"),
        ({"bounds": [(0, 1), (2, 1)]}, ValueError, r"x\[1\]"),
        ({"bounds": (0, 1)}, TypeError, "pair"),
        ({"x0": [np.nan, 0]}, ValueError, "x0 contains NaN"),
        ({"fun": lambda x: x}, ValueError, "one number"),
        ({"jac": lambda x: [1, 2, 3]}, ValueError, "jac has 3 entries"),
        ({"hess": lambda x: np.eye(3)}, ValueError, "hess has shape"),
        ({"hess": "2-point"}, ValueError, "needs jac"),
        ({"hess": np.eye(2)}, TypeError, "hess must be callable"),
        ({"tol": -1}, ValueError, "tol is negative"),
        ({"callback": 1}, TypeError, "callback"),
    ],
)
def test_refuses_bad_input(keywords, error, message):
    with pytest.raises(error, match=message):
        run(**keywords)


def test_importing_the_package_does_not_import_scipy_optimize():
    subprocess.run(
        [sys.executable, "-c", "import sys, qpnorm_fast; assert 'scipy.optimize' not in sys.modules"], check=True
    )
